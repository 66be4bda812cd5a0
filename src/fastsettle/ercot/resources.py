"""The rest of the disclosure's resource data, which a replay needs: limits, status, and energy offers."""

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import RESOURCE
from fastsettle.ercot.curves import points
from fastsettle.ercot.disclosure import MAX_POWER, qses
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.sheet import Sheet

_CURVE = "qsesubmittedcurve"
# From the name of our column to ERCOT's.
_TEXTS = {"resource_type": "resourcetype", "status": "resourcestatus", "settlement_point": "settlementpointname"}
_NUMBERS = {
    "hsl_mw": "hsl",
    "lsl_mw": "lsl",
    "energy_mw": "awardedquantity",
    "energy_price": "energysettlementpointprice",
    # A replay does not use the three start-up costs. They are read for make-whole payments, which depend on them.
    "start_hot": "startuphot",
    "start_inter": "startupinter",
    "start_cold": "startupcold",
    "min_gen_price": "mingencost",
}
_LOW_POWER = ("lowpowerconsumptionforloadresource", "lowpowerconsumption")


def read_details(sheet: Sheet) -> Parts:
    """Read the limits of Load Resources, or the limits, status and energy offers of generators."""
    resource = sheet.required_texts(*RESOURCE)
    keys = {"hour": sheet.hours, "resource": resource}
    if sheet.has(*MAX_POWER, "loadresourcename"):
        max_mw = sheet.optional_numbers(*MAX_POWER)
        low_mw = sheet.optional_numbers(*_LOW_POWER)
        return {parts.LOAD_RESOURCES: pl.DataFrame({**keys, "max_mw": max_mw, "low_mw": low_mw})}
    numbers = {ours: sheet.optional_numbers(theirs) for ours, theirs in _NUMBERS.items()}
    texts = {ours: sheet.optional_texts(theirs) for ours, theirs in _TEXTS.items()}
    details = {parts.GENERATORS: pl.DataFrame({**keys, "qse": qses(sheet), **texts, **numbers})}
    if sheet.has(_CURVE, f"{_CURVE}mw1"):
        curves = points(sheet, prefix=_CURVE, packed=_CURVE, resource=resource)
        details[parts.ENERGY_CURVES] = curves.unique(maintain_order=True)
    return details
