"""The periods of an ERS or EILS case, and the offers or given awards in each."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from fastsettle.errors import InputError
from fastsettle.ledger.totals import refuse_clearing_part_of_market
from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.periods.periods import Periods
from fastsettle.markets.periods.schemas import AWARDS, MAX_HOURS
from fastsettle.rules import Rules
from fastsettle.support.memory import new_array
from fastsettle.tables.checks import Checked, check_empty
from fastsettle.tables.groups import Groups
from fastsettle_kernels.deliveries import Awards, sum_all_given
from fastsettle_kernels.ers.clearing import AWARDED, SELF_PROVIDED, Outcomes, Procured
from fastsettle_kernels.types import EMPTY, I32, Flags


@dataclass(frozen=True, kw_only=True)
class PeriodOffers:
    """What was offered or, in a case that gives them, awarded. Nothing in it depends on load or on performance."""

    periods: Periods
    rows: Checked  # the table `offers` or `awards`
    groups: Groups  # its rows by period
    by_type: bool  # the rows have service types, and each is settled apart
    # The rows in grouped order, as if all were awarded, with no factors. In place of an account, each has its holder
    # among this table's own names: its QSE, or `service type * QSEs + QSE`.
    awards: Awards

    @property
    def clears(self) -> bool:
        return self.rows.table.schema.name == "offers"

    @property
    def most_rows(self) -> int:
        """The most offers or awards in any one period."""
        return int(self.groups.sizes.max(initial=0))

    def grouped(self, column: str) -> I32:
        """A column of whole numbers, in grouped order."""
        return self.groups.grouped(self.rows[column])


def tables_used(names: Collection[str], rules: Rules) -> list[str]:
    """Check that a case has the tables that it needs. All of its tables are then used."""
    market = rules.market.upper()
    if "periods" not in names:
        raise InputError(f"An {market} case needs the table 'periods'.")
    if "offers" in names and "awards" in names:
        raise InputError(
            "The case has both 'offers' and 'awards'. Keep 'offers' to clear them, or 'awards' to settle them."
        )
    if not any(name in names for name in ("offers", "awards", "totals")):  # with totals, a QSE may only have load
        choice = "'offers' or 'awards'" if market == "ERS" else "'awards'"
        raise InputError(f"An {market} case needs the table {choice}.")
    refuse_clearing_part_of_market(names)
    return list(names)


def period_offers(tables: Tables, threads: int, *, by_type: bool) -> PeriodOffers:
    """Group the offers or awards by period. `by_type` says whether the market settles each service type apart."""
    periods = Periods(tables)
    if "offers" in tables:
        rows = tables["offers"]
    elif "awards" in tables:
        rows = tables["awards"]
    else:
        rows = check_empty(AWARDS)
    groups = periods.group(rows, threads)
    by_type = by_type and "service_type" in rows
    holders = rows["qse"]
    if by_type and len(rows.texts["service_type"].names) > 1:
        holders = rows["service_type"] * np.int32(len(rows.texts["qse"].names)) + holders
    self_provided = groups.grouped(rows["self_provided"])
    awards = Awards(
        account=groups.grouped(holders),
        self_provided=self_provided,
        kw=groups.grouped(rows["mw"]),
        price_cents=_own_prices(periods, rows, groups, self_provided),
        factor=np.empty(0),
        hours=_own_hours(periods, rows, groups),
    )
    return PeriodOffers(periods=periods, rows=rows, groups=groups, by_type=by_type, awards=awards)


def new_procured(periods: int) -> Procured:
    return Procured(
        price_cents=np.zeros(periods, np.int64),
        competitive_kw=np.zeros(periods, np.int64),
        self_provided_kw=np.zeros(periods, np.int64),
    )


def as_given(offered: PeriodOffers) -> tuple[Outcomes, Procured]:
    """What clearing would report of given awards."""
    awards = offered.awards
    procured = new_procured(len(offered.periods))
    scratch_kw = np.empty(offered.most_rows, np.int32)
    sum_all_given(
        offered.groups.spans,
        awards,
        scratch_kw,
        procured.price_cents,
        procured.competitive_kw,
        procured.self_provided_kw,
    )
    status = np.where(awards.self_provided, np.uint8(SELF_PROVIDED), np.uint8(AWARDED))
    return Outcomes(awarded_kw=awards.kw, status=status), procured


def _own_prices(periods: Periods, rows: Checked, groups: Groups, self_provided: Flags) -> I32:
    """Each grouped row's price. A given award without one has that of its period."""
    price_cents = groups.grouped(rows["price"])
    if "price" in rows and not rows.frame["price"].has_nulls():
        return price_cents
    cause = "a competitive offer needs one"
    if rows.table.schema.name == "awards":
        price_cents = np.where(price_cents == EMPTY, groups.spread(periods.table["price"]), price_cents)
        cause = "a competitive award needs one, here or in 'periods'"
    # Written in place, since self-provision leaves a price empty in most large cases.
    unpriced = np.equal(price_cents, EMPTY, out=new_array(len(price_cents), np.bool_))
    competitive_and_unpriced = np.greater(unpriced, self_provided, out=unpriced)
    if competitive_and_unpriced.any():
        rows.refuse(groups.ungrouped(competitive_and_unpriced), "price", cause)
    return price_cents


def _own_hours(periods: Periods, rows: Checked, groups: Groups) -> I32:
    """Each grouped row's hours; absent where all have their period's.

    An exhausted resource is paid from the start of its Contract Period to the end of the term.
    """
    if "hours" not in rows and "exhausted" not in rows:
        return np.empty(0, np.int32)
    stated_hours = groups.grouped(rows["hours"])
    period = groups.spread(np.arange(len(periods)))
    hours = periods.hours[period]
    exhausted = groups.grouped(rows["exhausted"]) & (stated_hours == EMPTY)
    if exhausted.any():
        needed = periods.among(period[exhausted])
        to_term_end = periods.count_hours(needed, "term_end", "for an exhausted resource without 'hours'")
        periods.table.refuse(to_term_end > MAX_HOURS, "term_end", f"must be within {MAX_HOURS:,} hours")
        hours = np.where(exhausted, to_term_end[period], hours)
    return np.where(stated_hours == EMPTY, hours, stated_hours).astype(np.int32)
