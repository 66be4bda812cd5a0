"""Reads a raw column as numbers, flags or text. An empty cell gives null, and any other fault an InputError."""

import polars as pl

from fastsettle.tables.faults import CellError, distinct, is_text, refuse, refuse_unread, wrong_type
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle.tables.table import Raw

# Not T and F: in ERCOT's block indicator, F is "fixed", which means yes.
_FLAGS = dict.fromkeys(("y", "yes", "true", "1", "1.0"), True) | dict.fromkeys(("n", "no", "false", "0", "0.0"), False)

_FORMATTED_NUMBER = (
    r"^(?<open>\()?(?<sign>[-+])?\$?(?<inner>\()?(?<late>-)?"  # a bracket or a sign, before or behind the $
    r"(?<digits>[\d.,' ]*\d[.,]?(?:e[-+]?\d+)?)"
    r"\$?(?<percent>%)?(?<close>\))?(?<after>-)?$"
)
# Digits with a decimal point or a decimal comma. The other mark, an apostrophe or a space may part the thousands.
_WITH_POINT = r"^(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?(?:e[-+]?\d+)?$"
_WITH_COMMA = r"^(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d+)?(?:e[-+]?\d+)?$"
_DECIMAL_COMMA_SEPARATORS = frozenset({";", "\t"})  # in files of these, a comma may well be the decimal mark
# Up to here, each type of float holds every whole number.
_LARGEST_WHOLE: dict[pl.DataType, int] = {pl.Float16(): 2**11, pl.Float32(): 2**24, pl.Float64(): 2**53}
_FLOAT16_DECIMALS = 4
# Below this, Float32 holds sixteenths. So a whole number was typed as one, and is not what is left of a fraction.
_FLOAT32_TRUE_WHOLES = 2**20
SHEET_ERROR = r"^#(?:N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR|FORMULA never calculated)$"


def numbers(raw: Raw, column: str, *, percent: bool = True, scale: int = CENTS_PER_DOLLAR) -> pl.Series:
    """A column as Float64, from any type of number or from text such as `$1,250.50`, `(12.00)`, `95%` and `12,5`.

    A narrow float is refused where it is too large to tell one step from the next. `scale` is the steps in a unit.
    """
    cells = raw.frame[column]
    if is_narrow(cells.dtype):
        _refuse_lost_digits(raw, column, scale)
    if cells.dtype.is_integer():  # which spares a query
        return cells.cast(pl.Float64)
    if cells.dtype.is_numeric():
        return cells if cells.dtype == pl.Float64 else pl.select(widened(pl.lit(cells), cells.dtype)).to_series()
    if not is_text(cells.dtype):
        return wrong_type(raw, column, "a number").cast(pl.Float64)
    plain = cells.cast(pl.String).cast(pl.Float64, strict=False)
    if plain.null_count() == cells.null_count() and raw.separator not in _DECIMAL_COMMA_SEPARATORS:
        return plain
    return _formatted_numbers(raw, column, allows_percent=percent)


def _formatted_numbers(raw: Raw, column: str, *, allows_percent: bool) -> pl.Series:
    values, spread = distinct(raw.frame[column])
    parts = _number_parts(values)
    if _has_decimal_comma(raw, column, parts["digits"]):
        is_valid = pl.col("digits").str.contains(_WITH_COMMA)
        if not raw.separator:  # in a sheet, 1.125 is how a true number comes
            is_valid &= ~pl.col("digits").str.contains(_WITH_POINT) | ~pl.col("digits").str.contains(".", literal=True)
        thousands_mark = "[.' ]"
        wanted = "a number with a decimal comma like the others, such as 1250,5"
    else:
        is_valid = pl.col("digits").str.contains(_WITH_POINT)
        thousands_mark = "[,' ]"
        wanted = "a number such as 1250.5"
    is_percent = pl.col("percent").is_not_null()
    is_valid &= ~is_percent | allows_percent
    digits = pl.col("digits").str.replace_all(thousands_mark, "").str.replace(",", ".", literal=True)
    # The exponent moves the point exactly, which dividing by 100 would not.
    size = pl.when(is_percent).then(digits + "e-2").otherwise(digits).cast(pl.Float64, strict=False)
    signed = pl.when("negative").then(0.0 - size).otherwise(size)
    return refuse_unread(raw, column, spread(parts.select(pl.when(is_valid).then(signed)).to_series()), wanted)


def widened(cells: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Numbers as Float64. By way of text, 1.13 in a narrow float stays 1.13."""
    if dtype == pl.Float16:  # its text has the digits of a Float32, so the shortest that fits is found by trial
        wide = cells.cast(pl.Float64)
        shorter = (wide.round(decimals) for decimals in range(_FLOAT16_DECIMALS + 1))
        return pl.coalesce(*(pl.when(value.cast(dtype) == cells).then(value) for value in shorter), wide)
    if is_narrow(dtype) or dtype.is_decimal():
        cells = cells.cast(pl.String)
    return cells.cast(pl.Float64)


def is_narrow(dtype: pl.DataType) -> bool:
    """Whether a type is a float of under 64 bits."""
    return dtype.is_float() and dtype != pl.Float64


def _refuse_lost_digits(raw: Raw, column: str, scale: int) -> None:
    cells = raw.frame[column]
    bits_for_steps = (scale - 1).bit_length()
    limit = _LARGEST_WHOLE[cells.dtype] >> bits_for_steps
    sizes = cells.cast(pl.Float64).abs()
    problem = (
        f"but {cells.dtype} cannot hold steps of {1 / scale:g} from {limit:,} up, so its last digits are lost. "
        "Read the column again from its source, as Float64, Decimal or text"
    )
    has_lost_digits = sizes.is_finite() & (sizes >= limit)
    if cells.dtype == pl.Float32 and scale == KW_PER_MW:
        has_lost_digits &= (sizes != sizes.floor()) | (sizes >= _FLOAT32_TRUE_WHOLES)
    refuse(raw, column, has_lost_digits, problem)


def leniently_read_numbers(values: pl.Series) -> pl.Series:
    """Roughly the size of each text that is a number in any format, and null for the rest. It is never an amount."""
    parts = _number_parts(values)
    digits = pl.col("digits").str.replace_all("[' ]", "").str.replace_all(",", ".", literal=True)
    without_thousands = digits.str.replace_all(".", "", literal=True)
    size = pl.coalesce(text.cast(pl.Float64, strict=False) for text in (digits, without_thousands))
    return parts.select(pl.when(pl.col("percent").is_null()).then(size).otherwise(size / 100)).to_series()


def flags(raw: Raw, column: str) -> pl.Series:
    """A column of yes or no as Boolean."""
    cells = raw.frame[column]
    wanted = "yes or no (Y, N, true, false, 1 or 0)"
    if cells.dtype == pl.Boolean:
        return cells
    if cells.dtype.is_numeric():
        is_yes = pl.select(pl.when((cells == 0) | (cells == 1)).then(cells == 1)).to_series()
        return refuse_unread(raw, column, is_yes, wanted)
    if not is_text(cells.dtype):
        return wrong_type(raw, column, wanted).cast(pl.Boolean)
    values, spread = distinct(cells)
    is_yes = plain_text(values).replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
    return refuse_unread(raw, column, spread(is_yes), wanted)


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
    """Text in lower case, with ordinary digits and spaces."""
    return values.str.normalize("NFKC").str.replace_all(r"[\s\u200b\ufeff]+", " ").str.strip_chars().str.to_lowercase()


def _from_sheet(raw: Raw, column: str) -> pl.Series:
    """A sheet's names. An error such as #REF! is refused, and a name that became a date loses its time of day."""
    cells = raw.frame[column]
    refuse(raw, column, cells.str.contains(SHEET_ERROR), "but must be a name. Mend the formula")
    return cells.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")


def _number_parts(values: pl.Series) -> pl.DataFrame:
    """Each number's digits, sign and percent mark. The digits are null where the text is no number."""
    text = plain_text(values).str.replace_many(["\u2212", "\u2013", "\u2019", "usd"], ["-", "-", "'", "$"])
    text = text.str.replace_all(r" ?([-+$()%]) ?", "${1}").str.replace(r"^\$-$", "0")  # Excel's accounting zero
    parts = text.str.extract_groups(_FORMATTED_NUMBER).struct.unnest()
    has_bracket = pl.col("open").is_not_null() | pl.col("inner").is_not_null()
    sign_count = pl.sum_horizontal(pl.col("open", "sign", "inner", "late", "after").is_not_null())
    return parts.select(
        "percent",
        digits=pl.when(sign_count <= 1, has_bracket == pl.col("close").is_not_null()).then("digits"),
        negative=(sign_count == 1) & pl.col("sign").ne_missing("+"),
    )


def _decimal_mark_counts(digits: pl.Series) -> tuple[int, int]:
    """How many numbers can be read only with a decimal point, and how many only with a decimal comma."""
    fits_point = digits.str.contains(_WITH_POINT)
    fits_comma = digits.str.contains(_WITH_COMMA)
    return int((fits_point & ~fits_comma).sum()), int((fits_comma & ~fits_point).sum())


def _decimal_marks_of_table(frame: pl.DataFrame) -> tuple[int, int]:
    """The same over all columns. A column of floats counts as one number with a point."""
    points = commas = 0
    for cells in frame:
        if cells.dtype.is_float():
            points += 1
        elif cells.dtype == pl.String:
            column_points, column_commas = _decimal_mark_counts(_number_parts(cells.unique())["digits"])
            points += column_points
            commas += column_commas
    return points, commas


def _has_decimal_comma(raw: Raw, column: str, digits: pl.Series) -> bool:
    """Whether the comma is a column's decimal mark.

    1,250 and 1.250 can be read two ways. The column's other numbers decide, then the table's, then the separator.
    """
    points, commas = _decimal_mark_counts(digits)
    if points or commas:
        return commas > points
    has_comma = digits.str.contains(",", literal=True).any()
    separator_allows_comma = raw.separator in _DECIMAL_COMMA_SEPARATORS
    doubtful = digits.filter(digits.str.contains("[.,]"))
    if doubtful.is_empty() or not (has_comma or separator_allows_comma):
        return False
    points, commas = _decimal_marks_of_table(raw.frame)
    if points and not commas:
        return False
    if commas and not points and separator_allows_comma:
        return True
    separator_that_leaves_doubt = "\t" if has_comma else ";"
    if commas or raw.separator == separator_that_leaves_doubt:
        fault = (
            f"{raw.name}: {column} has numbers such as {doubtful.sort()[0]}, which can be read two ways. "
            "Write them with no mark for thousands, and give one of them a fourth decimal, as in 1.2500."
        )
        raise CellError.of([fault], 1)
    return has_comma and raw.separator == ";"
