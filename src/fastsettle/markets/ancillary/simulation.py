"""The ancillary stack in each draw."""

from dataclasses import replace

import numpy as np
import polars as pl

from fastsettle.errors import InputError
from fastsettle.ledger.load import Loads
from fastsettle.markets.ancillary.clearing import offers_or_awards, pricing_options
from fastsettle.markets.ancillary.rules import AncillaryRules
from fastsettle.markets.contract.stages import Tables
from fastsettle.markets.services.accounts import open_accounts
from fastsettle.markets.services.awards import ServiceStack, need_kw, new_cleared, price_rules, stack_of
from fastsettle.markets.services.charges import CostSharing, cost_sharing, refuse_uncharged
from fastsettle.markets.services.offers import ServiceAuctions
from fastsettle.markets.services.payments import new_payments, sellers_of
from fastsettle.markets.services.schemas import KEY, MAX_MARKET_MW, OBLIGATIONS
from fastsettle.markets.simulation.loads import LoadTable
from fastsettle.markets.simulation.model import AWARDS_ARE_GIVEN, NO_STREAMS, UNMOVED, Layout, MarketModel, copied
from fastsettle.markets.simulation.random_numbers import SeedText, key_bits, streams
from fastsettle.markets.simulation.shocks import PERFORMANCE_FACTORS, Shocks, apply_factors
from fastsettle.rules import Rules, is_balanced
from fastsettle.tables.arrow import scaled_down
from fastsettle.tables.checks import Checked
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.ancillary.clearing import Won
from fastsettle_kernels.ancillary.payments import Prices, Sales
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.risk import ancillary as kernels
from fastsettle_kernels.risk.offers import new_drawn_rows
from fastsettle_kernels.risk.tally import Tally
from fastsettle_kernels.sharing import new_sharing_scratch
from fastsettle_kernels.types import F64, I64, NO_CODE, U64


class AncillaryModel(MarketModel):
    """An ancillary case, ready to be drawn. Offers clear anew in each draw, and given awards are only settled."""

    def __init__(self, tables: Tables, rules: AncillaryRules, seed: int, threads: int) -> None:
        offered = offers_or_awards(tables, threads)
        auctions = offered.auctions
        rows = offered.rows
        groups = offered.groups
        timeline = auctions.timeline(rules)
        if offered.clears and timeline.each(lambda rules: rules.method != "stack").any():
            raise InputError("method = 'simultaneous' needs a solver for every hour of every draw. Simulate 'stack'.")
        accounts = open_accounts(offered, sellers_of(offered), tables)
        ledger = accounts.ledger
        grouped_qse = groups.grouped(rows.texts["qse"].within(ledger.qses, threads))
        layout = Layout(
            tables=tables,
            auctions=auctions,
            rows=rows,
            groups=groups,
            ledger=ledger,
            row_accounts=ledger.accounts_of(groups, grouped_qse),
            charged=accounts.shared_by is not None,
        )
        super().__init__(layout, rules, seed)
        self._offered = offered
        self.cannot_move |= _inapplicable_factors(clears=offered.clears)

        sales = Sales(account=layout.row_accounts, laar=offered.laar, kw=groups.grouped(rows["mw"]))
        self._sales = self.in_kernel_order(sales)
        self._stack: ServiceStack | None = None  # given awards have none
        if offered.clears:
            stack = stack_of(offered, pricing_options(timeline))
            self._stack = replace(stack, offers=self.in_kernel_order(stack.offers))
            self._price_rules = price_rules(offered, stack, falls_back=True)
        stream = _row_streams(rows, seed)
        self.set_rows(
            price_cents=None if self._stack is None else self._stack.offers.price_cents,
            kw=self._sales.kw,
            stream=stream,
            outage_stream=_outage_streams(rows, seed, stream),
        )

        hour_first_row = self.first_row[auctions.first_auction]
        hour_start = hour_first_row[auctions.hour]  # by auction
        self._spans_in_hour = Spans(starts=self.first_row[:-1] - hour_start, stops=self.first_row[1:] - hour_start)
        self._most_rows = int(np.diff(hour_first_row).max(initial=0))  # in any one hour
        self._sharing = cost_sharing(auctions, accounts, tables, timeline.each(is_balanced))
        self.load_table, self._load_row = _load_table(auctions, self._sharing)

    def settle(self, shocks: Shocks, tally: Tally) -> None:
        auctions = self._offered.auctions
        rows, row_shocks = self.rows_and_shocks(shocks)
        case = kernels.AncillaryCase(
            first_auction=auctions.first_auction,
            first_row=self.first_row,
            spans=self._spans_in_hour,
            rows=rows,
            sales=self._sales,
        )
        draws = kernels.AncillaryDraws(
            row_shocks=row_shocks,
            loads=self.drawn_loads(shocks, self._load_row, self._sharing.terms.total_load),
            self_arranged_kw=self._drawn_self_arranged_kw(shocks),
        )
        work = self._new_work()
        if self._stack is None:
            prices = kernels.DrawnPrices(
                price_cents=self.given_price_cents(shocks, "price"),
                laar_price_cents=self.given_price_cents(shocks, "laar_price"),
            )
            kernels.simulate_awards(case, draws, prices, work, tally)
        else:
            clearing = self._drawn_clearing(self._stack, shocks, work.prices.laar_price_cents)
            kernels.simulate_offers(case, draws, clearing, work, tally)
        awarded_in_any_draw = tally.awarded_kw.max(axis=1) > 0
        refuse_uncharged(auctions, self._sharing, awarded_in_any_draw)

    def changed_inputs(self, shocks: Shocks) -> tuple[Rules, dict[str, pl.DataFrame]]:
        auction_table = self._offered.auctions.table  # `prices` for given awards, or else `plan`
        columns = {}
        if self._stack is None:
            for name in ("price", "laar_price"):
                if name in auction_table:
                    columns[name] = scaled_down(self.given_price_cents(shocks, name)[0], CENTS_PER_DOLLAR)
        else:
            columns["mw"] = scaled_down(self._drawn_plan_kw(shocks)[0], KW_PER_MW)
        tables = {auction_table.table.schema.name: auction_table.frame.with_columns(**columns)}

        self_arranged = self.layout.tables.get("self_arranged")
        if self_arranged is not None and "no_default" in shocks.factors:
            qse = self_arranged.texts["qse"].within(self.layout.qses)
            arranged_kw = self_arranged["mw"] * shocks.factors["no_default"][0, qse]
            tables["self_arranged"] = self_arranged.frame.with_columns(mw=scaled_down(arranged_kw, KW_PER_MW))
        return self.rules, tables

    def _drawn_self_arranged_kw(self, shocks: Shocks) -> F64:
        """What each account arranges itself in each draw. A QSE that defaults arranges nothing."""
        if "no_default" not in shocks.factors:
            return UNMOVED
        no_default = shocks.factors["no_default"].take(self.layout.ledger.qse, axis=1)
        return self._sharing.terms.self_arranged_kw * no_default

    def _drawn_plan_kw(self, shocks: Shocks) -> I64:
        """The plan, by draw and auction."""
        base_kw = self._offered.auctions.table["mw"]
        if "plan" not in shocks.factors:
            return shocks.in_each_draw(base_kw)
        return apply_factors(base_kw, shocks.factors["plan"], MAX_MARKET_MW * KW_PER_MW)

    def _drawn_need_kw(self, shocks: Shocks) -> I64:
        """What ERCOT has to buy, by draw and auction. That includes what a QSE that defaults had arranged."""
        plan_kw = self._drawn_plan_kw(shocks)
        if "no_default" in shocks.factors:
            defaults = 1 - shocks.factors["no_default"]  # by draw and QSE
            arranged_kw = self._sharing.accounts.self_arranged_kw  # by auction and QSE
            plan_kw += np.einsum("dq,aq->da", defaults, arranged_kw).astype(np.int64)
        return need_kw(plan_kw, self._offered)

    def _drawn_clearing(self, stack: ServiceStack, shocks: Shocks, laar_price_cents: I64) -> kernels.DrawnClearing:
        """Clearing writes its LaaR prices to `laar_price_cents`, where the payments read them."""
        drawn_need_kw = self._drawn_need_kw(shocks)
        return kernels.DrawnClearing(
            offers=stack.offers,
            plan=copied(stack.plan),
            price_rules=self._price_rules,
            need_kw=drawn_need_kw,
            unsubstituted_cents=np.empty_like(drawn_need_kw),
            won=Won(awarded_kw=np.empty(self._most_rows, np.int32), status=np.empty(0, np.uint8)),
            cleared=new_cleared(len(laar_price_cents))._replace(laar_price_cents=laar_price_cents),
            scratch=stack.new_scratch(),
        )

    def _new_work(self) -> kernels.AncillaryWork:
        ledger = self.layout.ledger
        auctions = len(self._offered.auctions)
        return kernels.AncillaryWork(
            drawn_rows=new_drawn_rows(self._most_rows),
            prices=Prices(price_cents=np.zeros(auctions, np.int64), laar_price_cents=np.zeros(auctions, np.int64)),
            payments=new_payments(ledger),
            terms=copied(self._sharing.terms),
            charges=copied(self._sharing.charges),
            sharing=new_sharing_scratch(ledger.most_accounts),
        )


def _inapplicable_factors(*, clears: bool) -> dict[str, str]:
    """What cannot move an ancillary case, each with the reason."""
    reasons = dict.fromkeys(PERFORMANCE_FACTORS, "only ERS and EILS have them")
    reasons["budget"] = "ancillary services have a plan, not a budget"
    reasons["ties"] = "ancillary ties are shared"
    if not clears:
        reasons |= dict.fromkeys(("plan", "qse_price", "row_price"), AWARDS_ARE_GIVEN)
    return reasons


def _row_streams(rows: Checked, seed: int) -> U64:
    """Each row's random stream, in input order.

    Rows have no key, so those of one auction, resource, link and kind go by their rank in price and size.
    """
    kind = rows["laar"] + (2 * rows["block"] if "block" in rows else 0)  # a bit for LaaR, and a bit for a block
    links = key_bits(rows, "link") if "link" in rows else [np.zeros(len(rows), np.uint64)]
    group = streams(seed, SeedText.OFFER, *key_bits(rows, *KEY, "qse", "resource"), *links, kind)
    return streams(seed, SeedText.OFFER_RANK, group, _rank_in_group(rows, group))


def _rank_in_group(rows: Checked, group: U64) -> I64:
    """Each row's rank from 0 among the rows of its group, by price and then by MW."""
    not_alone = np.flatnonzero(pl.Series(group).is_duplicated().to_numpy())  # only these need sorting
    sort_keys = [rows[name][not_alone] for name in ("mw", "price") if name in rows]
    ranked = not_alone[np.lexsort([*sort_keys, group[not_alone]])]  # lexsort goes by its last key first
    first_of_group = np.searchsorted(group[ranked], group[ranked])
    rank = np.zeros(len(rows), np.int64)
    rank[ranked] = np.arange(len(ranked)) - first_of_group
    return rank


def _outage_streams(rows: Checked, seed: int, row_streams: U64) -> U64:
    """The stream that decides each row's outage, if any row has a link.

    The offers of one link are the same capacity, so they share a stream and are withdrawn together.
    """
    if "link" not in rows or (rows["link"] == NO_CODE).all():
        return NO_STREAMS
    capacity_streams = streams(seed, SeedText.LINKED_CAPACITY, *key_bits(rows, "hour", "resource", "link"))
    return np.where(rows["link"] == NO_CODE, row_streams, capacity_streams)


def _load_table(auctions: ServiceAuctions, sharing: CostSharing) -> tuple[LoadTable, I64]:
    """The table that charges go by, and each auction's row of it. Obligations are by auction, and load is by hour."""
    obligations = sharing.accounts.obligations
    if obligations is not None:
        table = LoadTable(
            name="obligations",
            keys=auctions.frame,
            column="mw",
            max_value=OBLIGATIONS["mw"].high,
            loads=obligations,
            fixed_total=None,
        )
        return table, np.arange(len(auctions))

    loads = sharing.loads
    first_auction = auctions.first_auction[:-1]  # by hour
    hourly = Loads(
        units=loads.units[first_auction],
        present=loads.present[first_auction],
        total=np.fmax.reduceat(loads.total, first_auction),
        is_share=loads.is_share,
    )
    hours = auctions.frame.select("hour")[first_auction]
    table = LoadTable.of_load(hours, hourly, hourly.total, has_totals=sharing.market_payments is not None)
    return table, auctions.hour
