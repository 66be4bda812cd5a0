"""The markets that the benchmarks settle: 1,000 offers an auction and 100 QSEs."""

from functools import partial

import polars as pl
from polars.testing import assert_frame_equal

import fastsettle as fs
from benchmarks.harness import Baseline, one_pass, peak_memory, size_bytes
from fastsettle_datagen import Spec, generate

HOURS = 800  # of five auctions: 4 million offers
PERIODS = 4000


def ancillary(hours=HOURS, ids="text", blocks=0, links=0, laar=0):
    spec = Spec(days=-(-hours // 24), ids=ids, blocks=blocks, links=links, laar=laar, self_provision=0)
    tables = generate("ancillary", spec)
    return {name: frame.head(frame.height // spec.days // 24 * hours) for name, frame in tables.items()}


def ers(periods=PERIODS):
    """With each period's hours and limit given, since the baseline has no calendar and no carry-forward."""
    tables = generate("ers", Spec(years=-(-periods // 32)))
    one_year = fs.allocate_budget(fs.synthetic_case("ers", resources=1)).select("hours", pl.col("limit").cast(float))
    budget = one_year[[period % 32 for period in range(periods)]]
    return {
        "periods": tables["periods"].head(periods).select("contract_period", "time_period").hstack(budget),
        "offers": tables["offers"].head(periods * 1000).drop("service_type"),
        "performance": tables["performance"].head(periods // 8 * 100),
        "load": tables["load"].head(periods * 100),
    }


def settled(rules, tables, threads=None):
    """Frames in to frames out. The case is new each time, so that nothing read or checked is carried over."""
    result = fs.settle(fs.Case(rules, **tables), threads=threads)
    return result.auctions, result.awards, result.amounts, result.statement


def memory_limit(tables, answer):
    """One pass that reads the input, and writes only the columns that any settlement must."""
    _, awards, amounts, _ = answer
    needed = awards.select("awarded_mw", "amount", "status"), amounts.select("lrs", "payment", "charge", "net")
    return one_pass(*tables.values(), writes=size_bytes(*needed))


def plain(frame):
    """With text for Enums and floats for Decimals, to compare with a baseline."""
    return frame.with_columns(
        (pl.selectors.enum() | pl.selectors.categorical()).cast(pl.String), pl.selectors.decimal().cast(pl.Float64)
    )


def a_tenth(rules, tables):
    """The baseline for growth: the first tenth of the same market."""

    def check(large, small):
        for whole, part in zip(large[:3], small[:3], strict=True):
            assert part.height * 10 == whole.height
            assert_frame_equal(plain(whole.head(part.height)), plain(part))

    return Baseline("A tenth of them", partial(settled, rules, tables), check=check, at_most=12)


def memory_used(rules, make, size, *options):
    """The bytes that settling `make(size, *options)` adds to a process, and the bytes of that input."""
    memory = peak_memory(_prepare, rules, make, size, options)
    input_bytes, offers, awards = memory.answer
    assert awards == offers
    return memory.added_bytes, input_bytes


def _prepare(rules, make, size, options):
    settled(rules, make(32, *options))
    tables = make(size, *options)
    return lambda: (size_bytes(*tables.values()), tables["offers"].height, settled(rules, tables)[1].height)


def megabytes(*sizes):
    return dict(zip(("ours", "theirs"), (f"{size / 1e6:,.0f} MB" for size in sizes), strict=True))
