"""Offers of Emergency Response Service."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from fastsettle_datagen.participants import chosen, make_qses, price_steps, quoted
from fastsettle_datagen.spec import Floats, Spec, Tables
from fastsettle_datagen.terms import BudgetYear, Fleet, TermScheme, TimePeriodShape, budget_years, make_fleet, period_mw

SCHEME = TermScheme(
    default_start=date(2024, 12, 1),
    term_months=(12, 16, 18, 22, 24),
    time_periods={
        "TP1": TimePeriodShape(share_of_hours=0.115, typical_clock_hour=7),
        "TP2": TimePeriodShape(share_of_hours=0.115, typical_clock_hour=11),
        "TP3": TimePeriodShape(share_of_hours=0.086, typical_clock_hour=14),
        "TP4": TimePeriodShape(share_of_hours=0.086, typical_clock_hour=17),
        "TP5": TimePeriodShape(share_of_hours=0.086, typical_clock_hour=20),
        "TP6": TimePeriodShape(share_of_hours=0.052, typical_clock_hour=7),
        "TP7": TimePeriodShape(share_of_hours=0.078, typical_clock_hour=18),
        "TP8": TimePeriodShape(share_of_hours=0.382, typical_clock_hour=1),
    },
)
# A row for each term, and a column for each Time Period.
# The risk lies in winter mornings and evenings, and in summer afternoons.
RISK_WEIGHTS = np.array(
    [
        [100, 18, 18, 65, 65, 30, 2, 10],
        [12, 1, 1, 8, 12, 2, 2, 1],
        [10, 10, 55, 100, 95, 1, 70, 1],
        [10, 1, 1, 10, 10, 6, 6, 1],
    ],
    np.float64,
).ravel()
SERVICE_TYPE_CHANCES = {"NWS ERS-30": 0.9, "NWS ERS-10": 0.04, "WS ERS-30": 0.06}

OFFERED_MW = 2600
PROCURED_MW = 1800
PRICE_PER_WEIGHT = 0.145  # at this price for each unit of risk weight, $50 million a year buys about PROCURED_MW
OFFER_CAP = 80
# The chance that a resource asks one price in every period. NaN stands for a price that follows the risk weight.
FIXED_PRICE_CHANCES = {0: 0.1, 0.01: 0.15, OFFER_CAP: 0.017, 100: 0.003, np.nan: 0.73}
PRORATE_CHANCE = 0.6


def ers_years(spec: Spec) -> Iterator[Tables]:
    qses = make_qses(spec)
    competitive_mw = (1 - spec.self_provision) * OFFERED_MW / spec.tightness
    fleet = make_fleet(qses, spec, "ERS", procured_mw=PROCURED_MW, competitive_mw=competitive_mw)
    for year in budget_years(SCHEME, spec):
        yield {
            "periods": year.periods.with_columns(risk_weight=RISK_WEIGHTS),
            "offers": _offers(fleet, year, spec),
            "performance": year.performance(qses),
            "load": year.load(qses),
        }


def _offers(fleet: Fleet, year: BudgetYear, spec: Spec) -> pl.DataFrame:
    random = spec.random("terms of offer")
    type_index = random.choice(len(SERVICE_TYPE_CHANCES), spec.resources, p=list(SERVICE_TYPE_CHANCES.values()))
    type_index[fleet.self_provided] = 0  # self-provision is all of the first and most common type
    service_type = spec.names("service_type", list(SERVICE_TYPE_CHANCES)).gather(type_index)
    prorate = (random.random(spec.resources) < PRORATE_CHANCE) & ~fleet.self_provided
    min_share = np.where(prorate, random.choice([0, 0.1, 0.5], spec.resources), 0)
    mw = period_mw(fleet, year, spec)
    price = np.where(fleet.self_provided, np.nan, _prices(year, spec))
    rows = fleet.frame.with_columns(service_type, prorate=prorate)
    offers = year.by_period(rows, mw=mw, price=price, min_mw=(mw * min_share).round(1))
    terms = ("self_provided", "service_type", "prorate", "min_mw")
    return offers.select(*year.key.columns, "qse", "resource", "mw", "price", *terms)


def _prices(year: BudgetYear, spec: Spec) -> Floats:
    """Price-takers near $0, a body around the price that the budget can bear, and a few at or over the cap."""
    habits = spec.random("habits")
    fixed_price = chosen(FIXED_PRICE_CHANCES, spec.resources, habits)
    markup = habits.lognormal(-0.3, 0.8, spec.resources)
    noise = spec.random("prices", year.number).uniform(0.8, 1.25, (len(RISK_WEIGHTS), spec.resources))
    asked = quoted(PRICE_PER_WEIGHT * RISK_WEIGHTS[:, None] * markup * noise, price_steps(spec.resources, habits))
    return np.where(np.isnan(fixed_price), np.minimum(asked, OFFER_CAP), fixed_price)
