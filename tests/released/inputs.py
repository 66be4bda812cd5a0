"""How the stored input cases were made. Only the recorder uses this: the tests read the files."""

from datetime import UTC, date, datetime
from itertools import product
from random import Random

import polars as pl

import fastsettle as fs

QSES = ("ALDER", "BIRCH", "CEDAR", "DOGWOOD")  # the last has load and no resource
OWNERS = {f"UNIT{number}": QSES[number % 3] for number in range(6)}
SERVICES = ("reg_down", "reg_up", "rrs", "ecrs", "non_spin")
PERIOD_KEY = ["contract_period", "time_period"]
# Each term's first day, last day and hours. Together they are one budget year.
ERS_TERMS = {
    "2024-12": (date(2024, 12, 1), date(2025, 5, 31), 4368),
    "2025-06": (date(2025, 6, 1), date(2025, 11, 30), 4392),
}
# 01:00 Central on the day before the autumn clock change, twice on that day, and on the day after.
HOURS = [datetime(2024, 11, day, hour, tzinfo=UTC) for day, hour in ((2, 6), (3, 6), (3, 7), (4, 7))]


def input_cases():
    ers = ers_offers()
    ers_given = ers_awards(ers)
    ancillary = ancillary_offers()
    ancillary_given = ancillary_awards(ancillary)
    return {
        "ers-offers": ers,
        "ers-awards": ers_given,
        "ers-own-view": ers_own_view(),
        "eils": eils(),
        "ancillary-offers": ancillary,
        "ancillary-awards": ancillary_given,
        "ancillary-own-view": ancillary_own_view(ancillary_given),
        "simultaneous": simultaneous(),
        "dam": dam(),
    }


def drawn(random, low, high, digits):
    return round(random.uniform(low, high), digits)


def load_in(keys, random):
    rows = [key | {"qse": qse, "mwh": drawn(random, 100, 900, 1)} for key in keys.to_dicts() for qse in QSES]
    return pl.DataFrame(rows)


def ers_offers():
    random = Random(1)
    periods, offers, performance = [], [], []
    for term, (start, end, term_hours) in ERS_TERMS.items():
        for time_period, hours, risk_weight in (("TP1", 1000, 60), ("TP2", term_hours - 1000, 45)):
            key = {"contract_period": term, "time_period": time_period}
            periods.append(key | {"start": start, "end": end, "hours": hours, "risk_weight": risk_weight})
            for number, (resource, qse) in enumerate(OWNERS.items()):
                self_provided = number < 2
                offer = {
                    "service_type": "NWS ERS-10" if number in (0, 2) else "NWS ERS-30",
                    "qse": qse,
                    "resource": resource,
                    "mw": drawn(random, 2, 12, 1) if self_provided else drawn(random, 15, 40, 1),
                    # Two offers tie, so that the order among ties matters.
                    "price": (None, None, drawn(random, 2, 4, 2), drawn(random, 3, 5, 2), 6.25, 6.25)[number],
                    "self_provided": self_provided,
                    "prorate": number == 5,
                }
                offers.append(key | offer)
        for resource, qse in OWNERS.items():
            factors = {
                "availability": drawn(random, 0.8, 1.05, 3),
                "event_performance": drawn(random, 0.6, 1.1, 3),
                "availability_weight": 0.25 if term == "2024-12" else 1.0,
                "test_factor": 0.75 if resource == "UNIT3" else 1.0,
            }
            performance.append({"contract_period": term, "qse": qse, "resource": resource} | factors)
    periods = pl.DataFrame(periods)
    return fs.Case(
        fs.ErsRules(annual_limit=5_200_000),
        periods=periods,
        offers=pl.DataFrame(offers),
        performance=pl.DataFrame(performance),
        load=load_in(periods.select(PERIOD_KEY), random),
    )


def ers_awards(offered):
    return offered.with_tables(
        periods=offered.table("periods").select(*PERIOD_KEY, "hours", price=pl.Series([7.13, 6.5, 9.99, 6.25])),
        offers=None,
        awards=offered.table("offers").drop("price", "prorate"),
    )


def ers_own_view():
    key = {"contract_period": "2025-06", "time_period": "TP1"}
    awards = {"qse": "BIRCH", "resource": ["UNIT1", "UNIT4"], "mw": [250.3, 41.7], "self_provided": [True, False]}
    return fs.Case(
        fs.ErsRules(annual_limit=75_000_000),
        periods=pl.DataFrame(key | {"hours": 340, "price": 10.37}),
        awards=pl.DataFrame(key | awards),
        load=pl.DataFrame(key | {"qse": "BIRCH", "mwh": 2017.5}),
        totals=pl.DataFrame(key | {"payment": -4_186_887.5, "mw": 1187.5, "load_mwh": 10_321.0}),
    )


def eils():
    random = Random(2)
    keys = pl.DataFrame(list(product(("2010-02", "2010-06"), ("BH1", "NBH"))), PERIOD_KEY, orient="row")
    awards, performance = [], []
    for key, (resource, qse) in product(keys.to_dicts(), OWNERS.items()):
        award_key = key | {"qse": qse, "resource": resource}
        self_provided = resource in ("UNIT0", "UNIT1")
        price = None if self_provided else drawn(random, 4, 11, 2)
        awards.append(award_key | {"mw": drawn(random, 3, 40, 1), "price": price, "self_provided": self_provided})
        factors = {"availability": drawn(random, 0.8, 1, 3), "event_performance": drawn(random, 0.7, 1, 3)}
        performance.append(award_key | factors)
    return fs.Case(
        fs.EilsRules(),
        periods=keys.with_columns(hours=pl.Series([425, 1859, 430, 1896])),
        awards=pl.DataFrame(awards),
        performance=pl.DataFrame(performance),
        load=load_in(keys, random),
    )


def ancillary_tables(hours, random):
    """Two resources are LaaR, one offers blocks, and one links its upward services."""
    offers, plan, self_arranged = [], [], []
    for hour, service in product(hours, SERVICES):
        key = {"hour": hour, "service": service}
        plan.append(key | {"mw": drawn(random, 60, 110, 1), "laar_limit_mw": 20.0 if service == "rrs" else None})
        self_arranged.append(key | {"qse": "BIRCH", "mw": drawn(random, 1, 25, 1)})
        for resource, qse in OWNERS.items():
            laar = resource in ("UNIT0", "UNIT1")
            if laar and service != "rrs":
                continue
            offer = {
                "qse": qse,
                "resource": resource,
                "mw": drawn(random, 25, 55, 1),
                "price": drawn(random, 0, 2, 2) if laar else drawn(random, 2, 30, 2),
                "laar": laar,
                "block": resource == "UNIT2",
                "link": "UP" if resource == "UNIT3" and service != "reg_down" else None,
            }
            offers.append(key | offer)
    return {
        "offers": pl.DataFrame(offers),
        "plan": pl.DataFrame(plan),
        "self_arranged": pl.DataFrame(self_arranged),
        "load": load_in(pl.DataFrame({"hour": hours}), random),
    }


def ancillary_offers():
    tables = ancillary_tables(HOURS, Random(3))
    # With no offers of Reg-Down on the first day or of ECRS on the last, those prices fall back on the day before.
    first_reg_down = (pl.col("hour") == HOURS[0]) & (pl.col("service") == "reg_down")
    last_ecrs = (pl.col("hour") == HOURS[-1]) & (pl.col("service") == "ecrs")
    tables["offers"] = tables["offers"].filter(~first_reg_down, ~last_ecrs)
    day_before = datetime(2024, 11, 1, 6, tzinfo=UTC)
    previous_prices = pl.DataFrame({"hour": day_before, "service": SERVICES, "price": [4.44, 5.55, 6.66, 7.77, 8.88]})
    return fs.Case(fs.AncillaryRules(), previous_prices=previous_prices, **tables)


def ancillary_awards(offered):
    random = Random(4)
    in_repeated_hours = pl.col("hour").dt.day() == 3
    auctions = offered.table("plan").filter(in_repeated_hours).select("hour", "service").to_dicts()
    obligations = [key | {"qse": qse, "mw": drawn(random, 20, 60, 1)} for key in auctions for qse in QSES]
    return fs.Case(
        fs.AncillaryRules(),
        awards=offered.table("offers").filter(in_repeated_hours).drop("price", "block", "link"),
        prices=pl.DataFrame([key | {"price": drawn(random, 1, 40, 2)} for key in auctions]),
        self_arranged=offered.table("self_arranged").filter(in_repeated_hours),
        obligations=pl.DataFrame(obligations),
    )


def ancillary_own_view(whole):
    own = {name: whole.table(name).filter(qse="BIRCH") for name in ("awards", "self_arranged", "obligations")}
    totals = fs.settle(whole).auctions.select("hour", "service", pl.col("payment").cast(float), "net_mw")
    return whole.with_tables(totals=totals, **own)


def simultaneous():
    """No two prices are equal, so that one set of awards is the cheapest."""
    tables = ancillary_tables(HOURS[:2], Random(8))
    assert tables["offers"].select("hour", "price").is_unique().all()
    return fs.Case(fs.AncillaryRules(method="simultaneous"), **tables)


def dam():
    """Three buses and a line that binds in the second hour. No need ends on an offer's edge, so prices are unique."""
    hours = pl.DataFrame({"hour": [datetime(2025, 7, 1, hour, tzinfo=UTC) for hour in (20, 21)]})

    def hourly(**columns):
        return hours.join(pl.DataFrame(columns), how="cross", maintain_order="left_right")

    units = ["UNIT0", "UNIT1"]
    return fs.Case(
        fs.DamRules(),
        resources=hourly(
            qse=QSES[:2],
            resource=units,
            settlement_point=["WEST", "NORTH"],
            hsl_mw=[200, 150],
            lsl_mw=[20, 10],
            startup_cost=[100, 50],
            min_energy_price=[11.5, 22.5],
        ),
        energy_curves=hourly(resource=units, mw=[200, 150], price=[10.25, 20.75]),
        energy_offers=hourly(qse="CEDAR", settlement_point="COAST", mw=7, price=5.1),
        energy_bids=hours.with_columns(
            qse=pl.lit("DOGWOOD"), settlement_point=pl.lit("COAST"), mw=pl.Series([83, 171]), price=100
        ),
        ptp_bids=hourly(qse="CEDAR", source="WEST", sink="COAST", mw=6, price=45),
        offers=hourly(service="rrs", qse=QSES[:2], resource=units, mw=[11, 30], price=[1.3, 2.9]),
        plan=hourly(service="rrs", mw=17),
        load=load_in(hours, Random(7)),
        buses=pl.DataFrame({"bus": ["WEST", "NORTH", "COAST"]}),
        constraints=pl.DataFrame({"constraint": "WEST-COAST", "limit_mw": 70}),
        shift_factors=pl.DataFrame({"constraint": "WEST-COAST", "bus": ["WEST", "NORTH"], "factor": [0.5, 0.25]}),
    )
