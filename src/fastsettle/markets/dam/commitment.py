"""Adds to a day's program which resources are on line: their starts, minimum run and down times, and configurations.

These are the operational constraints of Nodal Protocols 4.5.1(4)(c)(ii)(B). Throughout, `on` is 1 in an hour in which a
resource is on line and 0 otherwise, and `on before` is its value an hour earlier.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastsettle.markets.dam.frames import flags, floats, ints, number_groups
from fastsettle.solver.arrays import NONE, Flags, Floats, Ints, max_by_group, scatter, sum_by_group
from fastsettle.solver.program import Program, Role


@dataclass(frozen=True, kw_only=True)
class DayFleet:
    """A day's resources and combined-cycle trains. A resource that is in no train is a train of its own."""

    table: pl.DataFrame  # `resources`, with a row for each resource and hour
    slot_count: int
    train_count: int
    resource_of_row: Ints
    slot_of_row: Ints
    train_of_resource: Ints
    initial_hours: Floats  # by resource: hours on line as the day begins, or minus the hours off
    min_run_hours: Floats  # by resource
    min_down_hours: Floats  # by train: the longest among its configurations

    @classmethod
    def of(cls, table: pl.DataFrame, slot_count: int) -> "DayFleet":
        resource_of_row, first_rows = number_groups(table, ["resource"])
        name_if_alone = pl.when(pl.col("train").is_null()).then("resource")
        resources = table[first_rows].with_columns(name_if_alone=name_if_alone)
        train_of_resource, first_resources = number_groups(resources, ["train", "name_if_alone"])
        train_count = len(first_resources)
        initial_hours = floats(table, "initial_hours", if_empty=-np.inf)  # off, and free to start
        min_run_hours = floats(table, "min_run_hours", if_empty=0.0)
        min_down_hours = floats(table, "min_down_hours", if_empty=0.0)
        return cls(
            table=table,
            slot_count=slot_count,
            train_count=train_count,
            resource_of_row=resource_of_row,
            slot_of_row=ints(table, "slot"),
            train_of_resource=train_of_resource,
            initial_hours=max_by_group(resource_of_row, initial_hours, len(resources)),
            min_run_hours=max_by_group(resource_of_row, min_run_hours, len(resources)),
            min_down_hours=max_by_group(train_of_resource[resource_of_row], min_down_hours, train_count),
        )

    @property
    def train_of_row(self) -> Ints:
        return self.train_of_resource[self.resource_of_row]

    @property
    def begins_online(self) -> Flags:
        """By resource."""
        return self.initial_hours > 0

    def by_resource_and_slot(self, values: NDArray[Any], if_absent: float) -> NDArray[Any]:
        """Lay out a value for each row of the table, with a resource's hours side by side."""
        laid_out = np.full((len(self.train_of_resource), self.slot_count), if_absent, values.dtype)
        laid_out[self.resource_of_row, self.slot_of_row] = values
        return laid_out

    def trains_with(self, is_marked: Flags) -> Flags:
        """Whether each train has a row that is marked."""
        return sum_by_group(self.train_of_row, is_marked, self.train_count) > 0


def add_commitments(
    program: Program, fleet: DayFleet, *, online_cost: Floats, may_prefer_off: Flags, is_deenergized: Flags
) -> Ints:
    """Add `on` for each row of `resources`, and its constraints (Nodal Protocols 4.5.1(4)(c)(ii)(B)).

    Returns those columns. An hour on line costs `online_cost`. `may_prefer_off` marks the rows whose offers give a
    reason to be off line.
    """
    startup_cost = floats(fleet.table, "startup_cost", if_empty=0.0)
    has_configurations = np.bincount(fleet.train_of_resource, minlength=fleet.train_count) > 1
    has_min_run = fleet.min_run_hours > 1
    has_min_down = fleet.min_down_hours > 1
    must_be_on, may_be_on = _commitment_bounds(fleet, is_deenergized)

    # Where being on line costs nothing, a resource is on line: it could not set a price if left off by chance.
    has_min_times = has_min_down[fleet.train_of_row] | has_min_run[fleet.resource_of_row]
    has_a_choice = has_configurations | fleet.trains_with(may_prefer_off | has_min_times | (startup_cost > 0))
    must_be_on = np.where(has_a_choice[fleet.train_of_row], must_be_on, may_be_on)

    columns = program.add_columns(Role.BINARY, cost=online_cost, lower=must_be_on, upper=may_be_on)
    on = fleet.by_resource_and_slot(columns, NONE)
    is_undecided = fleet.trains_with(must_be_on != may_be_on)
    _add_one_configuration(program, fleet, on, has_configurations)
    _add_startup_costs(program, fleet, on, startup_cost)
    _add_min_run_times(program, fleet, on, is_undecided[fleet.train_of_resource] & has_min_run)
    _add_min_down_times(program, fleet, on, is_undecided & has_min_down)
    return columns


def _commitment_bounds(fleet: DayFleet, is_deenergized: Flags) -> tuple[Flags, Flags]:
    """Which rows must be on line, and which may be.

    A given commitment stands. Other hours first serve out a minimum run or down time that began the day before.
    """
    is_given_on = flags(fleet.table, pl.col("commitment") == "on")
    is_given_off = flags(fleet.table, pl.col("commitment") == "off") | is_deenergized

    run_hours_left = np.where(fleet.begins_online, fleet.min_run_hours - fleet.initial_hours, 0)
    train_initial_hours = max_by_group(fleet.train_of_resource, fleet.initial_hours, fleet.train_count)
    down_hours_left = np.where(train_initial_hours < 0, fleet.min_down_hours + train_initial_hours, 0)
    is_still_running = fleet.slot_of_row < run_hours_left[fleet.resource_of_row]
    is_still_down = fleet.slot_of_row < down_hours_left[fleet.train_of_row]

    may_be_on = ~is_given_off & (is_given_on | ~is_still_down)
    must_be_on = may_be_on & (is_given_on | is_still_running)
    return must_be_on, may_be_on


def _add_one_configuration(program: Program, fleet: DayFleet, on: Ints, trains: Flags) -> None:
    """Add for each of these trains and each hour: sum(on of its configurations) <= 1."""
    rows = _add_hourly_caps(program, fleet, trains, upper=1.0)
    program.add_terms(rows[fleet.train_of_resource], on)


def _add_startup_costs(program: Program, fleet: DayFleet, on: Ints, startup_cost: Floats) -> None:
    """Add for each train and hour: cost paid >= sum(start-up cost * (on - on before)), and cost paid >= 0.

    So a start costs its Startup Offer (Nodal Protocols 4.5.1(4)(b)), and a move to another configuration costs the
    rise in start-up cost, if there is one.
    """
    train = fleet.train_of_resource
    costs = fleet.by_resource_and_slot(startup_cost, 0.0)
    has_cost = fleet.trains_with(startup_cost > 0)
    already_started = sum_by_group(train, np.where(fleet.begins_online, costs[:, 0], 0.0), fleet.train_count)
    rows = _add_hourly_caps(program, fleet, has_cost, upper=0.0, first_upper=already_started)
    cost_paid = _add_hourly_columns(program, fleet, has_cost, cost=1.0, upper=np.inf)
    program.add_terms(rows, cost_paid, -1.0)
    program.add_terms(rows[train], on, costs)
    program.add_terms(rows[train, 1:], on[:, :-1], -costs[:, 1:])


def _add_min_run_times(program: Program, fleet: DayFleet, on: Ints, resources: Flags) -> None:
    """Add for each of these resources and each hour:

    start >= on - on before
    sum(starts in the last `min_run_hours`) <= on
    """
    starts = _add_hourly_columns(program, fleet, resources, cost=0.0, upper=1.0)
    on_before_day = fleet.begins_online.astype(np.float64)
    start_rows = _add_hourly_caps(program, fleet, resources, upper=0.0, first_upper=on_before_day)
    program.add_terms(start_rows, starts, -1.0)
    program.add_terms(start_rows, on)
    program.add_terms(start_rows[:, 1:], on[:, :-1], -1.0)

    run_rows = _add_hourly_caps(program, fleet, resources, upper=0.0)
    program.add_terms(run_rows, on, -1.0)
    _add_recent_terms(program, run_rows[resources], starts[resources], fleet.min_run_hours[resources])


def _add_min_down_times(program: Program, fleet: DayFleet, on: Ints, trains: Flags) -> None:
    """Add for each of these trains and each hour, with `on` summed over its configurations:

    stop >= on before - on
    sum(stops in the last `min_down_hours`) <= 1 - on
    """
    train = fleet.train_of_resource
    stops = _add_hourly_columns(program, fleet, trains, cost=0.0, upper=1.0)
    on_before_day = sum_by_group(train, fleet.begins_online, fleet.train_count)
    stop_rows = _add_hourly_caps(program, fleet, trains, upper=0.0, first_upper=-on_before_day)
    program.add_terms(stop_rows, stops, -1.0)
    program.add_terms(stop_rows[train], on, -1.0)
    program.add_terms(stop_rows[train, 1:], on[:, :-1])

    down_rows = _add_hourly_caps(program, fleet, trains, upper=1.0)
    program.add_terms(down_rows[train], on)
    _add_recent_terms(program, down_rows[trains], stops[trains], fleet.min_down_hours[trains])


def _add_recent_terms(program: Program, rows: Ints, columns: Ints, hours: Floats) -> None:
    """Add to each hour's row the columns of the last `hours`, that hour included. All go by resource, or by train."""
    slots = np.arange(rows.shape[1])
    hours_ago = np.subtract.outer(slots, slots)
    is_recent = (hours_ago >= 0) & (hours_ago < hours[:, None, None])
    owner, slot, recent_slot = np.nonzero(is_recent)
    program.add_terms(rows[owner, slot], columns[owner, recent_slot])


def _add_hourly_caps(
    program: Program, fleet: DayFleet, wanted: Flags, *, upper: float, first_upper: Floats | None = None
) -> Ints:
    """Add a row with sum of its terms <= upper, for each hour of each resource or train that is wanted.

    The first hour has no `on before` among the columns, so `first_upper` takes that term into its bound.
    """
    bounds = np.full((len(wanted), fleet.slot_count), upper)
    if first_upper is not None:
        bounds[:, 0] = first_upper
    return program.add_caps(bounds, where=_in_every_hour(wanted, fleet))


def _add_hourly_columns(program: Program, fleet: DayFleet, wanted: Flags, *, cost: float, upper: float) -> Ints:
    """Add a column with 0 <= value <= upper, for each hour of each resource or train that is wanted."""
    where = _in_every_hour(wanted, fleet)
    columns = program.add_columns(Role.PRICE_TAKER, cost=cost, upper=np.full(where.sum(), upper))
    return scatter(columns, where)


def _in_every_hour(wanted: Flags, fleet: DayFleet) -> Flags:
    return np.broadcast_to(wanted[:, None], (len(wanted), fleet.slot_count))
