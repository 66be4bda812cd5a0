"""The stage `charge` of ERS: each service type's payments are shared by load."""

from dataclasses import dataclass

import numpy as np

from fastsettle.ledger.load import check_shares_add_up
from fastsettle.ledger.result_tables import Amounts
from fastsettle.ledger.totals import refuse_balancing_part_of_market
from fastsettle.markets.contract.stages import StageInput
from fastsettle.markets.ers.payments import ErsPayments
from fastsettle.markets.ers.rules import ErsRules
from fastsettle.markets.periods.accounts import PeriodAccounts
from fastsettle.rules import is_balanced
from fastsettle.support.memory import added, new_array
from fastsettle.support.threads import over_items
from fastsettle_kernels.ers.charges import ErsCharges, charge_periods
from fastsettle_kernels.sharing import new_sharing_scratch


@dataclass(frozen=True, kw_only=True)
class ErsAmounts:
    """What the stage `charge` gives."""

    payments: ErsPayments
    amounts: Amounts


def charge(payments: ErsPayments, given: StageInput[ErsRules]) -> ErsAmounts:
    """Charge each QSE its Load Ratio Share of each pool's payments."""
    terms = payments.terms
    accounts = terms.accounts
    ledger = accounts.ledger
    charges = new_charges(accounts, given.rules)
    outcomes = np.empty(len(accounts.periods), np.uint8)

    def charge_some(first: int, stop: int) -> None:
        charge_periods(
            first, stop, terms.periods, terms.pools, charges, new_sharing_scratch(ledger.most_accounts), outcomes
        )

    over_items(charge_some, ledger.sizes, given.threads)
    accounts.periods.refuse_unsettled(outcomes)
    payment_cents = added(payments.book.competitive_cents, payments.book.self_provision_cents)
    amounts = Amounts(ledger, payment_cents, charges.charge_cents, charged=accounts.charged)
    return ErsAmounts(payments=payments, amounts=amounts)


def new_charges(accounts: PeriodAccounts, rules: ErsRules) -> ErsCharges:
    """The arrays of the charge kernel, once the load is seen to suit the rule `allocation`."""
    balanced = accounts.periods.timeline(rules).each(is_balanced)
    refuse_balancing_part_of_market(accounts.totals is not None, balanced)
    if accounts.totals is None:  # unless balanced, each QSE is charged its own share, whatever the others have
        check_shares_add_up(accounts.loads, accounts.periods, shares_whole_cost=balanced)
    return ErsCharges(balanced=balanced, load=accounts.load, charge_cents=new_array(len(accounts.ledger), np.int64))
