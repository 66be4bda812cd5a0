"""Seeded random markets, rich in ties, half cents and zero loads. With Hypothesis: `st.integers().map(random_ers)`.

Options left at None are drawn from the seed.
"""

import random
from datetime import date, timedelta
from itertools import pairwise

import polars as pl

from tests.cases import KEYS, Market, frame
from tests.oracle.ancillary import SERVICES
from tests.oracle.periods import DAY, hours_between

# Sorting these by code point differs from sorting them by case, by number or by first sight.
QSES = ("Q2", "Q10", "b", "C", "007", "Q1")
TIME_PERIODS = ("BH1", "BH2", "BH3", "NBH")
FACTORS = (0, 0.5, 0.85, 0.95, 0.9731, 1, 1, 1, 1.2)
CLOCK_CHANGES = (date(2024, 3, 10), date(2024, 11, 3))


def random_ers(seed, *, offers=12, terms=3, given_awards=None, budget=None):
    """Up to `offers` offers a period. With `budget`, limits come from risk weights, and three terms make a year."""
    draw = random.Random(seed)
    given_awards = draw.random() < 0.3 if given_awards is None else given_awards
    budget = not given_awards and terms % 3 == 0 and draw.random() < 0.4 if budget is None else budget
    periods, rows = _periods(draw, terms, calendar=budget), []
    service_types = draw.choice([None, ("NWS ERS-10", "NWS ERS-30", "WS ERS-30")])
    for period in periods:
        members = _resources(draw, period, offers, service_types)
        rows += members
        if given_awards:
            _vary_awards(draw, period, members)
            continue
        for member, order in zip(members, draw.sample(range(len(members)), len(members)), strict=True):
            member |= {"prorate": draw.random() < 0.4, "min_mw": draw.choice([None, 0.0, 0.5, 5.0]), "tie_order": order}
        if budget:
            period["risk_weight"] = draw.choice([1, 1, 2.5, 10, 100])
        else:
            cents = period["hours"] * draw.choice([0, 1000, 10_000, 25_000]) * offers // draw.choice([1, 4, 12])
            period["limit"] = (cents + draw.choice([0, 0, 1, 777])) / 100
    rules = _ers_rules(draw) | {"annual_limit": draw.choice([1000, 250_000.01, 1_000_000]) * offers}
    if draw.random() < 0.3:
        rules["changes"] = {draw.choice(periods)["start"].isoformat(): _ers_rules(draw)}
    tables = {"periods": periods, "awards" if given_awards else "offers": rows, "load": _period_load(draw, periods)}
    factors = ("availability", "event_performance", "availability_weight", "test_factor")
    return Market("ers", rules, tables).with_tables(performance=_performance(draw, rows, factors))


def random_eils(seed, *, awards=12, terms=3):
    draw = random.Random(seed)
    periods = _periods(draw, terms, calendar=False)
    rows = [row for period in periods for row in _resources(draw, period, awards, None)]
    rules = _allocation(draw)
    if draw.random() < 0.3:
        rules["changes"] = {draw.choice(periods)["start"].isoformat(): _allocation(draw)}
    market = Market("eils", rules, {"periods": periods, "awards": rows, "load": _period_load(draw, periods)})
    return market.with_tables(performance=_performance(draw, rows, ("availability", "event_performance")))


def random_ancillary(seed, *, offers=12, days=3, hours=2, given_awards=None):
    """Up to `offers` offers an auction, in the first `hours` hours ending of each day, often over a clock change."""
    draw = random.Random(seed)
    given_awards = draw.random() < 0.2 if given_awards is None else given_awards
    first_day = draw.choice([*CLOCK_CHANGES, date(2024, 7, 1)]) - DAY
    tables = {"plan": [], "offers": [], "self_arranged": [], "load": [], "obligations": []}
    as_shares, odds = draw.random() < 0.3, {name: draw.choice([0, 0.3, 0.7]) for name in ("block", "link")}
    for day in (first_day + i * DAY for i in range(days)):
        day_hours = hours_between(day, day)
        for hour in day_hours[: hours + (len(day_hours) == 25)]:
            tables["load"] += _load(draw, {"hour": hour}, as_shares)
            for service in SERVICES:
                _add_auction(draw, tables, {"hour": hour, "service": service}, offers, odds, anchored=day == first_day)
    rules = _ancillary_rules(draw)
    if draw.random() < 0.3:
        rules["changes"] = {(first_day + DAY).isoformat(): _ancillary_rules(draw)}
    market = Market("ancillary", rules, tables).with_tables(self_arranged=tables["self_arranged"] or None)
    market = market.with_tables(**{draw.choice(["load", "obligations", "obligations"]): None})
    return _as_given_awards(draw, market) if given_awards else market


def own_view(market, result, qse):
    """The market as one QSE knows it: its own awards, load and factors, the prices, and the totals of `result`."""
    key, auctions = KEYS[market.name], result.auctions
    tables = {name: frame(rows) for name, rows in market.tables.items() if name != "plan"}
    awards = tables.pop("offers" if "offers" in tables else "awards").with_columns(mw=result.awards["awarded_mw"])
    awards = awards.drop("prorate", "min_mw", "tie_order", "block", "link", strict=False)
    tables["awards"] = awards.filter(pl.col("mw") > 0)
    if market.name == "ers":
        periods = tables["periods"].drop("price", "risk_weight", strict=False)
        tables["periods"] = periods.join(auctions.select(*key, "price"), on=key)
        pool = [*key, "service_type"] if "service_type" in awards.columns else key
        totals = result.amounts.select(*pool, "self_provision_price", payment="total_payment", mw="total_mw").unique()
        tables["totals"] = totals.join(auctions.select(*key, "load_mwh"), on=key)
    else:
        tables["totals"] = auctions.select(*key, "payment", "load_mwh", "net_mw", mw="total_mw")
    if market.name == "ancillary":
        tables["prices"] = auctions.select(*key, "price", "laar_price").drop_nulls("price")
    own = {name: table.filter(qse=qse) if "qse" in table.columns else table for name, table in tables.items()}
    if "load" in own:
        own["load"] = _with_zero_rows(own["load"], tables["load"], qse)
    return Market(market.name, market.rules, own)


def _with_zero_rows(own, load, qse):
    """The QSE's load, with a row of 0 wherever only others have any."""
    key = [name for name in load.columns if name not in ("qse", "mwh", "lrs")]
    every_row = load.select(key).unique(maintain_order=True).with_columns(qse=pl.lit(qse))
    return every_row.join(own, on=[*key, "qse"], how="left", maintain_order="left").fill_null(0)


def _mw(draw):
    return draw.choice([0.0, 0.001, 0.099, 0.1, 0.1, 0.5, 2.5, 10.0, 10.0, 10.0, 25.0, draw.randint(1, 40_000) / 1000])


def _price(draw, spread):
    return draw.choice(
        [0.0, 0.01, 5.0, 5.0, 10.0, 10.0, 12.35, 12.35, 80.0, 80.01, *[draw.randint(0, 9000) / 100] * spread]
    )


def _allocation(draw):
    return {"allocation": draw.choice(["round-each", "balanced"])}


def _load(draw, key, as_shares):
    """Load rows of at least two QSEs. Small whole numbers make charges of half a cent, and equal remainders."""
    qses = draw.sample(QSES, draw.randint(2, len(QSES)))
    if as_shares:
        cuts = [0, *sorted(draw.choice([0, 250, 500, draw.randint(0, 1000)]) for _ in qses[1:]), 1000]
        return [key | {"qse": qse, "lrs": (cuts[i + 1] - cuts[i]) / 1000} for i, qse in enumerate(qses)]
    sizes = draw.choice([(0, 1, 1, 2, 4, -3), (0, 0.1, 0.2, 0.7), [draw.randint(0, 10**9) / 1000 for _ in qses]])
    loads = [max(sizes), *(draw.choice(sizes) for _ in qses[1:])]
    return [key | {"qse": qse, "mwh": float(mwh)} for qse, mwh in zip(qses, loads, strict=True)]


def _period_load(draw, periods):
    as_shares = draw.random() < 0.3
    return [row for period in periods for row in _load(draw, _key(period), as_shares)]


def _key(period):
    return {name: period[name] for name in ("contract_period", "time_period")}


def _periods(draw, terms, calendar):
    """Terms of four months from February 2012, under names that do not sort by date."""
    starts = [date(2012 + i // 3, 2 + 4 * (i % 3), 1) for i in range(terms + 1)]
    return [
        {"contract_period": f"{start:%b %Y}", "time_period": name, "start": start, "end": following - DAY}
        | ({} if calendar else {"hours": draw.choice([1, 1, 3, 100, 255])})
        for start, following in pairwise(starts)
        for name in TIME_PERIODS
    ]


def _resources(draw, period, most, service_types):
    count, own_odds, spread = draw.randint(most // 3 + 1, most), draw.choice([0, 0.2, 0.5]), draw.choice([1, 30])
    own_odds *= min(1, 50 / most)
    rows = []
    for i in draw.sample(range(most), count):
        row = _key(period) | {"qse": draw.choice(QSES), "resource": f"R{i}", "mw": _mw(draw)}
        row |= {"price": _price(draw, spread), "self_provided": draw.random() < own_odds}
        rows.append(row | ({"service_type": draw.choice(service_types)} if service_types else {}))
    return rows


def _vary_awards(draw, period, awards):
    period["price"] = draw.choice([None, None, 12.35])
    period["term_end"] = period["end"] + timedelta(days=draw.choice([0, 45]))
    for award in awards:
        award |= {"hours": draw.choice([None, None, None, 7, 400]), "exhausted": draw.random() < 0.2}
        if award["self_provided"] and draw.random() < 0.5:
            award["price"] = None


def _performance(draw, rows, factors):
    key = draw.choice([None, ("qse",), ("contract_period", "qse"), ("contract_period", "time_period", "resource")])
    if key is None:
        return None
    return [
        dict(zip(key, values, strict=True))
        | {name: float(min(draw.choice(FACTORS), 2 if name in factors[:2] else 1)) for name in factors}
        for values in sorted({tuple(row[name] for name in key) for row in rows})
    ]


def _ers_rules(draw):
    return _allocation(draw) | {
        "offer_cap": draw.choice([80, 80, 12.35]),
        "min_offer_mw": draw.choice([0.1, 0.1, 0, 2.5]),
        "carry_forward": draw.random() < 0.7,
        "pricing": draw.choice(["clearing-price", "pay-as-bid"]),
        "self_provision": draw.choice(["fixed-point", "two-pass"]),
    }


def _ancillary_rules(draw):
    return _allocation(draw) | {
        "blocks_set_price": draw.random() < 0.6,
        "substitute_prices": draw.random() < 0.3,
        "laar": draw.choice(["price-order", "pro-rata"]),
        "rrs_pricing": draw.choice(["single", "separate"]),
    }


def _add_auction(draw, tables, key, most, odds, anchored):
    """An `anchored` auction has a price of its own, so that later days have one to fall back on."""
    spread, rows = draw.choice([0, 1, 30]), {}
    for _ in range(draw.randint(0 if most < 50 else most // 2, most)):
        number = draw.randrange(most // 2 + 1)
        offer = key | {"qse": QSES[number % len(QSES)], "resource": f"R{number}", "mw": _mw(draw)}
        offer["price"] = _price(draw, spread) * draw.choice([1, 1, 1, 1, 1, -1]) + 0.0
        offer["laar"] = key["service"] == "rrs" and draw.random() < 0.5
        offer["block"] = draw.random() < odds["block"]
        offer["link"] = draw.choice(["x", "x", "y"]) if draw.random() < odds["link"] else None
        rows[number, offer["price"], offer["link"], offer["laar"], offer["block"]] = offer  # no two alike
    tables["offers"] += rows.values()
    arranged = {qse: _mw(draw) for qse in draw.sample(QSES, draw.choice([0, 0, 1, 2]))}
    tables["self_arranged"] += [key | {"qse": qse, "mw": mw} for qse, mw in arranged.items()]
    need_mw = draw.choice([0, 0.001, 0.1, 10, 12.5, most, 2.5 * most, draw.randint(0, 8000 * most) / 1000])
    if anchored or key["hour"].day - 1 in (day.day for day in CLOCK_CHANGES):
        anchor = {"qse": "C", "resource": "Anchor", "mw": 0.001, "price": -100.0, "laar": False, "block": False}
        tables["offers"].append(key | anchor)
        need_mw += 0.001 + sum(arranged.values())
    limit_mw = draw.choice([None, 0, 0.1, 10, 10, most / 2]) if key["service"] == "rrs" else None
    tables["plan"].append(key | {"mw": round(float(need_mw), 3), "laar_limit_mw": limit_mw and float(limit_mw)})
    owed = [100.0, *(draw.choice([0.0, 10.0, 10.0, 33.3, 0.25]) for _ in QSES[1:])]
    tables["obligations"] += [key | {"qse": qse, "mw": mw} for qse, mw in zip(QSES, owed, strict=True)]


def _as_given_awards(draw, market):
    awards = [
        {name: offer[name] for name in ("hour", "service", "qse", "resource", "mw", "laar")}
        for offer in market.tables["offers"]
    ]
    prices = [
        {"hour": row["hour"], "service": row["service"], "price": _price(draw, 3)}
        | {"laar_price": draw.choice([None, 0.0, 2.35]) if row["service"] == "rrs" else None}
        for row in market.tables["plan"]
    ]
    return market.with_tables(offers=None, plan=None, awards=awards, prices=prices).with_rules(substitute_prices=False)
