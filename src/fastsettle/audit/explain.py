"""Explains one QSE's amounts in one auction."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from fastsettle.audit.explanation import Explanation, explanation_of
from fastsettle.errors import FAULTS_SHOWN, InputError, listing, unknown
from fastsettle.ledger.auctions import listed
from fastsettle.markets.contract.explaining import Account
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.markets.contract.selection import auction_filter, known_qse
from fastsettle.markets.registry import get_market
from fastsettle.opening import ResultOrPath, opened
from fastsettle.result import Result, run_of
from fastsettle.rules import in_force
from fastsettle.tables.readers.limits import reading


def explain(result: ResultOrPath, qse: str | None = None, **auction: object) -> Explanation:
    """Each formula behind a QSE's payment and charge, with its numbers, and why each of its offers won or lost.

    Name the auction as `contract_period=..., time_period=...`, or as `hour=..., service=...`; `delivery_date` and
    `hour_ending` may stand for `hour`. In ERS, `service_type` picks one type. What only one row fits may be left out.
    """
    result = opened(result)
    market = get_market(result.market)
    held = result.statement["qse"].to_list()
    if qse is None and len(held) != 1:
        raise InputError(f"Say which QSE to explain: {listing(held)}.")
    name = held[0] if qse is None else known_qse(qse, held)
    chosen = {key: value for key, value in auction.items() if value is not None}
    within = {key: str(chosen.pop(key)).strip() for key in market.amount_key if key in chosen and key not in market.key}
    found = _auction(result, market, chosen)
    row = found.row(0, named=True)
    amounts, awards = (_rows(result, table, {key: row[key] for key in market.key}) for table in ("amounts", "awards"))
    for key, value in within.items():
        if value not in (known := amounts[key].unique(maintain_order=True).drop_nulls().to_list()):
            raise unknown(f"{key} of this auction:", value, known)
    own, offers = (
        table.filter(qse=name, **{key: within[key] for key in within if key in table.columns}).rows(named=True)
        for table in (amounts, awards)
    )
    day = found.select(market.time.operating_day).item()
    account = Account(
        rules=result.rules if day is None else in_force(result.rules, day),
        inputs=run_of(result).inputs,
        qse=name,
        auction=row,
        amounts=amounts,
        awards=awards,
        own=own,
        offers=offers,
        scan=result.scan,
    )
    return explanation_of(market, account, f"{market.time.in_words(row[market.time.name])} {row[market.series.name]}")


def _auction(result: Result, market: AnyMarket, chosen: Mapping[str, object]) -> pl.DataFrame:
    """The one row of `auctions` that fits."""
    with reading("table 'auctions' of the result"):
        auctions = result.scan("auctions")
        fitting = auctions.filter(auction_filter(market, chosen))
        keys = fitting.select(market.key).collect()
        if keys.height == 1:
            return fitting.collect()
        if keys.height:
            lacking = " and ".join(repr(key) for key in market.key if keys[key].n_unique() > 1)
            raise InputError(f"{keys.height:,} auctions fit, so give {lacking} too: {listed(keys)}.")
        keys = auctions.select(market.key).collect()
    wanted = ", ".join(f"{key} {value}" for key, value in chosen.items())
    span = listed(keys) if keys.height <= FAULTS_SHOWN else f"from {listed(keys.head(1))} to {listed(keys.tail(1))}"
    raise InputError(f"The result has no auction with {wanted}. It has: {span}." if chosen else "The result is empty.")


def _rows(result: Result, table: str, key: Mapping[str, Any]) -> pl.DataFrame:
    with reading(f"table {table!r} of the result"):
        rows = result.scan(table).with_columns(pl.col(pl.Enum, pl.Categorical).cast(pl.String))
        return rows.filter(**key).collect()
