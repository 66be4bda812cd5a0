"""Installs fastsettle in an empty environment outside the checkout, and uses it without and with each extra.

`wheel` installs a wheel that it builds; `git` installs the last commit from the checkout's git URL.
"""

import shlex
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
RISK = "outage_rate=0.1"
TYPED = """
from importlib.resources import files
for package in ("fastsettle", "fastsettle_kernels", "fastsettle_datagen"):
    assert "site-packages" in str(files(package)), files(package)
    assert files(package).joinpath("py.typed").is_file(), package
"""
ON_A_CLUSTER = """
import fastsettle as fs
from distributed import Client, LocalCluster
loopback = dict(host="127.0.0.1", protocol="tcp", scheduler_port=0, dashboard_address="127.0.0.1:0")
with LocalCluster(n_workers=1, scheduler_kwargs={"dashboard": False}, **loopback) as cluster, Client(cluster) as client:
    result = fs.resettle(fs.load_case("case"), "store", executor=client)
assert result.statement.equals(fs.load_result("result").statement)
"""


def run(folder, program, *arguments, status=0):
    command = [str(folder / "env" / "bin" / program), *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode != status or "Traceback" in done.stderr:
        sys.exit(f"{shlex.join(command)} exited with {done.returncode}, not {status}:\n{done.stdout}{done.stderr}")
    return done


def follow_the_advice(folder, extra, *arguments):
    """Without the extra, the command must fail with the very command that installs it."""
    message = run(folder, "fastsettle", *arguments, status=2).stderr
    assert f"fastsettle[{extra}]" in message, message
    program, *advice = shlex.split(message.partition("with: ")[2])
    run(folder, Path(program).name, *advice, "--no-compile")


def main(source, folder):
    venv.create(folder / "env", with_pip=True)
    if source == "wheel":
        run(folder, "python", "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", CHECKOUT)
        (requirement,) = (folder / "dist").glob("*.whl")
    else:
        requirement = f"git+{CHECKOUT.as_uri()}"
    run(folder, "python", "-m", "pip", "install", "--no-compile", requirement)
    run(folder, "python", "-c", TYPED)

    run(folder, "fastsettle", "generate", "eils", "-o", "case", "--qses", "5", "--resources", "20")
    run(folder, "fastsettle", "settle", "case", "-o", "result")
    run(folder, "fastsettle", "settle", "case", "-o", "result.xlsx", "--format", "xlsx")
    run(folder, "fastsettle", "compare", "result", "result.xlsx")
    # So small a case has compiled nothing yet.
    assert "Compiling" in run(folder, "fastsettle", "simulate", "case", "--draws", "1000", "--risk", RISK).stderr

    report = ("report", "result", "-o", "report.html")
    follow_the_advice(folder, "report", *report)
    run(folder, "fastsettle", *report)
    assert "QSE" in (folder / "report.html").read_text("utf-8")

    # Without the extra, this stops before it connects.
    follow_the_advice(folder, "cluster", "resettle", "case", "-o", "store", "--scheduler", "tcp://127.0.0.1:0")
    run(folder, "python", "-c", ON_A_CLUSTER)
    print(f"The {source} install works without and with each extra.")


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1], Path(temporary))
