"""Contracts of Emergency Interruptible Load Service, each paid as bid."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from fastsettle_datagen.participants import make_qses, price_steps, quoted
from fastsettle_datagen.spec import Spec, Tables
from fastsettle_datagen.terms import BudgetYear, Fleet, TermScheme, TimePeriodShape, budget_years, make_fleet, period_mw

SCHEME = TermScheme(
    default_start=date(2010, 2, 1),
    term_months=(2, 6, 10, 14),
    time_periods={
        "BH1": TimePeriodShape(share_of_hours=0.144, typical_clock_hour=10),
        "BH2": TimePeriodShape(share_of_hours=0.087, typical_clock_hour=14),
        "BH3": TimePeriodShape(share_of_hours=0.115, typical_clock_hour=18),
        "NBH": TimePeriodShape(share_of_hours=0.654, typical_clock_hour=1),
    },
)
TYPICAL_PRICES = np.tile([7.0, 8.0, 8.0, 6.0], 3)  # by Time Period, in each of the three Contract Periods
CONTRACTED_MW = 450


def eils_years(spec: Spec) -> Iterator[Tables]:
    qses = make_qses(spec)
    competitive_mw = (1 - spec.self_provision) * CONTRACTED_MW
    fleet = make_fleet(qses, spec, "EILS", procured_mw=CONTRACTED_MW, competitive_mw=competitive_mw)
    for year in budget_years(SCHEME, spec):
        yield {
            "periods": year.periods,
            "awards": _awards(fleet, year, spec),
            "performance": year.performance(qses).drop("availability_weight", "test_factor"),
            "load": year.load(qses),
        }


def _awards(fleet: Fleet, year: BudgetYear, spec: Spec) -> pl.DataFrame:
    habits = spec.random("habits")
    markup = spec.tightness * habits.lognormal(0, 0.3, spec.resources)
    noise = spec.random("prices", year.number).uniform(0.9, 1.1, (len(TYPICAL_PRICES), spec.resources))
    price = quoted(TYPICAL_PRICES[:, None] * markup * noise, price_steps(spec.resources, habits))
    price = np.where(fleet.self_provided, np.nan, price)
    awards = year.by_period(fleet.frame, mw=period_mw(fleet, year, spec), price=price)
    return awards.select(pl.exclude("self_provided"), "self_provided")
