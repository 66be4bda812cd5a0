"""Makes the cleared rows of ERS or EILS again from a stored table `awards`, which holds all that payments go by."""

from collections.abc import Mapping
from dataclasses import replace

from fastsettle.markets.contract.keeping import Kept
from fastsettle.markets.periods.offers import PeriodOffers, period_offers
from fastsettle.markets.periods.performance import FACTORS
from fastsettle.markets.periods.schemas import KEY
from fastsettle.tables.checks import check
from fastsettle.tables.schema import NOT_A_TOTAL, RESOURCE, Schema
from fastsettle.tables.table import Table

PAID_COLUMNS = ("amount", "delivered_mw", "factor", *FACTORS)

_SAME_NAMES = (*KEY, "service_type", "qse", "self_provided")
# Each gives the input's name for a column of `awards`.
OFFER_COLUMNS = {"offered_mw": "mw", "offer_price": "price"}
GIVEN_COLUMNS = {"awarded_mw": "mw", "offer_price": "price", "hours": "hours"}


def restore_rows(kept: Kept, schema: Schema, columns: Mapping[str, str], *, by_type: bool) -> PeriodOffers:
    """The offers or the given awards by period, with only the columns that settling them needs."""
    tables = dict(kept.tables)
    if schema.name in kept.case_tables:  # a QSE may only have load
        names = [*_SAME_NAMES, *columns]
        # The resources' names take longest to read and to code, and payments go by them only to find their factors.
        if RESOURCE.name in tables.get("performance", ()):
            names.append(RESOURCE.name)
        rows = kept.awards(names).rename(columns, strict=False)
        tables[schema.name] = check(Table.in_memory(_without_row_checks(schema), rows), kept.threads)
    return period_offers(tables, kept.threads, by_type=by_type)


def _without_row_checks(schema: Schema) -> Schema:
    """A schema by which neither repeats nor rows of totals are looked for. The rows passed both before they cleared."""
    return replace(schema, key=(), columns=tuple(column for column in schema.columns if column != NOT_A_TOTAL))
