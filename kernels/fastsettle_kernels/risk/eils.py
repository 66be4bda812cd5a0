"""Settles EILS for a batch of draws."""

from typing import NamedTuple

from fastsettle_kernels.deliveries import Awards, awards_in, sum_given
from fastsettle_kernels.eils import EilsCharges, EilsPayments, charge_period, pay_period, reported_price
from fastsettle_kernels.jit import kernel
from fastsettle_kernels.risk.offers import Drawn, Noise, Rows, draw_rows
from fastsettle_kernels.risk.tally import DrawnFactors, DrawnLoads, Tally, add_amounts, set_accounts, set_factors
from fastsettle_kernels.sharing import SharingScratch
from fastsettle_kernels.types import EMPTY, I32, I64


class EilsCase(NamedTuple):
    first_row: I64  # by period, and one more
    rows: Rows
    awards: Awards


class EilsDraws(NamedTuple):
    noise: Noise
    loads: DrawnLoads
    factors: DrawnFactors
    price_cents: I64  # by draw and period, as in `periods`


class EilsWork(NamedTuple):
    drawn: Drawn
    stack_kw: I32  # as long as the largest period
    payments: EilsPayments
    products: I64
    charges: EilsCharges
    sharing: SharingScratch


@kernel
def simulate_periods(case: EilsCase, draws: EilsDraws, work: EilsWork, tally: Tally) -> None:
    payments, charges = work.payments, work.charges
    for period in range(len(payments.hours)):
        rows = slice(case.first_row[period], case.first_row[period + 1])
        accounts = slice(payments.first_account[period], payments.first_account[period + 1])
        given = awards_in(case.awards, rows)
        factor = draws.factors.scratch[: len(given.kw)] if len(draws.factors.values) else given.factor
        for draw in range(len(tally.payment_cents)):
            price_cents, kw = draw_rows(case.rows, rows.start, rows.stop, draws.noise, draw, work.drawn)
            set_factors(draws.factors, draw, rows.start, rows.stop)
            awards = Awards(given.account, given.self_provided, kw, price_cents, factor, given.hours)
            price, competitive_kw, self_kw = sum_given(awards, work.stack_kw)
            tally.price_cents[period, draw] = reported_price(price, draws.price_cents[draw, period])
            tally.awarded_kw[period, draw], tally.shortfall_kw[period, draw] = competitive_kw + self_kw, EMPTY

            if len(draws.loads.total):
                set_accounts(draws.loads.units, draw, accounts.start, accounts.stop, charges.load)
                charges.total_load[period] = draws.loads.total[draw, period]
            tally.outcomes[period, draw] = (
                pay_period(period, awards, payments, work.products)
                or charge_period(period, payments, charges, work.sharing)
                or add_amounts(
                    tally, draw, accounts.start, payments.payment_cents[accounts], charges.charge_cents[accounts]
                )
            )
