"""Which resources are on line: starts, minimum run and down times, and one configuration of a train at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.markets.dam.frames import flags, floats, groups, ints
from fastsettle.solver.program import NONE, Flags, Floats, Ints, Program, Role, largest, spread, totals


@dataclass(frozen=True)
class Units:
    """A day's resources. One that is in no train is a train of its own."""

    rows: pl.DataFrame  # of `resources`
    slots: int
    unit: Ints  # by row
    slot: Ints  # by row
    train: Ints  # by unit
    trains: int
    initial_hours: Floats  # by unit
    run_hours: Floats  # by unit
    down_hours: Floats  # by train

    @classmethod
    def of(cls, rows: pl.DataFrame, slots: int) -> "Units":
        unit, first = groups(rows, ["resource"])
        lone = pl.when(pl.col("train").is_null()).then("resource")
        train, heads = groups(rows[first].with_columns(lone=lone), ["train", "lone"])
        initial = largest(unit, floats(rows, "initial_hours", -np.inf), len(first))
        run = largest(unit, floats(rows, "min_run_hours", 0.0), len(first))
        down = largest(train[unit], floats(rows, "min_down_hours", 0.0), len(heads))
        return cls(rows, slots, unit, ints(rows, "slot"), train, len(heads), initial, run, down)

    def by_slot(self, values: NDArray[Any], absent: float) -> NDArray[Any]:
        """Values by row, laid out by unit and slot."""
        table = np.full((len(self.train), self.slots), absent, values.dtype)
        table[self.unit, self.slot] = values
        return table

    def any_of_train(self, rows: Flags) -> Flags:
        return totals(self.train[self.unit], rows, self.trains) > 0


def commit(program: Program, fleet: Units, cost: Floats, keeps_off: Flags, dead: Flags) -> Ints:
    """Each row's column: 1 when on line, at `cost`. `keeps_off` marks the rows that have a reason to be off."""
    rows, train = fleet.rows, fleet.train[fleet.unit]
    startup_cost = floats(rows, "startup_cost", 0.0)
    given_on, given_off = (flags(rows, pl.col("commitment") == state) for state in ("on", "off"))
    lower, upper = _bounds(fleet, given_on, given_off | dead)
    # Where being on line costs nothing, a resource is on line: it could not set a price if left off by chance.
    shared = np.bincount(fleet.train, minlength=fleet.trains) > 1
    timed = (fleet.down_hours[train] > 1) | (fleet.run_hours[fleet.unit] > 1)
    matters = shared | fleet.any_of_train(keeps_off | timed | (startup_cost > 0))
    lower = np.where(matters[train], lower, upper)
    columns = program.columns(Role.WHOLE, cost, upper, lower=lower)
    on, open_trains = fleet.by_slot(columns, NONE), fleet.any_of_train(lower != upper)
    program.put(_slot_rows(program, fleet, shared, 1.0)[fleet.train], on)
    _charge_starts(program, fleet, on, startup_cost)
    _hold_on(program, fleet, on, open_trains[fleet.train] & (fleet.run_hours > 1))
    _hold_off(program, fleet, on, open_trains & (fleet.down_hours > 1))
    return columns


def _bounds(fleet: Units, given_on: Flags, given_off: Flags) -> tuple[Flags, Flags]:
    """A given commitment stands; other hours first serve out a run or a rest that began the day before."""
    train = fleet.train[fleet.unit]
    initial, of_train = fleet.initial_hours[fleet.unit], largest(fleet.train, fleet.initial_hours, fleet.trains)[train]
    running = (initial > 0) & (fleet.slot < fleet.run_hours[fleet.unit] - initial)
    resting = (of_train < 0) & (fleet.slot < fleet.down_hours[train] + of_train)
    upper = ~given_off & (given_on | ~resting)
    return upper & (given_on | running), upper


def _charge_starts(program: Program, fleet: Units, on: Ints, startup_cost: Floats) -> None:
    """A start costs its offer. A move to another configuration costs the rise in start-up cost, if any."""
    costs, wanted = fleet.by_slot(startup_cost, 0.0), fleet.any_of_train(startup_cost > 0)
    began = totals(fleet.train, costs[:, 0] * (fleet.initial_hours > 0), fleet.trains)
    rows = _slot_rows(program, fleet, wanted, 0.0, began)
    program.put(rows, _slot_columns(program, fleet, wanted, 1.0, np.inf), -1.0)
    program.put(rows[fleet.train], on, costs)
    program.put(rows[fleet.train, 1:], on[:, :-1], -costs[:, 1:])


def _hold_on(program: Program, fleet: Units, on: Ints, wanted: Flags) -> None:
    """start >= on - on before, and the starts of the last `min_run_hours` <= on."""
    starts = _slot_columns(program, fleet, wanted, 0.0, 1.0)
    changes = _slot_rows(program, fleet, wanted, 0.0, (fleet.initial_hours > 0).astype(np.float64))
    program.put(changes, starts, -1.0)
    program.put(changes, on)
    program.put(changes[:, 1:], on[:, :-1], -1.0)
    windows = _slot_rows(program, fleet, wanted, 0.0)
    program.put(windows, on, -1.0)
    _put_recent(program, windows[wanted], starts[wanted], fleet.run_hours[wanted])


def _hold_off(program: Program, fleet: Units, on: Ints, wanted: Flags) -> None:
    """For a whole train: stop >= on before - on, and the stops of the last `min_down_hours` <= 1 - on."""
    stops = _slot_columns(program, fleet, wanted, 0.0, 1.0)
    changes = _slot_rows(program, fleet, wanted, 0.0, -totals(fleet.train, fleet.initial_hours > 0, fleet.trains))
    program.put(changes, stops, -1.0)
    program.put(changes[fleet.train], on, -1.0)
    program.put(changes[fleet.train, 1:], on[:, :-1])
    windows = _slot_rows(program, fleet, wanted, 1.0)
    program.put(windows[fleet.train], on)
    _put_recent(program, windows[wanted], stops[wanted], fleet.down_hours[wanted])


def _put_recent(program: Program, rows: Ints, columns: Ints, hours: Floats) -> None:
    ago = np.subtract.outer(*[np.arange(rows.shape[1])] * 2)
    item, slot, earlier = np.nonzero((ago >= 0) & (ago < hours[:, None, None]))
    program.put(rows[item, slot], columns[item, earlier])


def _slot_rows(program: Program, fleet: Units, wanted: Flags, upper: float, at_first: Floats | None = None) -> Ints:
    bounds = np.full((len(wanted), fleet.slots), upper)
    if at_first is not None:
        bounds[:, 0] = at_first
    return program.caps(bounds, np.broadcast_to(wanted[:, None], bounds.shape))


def _slot_columns(program: Program, fleet: Units, wanted: Flags, cost: float, upper: float) -> Ints:
    where = np.broadcast_to(wanted[:, None], (len(wanted), fleet.slots))
    return spread(program.columns(Role.HELD, cost, np.full(where.sum(), upper)), where)
