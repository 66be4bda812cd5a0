"""Cases from the synthetic markets of fastsettle_datagen."""

from contextlib import suppress
from dataclasses import fields
from datetime import date
from typing import Any

from fastsettle.case import Case
from fastsettle.errors import InputError, unknown
from fastsettle.markets.ers.rules import RAISED_ANNUAL_LIMIT, ErsRules
from fastsettle.markets.registry import get_market
from fastsettle.rules import Rules
from fastsettle_datagen import MARKETS, Spec, generate


class CheckedSpec(Spec):
    # A Spec that refuses bad values with an InputError. `fastsettle generate --help` is made from its docstring.
    __doc__ = Spec.__doc__

    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except ValueError as error:
            raise InputError(str(error)) from None


def synthetic_case(
    market: str, *, years: float = 1, qses: int = 100, resources: int = 1000, seed: int = 0, **options: Any
) -> Case:
    """A seeded market that looks like ERCOT's: "ers", "eils" or "ancillary". Each resource offers in every auction.

    The other options, which docs/synthetic.md explains, are `days`, `start`, `concentration`, `self_provision`,
    `tightness` and `ids`; `hourly_load` for ERS and EILS; and `blocks`, `links` and `laar` for ancillary services.
    """
    rules = synthetic_rules(market)
    known = [field.name for field in fields(Spec)]
    for name in options:
        if name not in known:
            raise unknown("option", name, known)
    if isinstance(options.get("start"), str):
        with suppress(ValueError):  # the spec says what a start must be
            options["start"] = date.fromisoformat(options["start"])
    spec = CheckedSpec(years=years, qses=qses, resources=resources, seed=seed, **options)
    tables: dict[str, Any] = generate(market, spec)
    return Case(rules, **tables)


def synthetic_rules(market: str) -> Rules:
    """The default rules, but for ERS with today's annual limit."""
    if market not in MARKETS:
        raise unknown("synthetic market", market, MARKETS)
    if market == "ers":
        return ErsRules(annual_limit=RAISED_ANNUAL_LIMIT)
    rules: Rules = get_market(market).rules()
    return rules
