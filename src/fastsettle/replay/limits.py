"""What each unit is qualified to provide. ERCOT does not disclose it, so the usual limits of its type stand in."""

from datetime import date

import polars as pl

DROOP_SHARE = 0.2  # of the HSL: the default limit on RRS from a governor (Nodal Protocols 3.18)
NON_SPIN_HOURS = 4  # how long Non-Spin must last (NPRR1096)
NON_SPIN_HOURS_SINCE = date(2022, 12, 9)
BATTERY_HOURS = 2  # an assumption: a battery's MWh are not disclosed

IS_BATTERY = pl.col("resource_type").is_in(["PWRSTR", "ESR"]).fill_null(False)

_UNIT = ("hour", "resource")
_LIMIT = ("hour", "service", "resource")


def resource_limits(units: pl.DataFrame, offers: pl.DataFrame, sold_energy: pl.DataFrame) -> pl.DataFrame:
    """Build the table `resource_limits`. `sold_energy` has the hour and resource of each unit that sold energy."""
    limits = pl.concat([_limits_by_type(units, offers), _limits_after_stopping(sold_energy, offers)])
    return limits.group_by(_LIMIT).min().sort(_LIMIT)


def _limits_by_type(units: pl.DataFrame, offers: pl.DataFrame) -> pl.DataFrame:
    has_governor = ~IS_BATTERY & (pl.col("resource_type") != "HYDRO")  # hydro gives RRS as a synchronous condenser
    must_last = IS_BATTERY & (pl.col("hour").dt.date() >= NON_SPIN_HOURS_SINCE)
    rrs_limits = _share_of_hsl(units.filter(has_governor), "rrs", DROOP_SHARE)
    non_spin_limits = _share_of_hsl(units.filter(must_last), "non_spin", BATTERY_HOURS / NON_SPIN_HOURS)
    return pl.concat([rrs_limits, non_spin_limits]).join(offers, on=("hour", "service"), how="semi")


def _share_of_hsl(units: pl.DataFrame, service: str, share: float) -> pl.DataFrame:
    hsl_mw = pl.col("hsl_mw")
    limit_mw = (hsl_mw * share).round(3)
    return units.filter(hsl_mw >= 0).select("hour", pl.lit(service).alias("service"), "resource", mw=limit_mw)


def _limits_after_stopping(sold_energy: pl.DataFrame, offers: pl.DataFrame) -> pl.DataFrame:
    """A unit is within its minimum down time in the hour after it ran, so it sells no off-line service then."""
    next_hours = sold_energy.with_columns(pl.col("hour") + pl.duration(hours=1))
    next_hours = next_hours.filter(pl.col("hour").dt.hour() > 0)  # each operating day is cleared by itself
    just_stopped = next_hours.join(sold_energy, on=_UNIT, how="anti")
    return offers.filter("offline").join(just_stopped, on=_UNIT, how="semi").select(*_LIMIT, mw=0.0)
