"""An ancillary case as arrays: its auctions, their rows, and who has a part in each."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fastsettle.ercot.services import SERVICES
from fastsettle.errors import InputError
from fastsettle.markets.accounts import Ledger, any_along, mark_holders, open_ledger
from fastsettle.markets.ancillary.rules import AncillaryRules
from fastsettle.markets.ancillary.schemas import AWARDS, KEY
from fastsettle.markets.auctions import Auctions
from fastsettle.markets.load import (
    Loads,
    check_market_load,
    gives_shares,
    in_units,
    load_table,
    loads_of,
    no_loads,
    qse_names,
    tabulate,
    warn_of_gaps,
    warn_of_single_payer,
)
from fastsettle.markets.totals import check_partial_case
from fastsettle.rules import Rules, Timeline
from fastsettle.tables.checks import Checked, check_empty
from fastsettle.tables.codes import take
from fastsettle.tables.groups import Groups, Index
from fastsettle.tables.schema import KW_PER_MW
from fastsettle_kernels.ancillary.payments import WATTS_PER_KW
from fastsettle_kernels.ancillary.prices import RRS
from fastsettle_kernels.types import F64, I64, Flags

_PAIRS = {"offers": "plan", "awards": "prices"}


class Hours(Auctions):
    """The rows of `plan` or `prices`, in the order of hours and then of clearing."""

    def __init__(self, table: Checked, rules: Rules) -> None:
        service = service_numbers(table)
        order = np.lexsort([service, table["hour"]])
        super().__init__(table.reordered(order), KEY)
        self.service = service[order]
        self.hours, first, self.hour = np.unique(self.table["hour"], return_index=True, return_inverse=True)
        self.first_auction: I64 = np.append(first, len(order))
        self.timeline = Timeline(rules, lambda: self.frame["hour"].dt.date(), len(order))


@dataclass(frozen=True)
class AncillaryInputs:
    tables: Mapping[str, Checked]
    auctions: Hours
    rows: Checked  # the offers or the given awards
    groups: Groups
    laar: Flags  # by grouped row; false outside RRS
    qses: pl.Series
    ledger: Ledger
    loads: Loads
    self_arranged_kw: F64  # by auction and QSE
    obligations: Loads | None  # in watts

    @property
    def clears(self) -> bool:
        return self.rows.table.schema.name == "offers"

    @cached_property
    def arranged_kw(self) -> F64:
        """All that is self-arranged, by auction."""
        return self.self_arranged_kw.sum(axis=1) if "self_arranged" in self.tables else np.zeros(len(self.auctions))

    @property
    def charged(self) -> bool:
        return "load" in self.tables or "obligations" in self.tables


def service_numbers(table: Checked) -> I64:
    """Each row's place in the order of clearing."""
    return take(np.array([SERVICES.index(name) for name in table.texts["service"].names], np.int64), table["service"])


def tables_used(names: Mapping[str, object], rules: AncillaryRules) -> list[str]:
    """A case with both pairs settles the given awards, unless `reclear`. The other pair is not even read."""
    clears = rules.reclear or ("offers" in names and not {"awards", "prices"} <= names.keys() and "totals" not in names)
    rows = "offers" if clears or not names.keys() & {"awards", "prices", "totals"} else "awards"
    lacking = [
        name for name in (rows, _PAIRS[rows]) if name not in names and (name != "awards" or "totals" not in names)
    ]
    if lacking:
        wanted = (
            "With reclear = true, a case needs 'offers' and 'plan'"
            if rules.reclear
            else ("An ancillary case needs 'offers' and 'plan', or 'awards' and 'prices'")
        )
        raise InputError(f"{wanted}. This one has no {' and no '.join(map(repr, lacking))}.")
    unused = ("awards", "prices") if rows == "offers" else ("offers", "plan", "previous_prices")
    return [name for name in names if name not in unused]


def ancillary_inputs(tables: Mapping[str, Checked], rules: Rules, threads: int) -> AncillaryInputs:
    """`tables` has one of the two pairs."""
    rows = next((tables[name] for name in _PAIRS if name in tables), None)
    rows = check_empty(AWARDS) if rows is None else rows
    auctions = Hours(tables[_PAIRS[rows.table.schema.name]], rules)
    check_partial_case(tables, "offers" in tables, auctions.timeline.each(lambda rules: rules.allocation == "balanced"))
    groups = auctions.group(rows, threads)
    qses = qse_names(tables.values())
    shape = len(auctions), len(qses)

    def by_qse(name: str, scale: float) -> tuple[F64, Flags]:
        table = tables[name]
        return tabulate(in_units(table["mw"], scale), auctions.find(table), table.texts["qse"].within(qses), shape)

    loads = _loads(tables, auctions, qses) if "load" in tables else no_loads(*shape)
    present, self_arranged_kw, obligations = loads.present.copy(), np.zeros(shape), None
    if "obligations" in tables:
        obligations = loads_of(*by_qse("obligations", KW_PER_MW * WATTS_PER_KW), is_share=False)
        present |= obligations.present
        if "totals" not in tables:
            warn_of_single_payer(obligations, qses, "obligations")
    if "self_arranged" in tables:
        self_arranged_kw, arranges = by_qse("self_arranged", 1.0)
        present |= arranges
    holders = groups.grouped(rows.texts["qse"].within(qses, threads))
    mark_holders(groups, holders, present)

    laar = groups.spread(auctions.service == RRS) if "laar" in rows else rows["laar"]
    if "laar" in rows:
        laar &= groups.grouped(rows["laar"])
    ledger = open_ledger(groups, holders, present)
    return AncillaryInputs(tables, auctions, rows, groups, laar, qses, ledger, loads, self_arranged_kw, obligations)


def _loads(tables: Mapping[str, Checked], auctions: Hours, qses: pl.Series) -> Loads:
    load, totals = tables["load"], tables.get("totals")
    is_share, hour = gives_shares(load, totals), auctions.hour
    hourly = loads_of(
        *load_table(load, is_share, Index([auctions.hours]).find([load["hour"]]), len(auctions.hours), qses), is_share
    )
    loads = hourly.at(hour)
    if "obligations" not in tables:  # else the load only informs
        warn_of_gaps(hourly.present, any_along(hourly.present, 1), qses, "hours")
        if totals is None:
            check_market_load(loads, auctions, qses, shares_whole_cost=True)
    return loads
