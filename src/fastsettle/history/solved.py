"""What a partition that HiGHS cleared depends on, beside its inputs and rules."""

from collections.abc import Iterable
from functools import cache

from fastsettle.rules import Rules, as_dict

# How the markets' warnings begin when a search ended by the clock.
_OUT_OF_TIME = ("The search reached its time limit", "The search ran out of")


def solver_versions(rules: Rules) -> list[str]:
    """HiGHS's version, if these rules ever call on it. Ties fall as it finds them, and that may change with it."""
    values = as_dict(rules)
    methods = [dated.get("method") for dated in (values, *values.get("changes", {}).values())]
    return [_highs_version()] if rules.market == "dam" or "simultaneous" in methods else []


def ran_out_of_time(warnings: Iterable[str]) -> bool:
    """Whether the answer depends on how fast the machine was, so that another run may find a better one."""
    return any(phrase in warning for warning in warnings for phrase in _OUT_OF_TIME)


@cache
def _highs_version() -> str:
    import highspy

    return f"HiGHS {highspy.Highs().version()}"
