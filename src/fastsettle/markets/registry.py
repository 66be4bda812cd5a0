"""The markets by name. Each loads when it is first asked for, so that a job pays only for its own."""

from collections.abc import Callable, Mapping

from fastsettle.errors import unknown
from fastsettle.markets.contract.market import AnyMarket


def _ers() -> AnyMarket:
    from fastsettle.markets.ers.market import ERS

    return ERS


def _eils() -> AnyMarket:
    from fastsettle.markets.eils.market import EILS

    return EILS


def _ancillary() -> AnyMarket:
    from fastsettle.markets.ancillary.market import ANCILLARY

    return ANCILLARY


def _dam() -> AnyMarket:
    from fastsettle.markets.dam.market import DAM

    return DAM


_MARKETS: Mapping[str, Callable[[], AnyMarket]] = {"ers": _ers, "eils": _eils, "ancillary": _ancillary, "dam": _dam}
MARKET_NAMES = tuple(_MARKETS)


def get_market(name: str) -> AnyMarket:
    if name not in MARKET_NAMES:
        raise unknown("market", name, MARKET_NAMES)
    return _MARKETS[name]()
