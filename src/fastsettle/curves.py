"""The two sides of an auction: its aggregated offer curve and, in ERS, the demand curve that the budget gives."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.markets.contract.selection import auction_filter
from fastsettle.markets.ers.budget import DEMAND_PRICE, budget_years, inflection_mw, offer_cap_cents
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.markets.periods.periods import PERIOD_TABLES, Periods
from fastsettle.markets.periods.schemas import KEY
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.tables.arrow import reals, scaled_down
from fastsettle.tables.checks import check, check_all
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW, Kind
from fastsettle.tables.table import Table

_OFFER_COLUMNS = ("offered_mw", "offer_price")  # of a result's `awards`, where offers were cleared


def offer_curve(source: Case | Result, **auction: object) -> pl.DataFrame:
    """The MW offered at each price, and at or under it (`cumulative_mw`), for every auction or for those named.

    Name one as `hour=..., service=...`, or in ERS as `contract_period=..., time_period=...`.
    Linked offers count in full in each service. The nodal market's energy and point-to-point trades have no curve.
    """
    if not isinstance(source, Case | Result):
        raise InputError(f"offer_curve takes a Case or a Result, not {type(source).__name__}.")
    market = get_market(source.market)
    offers = _offers_of(source, market)
    text_keys = [name for name, column in market.key_columns.items() if column.kind is Kind.TEXT]
    offers = offers.with_columns(pl.col(text_keys).cast(pl.String))
    if market.unstacked:
        offers = offers.filter(~pl.col(market.series.name).is_in(market.unstacked))
    curve = stacked(offers.filter(auction_filter(market, auction)), market.key)
    if auction and curve.is_empty():
        named = ", ".join(f"{name} {value}" for name, value in auction.items())
        raise InputError(f"There are no offers for {named}.")
    return curve


def _offers_of(source: Case | Result, market: AnyMarket) -> pl.LazyFrame:
    """The offers of a case or of a result, with what was offered in the columns `mw` and `price`."""
    if isinstance(source, Case):
        checked = check(Table.in_memory(market.schema("offers"), source.table("offers")))
        return without_namesakes(checked.frame.lazy(), market)
    awards = without_namesakes(source.scan("awards"), market)
    if not all(name in awards.collect_schema() for name in _OFFER_COLUMNS):
        raise InputError("This result settled given awards, so it has no offers.")
    return awards.with_columns(mw="offered_mw", price="offer_price")


def allocate_budget(case: Case) -> pl.DataFrame:
    """Each period's `hours`, `limit`, `inflection_mw` and `offer_cap` before anything clears. Needs only `periods`."""
    if not isinstance(case, Case) or not isinstance(case.rules, ErsRules):
        raise InputError("allocate_budget takes an ERS case, such as Case(ErsRules(), periods=periods).")
    sources = {name: source for name, source in sources_of(case).items() if name in PERIOD_TABLES}
    if "periods" not in sources:
        raise InputError("An ERS case needs the table 'periods'.")
    periods = Periods(check_all(sources, 1))
    timeline = periods.timeline(case.rules)
    limit_cents = budget_years(periods, timeline, needs_limits=True).initial_limits()
    cap_cents = offer_cap_cents(timeline)
    return periods.frame.with_columns(
        hours=periods.hours,
        limit=scaled_down(limit_cents, CENTS_PER_DOLLAR),
        inflection_mw=reals(inflection_mw(limit_cents, periods.hours, cap_cents)),
        offer_cap=scaled_down(cap_cents, CENTS_PER_DOLLAR),
    )


def demand_curve(source: Case | Result, mw: Sequence[float]) -> pl.DataFrame:
    """The most that each period pays at each of `mw`: the cap up to the inflection point, then limit / (hours * MW).

    A case gives the curves of the initial allocation, and a result those that its periods cleared against.
    """
    if isinstance(source, Result) and source.market != "ers":
        raise InputError(f"Only ERS has a demand curve, and this result is of the {source.market} market.")
    periods = source.auctions if isinstance(source, Result) else allocate_budget(source)
    try:
        points = np.asarray(mw, np.float64).reshape(-1)
    except (TypeError, ValueError):
        points = np.array([np.nan])  # refused below
    if not (points >= 0).all():
        raise InputError(f"mw is {mw!r}, but must be a list of numbers that are not negative.")
    curves = periods.join(pl.DataFrame({"mw": points}), how="cross", maintain_order="left_right")
    return curves.select(*KEY, "mw", price=DEMAND_PRICE)


def without_namesakes(rows: pl.LazyFrame, market: AnyMarket) -> pl.LazyFrame:
    """Offers or awards, less the user's own columns that a stack would take for the market's."""
    types = rows.collect_schema()
    namesakes = [name for name in _OFFER_COLUMNS if name in types and not types[name].is_numeric()]
    if not any("self_provided" in schema.names for schema in market.schemas):
        namesakes.append("self_provided")
    return rows.drop(namesakes, strict=False)


def stacked(offers: pl.LazyFrame, key: Sequence[str]) -> pl.DataFrame:
    """The competitive `mw` at each `price` of each auction, and at or under it."""
    offers = offers.filter(pl.col("mw") > 0)
    if "self_provided" in offers.collect_schema():
        offers = offers.filter(~pl.col("self_provided").fill_null(False))
    steps = (
        offers.group_by(*key, "price")
        .agg(kw=(pl.col("mw") * KW_PER_MW).round().cast(pl.Int64).sum())
        .sort(*key, "price")
    )
    curve = steps.with_columns(cumulative_kw=pl.col("kw").cum_sum().over(key)).collect()
    mw = curve["kw"].to_numpy() / KW_PER_MW
    cumulative_mw = curve["cumulative_kw"].to_numpy() / KW_PER_MW
    return curve.select(*key, "price", mw=mw, cumulative_mw=cumulative_mw)
