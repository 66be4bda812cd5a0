"""Times in a zone that Polars lacks, such as the fixed offset +05:30.

Polars panics on meeting one, so the zone is renamed UTC before Polars sees it. Arrow and Parquet count every time that
has a zone from UTC, so no instant changes.
"""

import re
from collections.abc import Mapping

import polars as pl

UTC = "UTC"
_OFFSET = re.compile(r"(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?")


def with_dates_kept(rows: pl.LazyFrame, zones: Mapping[str, str]) -> pl.LazyFrame:
    """Of the columns that were renamed UTC from these `zones`, turns each of only midnights into text, with its offset.

    Such a column holds dates, and in UTC its midnights might fall on the day before.
    """
    for name, zone in zones.items():
        offset = _OFFSET.fullmatch(zone)
        if offset is None or not isinstance(rows.collect_schema().get(name), pl.Datetime):
            continue
        sign, hours, minutes = offset.groups(default="00")
        in_utc = pl.selectors.by_name(name).as_expr().dt.replace_time_zone(None)
        local = in_utc.dt.offset_by(f"{sign.strip('+')}{hours}h{minutes}m")
        has_only_midnights = (local == local.dt.truncate("1d")).all() & local.is_not_null().any()
        if rows.select(has_only_midnights).collect().item():
            rows = rows.with_columns(local.dt.to_string(f"%Y-%m-%d %H:%M:%S{sign}{hours}:{minutes}"))
    return rows
