"""The ERS payment, ERSPAMT (Nodal Protocols 6.6.11.1)."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from fastsettle.errors import listing
from fastsettle.markets.contract.charge_types import ChargeType, Drivers, ResultView, where_any
from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import (
    Account,
    Row,
    Section,
    Step,
    added,
    put,
    share_step,
    sum_step,
    total_step,
)
from fastsettle.markets.ers.reasons import competitive_awards
from fastsettle.markets.ers.rules import ErsRules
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
from fastsettle.markets.periods.performance import FACTORS
from fastsettle.markets.periods.schemas import KEY
from fastsettle.rules import Timeline
from fastsettle_kernels.ers.self_provision import MOST_PASSES, Providers, passes_made

SECTION = "Nodal 6.6.11.1"

_variable = partial(Determinant, section=SECTION)
_factor = partial(_variable, unit="", table="awards", absent=1)
_mw = partial(_variable, unit="MW", adds=True)
_dollars = partial(_variable, unit="$", adds=True)

DETERMINANTS = (
    _variable(name="TPH", meaning="Hours paid", unit="hours", table="auctions", column="hours", by_resource="hours"),
    _variable(name="ERSPRICE", meaning="The clearing price, per hour", unit="$/MW", table="auctions", column="price"),
    _mw(
        name="COMPOFFERMW",
        meaning="Competitive MW awarded",
        column="competitive_mw",
        by_resource="awarded_mw",
        among=COMPETITIVE,
    ),
    _mw(
        name="SPOFFERMW",
        meaning="Self-provided MW",
        column="self_provided_mw",
        by_resource="awarded_mw",
        among=SELF_PROVIDED,
    ),
    _factor(name="ERSTESTPF", meaning="The test performance factor", column="test_factor"),
    _factor(name="ERSAFWT", meaning="The weight of availability", column="availability_weight"),
    _factor(name="ERSAFCOMB", meaning="The availability factor", column="availability"),
    _factor(name="ERSEPF", meaning="The event performance factor", column="event_performance"),
    _mw(
        name="COMPDELMW",
        meaning="Competitive MW delivered",
        column="competitive_delivered_mw",
        by_resource="delivered_mw",
        among=COMPETITIVE,
    ),
    _mw(
        name="SPDELMW",
        meaning="Self-provided MW delivered",
        column="self_provided_delivered_mw",
        by_resource="delivered_mw",
        among=SELF_PROVIDED,
    ),
    _dollars(
        name="COMPAMT", meaning="The payment for competitive resources", column="competitive_payment", part_of="payment"
    ),
    _mw(
        name="COMPDELMWTOT",
        meaning="COMPDELMW of all QSEs",
        table="auctions",
        column="competitive_delivered_mw",
        by_type="total_competitive_delivered_mw",
    ),
    _variable(name="ERSLRS", meaning="The Load Ratio Share", unit="", column="lrs", aliases=("LRS",)),
    _mw(name="SPCUL", meaning="The most self-provision that is paid", column="self_provision_limit_mw"),
    _dollars(
        name="SPAMT", meaning="The payment for self-provision", column="self_provision_payment", part_of="payment"
    ),
    _dollars(name="ERSPAMT", meaning="The payment", column="payment"),
    _dollars(name="ERSPAMTQSETOT", meaning="ERSPAMT over a Contract Period", table="statement", column="payment"),
    _dollars(
        name="ERSPAMTTOT", meaning="ERSPAMT of all QSEs", table="auctions", column="payment", by_type="total_payment"
    ),
)

_FACTOR = "ERSTESTPF * (ERSAFWT * min(ERSAFCOMB, 1) + (1 - ERSAFWT) * min(ERSEPF, 1))"
_FIRST_PASS = "COMPDELMWTOT / (1 - ERSLRS of the self-providers)"
_LATER_PASS = "(COMPDELMWTOT + SPDELMW of the short) / (1 - ERSLRS of the other self-providers)"

ErsAccount = Account[ErsRules]


def titled(title: str, row: Row) -> str:
    """A section's title, with the service type of its row of `amounts`."""
    return f"{title} for {row['service_type']}" if row["service_type"] else title


def _add_drivers(amounts: pl.LazyFrame, result: ResultView[ErsRules]) -> pl.LazyFrame:
    """Add the figures that a payment goes by, for a comparison of two results."""
    auctions = result.scan("auctions").collect()
    timeline = Timeline(result.rules, lambda: auctions["start"], len(auctions))
    auctions = auctions.with_columns(as_bid=timeline.each(lambda rules: rules.pricing == "pay-as-bid"))
    amounts = with_price_and_hours(amounts, result, auctions.lazy())
    amounts = amounts.join(auctions.lazy().select(*KEY, "limit"), on=KEY, how="left", maintain_order="left")
    awarded_mw = (pl.col("competitive_mw") + pl.col("self_provided_mw")).round(3)
    delivered_mw = pl.col("competitive_delivered_mw") + pl.col("self_provided_delivered_mw")
    return amounts.with_columns(
        where_any("self_provided_mw", "self_provision_price"),
        where_any("self_provided_mw", "self_provision_limit_mw"),
        awarded_mw=awarded_mw,
        factor=mean_factor(delivered_mw, awarded_mw),
    )


def _explain(account: ErsAccount, row: Row) -> Iterator[Section]:
    service_type = row["service_type"]
    won = [award for award in account.won if service_type is None or award["service_type"] == service_type]
    competing = awards_where(won, COMPETITIVE)
    providing = awards_where(won, SELF_PROVIDED)
    if won:
        delivered = [
            *_delivered("COMP", account, competing, row["competitive_delivered_mw"]),
            *_delivered("SP", account, providing, row["self_provided_delivered_mw"]),
        ]
        yield Section(titled("Delivered MW", row), SECTION, delivered)
    if providing:
        yield Section(titled("The self-provision limit", row), SECTION, list(_limit(account, row)))
    yield Section(titled("Payment", row), SECTION, list(_payment(account, row, competing, providing)))


def _delivered(prefix: str, account: ErsAccount, awards: Sequence[Row], total_mw: float) -> Iterator[Step]:
    """The steps to COMPDELMW or SPDELMW, resource by resource. `prefix` is COMP or SP."""
    name = f"{prefix}DELMW"
    for award in awards:
        factors = factors_of(award, account, FACTORS)
        if factors is not None:
            weight = factors["availability_weight"]
            terms = factors["test_factor"], weight, factors["availability"], weight, factors["event_performance"]
            numbers = put("{} * ({} * min({}, 1) + (1 - {}) * min({}, 1))", *terms)
            yield Step("factor", _FACTOR, numbers, award["factor"], unit="", of=award["resource"])
        numbers = put("{} * {}", award["awarded_mw"], 1 if factors is None else award["factor"])
        yield Step(name, f"{prefix}OFFERMW * factor", numbers, award["delivered_mw"], of=award["resource"])
    if len(awards) > 1:
        yield sum_step(name, [award["delivered_mw"] for award in awards], total_mw)


def _limit(account: ErsAccount, row: Row) -> Iterator[Step | str]:
    """The steps to SPCUL, the most self-provision that is paid."""
    if row["lrs"] is None:
        yield "The auction cost nothing, so the limit plays no part."
        return
    yield share_step("ERSLRS", account, row)
    if account.is_partial:
        yield Step("T", "as given in 'totals', since the passes need every QSE", value=row["total_mw"], unit="MW")
    else:
        yield total_step("COMPDELMWTOT", "every QSE's COMPDELMW", account, row["total_competitive_delivered_mw"])
        yield from _passes(account, row)
    yield Step("SPCUL", "ERSLRS * T", put("{} * {}", row["lrs"], row["total_mw"]), row["self_provision_limit_mw"])


def _passes(account: ErsAccount, row: Row) -> Iterator[Step | str]:
    """The passes that found T. The kernel runs again on the result's own shares and MW, and is stopped after each."""
    competitive_mw = row["total_competitive_delivered_mw"]
    rule = account.rules.self_provision
    if competitive_mw == 0:
        yield Step("T", "zero, since no competitive MW were delivered", value=row["total_mw"], unit="MW")
        return
    providers = account.amounts.filter(
        pl.col("service_type").eq_missing(row["service_type"]), pl.col("self_provided_mw") > 0
    )
    shares = providers["lrs"].to_numpy()
    delivered_mw = providers["self_provided_delivered_mw"].to_numpy()
    passes = passes_made(competitive_mw, Providers(load=shares, delivered=delivered_mw), 1.0, MOST_PASSES[rule])

    numbers = put("{} / (1 - {})", competitive_mw, float(sum(shares)))
    yield Step("T", _FIRST_PASS, numbers, passes[0].total, unit="MW", of="pass 1")
    for number, (before, this_pass) in enumerate(pairwise(passes), start=2):
        shortfalls = []
        for provider in this_pass.short:
            of_limit = put("{} of {} MW", delivered_mw[provider], shares[provider] * before.total)
            shortfalls.append(f"{providers['qse'][provider]} delivered {of_limit}")
        yield f"Short of their limits of pass {number - 1}: {listing(shortfalls)}."
        others_share = float(sum(np.delete(shares, this_pass.short)))
        numbers = put("({} + {}) / (1 - {})", competitive_mw, delivered_mw[this_pass.short].sum(), others_share)
        yield Step("T", _LATER_PASS, numbers, this_pass.total, unit="MW", of=f"pass {number}")

    if len(passes) == MOST_PASSES[rule]:
        yield f"Rule self_provision = {rule!r} stops here."
    elif len(passes) == 1:
        yield "No QSE is short, so T stands."
    else:
        yield "The same QSEs are short again, so T stands."


def _payment(account: ErsAccount, row: Row, competing: Sequence[Row], providing: Sequence[Row]) -> Iterator[Step | str]:
    if not (competing or providing):
        yield Step("ERSPAMT", "nothing, since it has no award", value=row["payment"])
        return
    hours = account.auction["hours"]
    price = account.auction["price"]
    if account.rules.pricing != "pay-as-bid" and price is not None:
        is_highest = not account.is_partial and competitive_awards(account)["offer_price"].max() == price
        yield Step("ERSPRICE", "the highest competitive price accepted" if is_highest else "as given", value=price)
    yield Step("TPH", "the hours of the period", value=hours)
    for award in (*competing, *providing):
        if hours_paid(award, account) != hours:
            yield Step("TPH", "its own hours", value=hours_paid(award, account), of=award["resource"])
    if competing:
        yield _competitive_payment(account, row, competing)
    if providing:
        yield from _self_provision_payment(account, row, providing)
    numbers = put("$ + $", row["competitive_payment"], row["self_provision_payment"])
    yield Step("ERSPAMT", "COMPAMT + SPAMT", numbers, row["payment"])


def _competitive_payment(account: ErsAccount, row: Row, awards: Sequence[Row]) -> Step:
    hours = account.auction["hours"]
    price = account.auction["price"]
    as_bid = account.rules.pricing == "pay-as-bid"
    if not as_bid and all(hours_paid(award, account) == hours for award in awards):
        numbers = put("-$ * {} * {}", price, row["competitive_delivered_mw"], hours)
        return Step("COMPAMT", "-ERSPRICE * COMPDELMW * TPH", numbers, row["competitive_payment"])
    terms = []
    for award in awards:
        price_paid = award["offer_price"] if as_bid else price
        terms.append(put("$ * {} * {}", price_paid, award["delivered_mw"], hours_paid(award, account)))
    price_name = "offer price" if as_bid else "ERSPRICE"
    return Step("COMPAMT", f"-sum({price_name} * COMPDELMW * TPH)", f"-({added(terms)})", row["competitive_payment"])


def _self_provision_payment(account: ErsAccount, row: Row, awards: Sequence[Row]) -> Iterator[Step]:
    limit_mw = row["self_provision_limit_mw"]
    delivered_mw = row["self_provided_delivered_mw"]
    if not (limit_mw and delivered_mw):
        cause = "its limit is zero" if delivered_mw else "it delivered nothing"
        yield Step("SPAMT", f"nothing, since {cause}", value=row["self_provision_payment"])
        return
    price = row["self_provision_price"]
    price_name = "ERSPRICE"
    if account.rules.pricing == "pay-as-bid":
        price_name = "mean price"
        yield _mean_price(price_name, account, row)
    hours = account.auction["hours"]
    if all(hours_paid(award, account) == hours for award in awards):
        formula = f"-{price_name} * min(SPCUL, SPDELMW) * TPH"
        numbers = put("-$ * min({}, {}) * {}", price, limit_mw, delivered_mw, hours)
    else:
        formula = f"-{price_name} * min(1, SPCUL / SPDELMW) * sum(SPDELMW * TPH)"
        terms = added(put("{} * {}", award["delivered_mw"], hours_paid(award, account)) for award in awards)
        numbers = put("-$ * min(1, {} / {})", price, limit_mw, delivered_mw) + f" * ({terms})"
    yield Step("SPAMT", formula, numbers, row["self_provision_payment"])


def _mean_price(name: str, account: ErsAccount, row: Row) -> Step:
    """The price of self-provision where awards are paid as bid: the mean competitive price, by delivered MW."""
    if account.is_partial:
        return Step(name, "as given in 'totals'", value=row["self_provision_price"], unit="$/MW")
    awards = competitive_awards(account)
    if row["service_type"] is not None:
        awards = awards.filter(service_type=row["service_type"])
    numbers = put("$ / {}", awards["offer_price"].dot(awards["delivered_mw"]), row["total_competitive_delivered_mw"])
    return Step(name, "sum(offer price * COMPDELMW) / COMPDELMWTOT", numbers, row["self_provision_price"], unit="$/MW")


ERSPAMT = ChargeType(
    side="payment",
    determinants=DETERMINANTS,
    drivers=Drivers(
        (
            "price",
            "awarded_mw",
            "factor",
            "hours",
            "limit",
            "self_provided_mw",
            "self_provision_price",
            "self_provision_limit_mw",
        ),
        _add_drivers,
        by_awards=PRICE_AND_HOURS,
    ),
    explain=_explain,
)
