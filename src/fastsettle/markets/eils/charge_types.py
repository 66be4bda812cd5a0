"""The EILS payment, QSE_EIL (Zonal Protocols 6.8.6), and its charge, LAEIL (6.9.4.4)."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from fastsettle.markets.contract.charge_types import ChargeType, Drivers, ResultView
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import (
    Account,
    Row,
    Section,
    Step,
    added,
    no_charge,
    put,
    rounding_remarks,
    share_step,
    sum_step,
    total_step,
)
from fastsettle.markets.eils.rules import EilsRules
from fastsettle.markets.eils.settlement import EILS_FACTOR
from fastsettle.markets.periods.charge_types import (
    COMPETITIVE,
    PRICE_AND_HOURS,
    SELF_PROVIDED,
    awards_where,
    factors_of,
    hours_paid,
    mean_factor,
    with_price_and_hours,
)
from fastsettle.markets.periods.schemas import KEY

PAYMENT_SECTION = "Zonal 6.8.6"
CHARGE_SECTION = "Zonal 6.9.4.4"

_of_payment = partial(Determinant, section=PAYMENT_SECTION)
_of_charge = partial(Determinant, section=CHARGE_SECTION)
_factor = partial(_of_payment, unit="", table="awards", absent=1)

PAYMENT_DETERMINANTS = (
    _of_payment(name="TPh", meaning="Hours paid", unit="hours", table="auctions", column="hours", by_resource="hours"),
    _of_payment(
        name="BIDPrice",
        meaning="The bid price, per hour",
        unit="$/MW",
        table="awards",
        column="offer_price",
        among=COMPETITIVE,
    ),
    _of_payment(
        name="BIDValue",
        meaning="Competitive MW contracted",
        unit="MW",
        column="competitive_mw",
        adds=True,
        by_resource="awarded_mw",
        among=COMPETITIVE,
    ),
    _factor(name="AvailFactor", meaning="The availability factor", column="availability"),
    _factor(name="EILFactor", meaning="The event performance factor", column="event_performance"),
    _of_payment(
        name="EIL",
        meaning="The payment for a resource",
        unit="$",
        table="awards",
        column="amount",
        adds=True,
        part_of="payment",
    ),
    _of_payment(name="QSE_EIL", meaning="The payment", unit="$", column="payment", adds=True),
    _of_payment(
        name="Total_BIDValue",
        meaning="BIDValue of all QSEs",
        unit="MW",
        table="auctions",
        column="competitive_mw",
        adds=True,
        of_all=True,
    ),
)
CHARGE_DETERMINANTS = (
    _of_charge(
        name="SPC",
        meaning="Self-provided MW committed",
        unit="MW",
        column="self_provided_mw",
        adds=True,
        by_resource="awarded_mw",
        among=SELF_PROVIDED,
    ),
    _of_charge(
        name="SP",
        meaning="Self-provided MW delivered",
        unit="MW",
        column="self_provided_delivered_mw",
        adds=True,
        by_resource="delivered_mw",
        among=SELF_PROVIDED,
    ),
    _of_charge(name="LRS", meaning="The Load Ratio Share", unit="", column="lrs"),
    _of_charge(name="EILO", meaning="The net obligation", unit="MW", column="obligation_mw", adds=True),
    _of_charge(
        name="EILP",
        meaning="The cost of a MW of net obligation",
        unit="$/MW",
        table="auctions",
        column="obligation_price",
    ),
    _of_charge(name="LAEIL", meaning="The charge", unit="$", column="charge", adds=True),
)


def _add_payment_drivers(amounts: pl.LazyFrame, result: ResultView[EilsRules]) -> pl.LazyFrame:
    auctions = result.scan("auctions").with_columns(as_bid=True)
    factor = mean_factor(pl.col("competitive_delivered_mw"), pl.col("competitive_mw"))
    amounts = with_price_and_hours(amounts, result, auctions)
    return amounts.with_columns(awarded_mw="competitive_mw", factor=factor)


def _add_charge_drivers(amounts: pl.LazyFrame, result: ResultView[EilsRules]) -> pl.LazyFrame:
    costs = result.scan("auctions").select(*KEY, "obligation_price", total_payment="payment")
    return amounts.join(costs, on=KEY, how="left", maintain_order="left")


def _explain_payment(account: Account[EilsRules], row: Row) -> list[Section]:
    contracts = awards_where(account.won, COMPETITIVE)
    steps = []
    for award in contracts:
        terms = award["offer_price"], *_mw_and_factors(award, account), hours_paid(award, account)
        formula = "-BIDPrice * BIDValue * AvailFactor * EILFactor * TPh"
        steps.append(Step("EIL", formula, put("-$ * {} * {} * {} * {}", *terms), award["amount"], of=award["resource"]))
    steps.append(sum_step("QSE_EIL", [award["amount"] for award in contracts], row["payment"], "$"))
    return [Section("Payment", PAYMENT_SECTION, steps)]


def _explain_charge(account: Account[EilsRules], row: Row) -> list[Section]:
    return [Section("Charge", CHARGE_SECTION, list(_charge_steps(account, row)))]


def _charge_steps(account: Account[EilsRules], row: Row) -> Iterator[Step | str]:
    auction = account.auction
    provided_mw = row["self_provided_delivered_mw"]
    providing = awards_where(account.won, SELF_PROVIDED)
    terms = added(put("{} * {} * {}", *_mw_and_factors(award, account)) for award in providing)
    yield Step("SP", "sum(SPC * AvailFactor * EILFactor)", terms, provided_mw)
    if cause := no_charge(account, row):
        yield cause
        return
    yield share_step("LRS", account, row)
    if account.is_partial:
        yield Step("all MW", "Total_BIDValue + sum(SP), as given in 'totals'", value=auction["total_mw"], unit="MW")
    else:
        numbers = put("{} + {}", auction["competitive_mw"], account.amounts["self_provided_delivered_mw"].sum())
        yield Step("all MW", "Total_BIDValue + sum(SP)", numbers, auction["total_mw"], unit="MW")
    numbers = put("max(0, {} * {} - {})", row["lrs"], auction["total_mw"], provided_mw)
    yield Step("EILO", "max(0, LRS * all MW - SP)", numbers, row["obligation_mw"])
    yield total_step("sum(QSE_EIL)", "every QSE's payment", account, auction["payment"], "$")
    yield total_step("sum(EILO)", "every QSE's net obligation", account, auction["net_mw"], "MW")
    price = auction["obligation_price"]
    yield Step("EILP", "-sum(QSE_EIL) / sum(EILO)", put("-$ / {}", auction["payment"], auction["net_mw"]), price)
    yield Step("LAEIL", "EILP * EILO", put("$ * {}", price, row["obligation_mw"]), row["charge"])
    yield from rounding_remarks(account.rules)


def _mw_and_factors(award: Row, account: Account[EilsRules]) -> list[float]:
    """An award's MW, AvailFactor and EILFactor."""
    factors = factors_of(award, account, EILS_FACTOR.columns) or dict.fromkeys(EILS_FACTOR.columns, 1.0)
    return [award["awarded_mw"], *factors.values()]


QSE_EIL = ChargeType(
    side="payment",
    determinants=PAYMENT_DETERMINANTS,
    drivers=Drivers(("price", "awarded_mw", "factor", "hours"), _add_payment_drivers, by_awards=PRICE_AND_HOURS),
    explain=_explain_payment,
)
LAEIL = ChargeType(
    side="charge",
    determinants=CHARGE_DETERMINANTS,
    drivers=Drivers(
        ("lrs", "total_payment", "self_provided_delivered_mw", "obligation_mw", "obligation_price"), _add_charge_drivers
    ),
    explain=_explain_charge,
)
