"""fastsettle simulate, and fastsettle draw"""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import polars as pl
from cyclopts import Parameter

from fastsettle.cli.messages import note, progress
from fastsettle.cli.options import CasePath, Format, OptionalOutput, Output, Settings, Threads, open_case, rule_values
from fastsettle.cli.output import say, show_table
from fastsettle.cli.scheduler import Scheduler, connected
from fastsettle.cli.summary import MAX_AUCTIONS, MAX_QSES
from fastsettle.errors import InputError
from fastsettle.markets.registry import get_market
from fastsettle.risk import run
from fastsettle.risk.parameters import Risk
from fastsettle.risk.simulation import Simulation, in_words, most_exposed
from fastsettle.risk.store import load_simulation
from fastsettle.support.display import counted

MAX_PER_SCENARIO = 5


def simulate(
    case: CasePath,
    /,
    *,
    output: OptionalOutput = None,
    draws: str = str(run.DRAWS),
    seed: int = 0,
    risk: list[str] | None = None,
    scenario: list[str] | None = None,
    quantile: list[float] | None = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    whole: Annotated[bool, Parameter(name="--all")] = False,
) -> None:
    """Clear and settle a case in many random draws, and show how bad it can get for each QSE.

    Parameters
    ----------
    output
        The folder to stream the draws to. Without it, the summary is only printed.
    draws
        The number of draws, or a file with a table of your own.
    seed
        The same seed gives the same draws.
    risk
        `NAME=VALUE`, in place of what the section `[risk]` of case.toml says. May be repeated. The names are
        price_sigma, market_price_sigma, outage_rate, load_sigma, plan_sigma, budget_sigma, deployment_rate,
        availability_sigma, event_performance_sigma, correlation and shuffle_ties.
    scenario
        A scenario of case.toml that holds in every draw. May be repeated.
    quantile
        A further level to report, such as 0.999. May be repeated.
    whole
        Print every auction and every QSE.
    """
    opened = open_case(case, settings)
    values: dict[str, Any] = opened.risk | rule_values(risk, "--risk takes NAME=VALUE, such as price_sigma=0.2")
    for rule in fields(opened.rules):
        if rule.name in values:
            option = "--seed " if rule.name == "seed" else f"--set {rule.name}="
            raise InputError(f"{rule.name!r} is not a risk. Give it as {option}{values[rule.name]}.")
    risks = Risk(**values)
    wanted = _count_or_file(draws)
    with connected(scheduler) as executor, progress("Simulating") as report:
        simulation = run.simulate(
            opened,
            risks,
            draws=wanted,
            seed=seed,
            scenario=scenario or (),
            quantiles=quantile or (),
            out=output,
            threads=threads,
            executor=executor,
            progress=report,
        )
    if output is not None:
        note(f"Wrote {counted(len(simulation), 'draw')} to {output}")
    _show(simulation, whole)
    if risks == Risk() and not isinstance(wanted, Path):
        note("To stress the case, turn a risk on, as with --risk price_sigma=0.2. `simulate --help` lists them.")


def draw(
    simulation: Annotated[Path, Parameter(help="A folder that `simulate` wrote to.")],
    number: Annotated[int, Parameter(help="The draw's number, from 0.")],
    /,
    *,
    output: Output,
    format: Format = "parquet",
) -> None:
    """Write one draw of a simulation as an ordinary case, to settle and explain.

    Parameters
    ----------
    output
        Where to write the case.
    """
    load_simulation(simulation).case(number).write(output, format)
    note(f"Wrote draw {number} to {output}")


def show_difference(old: Simulation, new: Simulation, *, whole: bool) -> None:
    changes = old.compare(new).sort(-pl.col("mean").abs(), "qse")
    shown = changes.select("qse", "base", "mean", "std_error", "p05", "p95", _percent("worse_chance", "worse, %"))
    title = f"The change in each QSE's net over {counted(len(new), 'paired draw')}, in $ (a rise is a cost)"
    show_table(shown, title, max_rows=None if whole else MAX_QSES)


def _count_or_file(text: str) -> float | Path:
    try:
        count = float(text.replace(",", ""))
    except ValueError:
        if not Path(text).expanduser().exists():
            raise InputError(f"--draws is {text!r}, which is neither a number nor a file of draws.") from None
        return Path(text)
    return int(count) if count.is_integer() else count


def _show(simulation: Simulation, whole: bool) -> None:
    market, auctions = get_market(simulation.market), simulation.auctions
    say(market.title, style="bold")
    say("\n".join(in_words(simulation)))
    say()
    short = [_percent("shortfall_chance", "short, %")] if auctions["shortfall_chance"].count() else []
    title = "Prices in $ per MW per hour, and MW awarded"
    if not whole and auctions.height > MAX_AUCTIONS:
        auctions = auctions.sort("shortfall_chance", "p95_price", descending=True, nulls_last=True, maintain_order=True)
        title += ": the tightest auctions"
    shown = auctions.select(*market.key, "base_price", "p05_price", "p50_price", "p95_price", "mean_mw", *short)
    show_table(shown, title, max_rows=None if whole or auctions.height <= MAX_AUCTIONS else MAX_QSES)
    say()
    show_table(most_exposed(simulation.qses), "Net, in $", max_rows=None if whole else MAX_QSES)
    say("A payment is negative, so a high net is bad. es99 is the mean of the worst 1% of the draws.", style="dim")
    for (name,), rows in simulation.scenarios.group_by("scenario", maintain_order=True):
        say()
        hit = rows.sort("change", "qse", descending=[True, False]).drop("scenario")
        show_table(hit, f"Scenario {name} alone, in $", max_rows=None if whole else MAX_PER_SCENARIO)


def _percent(column: str, title: str) -> pl.Expr:
    return (100 * pl.col(column)).alias(title)
