"""Finds the amounts that differ between two results, and the determinants that moved them."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from fastsettle.errors import InputError, listing, warn
from fastsettle.ledger.statement import MONEY
from fastsettle.markets.contract.charge_types import ResultView
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.markets.contract.no_awards import NO_AWARDS
from fastsettle.markets.registry import get_market
from fastsettle.opening import ResultOrPath, opened
from fastsettle.result import Result
from fastsettle.stores.runs import unshared
from fastsettle.tables.readers.limits import reading

BATCH_AMOUNTS = 500_000  # rows of `amounts` that are held at once, of each result
NOISE = 1e-12  # a determinant that differs by less than this share of itself has not moved

_ZERO = pl.lit(0, MONEY)


def compare(old: ResultOrPath, new: ResultOrPath) -> pl.DataFrame:
    """One row for each payment or charge that changed, with the determinants that moved. docs/compare.md has more.

    Each side is a result, or the path of one. A QSE's `change` adds up to the change in its statement's `net`.
    """
    return pl.concat(changes(opened(old), opened(new)))


def changes(old: Result, new: Result, qse: str | None = None) -> Iterator[pl.DataFrame]:
    """The rows of `compare` in at least one batch, so that neither result has to fit in memory."""
    market = shared_market(old, new)
    # If one side lacks its awards, neither's are used: a determinant that only one knows would seem to have moved.
    has_awards = "awards" in old.tables and "awards" in new.tables
    if not has_awards:
        _warn_of_unknown_drivers(market)
    old, new = unshared(old, new)
    is_wanted_qse = pl.lit(True) if qse is None else pl.col("qse") == qse
    for is_in_batch in _batch_filters(market.time.name, old, new):
        with reading("the results to compare"):
            old_amounts = _amounts_with_drivers(market, old, is_in_batch, has_awards).filter(is_wanted_qse).collect()
            new_amounts = _amounts_with_drivers(market, new, is_in_batch, has_awards).filter(is_wanted_qse).collect()
            batch = _changed_amounts(old_amounts, new_amounts, market.amount_key, _drivers_by_side(market))
        yield batch


def shared_market(old: Result, new: Result) -> AnyMarket:
    """The market of both results. Results of two markets are refused."""
    if old.market != new.market:
        raise InputError(f"Cannot compare a result of the {old.market} market with one of the {new.market} market.")
    return get_market(old.market)


def by_qse(old: Result, new: Result) -> pl.DataFrame:
    """Each QSE's net on the two statements, and the change in its payment, charge and net. The largest come first."""
    old_statement = _prefixed(old.statement, "old_", ["qse"])
    new_statement = _prefixed(new.statement, "new_", ["qse"])
    has_charge = pl.coalesce("old_charge", "new_charge").is_not_null()
    totals = old_statement.join(new_statement, on="qse", how="full", coalesce=True).select(
        "qse",
        "old_net",
        "new_net",
        payment_change=_change_in("payment"),
        charge_change=pl.when(has_charge).then(_change_in("charge")),
        net_change=_change_in("net"),
    )
    has_changed = pl.any_horizontal(pl.col("payment_change", "charge_change", "net_change") != _ZERO)
    return totals.filter(has_changed).sort(-pl.col("net_change").abs(), "qse")


def _warn_of_unknown_drivers(market: AnyMarket) -> None:
    names = dict.fromkeys(name for charge_type in market.charge_types for name in charge_type.drivers.by_awards)
    if names:
        warn(
            "Every change is listed, but these determinants are left empty where they go by each award: "
            f"{listing(list(names))}. {NO_AWARDS}"
        )


def _change_in(amount: str) -> pl.Expr:
    return pl.col(f"new_{amount}").fill_null(_ZERO) - pl.col(f"old_{amount}").fill_null(_ZERO)


def _prefixed(rows: pl.DataFrame, prefix: str, key: Sequence[str]) -> pl.DataFrame:
    return rows.select(*key, pl.exclude(key).name.prefix(prefix))


def _batch_filters(time_column: str, old: Result, new: Result) -> list[pl.Expr]:
    """A filter for each batch: a range of hours or Contract Periods, which a Parquet file's statistics can skip to."""
    with reading("the results to compare"):
        amount_count = max(result.scan("amounts").select(pl.len()).collect().item() for result in (old, new))
        if amount_count <= BATCH_AMOUNTS:
            return [pl.lit(True)]
        times = pl.concat(result.scan("auctions").select(time_column) for result in (old, new)).unique().collect()
    times_per_batch = max(1, times.height * BATCH_AMOUNTS // amount_count)
    filters = []
    for batch in times.sort(time_column).iter_slices(times_per_batch):
        batch_times = batch[time_column]
        filters.append(pl.col(time_column).is_between(pl.lit(batch_times[0]), pl.lit(batch_times[-1])))
    return filters


def _amounts_with_drivers(market: AnyMarket, result: Result, is_in_batch: pl.Expr, has_awards: bool) -> pl.LazyFrame:
    """A batch of `amounts`: the key, the payment and the charge, and the columns that can move each."""

    def scan_batch(name: str) -> pl.LazyFrame:
        table = result.scan(name)
        if table.collect_schema()[market.time.name] == pl.Enum:  # which sorts in an order of its own
            table = table.cast({market.time.name: pl.String})
        return table.filter(is_in_batch)

    amounts = scan_batch("amounts")
    batch_view = ResultView(scan_batch, result.rules, has_awards)
    for add_drivers in dict.fromkeys(charge_type.drivers.add_to for charge_type in market.charge_types):
        if add_drivers is not None:
            amounts = add_drivers(amounts, batch_view)
    columns = list(market.amount_key)
    for side, drivers in _drivers_by_side(market).items():
        columns += [side, *drivers]
    return amounts.select(columns)


def _drivers_by_side(market: AnyMarket) -> dict[str, list[str]]:
    """The columns that can move a payment, and those that can move a charge."""
    columns: dict[str, list[str]] = {"payment": [], "charge": []}
    for charge_type in market.charge_types:
        columns[charge_type.side] += charge_type.drivers.columns
    return {side: list(dict.fromkeys(names)) for side, names in columns.items()}


def _changed_amounts(
    old: pl.DataFrame, new: pl.DataFrame, key: Sequence[str], drivers_by_side: Mapping[str, Sequence[str]]
) -> pl.DataFrame:
    """The rows of `compare` for one batch."""
    both = _paired(old, new, key).lazy().with_row_index("row")
    driver_columns = []
    for drivers in drivers_by_side.values():
        for driver in drivers:
            driver_columns += [f"old_{driver}", f"new_{driver}"]

    changed = []
    for side, drivers in drivers_by_side.items():
        change = _change_in(side)
        changed.append(
            both.filter(change != _ZERO).select(
                "row",
                *key,
                pl.lit(side).alias("amount"),
                pl.col(f"old_{side}").alias("old"),
                pl.col(f"new_{side}").alias("new"),
                change.alias("change"),
                _what_moved(drivers).alias("moved"),
                *driver_columns,
            )
        )
    return pl.concat(changed).sort("row", maintain_order=True).drop("row").collect()


def _paired(old: pl.DataFrame, new: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """One row for each key of either side, with the other columns as `old_...` and `new_...`."""
    before = _prefixed(old, "old_", key)
    after = _prefixed(new, "new_", key)
    if old.select(key).equals(new.select(key)):  # as after most revisions
        return before.hstack(after.drop(key))
    return before.join(after, on=key, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")


def _what_moved(drivers: Sequence[str]) -> pl.Expr:
    """The column `moved`: the names of the drivers that differ, or else "added", "removed" or "other"."""
    names = [pl.when(_has_moved(driver)).then(pl.lit(driver)) for driver in drivers]
    listed = pl.concat_str(names, separator=", ", ignore_nulls=True)
    return (
        pl.when(pl.col("old_payment").is_null())
        .then(pl.lit("added"))
        .when(pl.col("new_payment").is_null())
        .then(pl.lit("removed"))
        .when(listed == "")
        .then(pl.lit("other"))
        .otherwise(listed)
    )


def _has_moved(driver: str) -> pl.Expr:
    before = pl.col(f"old_{driver}").cast(pl.Float64)
    after = pl.col(f"new_{driver}").cast(pl.Float64)
    exceeds_noise = (after - before).abs() > NOISE * before.abs()
    return exceeds_noise.fill_null(before.ne_missing(after))
