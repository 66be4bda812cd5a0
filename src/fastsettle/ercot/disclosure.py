"""The 60-Day DAM Disclosure (NP3-966-ER): resources' offers and awards, AS-only offers, and self-arranged MW."""

from functools import partial

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import QSE, RESOURCE, SERVICE, Header, Mark, has_any, has_match
from fastsettle.ercot.curves import points
from fastsettle.ercot.gridstatus import disclosure_moves
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.prices import price_rows
from fastsettle.ercot.products import PRODUCT_SPELLINGS, PRODUCT_TYPE, SERVICE_OF, WHOLE_SERVICE_SPELLINGS
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.errors import InputError
from fastsettle.tables.faults import refuse

MAX_POWER = ("maxpowerconsumptionforloadresource", "maxpowerconsumption")

_MULTI_HOUR = ("multihourblockflag", "multihourblock", "multihourblockindicator")
_RRS_KINDS = [product for product, service in SERVICE_OF.items() if service == "rrs"]
_PRODUCT = f"({'|'.join(PRODUCT_SPELLINGS)})"
_OFFER_COLUMNS = ["hour", "qse", "resource", "multi_hour", "mw", "block", "link"]
_FIXED, _VARIABLE = ["F", "FIXED"], ["V", "VARIABLE"]
_REPEATED_ROWS = "Every offer of an hour stands more than once, and was read once, in: {}."
_PROCESSED = (
    "Only the QSEs were taken from {}. Offers that gridstatus has processed into curves no longer show which are "
    "the same capacity, or which blocks had no price. To have the offers, fetch them with process=False."
)


def qses(sheet: Sheet) -> pl.Series:
    """Files of several layouts, when joined, have the QSE under either name."""
    first, second = (sheet.or_nulls(sheet.texts, pl.String, name) for name in QSE)
    return first.fill_null(second)


def _kind(sheet: Sheet) -> pl.Expr:
    is_load = sheet.has("loadresourcename", *MAX_POWER, "nclrflag")
    return pl.lit("load" if is_load else "generation").alias("resource_kind")


def _owners(sheet: Sheet) -> pl.DataFrame:
    rows = pl.DataFrame({"hour": sheet.hours, "resource": sheet.names(*RESOURCE), "qse": qses(sheet)})
    return rows.drop_nulls("qse").unique(maintain_order=True)


def _read_offers(sheet: Sheet) -> Parts:
    """Each priced cell with MW is one offer. Its `link` is the resource's row of the hour and the block: `2.1`."""
    rows = pl.DataFrame(
        {
            "hour": sheet.hours,
            "qse": qses(sheet),
            "resource": sheet.names(*RESOURCE),
            "multi_hour": sheet.or_nulls(sheet.flags, pl.Boolean, *_MULTI_HOUR).fill_null(False),
        }
    )
    blocks = {match[1]: _block(sheet, match[1]) for match in sheet.matching(r"quantitymw(\d+)")}
    kept = ~_is_copy(sheet, rows, *blocks.values())
    rows = rows.filter(kept).with_columns(row=pl.int_range(1, pl.len() + 1).over("hour", "resource"))
    offers = [
        rows.hstack(cells.filter(kept))
        .filter(pl.col("mw") != 0)
        .with_columns(link=pl.format(f"{{}}.{number}", "row"))
        .drop("row")
        .unpivot(index=_OFFER_COLUMNS, variable_name="product", value_name="price")
        .drop_nulls("price")
        .cast({"product": PRODUCT_TYPE, "price": pl.Float64})
        for number, cells in blocks.items()
    ]
    return {parts.RESOURCE_OFFERS: pl.concat(offers).with_columns(_kind(sheet)), parts.OWNERS: _owners(sheet)}


def _block(sheet: Sheet, number: str) -> pl.DataFrame:
    """One block of every row: `mw`, `block`, and a column of prices for each product."""
    prices = {product: sheet.numbers(name) for product, name in sheet.by_product(rf"price{number}(\D.*)").items()}
    return pl.DataFrame({"mw": sheet.numbers(f"quantitymw{number}"), "block": _is_fixed(sheet, number), **prices})


def _is_copy(sheet: Sheet, *columns: pl.DataFrame) -> pl.Series:
    """The rows that repeat a whole hour, as when overlapping downloads were joined. A lone twin is an offer."""
    digest = pl.DataFrame({str(place): frame.hash_rows() for place, frame in enumerate(columns)}).hash_rows()
    if digest.n_unique() == len(digest):
        return pl.repeat(False, len(digest), eager=True)
    rows = pl.DataFrame({"hour": sheet.hours, "digest": digest})
    twins = rows.with_columns(count=pl.len().over("digest"), place=pl.int_range(pl.len()).over("digest"))
    copies = twins.select(pl.col("place") * pl.col("count").min().over("hour") >= pl.col("count")).to_series()
    sheet.notes.add(_REPEATED_ROWS, [sheet.raw.name] if copies.any() else [])
    return copies


def _is_fixed(sheet: Sheet, number: str) -> pl.Series:
    name = f"blockindicator{number}"
    marks = sheet.or_nulls(sheet.texts, pl.String, name)
    spellings = marks.unique().drop_nulls().to_list()
    if unknown := [mark for mark in spellings if mark.upper() not in _FIXED + _VARIABLE]:
        refuse(sheet.raw, sheet.column(name), marks.is_in(unknown), "but must be V (variable) or F (fixed)")
    return marks.is_in([mark for mark in spellings if mark.upper() in _FIXED], nulls_equal=True)


def _read_processed_offers(sheet: Sheet) -> Parts:
    sheet.notes.add(_PROCESSED, [sheet.raw.name])
    return {parts.PROCESSED_OFFERS: _owners(sheet)}


def _read_resource_data(sheet: Sheet) -> Parts:
    columns = sheet.by_product("(.+)awarded")
    awards = sheet.long(columns, "mw", qse=qses(sheet), resource=sheet.names(*RESOURCE))
    prices = price_rows(sheet.long(sheet.by_product("(.+)mcpc", WHOLE_SERVICE_SPELLINGS), "price"))
    if "RRS" not in columns and not columns.keys().isdisjoint(_RRS_KINDS):
        _check_rrs_kept(sheet, awards, prices)
    return {parts.AWARDS: awards.with_columns(_kind(sheet)), parts.PRICES: prices}


def _check_rrs_kept(sheet: Sheet, awards: pl.DataFrame, prices: pl.DataFrame) -> None:
    """ERCOT fills a row's MCPC only beside its awards. An old day put under today's columns keeps only the MCPC."""
    priced = prices.filter(service="rrs")["hour"]
    awarded = awards["hour"].filter(awards["product"].is_in(_RRS_KINDS)).unique()
    if lost := set(priced.dt.date()) - set(awarded.dt.date()):
        raise InputError(
            f"{sheet.raw.name}: RRS has an MCPC on {min(lost)}, but every RRS award is empty. The column "
            "'RRS Awarded' of the older layout was dropped, as gridstatus does when it processes the disclosure. "
            "Fetch it with process=False, or give ERCOT's own file."
        )


def _read_self_arranged(sheet: Sheet) -> Parts:
    return {parts.SELF_ARRANGED: sheet.long(sheet.by_product("totalselfarrangedas(.+)"), "mw", qse=sheet.names(*QSE))}


def _as_only_keys(sheet: Sheet) -> dict[str, pl.Series]:
    """No resource stands behind these offers, and an Offer ID is unique only within its QSE."""
    qse = sheet.names(*QSE)
    return {"qse": qse, "resource": qse + " " + sheet.names("offerid"), "product": sheet.products(*SERVICE)}


def _read_as_only_offers(sheet: Sheet) -> Parts:
    offers = points(sheet, "asonlyoffer", "offercurve", **_as_only_keys(sheet))
    offers = offers.filter(pl.col("mw") != 0).unique(maintain_order=True)
    return {parts.AS_ONLY_OFFERS: offers.drop("point").with_columns(resource_kind=pl.lit("as_only"))}


def _read_as_only_awards(sheet: Sheet) -> Parts:
    total = sheet.numbers("totalaward")
    for match in sheet.matching(r"quantity\d+award") if total.has_nulls() else ():
        lost = total.is_null() & (sheet.numbers(match[0]) != 0)
        refuse(sheet.raw, sheet.column("totalaward"), lost, f"but {sheet.column(match[0])} is not")
    rows = pl.DataFrame({"hour": sheet.hours, **_as_only_keys(sheet), "mw": total, "price": sheet.numbers("mcpc")})
    awards = rows.drop_nulls("mw").drop("price").with_columns(resource_kind=pl.lit("as_only"))
    return {parts.AWARDS: awards, parts.PRICES: price_rows(rows)}


def _of_resources(header: Header) -> bool:
    return has_any(header, *RESOURCE)


def _is_as_only(header: Header) -> bool:
    return "offerid" in header and has_any(header, *SERVICE)


# These reports cannot be mistaken for a forecast or for real-time prices, so users' own columns may have those marks.
_report = partial(
    Report, marks={Mark.OWNER, Mark.PUBLICATION, Mark.FORECAST_MODEL, Mark.PART_OF_AN_HOUR}, mend=disclosure_moves
)

RESOURCE_DATA = _report(
    "60-day resource awards",
    lambda header: has_match(header, ".*awarded") and (_of_resources(header) or has_match(header, ".*mcpc")),
    _read_resource_data,
    amounts=f"(?!total|energy).+awarded|{_PRODUCT}(awards?|awarded|mcpc)(mw)?|(as)?award(s|ed)?{_PRODUCT}",
    watched="(?!qsesubmittedcurve|awardedquantity$|energysettlementpointprice$).*(price|award|mcpc).*",
)
REPORTS = (
    RESOURCE_DATA,
    _report(
        "60-day resource offers",
        lambda header: "quantitymw1" in header and (_of_resources(header) or "blockindicator1" in header),
        _read_offers,
        amounts=r"price\d.*|blockindicator.*|multihour.*",
    ),
    _report(
        "60-day resource offers, processed",
        lambda header: _of_resources(header) and "blockindicators" in header,
        _read_processed_offers,
    ),
    _report(
        "60-day self-arranged MW",
        lambda header: has_any(header, *QSE) and has_match(header, "totalselfarrangedas.*"),
        _read_self_arranged,
        amounts="totalselfarrangedas.+",
        watched="totalselfarranged.*",
    ),
    _report(
        "60-day AS-only offers",
        lambda header: _is_as_only(header) and has_any(header, "asonlyoffermw1", "offercurve"),
        _read_as_only_offers,
        amounts=r"asonlyofferprice\d+",
    ),
    _report(
        "60-day AS-only awards",
        lambda header: _is_as_only(header) and has_any(header, "totalaward", "quantity1award"),
        _read_as_only_awards,
        watched=r"(?!quantity\d+award$).*(price|award|mcpc).*",
    ),
)
