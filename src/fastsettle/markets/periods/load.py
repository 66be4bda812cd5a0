"""Load by period, as given or summed from hours."""

import numpy as np
import polars as pl

from fastsettle.errors import InputError
from fastsettle.ledger.accounts import any_along
from fastsettle.ledger.auctions import listed
from fastsettle.ledger.load import NEVER_ZERO, Loads, load_table, loads_of, warn_of_gaps
from fastsettle.markets.periods.periods import Periods
from fastsettle.markets.periods.schemas import KEY
from fastsettle.tables.checks import Checked, hour_series
from fastsettle.tables.groups import Index
from fastsettle_kernels.types import EMPTY, Flags


def period_loads(
    load: Checked, is_share: bool, periods: Periods, needed: Flags, qses: pl.Series, *, whole_market: bool
) -> Loads:
    """`needed` marks the periods that have something to pay for."""
    if "hour" in load and not is_share:
        return _from_hours(load, periods, needed, qses, whole_market)
    if not all(name in load for name in KEY) or "hour" in load:
        raise InputError("Table 'load' needs 'contract_period' and 'time_period', or else 'hour' with 'mwh'.")
    units, present = load_table(load, is_share, periods.find(load), len(periods), qses)
    known = present.any(axis=1)
    if whole_market or len(load):  # in a case of only some QSEs, an empty table says that they have no load
        periods.refuse(needed & ~known, "Table 'load' has no rows for", NEVER_ZERO)
    warn_of_gaps(present, known | needed, qses, "periods")
    return loads_of(units, present, is_share)


def _from_hours(load: Checked, periods: Periods, needed: Flags, qses: pl.Series, whole_market: bool) -> Loads:
    _refuse_two_loads(load)
    table = periods.table
    dated = (table["start"] != EMPTY) & (table["end"] != EMPTY)
    period, hour = periods.calendar_hours(needed | dated, "end", "to sum hourly load")
    counted = (table["load_end"][period] == EMPTY) | (hour <= table["load_end"][period])
    period, hour = period[counted], hour[counted]
    hours, row = np.unique(hour, return_inverse=True)
    hourly, given = load_table(load, False, Index([hours]).find([load["hour"]]), len(hours), qses)

    blank = ~any_along(given, 1)[row]
    missing = np.unique(hour[blank & needed[period]])
    if len(missing) and len(load):
        times = listed(hour_series(missing).to_frame())
        raise InputError(f"Table 'load' has no rows for {len(missing):,} of the periods' hours: {times}. {NEVER_ZERO}")
    if len(missing) and whole_market:
        periods.refuse(needed, "Table 'load' has no rows for")
    warn_of_gaps(given, any_along(given, 1), qses, "hours")

    units, present = np.zeros((len(periods), len(qses))), np.zeros((len(periods), len(qses)), np.bool_)
    filled, firsts = np.unique(period, return_index=True)
    if len(filled):
        units[filled], present[filled] = (
            np.add.reduceat(hourly[row], firsts),
            np.logical_or.reduceat(given[row], firsts),
        )
    if whole_market:
        partial = period[blank]  # these have nothing to pay for, and only part of their load
        units[partial], present[partial] = 0.0, False
        periods.refuse(needed & ~present.any(axis=1), "No hour of load lies between 'start' and 'end' or 'load_end' in")
    return loads_of(units, present, False)


def _refuse_two_loads(load: Checked) -> None:
    """A period's name beside `hour` lets an hour stand twice, as it does where periods overlap."""
    if any(name in load for name in KEY):
        first = Index([load["hour"], load["qse"]]).first_rows
        load.refuse(load["mwh"] != load["mwh"][first], "mwh", "an earlier row gives this QSE another load in this hour")
