"""The stages `pay` and `charge` of the nodal market. The ancillary services settle as in their own market."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastsettle.markets.contract.stages import StageInput
from fastsettle.markets.dam.awards import NodalAwards
from fastsettle.markets.dam.billing import BilledRows, Billing
from fastsettle.markets.dam.rules import DamRules
from fastsettle.markets.services.charges import ServiceCharges, share_cost
from fastsettle.markets.services.payments import ServicePayments
from fastsettle.markets.services.payments import pay as pay_services
from fastsettle.tables.checks import Checked


@dataclass(frozen=True, kw_only=True)
class NodalPayments:
    awards: NodalAwards
    services: ServicePayments
    bills: Sequence[BilledRows]  # with their charges too, since those go by awards and not by load


@dataclass(frozen=True, kw_only=True)
class NodalCharges:
    payments: NodalPayments
    services: ServiceCharges
    published_prices: Checked | None


def pay(billings: Sequence[Billing], awards: NodalAwards, given: StageInput[DamRules]) -> NodalPayments:
    return NodalPayments(
        awards=awards,
        services=pay_services(awards.services, given),
        bills=[billing.bill(awards, given.tables) for billing in billings],
    )


def charge(payments: NodalPayments, given: StageInput[DamRules]) -> NodalCharges:
    return NodalCharges(
        payments=payments,
        services=share_cost(payments.services, given),
        published_prices=given.tables.get("published_prices"),
    )
