"""The tables that ERS and EILS have in common."""

from fastsettle.ledger.columns import LOAD_MWH, LRS, MWH, PAYMENT, TOTAL_MW
from fastsettle.tables.schema import (
    CONTRACT_PERIOD,
    HOUR,
    MAX_AMOUNT,
    NOT_A_TOTAL,
    QSE,
    RESOURCE,
    Column,
    Kind,
    Schema,
    count,
    day,
    dollars,
    flag,
    megawatts,
    real,
    text,
)

MAX_HOURS = 20_000
MAX_FACTOR = 100

KEY = ("contract_period", "time_period")
TIME_PERIOD = text("time_period", "The Time Period's name, such as `TP4` or `BH1`.")
PERIOD = (CONTRACT_PERIOD, TIME_PERIOD)
SERVICE_TYPE = text("service_type", "Such as `NWS ERS-30`. Each type is settled apart.").optional()
SELF_PROVIDED = flag("self_provided", "The QSE provides it against its own obligation.")
PRICE = dollars("price", "$ per MW per hour. May be empty where self-provided, or where `periods` has the price.")

_OPTIONAL_PERIOD_COLUMNS = (
    count("hours", "Hours in the period. From the calendar when empty.", high=MAX_HOURS),
    day("start", "The Contract Period's first day."),
    day("end", "Its last day."),
    dollars("limit", "The expenditure limit. From `risk_weight` when empty.", high=MAX_AMOUNT),
    real("risk_weight", "The period's weight in the annual budget.", high=1000),
    text("budget_year", "The year whose budget it shares. From `start` when empty."),
    dollars("price", "The price to pay, where it is already known."),
    day("term_end", "The last day of the Standard Contract Term, for exhausted resources."),
    Column("load_end", Kind.LAST_HOUR, "The last day or hour whose load counts."),
)
PERIODS = Schema(
    "periods",
    "One row for each auction.",
    (*PERIOD, *(column.optional(may_be_empty=True) for column in _OPTIONAL_PERIOD_COLUMNS)),
    key=KEY,
)

AWARDS = Schema(
    "awards",
    "Awards that are already known, in place of offers.",
    (
        *PERIOD,
        QSE,
        RESOURCE,
        megawatts("mw", "MW awarded."),
        PRICE.optional(may_be_empty=True),
        SERVICE_TYPE,
        SELF_PROVIDED,
        count("hours", "Hours to pay, where not the period's.", high=MAX_HOURS).optional(may_be_empty=True),
        flag("exhausted", "The obligation was exhausted: paid up to the period's `term_end`."),
        NOT_A_TOTAL,
    ),
    key=(*KEY, "service_type", "qse", "resource"),
    passes_through=True,
)

PERFORMANCE = Schema(
    "performance",
    "Factors, keyed by whichever of the first five columns it has. An absent factor column counts as 1.",
    tuple(
        column.optional()
        for column in (
            *PERIOD,
            SERVICE_TYPE,
            QSE,
            RESOURCE,
            real("availability", "The availability factor (ERSAFCOMB).", high=MAX_FACTOR),
            real("event_performance", "The event performance factor (ERSEPF).", high=MAX_FACTOR),
            real("availability_weight", "ERS only: the weight of availability (ERSAFWT).", high=1),
            real("test_factor", "ERS only: the test performance factor (ERSTESTPF).", high=1),
        )
    ),
    key=(*KEY, "service_type", "qse", "resource"),
)

LOAD = Schema(
    "load",
    "Each QSE's load: `mwh` by period or by hour, or `lrs` by period.",
    (CONTRACT_PERIOD.optional(), TIME_PERIOD.optional(), HOUR.optional(), QSE, MWH, LRS, NOT_A_TOTAL),
    key=(*KEY, "hour", "qse"),
)

TOTALS = Schema(
    "totals",
    "The whole market's sums, for a case that holds only some QSEs.",
    (
        *PERIOD,
        SERVICE_TYPE,
        PAYMENT,
        LOAD_MWH,
        TOTAL_MW,
        real("net_mw", "EILS: the sum of net obligations.").optional(may_be_empty=True),
        real("self_provision_price", "ERS paid as bid: the mean competitive price.").optional(may_be_empty=True),
    ),
    key=(*KEY, "service_type"),
)

TIME_PERIODS = Schema(
    "time_periods",
    "The hours of each Time Period, in place of the built-in calendar.",
    (
        CONTRACT_PERIOD.optional(may_be_empty=True),
        TIME_PERIOD,
        text("days", "`business`, `other` or `all`; or `rest` for every hour that no other row takes."),
        count("first_hour_ending", "1 to 24.", low=1, high=24).optional(may_be_empty=True),
        count("last_hour_ending", "1 to 24, inclusive.", low=1, high=24).optional(may_be_empty=True),
    ),
)

HOLIDAYS = Schema("holidays", "The holidays, in place of the built-in ones.", (day("date", "A holiday."),))

SHARED = (PERIODS, AWARDS, PERFORMANCE, LOAD, TOTALS, TIME_PERIODS, HOLIDAYS)
