"""The record of what a simulation ran."""

from dataclasses import dataclass

from fastsettle.risk.sampler import Study
from fastsettle.rules import Rules
from fastsettle.version import __version__


@dataclass(frozen=True, kw_only=True)
class SimulationRecord:
    """The choices that a simulation was run with. simulation.json stores them."""

    rules: Rules
    study: Study
    draw_count: int
    quantiles: tuple[float, ...]
    has_own_draws: bool
    version: str = __version__  # of the fastsettle that ran it
