"""Leaves out the lines that only add up other lines of the statement."""

import re
from collections.abc import Collection, Sequence

import polars as pl

from fastsettle.audit.grains import by_grain, needed
from fastsettle.audit.variables import Variables
from fastsettle.errors import warn
from fastsettle.result import Result
from fastsettle.tables.faults import is_text
from fastsettle.tables.table import Raw

TOTAL_WORD = r"(?i)\b(?:(?:grand|sub|daily)[ -]?)?(?:totals?|sum|all)\b:?"
_PLACE = ("file", "row")
_HALF_A_CENT = 0.005


def without_labelled_rows(raw: Raw, columns: Collection[str]) -> Raw:
    """Without the rows that say "Total", or the like, in one of these columns of dates, hours or services."""
    texts = [name for name in columns if is_text(raw.frame[name].dtype)]
    if not texts:
        return raw
    is_labelled = pl.any_horizontal(pl.col(name).cast(pl.String).str.contains(TOTAL_WORD) for name in texts)
    labelled = raw.frame.select(is_labelled.fill_null(False)).to_series()
    if labelled.any():
        _warn(raw.locate(labelled.arg_true()[0]), int(labelled.sum()))
    return raw.filter(~labelled)


def without_subtotals(lines: pl.DataFrame, result: Result, variables: Variables, key: Sequence[str]) -> pl.DataFrame:
    """A subtotal has a label in place of a name, or an empty key. A name that the result has is never a label."""
    for column in key:
        has_names = column != "service" and lines[column].dtype == pl.String and lines[column].count()
        if has_names and (labels := _labels(lines, column, result, variables)):
            lines = _without(lines, lines.filter(pl.col(column).is_in(labels)))
    return _without(lines, _unlabelled(lines, variables, key))


def _labels(lines: pl.DataFrame, column: str, result: Result, variables: Variables) -> list[str]:
    names = set(lines[column].rle().struct.field("value").unique().drop_nulls())
    if len(names) == 1 and lines[column].null_count() == 0:
        return []
    table = result.scan({"resource": "awards", "qse": "statement"}.get(column, "amounts"))
    strangers = sorted(names - set(table.select(pl.col(column).unique()).collect()[column]))
    labels = [name for name in strangers if _is_label(name, names)]
    if len(labels) == len(strangers) or len(names) - len(labels) < 2:
        return labels

    # Under any other label, a subtotal is known by its amounts: they are half of the whole.
    money = lines.filter(variables.where(lambda item: item.unit == "$"), ~pl.col(column).is_in(labels))
    sums = money.group_by(column, "code").agg(pl.col("statement").sum())
    own = pl.col("statement")
    is_sum = (2 * own - own.sum().over("code")).abs() < _HALF_A_CENT
    is_no_twin = ((own != 0).sum().over("code") > 2) | pl.col(column).str.contains(TOTAL_WORD)
    sums = sums.with_columns(is_sum=is_sum, is_no_twin=is_no_twin & (own != 0))
    found = sums.group_by(column).agg(pl.col("is_sum").all(), pl.col("is_no_twin").any()).filter("is_sum", "is_no_twin")
    return labels + [name for name in found[column] if name in strangers]


def _is_label(name: str, names: Collection[str]) -> bool:
    """`Subtotal`, or Excel's `UNIT_1 Total` beside `UNIT_1`."""
    rest = re.sub(TOTAL_WORD, "", name).strip(" -:()")
    return rest != name and (not rest or rest in names)


def _unlabelled(lines: pl.DataFrame, variables: Variables, key: Sequence[str]) -> pl.DataFrame:
    """The sums of other lines that leave the date or the service empty.

    Our total for such a key would take in the days and services that a partial statement does not have. A plain amount
    of any coarser key goes too, since it may add up payments and charges alike.
    """
    if not any(0 < lines[name].null_count() < lines.height for name in key):
        return lines.clear()
    money = lines.filter(variables.where(lambda item: item.unit == "$"), pl.col("statement").is_not_null())
    parts, found = by_grain(money, key), [lines.clear()]
    for place, (grain, totals) in enumerate(parts):
        for finer, details in parts[:place]:
            if not set(grain) < set(finer):
                continue
            is_open = bool({"day", "contract_period", "service"} & (set(finer) - set(grain)))
            doubted = totals if is_open else totals.filter(code=variables.plain_amount)
            if doubted.is_empty():
                continue
            group = [*needed(grain), "code", "file"]
            sums = details.group_by(group).agg(under=pl.col("statement").sum())
            adds_up = (pl.col("statement") - pl.col("under")).abs() < _HALF_A_CENT
            found.append(doubted.join(sums, on=group, maintain_order="left").filter(adds_up).drop("under"))
    return pl.concat(found)


def _without(lines: pl.DataFrame, subtotals: pl.DataFrame) -> pl.DataFrame:
    """The whole row goes, with any MW and mean price on it."""
    if subtotals.is_empty():
        return lines
    rows = subtotals.select(_PLACE).unique(maintain_order=True)
    _warn(f"{rows['file'][0]}, row {rows['row'][0]}", rows.height)
    return lines.join(rows, on=_PLACE, how="anti", maintain_order="left")


def _warn(place: str, count: int) -> None:
    more = f", like {count - 1:,} more" if count > 1 else ""
    warn(f"{place}: a row of totals was left out{more}.")
