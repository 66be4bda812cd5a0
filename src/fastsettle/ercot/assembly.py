"""From the merged parts of whole operating days to the tables of an ancillary case."""

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.notes import Notes
from fastsettle.ercot.obligations import final_obligations
from fastsettle.ercot.parts import Parts, ReportPart
from fastsettle.ercot.products import PRODUCT_TYPE, SERVICE_TYPE, laar, service
from fastsettle.errors import InputError
from fastsettle.tables.schema import HOUR_TYPE

UNKNOWN_QSE = "UNKNOWN"
MARKET_QSE = "MARKET"

_AUCTION = ["hour", "service"]
_OFFER = pl.Schema(
    {
        "hour": HOUR_TYPE,
        "service": SERVICE_TYPE,
        "qse": pl.String(),
        "resource": pl.String(),
        "mw": pl.Float64(),
        "price": pl.Float64(),
        "laar": pl.Boolean(),
        "block": pl.Boolean(),
        "link": pl.String(),
        "product": PRODUCT_TYPE,
        "resource_kind": pl.String(),
        "multi_hour": pl.Boolean(),
    }
)
_AWARD = pl.Schema({name: _OFFER[name] for name in _OFFER if name not in {"price", "block", "link", "multi_hour"}})
_COLUMNS = {"offers": _OFFER, "awards": _AWARD, "self_arranged": _AWARD}
# Where each table's rows come from: the disclosure, and for auctions that it lacks, the first totals that have them.
_ORIGINS = {
    "offers": ((parts.RESOURCE_OFFERS, parts.AS_ONLY_OFFERS), (parts.TWO_DAY_CURVES, parts.DAILY_CURVES)),
    "awards": ((parts.AWARDS,), (parts.CLEARED_TOTALS,)),
    "self_arranged": ((parts.SELF_ARRANGED,), (parts.SELF_ARRANGED_TOTALS,)),
}
_ORDER = ("hour", "service", "qse", "resource", "product", "link", "price", "mw")
_MW_STEP = 0.1  # ERCOT publishes MW to one decimal
_TOTALS_MARGIN = 0.01  # of a total, which is rounded apart from the many rows that it adds up

_NO_QSE = (
    f"No file names the QSE of some resources, which were put under {UNKNOWN_QSE}, on: {{}}. Old layouts have no "
    "QSEs; in later ones, a Load Resource's QSE comes from the file of its offers."
)
_TOTALS_UNUSED = "Market totals were not used where a more detailed report has the same auction, on: {}."
_AWARDS_MISSING = (
    "Some resources have offers but are in no report of awards, so `awards` and `plan` may be short, on: {}. "
    "Give all of the day's resource data files."
)
_OFFERS_PARTIAL = "Hours in which some offers are processed ones got no offers at all, on: {}."
_PLAN_DIFFERS = (
    "The published plan was used, but is not the awarded plus self-arranged MW, on: {}. "
    "Without the self-arranged report, clearing again buys too much."
)


def assemble(found: Parts, notes: Notes) -> dict[str, pl.DataFrame]:
    """The tables that the parts give, in a fixed order of rows."""
    tables = {
        name: _stacked(found, name, notes)
        for name, (detailed, totals) in _ORIGINS.items()
        if not found.keys().isdisjoint(detailed + totals)
    }
    owners = found.get(parts.OWNERS)
    if parts.PROCESSED_OFFERS in found:
        processed = found[parts.PROCESSED_OFFERS]
        _drop_partial_offers(tables, processed, owners, notes)
        owners = processed if owners is None else pl.concat([owners, processed])
    if parts.PRICES in found:
        tables["prices"] = found[parts.PRICES]
    if "awards" in tables or parts.PLAN in found:
        tables["plan"] = _plan(tables, found.get(parts.PLAN), notes)
    if "awards" in tables:
        _note_missing_awards(tables, notes)
        tables["awards"] = tables["awards"].filter(pl.col("mw") != 0)
    for name in tables.keys() & {"offers", "awards"}:
        tables[name] = _with_owners(tables[name], owners, notes)
    if "self_arranged" in tables:
        tables["self_arranged"] = _total(tables["self_arranged"], "mw", by=[*_AUCTION, "qse"])
    if parts.OBLIGATIONS in found:
        tables["obligations"] = final_obligations(found[parts.OBLIGATIONS])
    if parts.LOAD in found:
        tables["load"] = found[parts.LOAD]
    return {name: _finished(table) for name, table in tables.items()}


def _stacked(found: Parts, name: str, notes: Notes) -> pl.DataFrame:
    detailed, totals = _ORIGINS[name]
    rows = pl.concat([_labelled(found, part, name) for part in detailed])
    for part in filter(found.__contains__, totals):
        market = _labelled(found, part, name)
        if name != "offers":
            _check_covers(rows, market, name)
        notes.add_days(_TOTALS_UNUSED, market.join(rows, on=_AUCTION, how="semi"))
        rows = pl.concat([rows, market.join(rows, on=_AUCTION, how="anti")])
    return rows


def _check_covers(detailed: pl.DataFrame, market: pl.DataFrame, name: str) -> None:
    """The disclosure replaces an auction's totals, so it must not hold less than they do."""
    both = _total(market, "total_mw").join(_total(detailed, "mw"), on=_AUCTION)
    margin_mw = 10 * _MW_STEP + _TOTALS_MARGIN * pl.col("total_mw").abs()
    short = both.filter(pl.col("total_mw") - pl.col("mw") > margin_mw).sort(_AUCTION)
    if short.height:
        first = short.row(0, named=True)
        raise InputError(
            f"The 2-day totals have {first['total_mw']:,} MW in `{name}` for {first['service']} in the hour from "
            f"{first['hour']:%Y-%m-%d %H:%M %Z}, but the disclosure has only {first['mw']:,}. "
            "Give all of the disclosure's files, or leave out one of the two reports."
        )


def _drop_partial_offers(
    tables: dict[str, pl.DataFrame], processed: pl.DataFrame, raw: pl.DataFrame | None, notes: Notes
) -> None:
    """Processed offers cannot be read, and the hour's other offers would pass for its whole stack."""
    if "offers" not in tables:
        return
    unread = processed if raw is None else processed.join(raw, on=["hour", "resource"], how="anti")
    partial = pl.col("hour").is_in(unread["hour"].unique().implode()) & (pl.col("resource_kind") != "total")
    offers = tables.pop("offers")
    notes.add_days(_OFFERS_PARTIAL, offers.filter(partial))
    if (whole := offers.filter(~partial)).height:
        tables["offers"] = whole


def _labelled(found: Parts, part: ReportPart, name: str) -> pl.DataFrame:
    """A part with its table's columns. In totals, the market is the QSE and each product a resource."""
    schema = _COLUMNS[name]
    if part not in found:
        return schema.to_frame()
    defaults = {
        "qse": pl.lit(MARKET_QSE),
        "resource": pl.col("product").cast(pl.String),
        "resource_kind": pl.lit("total"),
        "block": pl.lit(False),
        "multi_hour": pl.lit(False),
        "link": pl.lit(None, pl.String),
    }
    rows = found[part]
    rows = rows.with_columns(**{column: value for column, value in defaults.items() if column not in rows.columns})
    return rows.with_columns(service(), laar()).select(schema.names())


def _with_owners(rows: pl.DataFrame, owners: pl.DataFrame | None, notes: Notes) -> pl.DataFrame:
    """A resource without a QSE has the one of its offers of that hour, or else of that day."""
    if owners is not None and rows["qse"].has_nulls():
        for span in (pl.col("hour"), pl.col("hour").dt.date()):
            known = owners.select("resource", owner="qse", span=span).unique().unique(["resource", "span"], keep="none")
            rows = rows.with_columns(span=span).join(known, on=["resource", "span"], how="left")
            rows = rows.with_columns(qse=pl.coalesce("qse", "owner")).drop("span", "owner")
    notes.add_days(_NO_QSE, rows.filter(pl.col("qse").is_null()))
    return rows.with_columns(pl.col("qse").fill_null(UNKNOWN_QSE))


def _plan(tables: dict[str, pl.DataFrame], published: pl.DataFrame | None, notes: Notes) -> pl.DataFrame:
    """ERCOT's plan where it was given. Elsewhere, in the hours whose awards are known, what was bought or arranged."""
    offers, awards, arranged = (tables.get(name, schema.to_frame()) for name, schema in _COLUMNS.items())
    needs = [rows.select(*_AUCTION, "mw") for rows in (awards, arranged, offers.with_columns(mw=0.0))]
    plan = _total(pl.concat(needs), "mw").join(awards.select("hour").unique(), on="hour")
    if published is not None:
        both = published.drop("rank").join(plan, on=_AUCTION, how="full", coalesce=True, suffix="_bought")
        notes.add_days(_PLAN_DIFFERS, both.filter((pl.col("mw") - pl.col("mw_bought")).abs() > 10 * _MW_STEP))
        plan = both.select(*_AUCTION, mw=pl.coalesce("mw", "mw_bought"))
    return plan.join(_laar_limits(offers, awards, tables.get("prices")), on=_AUCTION, how="left")


def _laar_limits(offers: pl.DataFrame, awards: pl.DataFrame, prices: pl.DataFrame | None) -> pl.DataFrame:
    """The LaaR awards of the hours in which LaaR was cut: awarded less than it offered at the MCPC or under."""
    offers = offers.filter("laar")
    if prices is not None:
        offers = offers.join(prices, on=_AUCTION, how="left", suffix="_cleared")
        offers = offers.filter((pl.col("price") <= pl.col("price_cleared")).fill_null(True))
    awarded = _total(awards.filter("laar"), "laar_limit_mw")
    both = awarded.join(_total(offers, "offered_mw"), on=_AUCTION)
    return both.filter(pl.col("offered_mw") - pl.col("laar_limit_mw") > _MW_STEP / 2).drop("offered_mw")


def _note_missing_awards(tables: dict[str, pl.DataFrame], notes: Notes) -> None:
    if "offers" in tables:
        offers, awards = (tables[name].filter(pl.col("resource_kind") != "total") for name in ("offers", "awards"))
        offers = offers.join(awards, on="hour", how="semi")
        notes.add_days(_AWARDS_MISSING, offers.join(awards, on=["hour", "resource"], how="anti"))


def _total(rows: pl.DataFrame, name: str, by: list[str] = _AUCTION) -> pl.DataFrame:
    # Rounding takes off the noise of a float sum, which differs from run to run.
    return rows.group_by(by).agg(pl.col("mw").sum().round(6).alias(name))


def _finished(table: pl.DataFrame) -> pl.DataFrame:
    table = table.sort([column for column in _ORDER if column in table.columns])
    return table.with_columns(pl.col(pl.Enum).cast(pl.String))
