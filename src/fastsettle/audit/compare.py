"""What moved between two results, and why."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from fastsettle.errors import InputError
from fastsettle.ledger.statement import MONEY
from fastsettle.markets.contract.charge_types import ResultView
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.markets.registry import get_market
from fastsettle.opening import ResultOrPath, opened
from fastsettle.result import Result
from fastsettle.stores.runs import unshared
from fastsettle.tables.readers.limits import reading

BATCH_AMOUNTS = 500_000
NOISE = 1e-12  # a determinant that differs by less than this share of itself has not moved

_ZERO = pl.lit(0, MONEY)


def compare(old: ResultOrPath, new: ResultOrPath) -> pl.DataFrame:
    """One row for each payment or charge that changed, with the determinants that moved. docs/compare.md has more.

    Each side is a result, or the path of one. A QSE's `change` adds up to the change in its statement's `net`.
    """
    return pl.concat(changes(opened(old), opened(new)))


def changes(old: Result, new: Result, qse: str | None = None) -> Iterator[pl.DataFrame]:
    """The rows of `compare` in at least one batch, so that neither result has to fit in memory."""
    if old.market != new.market:
        raise InputError(f"Cannot compare a result of the {old.market} market with one of the {new.market} market.")
    market = get_market(old.market)
    old, new = unshared(old, new)
    own = pl.lit(True) if qse is None else pl.col("qse") == qse
    for rows in _batches(market.time.name, old, new):
        with reading("the results to compare"):
            before, after = (_amounts(market, result, rows).filter(own).collect() for result in (old, new))
            batch = _changed(before, after, market.amount_key, _drivers(market))
        yield batch


def by_qse(old: Result, new: Result) -> pl.DataFrame:
    """Each QSE's net on the two statements, and the change in its payment, charge and net. The largest come first."""
    both = old.statement.join(new.statement, on="qse", how="full", coalesce=True)
    moves = {
        f"{name}_change": pl.col(f"{name}_right").fill_null(_ZERO) - pl.col(name).fill_null(_ZERO)
        for name in ("payment", "charge", "net")
    }
    moves["charge_change"] = pl.when(pl.coalesce("charge", "charge_right").is_not_null()).then(moves["charge_change"])
    totals = both.select("qse", old_net="net", new_net="net_right", **moves)
    return totals.filter(pl.any_horizontal(pl.col(*moves) != _ZERO)).sort(-pl.col("net_change").abs(), "qse")


def _batches(column: str, old: Result, new: Result) -> list[pl.Expr]:
    """Ranges of hours or of Contract Periods, which a Parquet file's statistics can skip to."""
    with reading("the results to compare"):
        amounts = max(result.scan("amounts").select(pl.len()).collect().item() for result in (old, new))
        if amounts <= BATCH_AMOUNTS:
            return [pl.lit(True)]
        values = pl.concat(result.scan("auctions").select(column) for result in (old, new)).unique().collect()
    pieces = values.sort(column).iter_slices(max(1, values.height * BATCH_AMOUNTS // amounts))
    return [pl.col(column).is_between(pl.lit(piece[0, 0]), pl.lit(piece[-1, 0])) for piece in pieces]


def _amounts(market: AnyMarket, result: Result, rows: pl.Expr) -> pl.LazyFrame:
    def scan(name: str) -> pl.LazyFrame:
        table = result.scan(name)
        if table.collect_schema()[market.time.name] == pl.Enum:  # which sorts in an order of its own
            table = table.cast({market.time.name: pl.String})
        return table.filter(rows)

    amounts, view = scan("amounts"), ResultView(scan, result.rules)
    for add_to in dict.fromkeys(charge_type.drivers.add_to for charge_type in market.charge_types):
        amounts = amounts if add_to is None else add_to(amounts, view)
    names = [name for side, drivers in _drivers(market).items() for name in (side, *drivers)]
    return amounts.select(*market.amount_key, *names)


def _drivers(market: AnyMarket) -> dict[str, list[str]]:
    """The columns that can move a payment, and those that can move a charge."""
    columns: dict[str, dict[str, None]] = {"payment": {}, "charge": {}}
    for charge_type in market.charge_types:
        columns[charge_type.side] |= dict.fromkeys(charge_type.drivers.columns)
    return {side: list(names) for side, names in columns.items()}


def _changed(
    old: pl.DataFrame, new: pl.DataFrame, key: Sequence[str], determinants: Mapping[str, Sequence[str]]
) -> pl.DataFrame:
    both = _paired(old, new, key).lazy().with_row_index("row")
    shown = [f"{side}_{name}" for names in determinants.values() for name in names for side in ("old", "new")]
    found = []
    for amount, names in determinants.items():
        before, after = pl.col(f"old_{amount}"), pl.col(f"new_{amount}")
        change = after.fill_null(_ZERO) - before.fill_null(_ZERO)
        made = {"amount": pl.lit(amount), "old": before, "new": after, "change": change, "moved": _moved(names)}
        columns = [value.alias(name) for name, value in made.items()]
        found.append(both.filter(change != _ZERO).select("row", *key, *columns, *shown))
    return pl.concat(found).sort("row", maintain_order=True).drop("row").collect()


def _paired(old: pl.DataFrame, new: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    before, after = (
        frame.select(*key, pl.exclude(key).name.prefix(prefix)) for frame, prefix in ((old, "old_"), (new, "new_"))
    )
    if old.select(key).equals(new.select(key)):  # as after most revisions
        return before.hstack(after.drop(key))
    return before.join(after, on=key, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")


def _moved(names: Sequence[str]) -> pl.Expr:
    def differs(name: str) -> pl.Expr:
        before, after = (pl.col(f"{side}_{name}").cast(pl.Float64) for side in ("old", "new"))
        return ((after - before).abs() > NOISE * before.abs()).fill_null(before.ne_missing(after))

    listed = pl.concat_str(
        [pl.when(differs(name)).then(pl.lit(name)) for name in names], separator=", ", ignore_nulls=True
    )
    return (
        pl.when(pl.col("old_payment").is_null())
        .then(pl.lit("added"))
        .when(pl.col("new_payment").is_null())
        .then(pl.lit("removed"))
        .when(listed == "")
        .then(pl.lit("other"))
        .otherwise(listed)
    )
