"""What `explain` finds, as frames and as text."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import polars as pl

from fastsettle.markets.contract.determinants import Determinant
from fastsettle.markets.contract.explaining import GIVEN, Account, Number, Row, Section, Step, dollars, figure, mw
from fastsettle.markets.contract.market import AnyMarket
from fastsettle.support.display import printable

_WIDTH = 116
_STEPS = pl.Schema(
    dict.fromkeys(("part", "name", "of", "formula", "numbers"), pl.String)
    | {"value": pl.Float64}
    | dict.fromkeys(("unit", "section"), pl.String)
)
_OFFERS = pl.Schema(
    {"resource": pl.String}
    | dict.fromkeys(("offered_mw", "offer_price", "awarded_mw"), pl.Float64)
    | dict.fromkeys(("status", "reason"), pl.String)
)


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Print it to read it. A payment is negative and a charge positive."""

    payment: Decimal
    charge: Decimal | None  # None in a case without load
    net: Decimal
    steps: pl.DataFrame  # one row for each formula, in the order of calculation
    offers: pl.DataFrame  # one row for each of the QSE's offers or awards, with its reason
    _text: str

    def __repr__(self) -> str:
        return self._text


def explanation_of(market: AnyMarket, account: Account[Any], auction: str) -> Explanation:
    zero = Decimal("0.00")
    known = {determinant.name: determinant for determinant in market.determinants}
    billed = [each for each in market.charge_types if each.bills(account.auction[market.series.name])]
    parts = [section for row in account.own for charge_type in billed for section in charge_type.explain(account, row)]
    offers = [_offer(offer, market.offer_reason(offer, account)) for offer in account.offers]
    payment, net = (sum((row[name] for row in account.own), zero) for name in ("payment", "net"))
    charge = None if account.auction["charge"] is None else sum((row["charge"] for row in account.own), zero)

    blocks = [
        [
            f"{account.qse} in {market.title}, {auction}",
            f"Payment {dollars(payment)}, charge {dollars(charge)}, net {dollars(net)}. A payment is negative.",
            *["The QSE has no offer, award or load in this auction."] * (not account.own),
        ]
    ]
    if offers:
        blocks.append(["Awards, as given" if offers[0]["reason"] == GIVEN else "Offers", *_offer_lines(offers)])
    steps = []
    for part in parts:
        blocks.append([part.title])
        for step in part.steps:
            if isinstance(step, str):
                blocks[-1] += _wrapped(step, 2, 2)
                continue
            unit, section = _unit_and_section(step, part, known.get(step.name))
            value = None if step.value is None else float(step.value)
            steps.append(
                (part.title, step.name, step.of or None, step.formula, step.numbers or None, value, unit, section)
            )
            blocks[-1] += _step_lines(step, unit, section)
    return Explanation(
        payment,
        charge,
        net,
        pl.DataFrame(steps, _STEPS, orient="row"),
        pl.DataFrame(offers, _OFFERS),
        "\n\n".join("\n".join(map(printable, block)) for block in blocks),
    )


def _unit_and_section(step: Step, part: Section, determinant: Determinant | None) -> tuple[str, str]:
    return (step.unit or "", part.protocol_section) if determinant is None else (determinant.unit, determinant.section)


def _offer(offer: Row, reason: str) -> Row:
    figures = {name: value if isinstance(value := offer.get(name), float) else None for name in _OFFERS}
    return figures | {"resource": offer["resource"], "status": offer["status"], "reason": reason}


def _offer_lines(offers: Sequence[Row]) -> Iterator[str]:
    for offer in offers:
        of = "" if offer["offered_mw"] is None else f" of {mw(offer['offered_mw'])}"
        at = "" if offer["offer_price"] is None else f" offered at {dollars(offer['offer_price'])}"
        yield f"  {offer['resource']}: {offer['status']}, {mw(offer['awarded_mw'])}{of}{at}"
        yield from _wrapped(offer["reason"], 6, 6) if offer["reason"] != GIVEN else ()


def _step_lines(step: Step, unit: str, section: str) -> list[str]:
    name, value = f"{step.name} ({step.of})" if step.of else step.name, _with_unit(step.value, unit)
    if not step.numbers:
        return [f"  {name} = {value}: {step.formula}  [{section}]"]
    worked = (
        value if step.numbers.strip("()") in (figure(step.value), dollars(step.value)) else f"{step.numbers} = {value}"
    )
    return [f"  {name} = {step.formula}  [{section}]", *_wrapped(f"= {worked}", 6, 8)]


def _with_unit(value: Number, unit: str) -> str:
    if unit.startswith("$"):
        return dollars(value) + unit.removeprefix("$")
    return f"{figure(value)} {unit}".rstrip()


def _wrapped(text: str, first: int, rest: int) -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=" " * first,
        subsequent_indent=" " * rest,
        break_on_hyphens=False,
        break_long_words=False,
    )
