"""Emergency Interruptible Load Service, as the jobs see it."""

from datetime import date, timedelta
from typing import TYPE_CHECKING

import polars as pl

from fastsettle.markets.contract.deadlines import Deadlines
from fastsettle.markets.contract.explaining import GIVEN
from fastsettle.markets.contract.keeping import Keeping, Kept
from fastsettle.markets.contract.market import Market
from fastsettle.markets.contract.outline import Outline
from fastsettle.markets.contract.partitioning import Partition, Partitioning, Sources, SpansByTable
from fastsettle.markets.contract.stages import Stage, Stages, Tables
from fastsettle.markets.contract.time_axis import CONTRACT_PERIODS
from fastsettle.markets.eils.charge_types import LAEIL, QSE_EIL
from fastsettle.markets.eils.results import eils_tables
from fastsettle.markets.eils.rules import EilsRules
from fastsettle.markets.eils.settlement import charge, clear, pay
from fastsettle.markets.periods.accounts import ACCOUNT_TABLES
from fastsettle.markets.periods.keeping import GIVEN_COLUMNS, PAID_COLUMNS, restore_rows
from fastsettle.markets.periods.offers import PeriodOffers, tables_used
from fastsettle.markets.periods.partitions import by_group, periods_of
from fastsettle.markets.periods.periods import PERIOD_TABLES
from fastsettle.markets.periods.schemas import AWARDS, SHARED, TIME_PERIOD

if TYPE_CHECKING:
    from fastsettle.markets.simulation.model import MarketModel

# Zonal Protocols 9.5.5. All count calendar days, so holidays play no part.
SETTLEMENT_AFTER_LAST_DAY = timedelta(days=70)
DISPUTES_AFTER_SETTLEMENT = timedelta(days=60)
RESETTLEMENT_AFTER_SETTLEMENT = timedelta(days=120)


def _deadlines(last_day: date, posted: date | None, holidays: list[date] | None) -> Deadlines:
    settlement = posted or last_day + SETTLEMENT_AFTER_LAST_DAY
    return Deadlines(
        settlement=settlement,
        disputes=settlement + DISPUTES_AFTER_SETTLEMENT,
        resettlement=settlement + RESETTLEMENT_AFTER_SETTLEMENT,
        operating_day=None,
        section="Zonal Protocols 9.5.5",
    )


def _by_contract_period(spans: SpansByTable, sources: Sources) -> list[Partition]:
    return by_group(periods_of(sources), pl.col("contract_period"), spans)


def _restore(kept: Kept) -> PeriodOffers:
    """The stored awards are the contracts, so nothing else is kept."""
    return restore_rows(kept, AWARDS, GIVEN_COLUMNS, by_type=False)


def _simulation(tables: Tables, rules: EilsRules, seed: int, threads: int) -> "MarketModel":
    from fastsettle.markets.eils.simulation import EilsModel

    return EilsModel(tables, rules, seed, threads)


EILS = Market(
    title="Emergency Interruptible Load Service",
    rules=EilsRules,
    schemas=SHARED,
    time=CONTRACT_PERIODS,
    series=TIME_PERIOD,
    stages=Stages(
        tables_used=tables_used,
        clear=Stage(work=clear, tables=(*PERIOD_TABLES, "awards")),
        pay=Stage(work=pay, tables=ACCOUNT_TABLES),  # it opens the accounts, which the QSEs with load have too
        charge=Stage(work=charge, rules=("allocation",)),
        result_tables=eils_tables,
    ),
    charge_types=(QSE_EIL, LAEIL),
    offer_reason=lambda offer, account: GIVEN,
    partitioning=Partitioning(cut=_by_contract_period),
    keeping=Keeping(
        through="clear", keep=lambda contracts: {}, restore=_restore, tables=PERIOD_TABLES, paid_columns=PAID_COLUMNS
    ),
    outline=Outline(
        series_noun="time period",
        hours=pl.col("hours"),
        columns={"Hours": "hours", "Self-provided MW": "self_provided_mw"},
        price="Highest price",
        stack_note="Each contract is paid its own price. The stack starts after the self-provided MW.",
        base_mw=pl.col("self_provided_mw"),
    ),
    simulation=_simulation,
    deadlines=_deadlines,
)
