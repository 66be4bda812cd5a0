"""What the nodal market bills beside the ancillary services.

Each such product is one module, which declares a `Billing`: its charge types, and the function that works them out.
The last line of market.py lists them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from fastsettle.markets.contract.charge_types import ChargeType, Product
from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.dam.awards import NodalAwards
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.services.results import AUCTION_STATUSES

AUCTION_STATUS = pl.Enum([*AUCTION_STATUSES, "surplus", "overload"])


@dataclass(frozen=True, kw_only=True)
class BilledRows:
    """A product's rows of the result. A column that other products lack is empty in their rows."""

    product: Product
    amounts: pl.DataFrame  # hour, service, qse, payment, charge, net, and its determinants
    auctions: pl.DataFrame  # hour, service, price, awarded_mw, status, payment, charge, residual


@dataclass(frozen=True, kw_only=True)
class Billing:
    charge_types: tuple[ChargeType[DamRules], ...]
    bill: Callable[[NodalAwards, Tables], BilledRows]
    tables: tuple[str, ...] = ()  # those of the case that `bill` reads
