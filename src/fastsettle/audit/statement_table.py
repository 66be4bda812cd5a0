"""A statement as a table: long, with `determinant` and `value`, or wide, with a column for each determinant."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl

from fastsettle.audit.grains import operating_days
from fastsettle.audit.plain_codes import amount_codes, mw_codes
from fastsettle.audit.subtotals import without_labelled_rows
from fastsettle.audit.unread import LeftOut
from fastsettle.audit.variables import CODE, Variables, billed_column
from fastsettle.errors import InputError, listing
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.tables.cells import numbers, plain_text
from fastsettle.tables.checks import check
from fastsettle.tables.columns import DAY, known_keys, matched
from fastsettle.tables.dates import dates
from fastsettle.tables.faults import CellError, is_text, refuse
from fastsettle.tables.header import NUMBER, header_key
from fastsettle.tables.schema import MAX_AMOUNT, RESOURCE, Schema, text
from fastsettle.tables.standard import TYPES, standard
from fastsettle.tables.table import Raw, Table

_NAMES = {
    DAY: (DAY, "operating_day", "oper_day", "operating_date", "day", "date"),
    "determinant": ("determinant", "bill_determinant", "billing_determinant", "amount_code", "charge_type", "variable"),
    "value": ("value", "amount"),
}
# The plain names of a wide table, by `header_key`.
_AMOUNT = {
    "amount",
    "amt",
    "dollars",
    "usd",
    "dollaramount",
    "amountusd",
    "settlementamount",
    "settledamount",
    "billedamount",
}
_MW = {"mw", "mwh", "megawatts", "quantity", "qty", "volume"}
_PRICE = {"mcpc", "clearingprice", "marketclearingprice", "rate"}
_KINDS = {
    **dict.fromkeys(("payment", "payments", "paid", "credit", "award", "sale"), "payment"),
    **dict.fromkeys(("charge", "charges", "charged", "debit", "obligation", "purchase"), "charge"),
    "net": "net",
}
_NAME_COLUMNS = ("qse", "resource", "determinant")
_DETERMINANT = text("determinant", "").optional(may_be_empty=True)


class Form:
    """What a market's statements look like."""

    def __init__(self, market: AnyMarket, variables: Variables) -> None:
        declared = {**market.key_columns, **{name: text(name, "") for name in market.holder}}
        columns = [declared[name].optional(may_be_empty=True) for name in market.amount_key]
        self._schema = Schema("a statement", "", (*columns, RESOURCE.optional(may_be_empty=True), _DETERMINANT))
        self._variables = variables
        self.key = ("day", *market.amount_key, "resource")
        spellings = {header_key(name) for names in _NAMES.values() for name in names}
        self.known = known_keys(self._schema) | spellings | set(variables.keys)
        self.types = {name: pl.Float64() for name in (*variables.keys, *_NAMES["value"])}
        self.wanted = (
            f"It needs {' and '.join(map(repr, market.key))}, or for totals an operating day or contract period; "
            "and then either 'determinant' and 'value', or a column for each determinant."
        )

    def lines(self, raw: Raw) -> pl.DataFrame:
        day, name, value = (_named(raw, spellings) for spellings in _NAMES.values())
        if name is not None and value is None:
            raise InputError(f"{raw.name} has {name!r}, but no column 'value'. It has: {listing(raw.frame.columns)}.")
        renamed = {old: new for old, new in ((day, DAY), (name, "determinant")) if old is not None}
        raw = replace(raw, frame=raw.frame.rename(renamed))
        try:
            keys, others = self._keys(raw)
        except InputError:  # so that a clean table is not searched for labels
            declared = matched(self._schema, raw.frame.columns, raw.name)
            names = {declared.declared.get(column) for column in _NAME_COLUMNS}
            raw = without_labelled_rows(raw, (declared.used | {DAY}).intersection(raw.frame.columns) - names)
            keys, others = self._keys(raw)
        if name is not None and value is not None:
            return self._long(raw, keys, value)
        if not others:
            raise InputError(f"{raw.name} has no values. {self.wanted}")
        return pl.concat(self._wide(raw, keys, others))

    def unread_money(self, raw: Raw) -> Iterator[LeftOut]:
        """The columns of money beside the values of a long table, which reads only those."""
        name, value = _named(raw, _NAMES["determinant"]), _named(raw, _NAMES["value"])
        for column in raw.frame.columns if name is not None else ():
            is_money = self._kind_of(column) or header_key(column) in _AMOUNT or "adjust" in header_key(column)
            if column != value and is_money and (_lenient(raw, column) != 0).any():
                yield LeftOut(f"{raw.name}: column {column!r} is not read beside {value!r}.", may_change_lines=True)

    def _kind_of(self, column: str) -> str | None:
        """Whether a known name is of a payment, a charge or a net."""
        code = self._variables.find(column)
        return None if code is None else billed_column(self._variables.all[code])

    def _keys(self, raw: Raw) -> tuple[pl.DataFrame, list[str]]:
        """The key columns, and the names of the rest."""
        keys, others, names = pl.DataFrame(), raw.frame.columns, None
        if any(header_key(name) in known_keys(self._schema) - {header_key(DAY)} for name in others):
            match = matched(self._schema, others, raw.name)
            checked = check(Table(self._schema, standard(raw, self._schema, match), raw.locate))
            keys, names = checked.frame, checked.texts.get("determinant")
            others = list(match.others)
        height = raw.frame.height
        columns = {
            column.name: keys[column.name].cast(TYPES[column.kind])
            if column.name in keys
            else pl.repeat(None, height, dtype=TYPES[column.kind], eager=True)
            for column in self._schema.columns
        }
        rows = raw.rows if isinstance(raw.rows, pl.Series) else pl.int_range(raw.rows, raw.rows + height, eager=True)
        frame = pl.DataFrame({"day": _days(raw, columns.get("hour")), **columns})
        if names is not None:
            codes = pl.Series([*map(self._variables.find, names.names), None], dtype=CODE)
            frame = frame.with_columns(code=codes.gather(names.codes))
        return frame.with_columns(file=pl.lit(raw.name), row=rows.cast(pl.Int64)), [n for n in others if n != DAY]

    def _long(self, raw: Raw, keys: pl.DataFrame, column: str) -> pl.DataFrame:
        names, codes = keys["determinant"], keys["code"]
        refuse(raw, column, names.is_null() & raw.frame[column].is_not_null(), "but its determinant is empty")
        known = codes.is_not_null()
        stated = _strict(raw.filter(known), column)
        if codes.has_nulls():
            stated = _lenient(raw.filter(~known), column).append(stated).gather(known.rank("ordinal") - 1)
        lines = self._finished(raw, column, keys.with_columns(statement=stated))
        return lines.filter(pl.col("determinant").is_not_null())

    def _wide(self, raw: Raw, keys: pl.DataFrame, columns: list[str]) -> Iterator[pl.DataFrame]:
        plain, kind_column = self._plain(raw, keys, columns)
        for column in columns:
            if column == kind_column:
                continue
            code = self._variables.find(column)
            stated = _lenient(raw, column) if code is None and column not in plain else _strict(raw, column)
            codes = plain.get(column, pl.lit(code, CODE))
            lines = keys.with_columns(determinant=pl.lit(column), code=codes, statement=stated)
            yield self._finished(raw, column, lines)

    def _plain(self, raw: Raw, keys: pl.DataFrame, columns: list[str]) -> tuple[dict[str, pl.Expr], str | None]:
        """The codes of the columns `Amount`, `MW` and `MCPC`; and the column that says what each row is, if any."""
        variables, codes = self._variables, {}
        unknown = [column for column in columns if variables.find(column) is None]
        kinds = set(filter(None, map(self._kind_of, columns)))
        # In EILS, `amount` beside a resource is the name of that resource's share.
        amounts = [name for name in (unknown if keys["resource"].count() else columns) if header_key(name) in _AMOUNT]
        mw, kind_column = None, None
        if len(amounts) == 1 and not kinds:
            kind_column, kind = _kinds(raw, unknown)
            codes[amounts[0]] = pl.lit(variables.plain_amount, CODE) if kind is None else amount_codes(variables, kind)
            mw = pl.lit(variables.plain_mw, CODE) if kind is None else mw_codes(variables, kind)
        elif len(kinds) <= 1:
            mw = mw_codes(variables, pl.lit(next(iter(kinds), "payment")))
        if "service" in self.key and keys["service"].count():
            codes |= {name: pl.lit(variables.find("price"), CODE) for name in unknown if header_key(name) in _PRICE}
            codes |= {name: mw for name in unknown if header_key(name) in _MW and mw is not None}
        return codes, kind_column

    def _finished(self, raw: Raw, column: str, lines: pl.DataFrame) -> pl.DataFrame:
        """Gives each line the service that its name implies. A wide table leaves the other services' cells empty."""
        if "service" in self.key:
            implied = lines.select(self._variables.each(lambda item: item.service, pl.String)).to_series()
            clash = (implied != lines["service"]).fill_null(False)
            refuse(raw, column, clash & (lines["statement"] != 0), "but that determinant belongs to another service")
            lines = lines.with_columns(service=implied.fill_null(lines["service"])).filter(~clash)
        return lines.select(*self.key, "determinant", "code", "statement", "file", "row")


def _kinds(raw: Raw, columns: Iterable[str]) -> tuple[str | None, pl.Expr | None]:
    """The column, under any name, in which every row says "payment", "charge" or the like; and what each says."""
    for column in columns:
        if is_text(raw.frame[column].dtype):
            words = plain_text(raw.frame[column].cast(pl.String))
            kinds = words.replace_strict(_KINDS, default=None, return_dtype=pl.String)
            if not kinds.has_nulls():
                return column, pl.lit(kinds)
    return None, None


def _named(raw: Raw, spellings: Iterable[str]) -> str | None:
    for spelling in spellings:
        found = [name for name in raw.frame.columns if header_key(name) == header_key(spelling)]
        if len(found) > 1:
            raise InputError(
                f"{raw.name}: columns {found[0]!r} and {found[1]!r} both stand for {spelling!r}. Keep one."
            )
        if found:
            return found[0]
    return None


def _days(raw: Raw, hours: pl.Series | None) -> pl.Series:
    """Each line's operating day: its hour's, or the one given."""
    days = pl.repeat(None, raw.frame.height, dtype=pl.Date, eager=True)
    if hours is not None and hours.null_count() < len(hours):
        days = operating_days(hours)
    return days.fill_null(dates(raw, DAY)) if DAY in raw.frame.columns and days.has_nulls() else days


def _strict(raw: Raw, column: str) -> pl.Series:
    values = numbers(raw, column)
    refuse(raw, column, ~(values.abs() <= MAX_AMOUNT), f"but must be a number no larger than {MAX_AMOUNT:,}")
    return values


def _lenient(raw: Raw, column: str) -> pl.Series:
    """An unknown determinant is reported whatever it holds."""
    try:
        return numbers(raw, column).fill_nan(None)
    except CellError:
        cells = raw.frame[column]
        if cells.dtype.is_numeric():
            return cells.cast(pl.Float64).fill_nan(None)
        text = cells if cells.dtype == pl.String else pl.Series(column, [None] * len(cells), pl.String)
        text = text.set(~text.str.contains(f"^(?:{NUMBER.pattern})$").fill_null(False), None)
        try:
            return numbers(replace(raw, frame=raw.frame.with_columns(text)), column)
        except CellError:
            return text.cast(pl.Float64, strict=False)
