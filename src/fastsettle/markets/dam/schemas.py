"""The input tables of the nodal day-ahead market."""

from dataclasses import replace

from fastsettle.markets.services import schemas as services
from fastsettle.markets.services.schemas import AUCTION, KEY, MAX_MARKET_MW
from fastsettle.tables.schema import (
    HOUR,
    MAX_PRICE,
    NOT_A_TOTAL,
    QSE,
    RESOURCE,
    Column,
    Kind,
    Schema,
    count,
    dollars,
    flag,
    megawatts,
    real,
    text,
)

MAX_HOURS = 100_000
MAX_STARTUP_COST = 10**7


def _optional(column: Column) -> Column:
    """A column that may be left out, or have empty cells."""
    return column.optional(may_be_empty=True)


def _price(doc: str, name: str = "price") -> Column:
    """A price that may be negative."""
    return dollars(name, doc, low=-MAX_PRICE)


POINT = text("settlement_point", "A resource node, hub or load zone.")
BUS = text("bus", "An Electrical Bus.")
PRODUCT = text("product", "A kind of the service, such as `RRSFFR`, that `product_limits` may cap.")
CONSTRAINT = text("constraint", "A transmission or generic constraint.")
CONTINGENCY = _optional(text("contingency", "The outage under which it holds. Empty for the intact network."))
ANY_HOUR = replace(HOUR.optional(), doc="Without this column, each row holds in every hour.")
NAME = _optional(text("name", "What the results show as `resource`."))
BLOCK = services.OFFERS["block"]
TIME_BLOCK = _optional(text("time_block", "Rows of one day and owner with the same name here clear together."))

OFFERS = replace(
    services.OFFERS,
    doc="Ancillary offers. One whose resource is not in `resources` is limited by its own MW alone.",
    columns=(
        *services.OFFERS.columns,
        TIME_BLOCK,
        flag("offline", "Stands only while the resource is off line; other offers only while it is on line."),
        _optional(PRODUCT),
    ),
)

PRODUCT_LIMITS = Schema(
    "product_limits",
    "Caps on kinds of a service.",
    (*AUCTION, PRODUCT, megawatts("mw", "The most that such offers may be awarded.", high=MAX_MARKET_MW)),
    key=(*KEY, "product"),
)

RESOURCE_LIMITS = Schema(
    "resource_limits",
    "What a resource is qualified to provide.",
    (*AUCTION, RESOURCE, megawatts("mw", "The most that the resource may be awarded.")),
    key=(*KEY, "resource"),
)

RESOURCES = Schema(
    "resources",
    "Limits and three-part offers. A resource is off line in an hour for which it has no row.",
    (
        HOUR,
        QSE,
        RESOURCE,
        megawatts("hsl_mw", "The High Sustained Limit."),
        megawatts("lsl_mw", "The Low Sustained Limit; 0 without the column.").optional(),
        _optional(replace(POINT, doc="Where its energy is sold.")),
        _optional(dollars("startup_cost", "$ for a start in this hour.", high=MAX_STARTUP_COST)),
        _optional(_price("$ per MWh up to the LSL.", "min_energy_price")),
        _optional(
            Column(
                "commitment",
                Kind.TEXT,
                "`on`, `off`, or `market` (also when empty), which leaves it to the clearing.",
                spellings={state: state for state in ("on", "off", "market")},
            )
        ),
        _optional(count("min_run_hours", "The least time on line after a start.", high=MAX_HOURS)),
        _optional(count("min_down_hours", "The least time off line after a stop.", high=MAX_HOURS)),
        _optional(
            count(
                "initial_hours",
                "Hours on line as the day begins, or minus the hours off. Empty: off, and free to start.",
                low=-MAX_HOURS,
                high=MAX_HOURS,
            )
        ),
        _optional(text("train", "The combined-cycle train of which it is a configuration.")),
        flag("storage", "Its Reg-Down takes room under the HSL, and needs no energy award."),
        _optional(
            megawatts("charging_mw", "What it can take from the grid. Reg-Down fits under this plus its energy.")
        ),
        NOT_A_TOTAL,
    ),
    key=("hour", "resource"),
)

ENERGY_CURVES = Schema(
    "energy_curves",
    "The points of each resource's energy offer curve, joined by straight lines.",
    (HOUR, RESOURCE, megawatts("mw", "Output."), _price("$ per MWh at that output.")),
)

_END_PRICE = _optional(_price("The price of the last MW, if it is not that of the first.", "end_price"))
_TRADE_COLUMNS = (megawatts("mw", "MW."), _price("$ per MWh."), NAME, BLOCK, TIME_BLOCK, NOT_A_TOTAL)
ENERGY_OFFERS = Schema("energy_offers", "Energy-only offers.", (HOUR, QSE, POINT, *_TRADE_COLUMNS, _END_PRICE))
ENERGY_BIDS = Schema("energy_bids", "Energy bids.", (HOUR, QSE, POINT, *_TRADE_COLUMNS, _END_PRICE))
PTP_BIDS = Schema(
    "ptp_bids",
    "Point-to-point obligation bids, for the sink's price less the source's.",
    (HOUR, QSE, text("source", "A settlement point."), text("sink", "A settlement point."), *_TRADE_COLUMNS),
)

BUSES = Schema(
    "buses",
    "The network's buses. Without them, energy has one price everywhere.",
    (
        BUS,
        _optional(text("station", "Its station.")),
        _optional(real("kv", "Its voltage level.")),
        _optional(text("proxy_bus", "The bus whose LMP it takes when de-energised.")),
    ),
    key=("bus",),
)

SETTLEMENT_POINTS = Schema(
    "settlement_points",
    "The buses of each settlement point. A bus may also be named as a settlement point without a row here.",
    (
        ANY_HOUR,
        POINT,
        BUS,
        real("factor", "Its distribution factor; equal shares without the column.", high=1).optional(),
    ),
    key=("hour", "settlement_point", "bus"),
)

CONSTRAINTS = Schema(
    "constraints",
    "Limits on flows.",
    (
        ANY_HOUR,
        CONSTRAINT,
        CONTINGENCY,
        megawatts("limit_mw", "The most that may flow.", high=MAX_MARKET_MW),
        _optional(megawatts("reverse_limit_mw", "The same the other way. Empty for no limit.", high=MAX_MARKET_MW)),
    ),
    key=("hour", "constraint", "contingency"),
)

SHIFT_FACTORS = Schema(
    "shift_factors",
    "What a MW put in at a bus adds to a flow. A bus with no row adds nothing.",
    (ANY_HOUR, CONSTRAINT, CONTINGENCY, BUS, real("factor", "The shift factor.", low=-100, high=100)),
    key=("hour", "constraint", "contingency", "bus"),
)

DEENERGIZED_BUSES = Schema("deenergized_buses", "Buses that are cut off.", (ANY_HOUR, BUS), key=("hour", "bus"))

ENERGY_PRICES = Schema(
    "energy_prices",
    "In place of a network: any amount of energy is bought and sold at these prices.",
    (HOUR, POINT, _price("$ per MWh.")),
    key=("hour", "settlement_point"),
)

PUBLISHED_PRICES = Schema(
    "published_prices",
    "ERCOT's MCPCs, to show beside the result's. They play no part in clearing.",
    (*AUCTION, _price("The MCPC.")),
    key=KEY,
)

# Each table and column that names a settlement point.
POINT_COLUMNS = (
    ("resources", "settlement_point"),
    ("energy_offers", "settlement_point"),
    ("energy_bids", "settlement_point"),
    ("ptp_bids", "source"),
    ("ptp_bids", "sink"),
)
NETWORK = (BUSES, SETTLEMENT_POINTS, CONSTRAINTS, SHIFT_FACTORS, DEENERGIZED_BUSES)
# What a day's program is built from; the other tables serve settlement.
CLEARED = (
    OFFERS,
    services.PLAN,
    PRODUCT_LIMITS,
    RESOURCE_LIMITS,
    RESOURCES,
    ENERGY_CURVES,
    ENERGY_OFFERS,
    ENERGY_BIDS,
    PTP_BIDS,
    *NETWORK,
    ENERGY_PRICES,
)
SETTLED = (services.SELF_ARRANGED, services.OBLIGATIONS, services.LOAD, services.PREVIOUS_PRICES)
SCHEMAS = (*CLEARED, *SETTLED, PUBLISHED_PRICES)
