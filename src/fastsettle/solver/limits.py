"""Tells from its warnings whether a search reached its time limit.

The answer of such a search depends on the speed of the machine, so a store does not reuse it.
"""

from collections.abc import Iterable

OUT_OF_TIME = "The search reached its time limit"  # how every market's warning of that begins


def ran_out_of_time(warnings: Iterable[str]) -> bool:
    return any(warning.startswith(OUT_OF_TIME) for warning in warnings)
