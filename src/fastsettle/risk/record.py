"""The record of a simulation."""

from dataclasses import dataclass

from fastsettle.risk.sampler import Study
from fastsettle.rules import Rules
from fastsettle.version import __version__


@dataclass(frozen=True)
class Record:
    """What was run."""

    rules: Rules
    study: Study
    draws: int
    quantiles: tuple[float, ...]
    has_own_draws: bool
    version: str = __version__
