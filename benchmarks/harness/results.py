"""Keeps each benchmark file's last results in benchmarks/results, and writes them into docs/performance.md."""

import json
import platform
import re
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from cpuinfo import get_cpu_info

from fastsettle.support.threads import thread_count

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "benchmarks" / "results"
PAGE = ROOT / "docs" / "performance.md"
START, END = "<!-- `make bench` writes from here -->", "<!-- to here -->"
HEADER = ("Job", "Baseline", "Ours", "Theirs", "Ratio", "Target", "Result", "From the limit")


@dataclass(frozen=True)
class Row:
    job: str
    baseline: str
    value: float
    unit: str  # follows the value: "x as fast", "x the time", " GB"
    at_least: float | None = None
    at_most: float | None = None
    ours: str = ""
    theirs: str = ""
    passes: float | None = None  # our time over the limit's: one pass over the same memory, or a simulation's generator

    @property
    def missed(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        return too_low or (self.at_most is not None and self.value > self.at_most)

    def cells(self) -> tuple[str, ...]:
        bounds = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None)
        result = "**missed**" if self.missed else "met" if target else ""
        passes = "" if self.passes is None else f"{figure(self.passes)}x"
        return self.job, self.baseline, self.ours, self.theirs, figure(self.value) + self.unit, target, result, passes


def figure(value: float) -> str:
    """Two decimals under 10, one under 100, and else none."""
    return f"{value:,.{2 if value < 10 else 1 if value < 100 else 0}f}"


def duration(seconds: float) -> str:
    return f"{figure(seconds * 1000)} ms" if seconds < 1 else f"{figure(seconds)} s"


def markdown(rows: list[Row]) -> str:
    lines = [HEADER, ["---"] * len(HEADER), *(row.cells() for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def hardware() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("Numba", "NumPy", "Polars", "DuckDB"))
    cpu = get_cpu_info()
    vectors = "".join([f" with {flag.upper()}" for flag in ("avx512f", "avx2") if flag in cpu.get("flags", ())][:1])
    machine = f"{thread_count(None)} cores of {cpu.get('brand_raw', platform.machine())}{vectors}"
    return f"{machine}; {platform.system()}, Python {platform.python_version()}, {libraries}"


def store(module: ModuleType, measured: dict[str, list[Row]], machine: str) -> None:
    """Replace the rows of the tests that ran. The file's other tests keep theirs, if taken on the same machine."""
    path = RESULTS / f"{Path(module.__file__).stem}.json"
    stored = json.loads(path.read_text("utf-8")) if path.exists() else {}
    tests = stored["tests"] if stored.get("hardware") == machine else {}
    tests |= {test: [asdict(row) for row in rows] for test, rows in measured.items()}
    in_order = {test: tests[test] for name in vars(module) for test in tests if test.partition("[")[0] == name}
    title = (module.__doc__ or path.stem).splitlines()[0].rstrip(".")
    RESULTS.mkdir(exist_ok=True)
    path.write_text(json.dumps({"title": title, "hardware": machine, "tests": in_order}, indent=1) + "\n", "utf-8")


def write_page() -> None:
    sections = []
    for path in sorted(RESULTS.glob("*.json")):
        source = f"benchmarks/{path.stem}.py"
        if not (ROOT / source).exists():
            path.unlink()
            continue
        stored = json.loads(path.read_text("utf-8"))
        rows = [Row(**row) for rows in stored["tests"].values() for row in rows]
        sections.append(f"### {stored['title']}\n\n{markdown(rows)}\n\n`{source}` on {stored['hardware']}.")
    body = "\n\n".join([START, *sections, END])
    page = re.sub(f"{re.escape(START)}.*{re.escape(END)}", lambda _: body, PAGE.read_text("utf-8"), flags=re.DOTALL)
    PAGE.write_text(page, "utf-8")
