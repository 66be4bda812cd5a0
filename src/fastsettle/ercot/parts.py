"""What the reports hold, in one form for all layouts, and how the same part from many files is merged."""

from dataclasses import dataclass

import polars as pl

from fastsettle.errors import FAULTS_SHOWN, refusal


@dataclass(frozen=True)
class ReportPart:
    """Rows whose key starts with their time. A key has one row, or with `several` a set that one file gives whole."""

    name: str
    key: tuple[str, ...]
    values: tuple[str, ...]
    several: bool = False
    revised_by: str | None = None  # of a key's rows, those with the highest value in this column replace the others
    owned: bool = False  # whether a key's rows must agree in their `qse`, where they have one
    when: str = "in the hour from {:%Y-%m-%d %H:%M %Z}"


_OFFER = ("product", "mw", "price", "block")
RESOURCE_OFFERS = ReportPart("offers", ("hour", "resource"), _OFFER, several=True)
AS_ONLY_OFFERS = ReportPart("AS-only offers", ("hour", "resource", "product"), ("mw", "price"), several=True)
# With zeros, which show what a report covers.
AWARDS = ReportPart("awards", ("hour", "resource", "product"), ("mw",), owned=True)
OWNERS = ReportPart("QSEs", ("hour", "resource"), ("qse",))
PROCESSED_OFFERS = ReportPart("QSEs of processed offers", ("hour", "resource"), ("qse",))
SELF_ARRANGED = ReportPart("self-arranged MW", ("hour", "qse", "product"), ("mw",))
PRICES = ReportPart("prices", ("hour", "service"), ("price",))
PRICE_CORRECTIONS = ReportPart("price corrections", ("hour", "service"), ("price",))
PLAN = ReportPart("plans", ("hour", "service"), ("mw",), revised_by="rank")
OBLIGATIONS = ReportPart("obligations", ("hour", "service", "qse"), ("mw",), revised_by="final")
LOAD = ReportPart("loads", ("hour", "qse"), ("mwh",))

CLEARED_TOTALS = ReportPart("cleared totals", ("hour", "product"), ("mw",))
SELF_ARRANGED_TOTALS = ReportPart("self-arranged totals", ("hour", "product"), ("mw",))
TWO_DAY_CURVES = ReportPart("2-day offer curves", ("hour", "product"), ("mw", "price"), several=True)
DAILY_CURVES = ReportPart("offer curves", ("hour", "product"), ("mw", "price"), several=True)

ERS_RESULTS = ReportPart(
    "ERS results", ("start", "service_type", "time_period"), ("end", "hours", "mw", "price"), when="in the term from {}"
)

_GENERATOR = ("status", "hsl_mw", "lsl_mw", "energy_mw", "energy_price", "min_gen_price")
GENERATORS = ReportPart("generators", ("hour", "resource"), _GENERATOR)
ENERGY_CURVES = ReportPart("energy_curves", ("hour", "resource"), ("mw", "price"), several=True)
LOAD_RESOURCES = ReportPart("load_resources", ("hour", "resource"), ("max_mw", "low_mw"))
DETAILS = (GENERATORS, ENERGY_CURVES, LOAD_RESOURCES)

Parts = dict[ReportPart, pl.DataFrame]


def merged(part: ReportPart, rows: pl.DataFrame, files: list[str]) -> pl.DataFrame:
    """Each key once, from the first file that has it. `rows.file` indexes `files`; files that disagree are refused."""
    if part.revised_by:
        rows = latest(rows, part.key, part.revised_by)
    if not part.several:
        first = _one_of_each(part, rows, part.values, files)
        if part.owned and first.height < rows.height:
            _one_of_each(part, rows.drop_nulls("qse"), ("qse",), files)
        return first.drop("file")
    # A sum of hashes stands for the set of rows, whatever their order.
    sets = rows.group_by(*part.key, "file", maintain_order=True).agg(digest=pl.struct(part.values).hash().sum())
    first = _one_of_each(part, sets, ("digest",), files)
    if first.height < sets.height:
        rows = rows.join(first, on=[*part.key, "file"], how="semi", maintain_order="left")
    return rows.drop("file")


def latest(rows: pl.DataFrame, key: tuple[str, ...], column: str) -> pl.DataFrame:
    """Without the rows that one with a higher value replaced. A row with no value neither replaces nor is replaced."""
    return rows.filter((pl.col(column) == pl.col(column).max().over(key)).fill_null(True))


def _one_of_each(part: ReportPart, rows: pl.DataFrame, values: tuple[str, ...], files: list[str]) -> pl.DataFrame:
    first = rows.unique(part.key, keep="first", maintain_order=True)
    if first.height == rows.height:
        return first
    versions = rows.unique([*part.key, *values], keep="first", maintain_order=True)
    if versions.height == first.height:
        return first
    disputed = versions.filter(versions.select(part.key).is_duplicated())
    keys = disputed.select(part.key).unique(maintain_order=True)
    shown = disputed.join(keys.head(FAULTS_SHOWN), on=part.key, maintain_order="right_left")
    raise refusal([_conflict(part, group, values, files) for group in shown.partition_by(part.key)], keys.height)


def _conflict(part: ReportPart, versions: pl.DataFrame, values: tuple[str, ...], files: list[str]) -> str:
    one, other = versions.head(2).to_dicts()
    names = "".join(f"{one[column]} " for column in part.key[1:])
    places = [
        ("one set" if row is one else "another") if part.several else ", ".join(str(row[name]) for name in values)
        for row in (one, other)
    ]
    return (
        f"The {part.name} differ for {names}{part.when.format(one[part.key[0]])}: "
        f"{places[0]} in {files[one['file']]}, and {places[1]} in {files[other['file']]}. Keep one of them."
    )
