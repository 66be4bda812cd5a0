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
from fastsettle_kernels.types import EMPTY, I32, I64, Flags


def period_loads(
    load: Checked, is_share: bool, periods: Periods, needed: Flags, qses: pl.Series, *, whole_market: bool
) -> Loads:
    """Each QSE's load in each period. `needed` marks the periods that have something to pay for."""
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
    """Sum hourly load over each period's hours."""
    _refuse_two_loads(load)
    period, hour = _counted_hours(periods, needed)
    distinct_hours, hour_row = np.unique(hour, return_inverse=True)
    load_rows = Index([distinct_hours]).find([load["hour"]])
    hourly_units, hourly_present = load_table(load, False, load_rows, len(distinct_hours), qses)

    hour_has_load = any_along(hourly_present, 1)
    is_blank = ~hour_has_load[hour_row]
    missing = np.unique(hour[is_blank & needed[period]])
    if len(missing) and len(load):
        times = listed(hour_series(missing).to_frame())
        raise InputError(f"Table 'load' has no rows for {len(missing):,} of the periods' hours: {times}. {NEVER_ZERO}")
    if len(missing) and whole_market:
        periods.refuse(needed, "Table 'load' has no rows for")
    warn_of_gaps(hourly_present, hour_has_load, qses, "hours")

    units = np.zeros((len(periods), len(qses)))
    present = np.zeros((len(periods), len(qses)), np.bool_)
    with_hours, first_hours = np.unique(period, return_index=True)
    if len(with_hours):
        units[with_hours] = np.add.reduceat(hourly_units[hour_row], first_hours)
        present[with_hours] = np.logical_or.reduceat(hourly_present[hour_row], first_hours)
    if whole_market:
        incomplete = period[is_blank]  # these have nothing to pay for, and only part of their load
        units[incomplete] = 0.0
        present[incomplete] = False
        periods.refuse(needed & ~present.any(axis=1), "No hour of load lies between 'start' and 'end' or 'load_end' in")
    return loads_of(units, present, is_share=False)


def _counted_hours(periods: Periods, needed: Flags) -> tuple[I64, I32]:
    """Each hour whose load counts, from `start` to `end` or `load_end`: its period, and its number."""
    table = periods.table
    has_dates = (table["start"] != EMPTY) & (table["end"] != EMPTY)
    period, hour = periods.calendar_hours(needed | has_dates, "end", "to sum hourly load")
    last_hour = table["load_end"][period]
    counts = (last_hour == EMPTY) | (hour <= last_hour)
    return period[counts], hour[counts]


def _refuse_two_loads(load: Checked) -> None:
    """Refuse two loads for one QSE and hour. With periods' names beside `hour`, an hour may stand twice."""
    if any(name in load for name in KEY):
        first = Index([load["hour"], load["qse"]]).first_rows
        load.refuse(load["mwh"] != load["mwh"][first], "mwh", "an earlier row gives this QSE another load in this hour")
