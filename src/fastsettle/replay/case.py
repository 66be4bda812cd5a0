"""From ERCOT's 60-Day DAM Disclosure to a case that clears the day again."""

from collections.abc import Mapping
from datetime import date

import polars as pl

from fastsettle.case import Case
from fastsettle.ercot.reading import read_disclosure
from fastsettle.errors import InputError, listing, warn
from fastsettle.markets.dam.rules import DamRules
from fastsettle.replay.resources import resource_tables

DEMAND_CURVES_SINCE = date(2025, 12, 5)  # the first operating day of real-time co-optimisation

_AUCTION = ("hour", "service")
_DAY = pl.col("hour").dt.date().alias("day")
_MW = pl.col("mw").sum().round(3)
_FILES = {
    "generators": "Generation Resource Data",
    "generation": "Generation Resource AS Offers",
    "load_resources": "Load Resource Data",
    "load": "Load Resource AS Offers",
}


def replay_case(*paths: object) -> Case:
    """The operating days of a 60-Day DAM Disclosure, ready to clear again: files, folders, zips or frames.

    Of each day's outcome, clearing sees only the energy prices, the total awarded of each service and kind, and which
    units were on line. The published MCPCs ride along as `published_prices`. docs/replay.md lists what is assumed.
    """
    return case_from(read_disclosure(*paths))


def case_from(disclosure: Mapping[str, pl.DataFrame]) -> Case:
    days = _whole_days(disclosure)
    if days[-1] >= DEMAND_CURVES_SINCE:
        warn(
            f"Since {DEMAND_CURVES_SINCE}, ERCOT clears against demand curves and batteries bid to charge. A replay "
            "models neither, so prices may differ. Give it the ESR and AS-only files too, or their MW go missing."
        )
    if unused := [name for name in ("load", "obligations") if name in disclosure]:
        warn(f"A replay clears prices and charges nobody, so it has no use for: {listing(unused)}.")
    tables = {name: table.filter(_DAY.is_in(days)) for name, table in disclosure.items()}
    offers, awards = (tables[name].filter(pl.col("resource_kind") != "total") for name in ("offers", "awards"))
    totals = awards.group_by(*_AUCTION, "product", "laar").agg(_MW)
    offers = _with_time_blocks(offers).with_columns(offline=pl.col("product").is_in(["OFFEC", "OFFLINE NONSPIN"]))
    arranged, prices = tables.get("self_arranged"), tables.get("prices")
    plan = _plan(offers, totals, arranged)
    return Case(
        DamRules(),
        offers=offers,
        plan=plan,
        product_limits=_capped(offers, totals, pl.col("product") == "RRSFFR").with_columns(product=pl.lit("RRSFFR")),
        self_arranged=arranged,
        published_prices=None if prices is None else prices.join(plan, on=_AUCTION, how="semi", maintain_order="left"),
        risk=None,
        **resource_tables(offers, tables),
    )


def _whole_days(tables: Mapping[str, pl.DataFrame]) -> list[date]:
    """The disclosed days. A day that lacks one of its four files would clear the wrong needs from the wrong offers."""
    found = {name: set(tables[name].select(_DAY.unique())["day"]) if name in tables else set() for name in _FILES}
    for kind in ("generation", "load"):
        offers = tables["offers"].filter(resource_kind=kind) if "offers" in tables else None
        found[kind] = set() if offers is None else set(offers.select(_DAY.unique())["day"])
    days = sorted(set().union(*found.values()))
    if not days:
        raise InputError(f"A replay needs these files of the 60-Day DAM Disclosure: {listing(list(_FILES.values()))}.")
    missing = [f"{_FILES[name]} for {day}" for day in days for name in _FILES if day not in found[name]]
    if missing:
        raise InputError(f"A replay needs four files of the 60-Day DAM Disclosure. Missing: {listing(missing)}.")
    return days


def _plan(offers: pl.DataFrame, totals: pl.DataFrame, arranged: pl.DataFrame | None) -> pl.DataFrame:
    """Each need is what ERCOT bought."""
    parts = [totals, offers.with_columns(mw=0.0), *([] if arranged is None else [arranged])]
    plan = pl.concat([part.select(*_AUCTION, "mw") for part in parts]).group_by(_AUCTION).agg(_MW)
    limits = _capped(offers, totals, pl.col("laar")).rename({"mw": "laar_limit_mw"})
    return plan.join(limits, on=_AUCTION, how="left").sort(_AUCTION)


def _capped(offers: pl.DataFrame, totals: pl.DataFrame, kind: pl.Expr) -> pl.DataFrame:
    """The total awarded of one kind of offer, in the auctions that did not take all that it offered."""
    offered = offers.filter(kind).group_by(_AUCTION).agg(offered_mw=_MW)
    both = offered.join(totals.filter(kind).group_by(_AUCTION).agg(_MW), on=_AUCTION, how="left").fill_null(0.0)
    return both.filter(pl.col("mw") < pl.col("offered_mw")).drop("offered_mw").sort(_AUCTION)


def _with_time_blocks(offers: pl.DataFrame) -> pl.DataFrame:
    """A multi-hour offer spans the consecutive hours of a day in which its terms stay the same."""
    terms: list[str | pl.Expr] = [_DAY, "qse", "resource", "product", "block", "mw", "price", "multi_hour"]
    offers = offers.with_columns(twin=pl.int_range(pl.len()).over("hour", *terms))
    begins = (pl.col("hour").diff() != pl.duration(hours=1)).fill_null(True)
    first = pl.when(begins).then("hour").forward_fill().over(*terms, "twin", order_by="hour")
    name = pl.format("{} {} MW at {} from {}", "product", "mw", "price", first.dt.strftime("%H:%M%z"))
    name = name + pl.when("block").then(pl.lit(", fixed")).otherwise(pl.lit(""))
    name = name + pl.when(pl.col("twin") > 0).then(pl.format(" ({})", pl.col("twin") + 1)).otherwise(pl.lit(""))
    return offers.with_columns(time_block=pl.when("multi_hour").then(name)).drop("twin", "multi_hour")
