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
from fastsettle.markets.simulation.loads import LoadTable, load_table
from fastsettle.markets.simulation.model import ABSENT, Layout, MarketModel, copied, each_draw, new_drawn
from fastsettle.markets.simulation.shocks import Shocks, key_bits, streams, times
from fastsettle.rules import Rules, is_balanced
from fastsettle.tables.arrow import scaled_down
from fastsettle.tables.checks import Checked
from fastsettle.tables.schema import CENTS_PER_DOLLAR, KW_PER_MW
from fastsettle_kernels.ancillary.clearing import Won
from fastsettle_kernels.ancillary.payments import Prices, Sales
from fastsettle_kernels.grouping import Spans
from fastsettle_kernels.risk import ancillary as kernels
from fastsettle_kernels.risk.tally import Tally
from fastsettle_kernels.sharing import new_sharing_scratch
from fastsettle_kernels.types import I64, NO_CODE, U64

PRICES = ("price", "laar_price")


class AncillaryModel(MarketModel):
    def __init__(self, tables: Tables, rules: AncillaryRules, seed: int, threads: int) -> None:
        offered = self.offered = offers_or_awards(tables, threads)
        auctions, rows, groups = offered.auctions, offered.rows, offered.groups
        timeline = auctions.timeline(rules)
        if offered.clears and timeline.each(lambda rules: rules.method != "stack").any():
            raise InputError("method = 'simultaneous' needs a solver for every hour of every draw. Simulate 'stack'.")
        accounts = open_accounts(offered, sellers_of(offered), tables)
        ledger = accounts.ledger
        layout = Layout(
            tables=tables,
            auctions=auctions,
            rows=rows,
            groups=groups,
            ledger=ledger,
            row_accounts=ledger.accounts_of(groups, groups.grouped(rows.texts["qse"].within(ledger.qses, threads))),
            charged=accounts.shared_by is not None,
        )
        super().__init__(layout, rules, seed)
        self.lacks |= dict.fromkeys(("availability", "event_performance", "calm"), "only ERS and EILS have them")
        self.lacks |= {"budget": "ancillary services have a plan, not a budget", "ties": "ancillary ties are shared"}

        self.sales = self.all_ordered(Sales(layout.row_accounts, offered.laar, groups.grouped(rows["mw"])))
        self.stack: ServiceStack | None = None
        if offered.clears:
            stack = stack_of(offered, pricing_options(timeline))
            self.stack = replace(stack, offers=self.all_ordered(stack.offers))
            self.price_rules = price_rules(offered, stack, falls_back=True)
        else:
            self.lacks |= dict.fromkeys(("plan", "qse_price", "row_price"), "the case's awards are given, not cleared")
        price_cents = None if self.stack is None else self.stack.offers.price_cents
        self.set_rows(price_cents, self.sales.kw, *_row_streams(rows, seed))

        hour_rows = self.first_row[auctions.first_auction]
        self.spans = Spans(
            self.first_row[:-1] - hour_rows[auctions.hour], self.first_row[1:] - hour_rows[auctions.hour]
        )
        self.most_rows = int(np.diff(hour_rows).max(initial=0))
        self.sharing = cost_sharing(auctions, accounts, tables, timeline.each(is_balanced))
        self.load_table, self.load_row = _load_table(auctions, self.sharing)

    def settle(self, shocks: Shocks, tally: Tally) -> None:
        auctions, ledger, sharing = self.offered.auctions, self.layout.ledger, self.sharing
        rows, noise = self.rows_and_noise(shocks)
        case = kernels.AncillaryCase(auctions.first_auction, self.first_row, self.spans, rows, self.sales)
        stays = shocks.factors.get("stays")
        arranged_kw = ABSENT if stays is None else sharing.terms.self_arranged_kw * stays.take(ledger.qse, axis=1)
        draws = kernels.AncillaryDraws(noise, self.loads(shocks, self.load_row, sharing.terms.total_load), arranged_kw)
        work = kernels.AncillaryWork(
            drawn=new_drawn(self.most_rows),
            prices=Prices(np.zeros(len(auctions), np.int64), np.zeros(len(auctions), np.int64)),
            payments=new_payments(ledger),
            terms=copied(sharing.terms),
            charges=copied(sharing.charges),
            sharing=new_sharing_scratch(ledger.most),
        )
        if self.stack is None:
            prices = np.stack([self.given_prices(shocks, name) for name in PRICES])
            kernels.simulate_awards(case, draws, prices, work, tally)
        else:
            clearing = self._clearing(self.stack, shocks, work.prices.laar_price_cents)
            kernels.simulate_offers(case, draws, clearing, work, tally)
        refuse_uncharged(auctions, sharing, tally.awarded_kw.max(axis=1) > 0)

    def changes(self, shocks: Shocks) -> tuple[Rules, dict[str, pl.DataFrame]]:
        table, arranged = self.offered.auctions.table, self.layout.tables.get("self_arranged")
        if self.stack is None:
            prices = {name: self.given_prices(shocks, name)[0] for name in PRICES if name in table}
            columns = {name: scaled_down(cents, CENTS_PER_DOLLAR) for name, cents in prices.items()}
        else:
            columns = {"mw": scaled_down(self._plan_kw(shocks)[0], KW_PER_MW)}
        tables = {table.table.schema.name: table.frame.with_columns(**columns)}
        if arranged is not None and "stays" in shocks.factors:
            stays = shocks.factors["stays"][0, arranged.texts["qse"].within(self.layout.qses)]
            tables["self_arranged"] = arranged.frame.with_columns(mw=scaled_down(arranged["mw"] * stays, KW_PER_MW))
        return self.rules, tables

    def _plan_kw(self, shocks: Shocks) -> I64:
        auctions = self.offered.auctions
        if "plan" not in shocks.factors:
            return each_draw(auctions.table["mw"], shocks)
        return times(auctions.table["mw"], shocks.factors["plan"], MAX_MARKET_MW * KW_PER_MW)

    def _clearing(self, stack: ServiceStack, shocks: Shocks, laar_price_cents: I64) -> kernels.Clearing:
        plan_kw = self._plan_kw(shocks)
        if "stays" in shocks.factors:  # ERCOT buys what a QSE that defaults had arranged
            arranged_kw = self.sharing.accounts.self_arranged_kw
            plan_kw += np.einsum("dq,aq->da", 1 - shocks.factors["stays"], arranged_kw).astype(np.int64)
        need = need_kw(plan_kw, self.offered)
        return kernels.Clearing(
            offers=stack.offers,
            plan=copied(stack.plan),
            price_rules=self.price_rules,
            need_kw=need,
            unsubstituted_cents=np.empty_like(need),
            won=Won(awarded_kw=np.empty(self.most_rows, np.int32), status=np.empty(0, np.uint8)),
            cleared=new_cleared(len(laar_price_cents))._replace(laar_price_cents=laar_price_cents),
            scratch=stack.new_scratch(),
        )


def _row_streams(rows: Checked, seed: int) -> tuple[U64, U64]:
    """Rows have no key, so those of one resource, link and kind go by their rank in price and size.

    The offers of one link are the same capacity, and so are withdrawn together.
    """
    flags = rows["laar"] + (2 * rows["block"] if "block" in rows else 0)
    links = key_bits(rows, "link") or [np.zeros(len(rows), np.uint64)]
    alike = streams(seed, "offer", *key_bits(rows, *KEY, "qse", "resource"), *links, flags)
    rank, shared = np.zeros(len(rows), np.int64), np.flatnonzero(pl.Series(alike).is_duplicated().to_numpy())
    prices = [rows["price"][shared]] if "price" in rows else []
    shared = shared[np.lexsort([rows["mw"][shared], *prices, alike[shared]])]
    rank[shared] = np.arange(len(shared)) - np.searchsorted(alike[shared], alike[shared])
    own = streams(seed, "rank", alike, rank)
    if "link" not in rows or (rows["link"] == NO_CODE).all():
        return own, np.empty(0, np.uint64)
    capacity = streams(seed, "capacity", *key_bits(rows, "hour", "resource"), *links)
    return own, np.where(rows["link"] == NO_CODE, own, capacity)


def _load_table(auctions: ServiceAuctions, sharing: CostSharing) -> tuple[LoadTable, I64]:
    """The table that charges go by, and each auction's row of it."""
    loads, obligations = sharing.loads, sharing.accounts.obligations
    if obligations is not None:
        table = LoadTable("obligations", auctions.frame, "mw", OBLIGATIONS["mw"].high, obligations, None)
        return table, np.arange(len(auctions))
    first = auctions.first_auction[:-1]
    hourly = Loads(loads.units[first], loads.present[first], np.fmax.reduceat(loads.total, first), loads.is_share)
    hours = auctions.frame.select("hour")[first]
    return load_table(hours, hourly, hourly.total, sharing.market_payments is not None), auctions.hour
