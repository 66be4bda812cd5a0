"""What a case remembers of settling: its checked tables, and what each stage gave.

A case that is made from another shares the slots that the change leaves alone, and has empty ones for the rest. So
whichever is settled first serves both, and no case keeps alive what only another needs. Sharing a slot proves nothing:
what is in it is used only if it was made from the very same input.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fastsettle.errors import noted_warnings, warn_again
from fastsettle.markets.contract.stages import STAGE_NAMES, Stage, StageInput, Stages, Tables
from fastsettle.rules import Rules
from fastsettle.support.slots import Slot
from fastsettle.tables.remembered import KnownTable, check_changed
from fastsettle.tables.source import Source

AnyStages = Stages[Any, Any, Any, Any]


@dataclass(frozen=True, kw_only=True)
class _FinishedStage:
    """What a stage was given, and what it gave."""

    before: object
    given: StageInput[Any]
    after: object
    warnings: Sequence[str]

    def follows_from(self, before: object, given: StageInput[Any]) -> bool:
        mine = self.given
        # The answer does not depend on the threads, but a stage hands their number on to the next.
        if before is not self.before or given.rules != mine.rules or given.threads != mine.threads:
            return False
        if given.tables.keys() != mine.tables.keys():
            return False
        return all(table is mine.tables[name] for name, table in given.tables.items())


class CaseMemory:
    """A slot for each table of a case, and for each stage."""

    def __init__(self, tables: Iterable[str]) -> None:
        self._tables: dict[str, Slot[KnownTable]] = {name: Slot() for name in tables}
        self._stages: dict[str, Slot[_FinishedStage]] = {name: Slot() for name in STAGE_NAMES}

    def share(self, other: "CaseMemory", *, tables: Collection[str], stages: Collection[str]) -> None:
        """Take another case's slots for these tables and stages."""
        self._tables |= {name: other._tables[name] for name in tables}
        self._stages |= {name: other._stages[name] for name in stages}

    def check(self, stages: AnyStages, sources: Mapping[str, Source], rules: Rules, threads: int) -> Tables:
        """Check the tables that settling reads, as far as they are new or have changed."""
        used = {name: sources[name] for name in stages.tables_used(sources, rules)}
        return check_changed(used, self._tables, threads)

    def run(self, stages: AnyStages, tables: Tables, rules: Rules, threads: int) -> object:
        """Run the stages whose input is new, and give the outcome of the last."""
        outcome = None
        for name, stage in stages.by_name.items():
            outcome = _recall_or_run(stage, self._stages[name], outcome, stage.input_from(tables, rules, threads))
        return outcome


def _recall_or_run(
    stage: Stage[Any, Any, Any], slot: Slot[_FinishedStage], before: object, given: StageInput[Any]
) -> object:
    finished = slot.value
    if finished is not None and finished.follows_from(before, given):
        warn_again(finished.warnings)
        return finished.after
    slot.value = finished = None  # its memory may serve the new run
    with noted_warnings() as warnings:
        after = stage.work(before, given)
    slot.value = _FinishedStage(before=before, given=given, after=after, warnings=warnings)
    return after
