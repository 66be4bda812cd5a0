"""The ancillary service obligation that ERCOT assigned to each QSE (NP1-302)."""

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import QSE, Mark, has_any, has_match
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.products import WHOLE_SERVICE_SPELLINGS, service_of_product
from fastsettle.ercot.sheet import Report, Sheet
from fastsettle.errors import InputError

_OBLIGATION = "obl(?:igation)?"  # the API shortens it
_FINAL = f"(.+){_OBLIGATION}(?:final)?"
_ADVISORY = f"(.+){_OBLIGATION}advisory"
_KNOWN_OBLIGATION = f"({'|'.join(WHOLE_SERVICE_SPELLINGS)}){_OBLIGATION}(final|advisory)?"


def _read_obligations(sheet: Sheet) -> Parts:
    """Read final and advisory figures. Advisory ones settle nothing, and only tell when a final one is missing."""
    obligations = []
    for pattern in (_FINAL, _ADVISORY):
        if columns := sheet.columns_by_product(pattern, WHOLE_SERVICE_SPELLINGS):
            rows = sheet.product_rows(columns, "mw", qse=sheet.required_texts(*QSE))
            obligations.append(rows.select("hour", service_of_product(), "qse", "mw", final=pattern == _FINAL))
    return {parts.OBLIGATIONS: pl.concat(obligations)}


def final_obligations(rows: pl.DataFrame) -> pl.DataFrame:
    """The table `obligations`, from rows in which each final figure has replaced its advisory one."""
    pending = rows.filter(~pl.col("final"), pl.col("mw") != 0)
    if pending.height:
        first = pending.row(0, named=True)
        raise InputError(
            f"{first['qse']} has only an advisory obligation of {first['service']} in the hour from "
            f"{first['hour']:%Y-%m-%d %H:%M %Z}. Give the report with the final obligations, or leave this one out."
        )
    return rows.filter("final").drop("final")


REPORT = Report(
    name="QSE obligations",
    matches=lambda header: has_any(header, *QSE) and has_match(header, _KNOWN_OBLIGATION),
    read=_read_obligations,
    marks={Mark.OWNER, Mark.PUBLICATION},
    amount_columns=f"(?!total){_FINAL}",
)
