"""Pays for ancillary awards, and shares out the cost."""

from dataclasses import dataclass

import numpy as np

from fastsettle.markets.ancillary.clearing import Outcome
from fastsettle.markets.ancillary.inputs import AncillaryInputs
from fastsettle.markets.load import NEVER_ZERO, Loads, with_market_total
from fastsettle.markets.totals import LOAD_SOURCE, Totals, rows_by_entry
from fastsettle.memory import new_array
from fastsettle.threads import over_items
from fastsettle_kernels.ancillary.payments import Accounts, Auctions, Earned, PayScratch, Sales, settle_auctions
from fastsettle_kernels.ordering import new_keys
from fastsettle_kernels.types import I64, NO_CODE, Flags

TOTAL_SOURCES = {
    "payment": "PCRRAMTTOT (now DAPCRRAMTTOT) and its kin, in the DAM Market Operating Day Extract (MODE)",
    "net_mw": "DARRQTOT and its kin, in the DAM Market Operating Day Extract (MODE)",
    "mw": "the cleared and self-arranged MW of the 2-Day Ancillary Service reports (NP3-911-ER); or give 'obligations'",
    "load_mwh": LOAD_SOURCE,
}


@dataclass(frozen=True)
class Terms:
    """What the payment kernel needs beside the awards."""

    auctions: Auctions
    loads: Loads  # with the market's totals, in a case of only some QSEs
    totalled: Flags | None  # in such a case: the auctions that `totals` has


@dataclass(frozen=True)
class Payments:
    terms: Terms
    book: Accounts
    earned: Earned  # by grouped row


def pay(inputs: AncillaryInputs, outcome: Outcome) -> Payments:
    terms, book = terms_of(inputs, outcome.price_cents, outcome.cleared.laar_price_cents), new_book(inputs)
    sales = Sales(inputs.ledger.of_row, inputs.laar, outcome.won.awarded_kw)
    earned, outcomes = (
        Earned(new_array(len(sales.kw)), new_array(len(sales.kw))),
        np.empty(len(inputs.auctions), np.uint8),
    )
    given = inputs.groups.spans, sales, terms.auctions, book
    over_items(
        lambda first, stop: settle_auctions(first, stop, *given, new_scratch(inputs), earned, outcomes),
        inputs.groups.sizes + inputs.ledger.sizes,
        inputs.groups.threads,
    )
    inputs.auctions.refuse_unsettled(outcomes)
    if np.isnan(terms.auctions.total_load).any():
        refuse_uncharged(inputs, terms, inputs.groups.totals(sales.kw) > 0)
    return Payments(terms, book, earned)


def refuse_uncharged(inputs: AncillaryInputs, terms: Terms, awarded: Flags) -> None:
    if inputs.charged and terms.totalled is None:
        name = "load" if inputs.obligations is None else "obligations"
        missing = awarded & np.isnan(terms.auctions.total_load)
        inputs.auctions.refuse(missing, f"Table {name!r} has no rows for", NEVER_ZERO)


def terms_of(inputs: AncillaryInputs, price_cents: I64, laar_price_cents: I64) -> Terms:
    count, loads, assigned = len(inputs.auctions), inputs.loads, inputs.obligations is not None
    auctions = Auctions(
        inputs.ledger.first,
        price_cents,
        laar_price_cents,
        (inputs.obligations or loads).total,
        np.full(count, assigned),
        inputs.auctions.timeline.each(lambda rules: rules.allocation == "balanced"),
        np.full(count, "totals" in inputs.tables),
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count),
    )
    if "totals" not in inputs.tables:
        return Terms(auctions, loads, None)

    table = inputs.tables["totals"]
    totals = Totals(table, rows_by_entry(inputs.auctions.find(table), count), inputs.auctions.listed, TOTAL_SOURCES)
    needed = (inputs.ledger.sizes > 0) & inputs.charged
    payment_cents = totals.payment_cents(needed)
    needed &= payment_cents != 0
    if "load" in inputs.tables:
        loads = with_market_total(
            loads, totals.values("load_mwh", needed & (not (assigned or loads.is_share))), inputs.auctions
        )
    _refuse_gaps_in_own_rows(inputs, totals.rows != NO_CODE, payment_cents)
    auctions = auctions._replace(
        total_load=np.ones(count) if assigned else loads.total,
        payment_cents=payment_cents,
        total_kw=totals.kw("mw", needed & (not assigned)),
        net_kw=totals.kw("net_mw", needed),
    )
    return Terms(auctions, loads, totals.rows != NO_CODE)


def _refuse_gaps_in_own_rows(inputs: AncillaryInputs, totalled: Flags, payment_cents: I64) -> None:
    """In a case of only some QSEs, an empty table says that they have no load. A table with gaps has lost rows."""
    name = "load" if inputs.obligations is None else "obligations"
    if name in inputs.tables and len(inputs.tables[name]):
        given = (inputs.obligations or inputs.loads).present.any(axis=1)
        inputs.auctions.refuse(totalled & (payment_cents != 0) & ~given, f"Table {name!r} has no rows for", NEVER_ZERO)


def new_book(inputs: AncillaryInputs) -> Accounts:
    ledger, count = inputs.ledger, len(inputs.ledger)
    load, self_arranged_kw = (
        ledger.pick((inputs.obligations or inputs.loads).units),
        ledger.pick(inputs.self_arranged_kw),
    )
    payment_cents, charge_cents = new_array((2, count), np.int64)
    return Accounts(
        load, self_arranged_kw, new_array(2 * count, np.int64), payment_cents, charge_cents, new_array(count)
    )


def new_scratch(inputs: AncillaryInputs) -> PayScratch:
    return PayScratch(np.empty(inputs.ledger.most, np.int64), new_keys(inputs.ledger.most))
