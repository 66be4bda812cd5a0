"""From a case to a result."""

from collections.abc import Mapping
from functools import partial

from fastsettle.case import Case, memory_of, sources_of
from fastsettle.errors import InputError
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.storage.run import Run
from fastsettle.support.threads import thread_count
from fastsettle.tables.source import Source


def settle(case: Case, *, threads: int | None = None) -> Result:
    """Clear the case's offers, if it has any, and work out every payment and charge.

    The kernels run on `threads` threads, by default one for each core. The answer does not depend on it.
    Every error and warning comes from this call. The result builds each of its tables when that is first used.
    """
    if not isinstance(case, Case):
        raise InputError(f"settle takes a Case, not {type(case).__name__}. load_case(path) opens a stored one.")
    stages = get_market(case.market).stages
    threads = thread_count(threads)
    sources = sources_of(case)
    memory = memory_of(case)
    checked = memory.check(stages, sources, case.rules, threads)
    charged = memory.run(stages, checked, case.rules, threads)
    builders = {name: partial(build, threads) for name, build in stages.result_tables(charged).items()}
    used = InputsUsed({name: table.columns for name, table in checked.items()})
    # The record holds the sources and not the case, or else the result would keep all that the case remembers.
    return Result(builders, Run(case.rules, partial(_fingerprints_of, sources), used))


def fingerprints(case: Case) -> dict[str, str]:
    return _fingerprints_of(sources_of(case))


def _fingerprints_of(sources: Mapping[str, Source]) -> dict[str, str]:
    return {name: source.fingerprint() for name, source in sources.items()}
