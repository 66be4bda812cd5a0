"""Reads a raw column as numbers, flags or text. An empty cell gives null, and any other fault an InputError."""

import polars as pl

from fastsettle.tables.faults import CellError, distinct, is_text, refuse, refuse_unread, wrong_type
from fastsettle.tables.schema import CENTS_PER_DOLLAR
from fastsettle.tables.table import Raw

# Not T and F: in ERCOT's block indicator, F is "fixed", which means yes.
_FLAGS = dict.fromkeys(("y", "yes", "true", "1", "1.0"), True) | dict.fromkeys(("n", "no", "false", "0", "0.0"), False)

_DRESSED = r"^(?<open>\()?(?<sign>[-+])?\$?(?<inner>\()?(?<late>-)?(?<digits>[\d.,' ]*\d[.,]?(?:e[-+]?\d+)?)\$?(?<percent>%)?(?<close>\))?(?<after>-)?$"  # noqa: E501
_WITH_POINT = r"^(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?(?:e[-+]?\d+)?$"
_WITH_COMMA = r"^(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d+)?(?:e[-+]?\d+)?$"
_LARGEST_WHOLE: dict[pl.DataType, int] = {pl.Float16(): 2**11, pl.Float32(): 2**24, pl.Float64(): 2**53}
_FLOAT16_DECIMALS = 4
SHEET_ERROR = r"^#(?:N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR|FORMULA never calculated)$"


def numbers(raw: Raw, column: str, *, percent: bool = True, scale: int = CENTS_PER_DOLLAR) -> pl.Series:
    """Float64, from any type of number or from text such as `$1,250.50`, `(12.00)`, `95%` and `12,5`.

    A narrow float is refused where it is too large to tell one step from the next. `scale` is the steps in a unit.
    """
    cells = raw.frame[column]
    if is_narrow(cells.dtype):
        _refuse_lost_digits(raw, column, scale)
    if cells.dtype.is_numeric():
        return cells if cells.dtype == pl.Float64 else pl.select(widened(pl.lit(cells), cells.dtype)).to_series()
    if not is_text(cells.dtype):
        return wrong_type(raw, column, "a number").cast(pl.Float64)
    plain = cells.cast(pl.String).cast(pl.Float64, strict=False)
    if plain.null_count() == cells.null_count() and raw.separator not in {";", "\t"}:
        return plain
    values, spread = distinct(cells)
    parts = _undressed(values)
    comma = _has_decimal_comma(raw, column, parts["digits"])
    digits, is_percent = pl.col("digits"), pl.col("percent").is_not_null()
    fits = digits.str.contains(_WITH_COMMA if comma else _WITH_POINT) & (~is_percent | percent)
    if comma and not raw.separator:  # in a sheet, 1.125 is how a true number comes
        fits &= ~digits.str.contains(_WITH_POINT) | ~digits.str.contains(".", literal=True)
    bare = digits.str.replace_all("[.' ]" if comma else "[,' ]", "").str.replace(",", ".", literal=True)
    # The exponent moves the point exactly, which dividing by 100 would not.
    size = pl.when(is_percent).then(bare + "e-2").otherwise(bare).cast(pl.Float64, strict=False)
    read = parts.select(pl.when(fits).then(pl.when("negative").then(0.0 - size).otherwise(size))).to_series()
    wanted = "a number with a decimal comma like the others, such as 1250,5" if comma else "a number such as 1250.5"
    return refuse_unread(raw, column, spread(read), wanted)


def widened(cells: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Numbers as Float64. By way of text, 1.13 in a narrow float stays 1.13."""
    if dtype == pl.Float16:  # its text has the digits of a Float32, so the shortest that fits is found by trial
        wide = cells.cast(pl.Float64)
        shorter = (wide.round(decimals) for decimals in range(_FLOAT16_DECIMALS + 1))
        return pl.coalesce(*(pl.when(value.cast(dtype) == cells).then(value) for value in shorter), wide)
    return (cells.cast(pl.String) if is_narrow(dtype) or dtype.is_decimal() else cells).cast(pl.Float64)


def is_narrow(dtype: pl.DataType) -> bool:
    return dtype.is_float() and dtype != pl.Float64


def _refuse_lost_digits(raw: Raw, column: str, scale: int) -> None:
    cells = raw.frame[column]
    limit = _LARGEST_WHOLE[cells.dtype] >> (scale - 1).bit_length()
    sizes = cells.cast(pl.Float64).abs()
    problem = (
        f"but {cells.dtype} cannot hold steps of {1 / scale:g} from {limit:,} up, so its last digits are lost. "
        "Read the column again from its source, as Float64, Decimal or text"
    )
    refuse(raw, column, sizes.is_finite() & (sizes >= limit), problem)


def flags(raw: Raw, column: str) -> pl.Series:
    cells, wanted = raw.frame[column], "yes or no (Y, N, true, false, 1 or 0)"
    if cells.dtype == pl.Boolean:
        return cells
    if cells.dtype.is_numeric():
        return refuse_unread(
            raw, column, pl.select(pl.when((cells == 0) | (cells == 1)).then(cells == 1))[:, 0], wanted
        )
    if not is_text(cells.dtype):
        return wrong_type(raw, column, wanted).cast(pl.Boolean)
    values, spread = distinct(cells)
    read = plain_text(values).replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
    return refuse_unread(raw, column, spread(read), wanted)


def texts(raw: Raw, column: str) -> pl.Series:
    """Text as it is. An id that became a number or a date on its way is spelled as it was typed: 12, not 12.0."""
    cells = raw.frame[column]
    if is_text(cells.dtype):
        return _from_sheet(raw, column) if raw.is_sheet else cells
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
        largest = _LARGEST_WHOLE[cells.dtype]
        refuse(raw, column, cells.abs() > largest, "too long a number to have kept its digits. Store it as text")
        return cells.cast(pl.String).str.strip_suffix(".0")
    if isinstance(cells.dtype, pl.Datetime):
        return cells.dt.to_string("%Y-%m-%d %H:%M:%S").str.strip_suffix(" 00:00:00")
    if cells.dtype.is_numeric() or cells.dtype in (pl.Date, pl.Boolean):
        return cells.cast(pl.String)
    if cells.dtype == pl.Binary:
        values, spread = distinct(cells)
        return spread(pl.Series(column, [value.decode(errors="backslashreplace") for value in values], pl.String))
    return wrong_type(raw, column, "text").cast(pl.String)


def plain_text(values: pl.Series) -> pl.Series:
    """In lower case, with ordinary digits and spaces."""
    return values.str.normalize("NFKC").str.replace_all(r"[\s\u200b\ufeff]+", " ").str.strip_chars().str.to_lowercase()


def _from_sheet(raw: Raw, column: str) -> pl.Series:
    cells = raw.frame[column]
    refuse(raw, column, cells.str.contains(SHEET_ERROR), "but must be a name. Mend the formula")
    return cells.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")


def _undressed(values: pl.Series) -> pl.DataFrame:
    """Each number's digits, sign and percent mark. The digits are null where the text is no number."""
    text = plain_text(values).str.replace_many(["\u2212", "\u2013", "\u2019", "usd"], ["-", "-", "'", "$"])
    text = text.str.replace_all(r" ?([-+$()%]) ?", "${1}").str.replace(r"^\$-$", "0")  # Excel's accounting zero
    parts = text.str.extract_groups(_DRESSED).struct.unnest()
    opened = pl.col("open").is_not_null() | pl.col("inner").is_not_null()
    signs = pl.sum_horizontal(pl.col("open", "sign", "inner", "late", "after").is_not_null())
    return parts.select(
        "percent",
        digits=pl.when(signs <= 1, opened == pl.col("close").is_not_null()).then("digits"),
        negative=(signs == 1) & pl.col("sign").ne_missing("+"),
    )


def _votes(digits: pl.Series) -> tuple[int, int]:
    """How many numbers can be read only with a decimal point, and how many only with a decimal comma."""
    point, comma = digits.str.contains(_WITH_POINT), digits.str.contains(_WITH_COMMA)
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def _has_decimal_comma(raw: Raw, column: str, digits: pl.Series) -> bool:
    """1,250 and 1.250 can be read two ways. The column's other numbers decide, then the table's, then the separator."""
    points, commas = _votes(digits)
    if points or commas:
        return commas > points
    with_comma = digits.str.contains(",", literal=True).any()
    doubtful = digits.filter(digits.str.contains("[.,]"))
    if doubtful.is_empty() or not (with_comma or raw.separator in {";", "\t"}):
        return False
    others = [_votes(_undressed(other.unique())["digits"]) for other in raw.frame if other.dtype == pl.String]
    points = sum(votes[0] for votes in others) + sum(other.dtype.is_float() for other in raw.frame)
    commas = sum(votes[1] for votes in others)
    if bool(points) != bool(commas) and (points or raw.separator in {";", "\t"}):
        return bool(commas)
    comma = with_comma and (raw.separator == ";" or commas > points)
    if commas or raw.separator == ("\t" if with_comma else ";"):
        fault = (
            f"{raw.name}: {column} has numbers such as {doubtful.sort()[0]}, which can be read two ways. "
            "Write them with no mark for thousands, and give one of them a fourth decimal, as in 1.2500."
        )
        raise CellError.of([fault], 1)
    return comma
