"""The table of ERS offers. The other tables are shared with EILS."""

from fastsettle.markets.periods.schemas import AWARDS, PERIOD, SELF_PROVIDED, SERVICE_TYPE
from fastsettle.tables.schema import NOT_A_TOTAL, QSE, RESOURCE, Schema, dollars, flag, megawatts, real

OFFERS = Schema(
    "offers",
    "Offers to clear.",
    (
        *PERIOD,
        QSE,
        RESOURCE,
        megawatts("mw", "MW offered."),
        dollars("price", "$ per MW per hour. May be empty where self-provided.").optional(may_be_empty=True),
        SERVICE_TYPE,
        SELF_PROVIDED,
        flag("prorate", "Part of the offer may be awarded."),
        megawatts("min_mw", "The least part that may be awarded.").optional(may_be_empty=True),
        real("tie_order", "The order among offers at one price, lowest first.", low=-1e18, high=1e18).optional(
            may_be_empty=True
        ),
        NOT_A_TOTAL,
    ),
    key=AWARDS.key,
    passes_through=True,
)
