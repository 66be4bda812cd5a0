"""The rest of the disclosure's resource data, which a replay needs: limits, status, and energy offers."""

import polars as pl

from fastsettle.ercot import parts
from fastsettle.ercot.columns import RESOURCE
from fastsettle.ercot.curves import points
from fastsettle.ercot.disclosure import MAX_POWER, qses
from fastsettle.ercot.parts import Parts
from fastsettle.ercot.sheet import Sheet

_CURVE = "qsesubmittedcurve"
_TEXTS = {"resource_type": "resourcetype", "status": "resourcestatus", "settlement_point": "settlementpointname"}
_NUMBERS = {
    "hsl_mw": "hsl",
    "lsl_mw": "lsl",
    "energy_mw": "awardedquantity",
    "energy_price": "energysettlementpointprice",
    "start_hot": "startuphot",
    "start_inter": "startupinter",
    "start_cold": "startupcold",
    "min_gen_price": "mingencost",
}
_LOW_POWER = ("lowpowerconsumptionforloadresource", "lowpowerconsumption")


def read_details(sheet: Sheet) -> Parts:
    resource = sheet.names(*RESOURCE)
    keys = {"hour": sheet.hours, "resource": resource}
    if sheet.has(*MAX_POWER, "loadresourcename"):
        max_mw, low_mw = (sheet.or_nulls(sheet.numbers, pl.Float64, *names) for names in (MAX_POWER, _LOW_POWER))
        return {parts.LOAD_RESOURCES: pl.DataFrame({**keys, "max_mw": max_mw, "low_mw": low_mw})}
    numbers = {ours: sheet.or_nulls(sheet.numbers, pl.Float64, theirs) for ours, theirs in _NUMBERS.items()}
    texts = {ours: sheet.or_nulls(sheet.texts, pl.String, theirs) for ours, theirs in _TEXTS.items()}
    found = {parts.GENERATORS: pl.DataFrame({**keys, "qse": qses(sheet), **texts, **numbers})}
    if sheet.has(_CURVE, f"{_CURVE}mw1"):
        found[parts.ENERGY_CURVES] = points(sheet, _CURVE, _CURVE, resource=resource).unique(maintain_order=True)
    return found
