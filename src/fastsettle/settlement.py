"""From a case to a result."""

from functools import partial

from fastsettle.case import Case, sources_of
from fastsettle.errors import InputError
from fastsettle.ledger.inputs_used import InputsUsed
from fastsettle.markets.registry import get_market
from fastsettle.result import Result
from fastsettle.storage.run import Run
from fastsettle.support.threads import thread_count


def settle(case: Case, *, threads: int | None = None) -> Result:
    """Clear the case's offers, if it has any, and work out every payment and charge.

    The kernels run on `threads` threads, by default one for each core. The answer does not depend on it.
    """
    if not isinstance(case, Case):
        raise InputError(f"settle takes a Case, not {type(case).__name__}. load_case(path) opens a stored one.")
    stages, threads = get_market(case.market).stages, thread_count(threads)
    checked = stages.check(sources_of(case), case.rules, threads)
    tables = stages.settle(checked, case.rules, threads)
    used = InputsUsed({name: table.columns for name, table in checked.items()})
    return Result(tables, Run(case.rules, partial(fingerprints, case), used))


def fingerprints(case: Case) -> dict[str, str]:
    return {name: source.fingerprint() for name, source in sources_of(case).items()}
