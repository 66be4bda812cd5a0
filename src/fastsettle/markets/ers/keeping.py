"""What a store keeps of an ERS clearing beside its awards: each period's limit, price and MW."""

import numpy as np
import polars as pl

from fastsettle.markets.contract.keeping import Frames, Keeping, Kept
from fastsettle.markets.ers.clearing import Procurement
from fastsettle.markets.ers.schemas import OFFERS
from fastsettle.markets.periods.keeping import GIVEN_COLUMNS, OFFER_COLUMNS, PAID_COLUMNS, restore_rows
from fastsettle.markets.periods.periods import PERIOD_TABLES
from fastsettle.markets.periods.schemas import AWARDS
from fastsettle.tables.schema import KW_PER_MW
from fastsettle_kernels.ers.clearing import Outcomes, Procured


def _keep(procurement: Procurement) -> Frames:
    procured = procurement.procured
    periods = {
        "limit_cents": procurement.limit_cents,
        "cap_cents": procurement.cap_cents,
        "price_cents": procurement.price_cents,
        "cleared_cents": procured.price_cents,
        "competitive_kw": procured.competitive_kw,
        "self_provided_kw": procured.self_provided_kw,
    }
    return {"periods": pl.DataFrame(periods)}


def _restore(kept: Kept) -> Procurement:
    if OFFERS.name in kept.case_tables:
        offered = restore_rows(kept, OFFERS, OFFER_COLUMNS, by_type=True)
    else:
        offered = restore_rows(kept, AWARDS, GIVEN_COLUMNS, by_type=True)
    awards = kept.awards(["awarded_mw", "status"])
    awarded_kw = np.rint(awards["awarded_mw"].to_numpy() * KW_PER_MW).astype(np.int32)
    status = awards["status"].to_physical().to_numpy().astype(np.uint8)
    # Copies, since a kernel would compile a second time for Polars' read-only arrays.
    periods = {column.name: column.to_numpy(writable=True) for column in kept.frames["periods"]}
    return Procurement(
        offered=offered,
        outcomes=Outcomes(awarded_kw=offered.groups.grouped(awarded_kw), status=offered.groups.grouped(status)),
        procured=Procured(
            price_cents=periods["cleared_cents"],
            competitive_kw=periods["competitive_kw"],
            self_provided_kw=periods["self_provided_kw"],
        ),
        limit_cents=periods["limit_cents"],
        cap_cents=periods["cap_cents"],
        price_cents=periods["price_cents"],
    )


ERS_KEEPING = Keeping(through="clear", keep=_keep, restore=_restore, tables=PERIOD_TABLES, paid_columns=PAID_COLUMNS)
