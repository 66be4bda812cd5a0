"""Stored inputs and seeds give the release's answers. Tables, trailing columns and Enum categories may be added."""

from functools import partial

import pytest

from tests.released.outputs import RESULTS, SIMULATIONS, SYNTHETIC
from tests.released.stored import FOLDER, plain_tables, recorded


def assert_as_released(name, frames, float_tolerance=None):
    tables = plain_tables(frames)
    for table_name, released_columns in recorded(f"outputs/{name}").items():
        assert table_name in tables
        columns = tables[table_name]
        assert list(columns)[: len(released_columns)] == list(released_columns), table_name
        for column_name, released in released_columns.items():
            place = f"{table_name}.{column_name}"
            column = columns[column_name]
            assert column["type"] == released["type"], place

            # An Enum sorts by its categories, so the released ones keep their order.
            released_categories = released.get("categories", [])
            kept = [category for category in column.get("categories", []) if category in released_categories]
            assert kept == released_categories, place

            expected = released["values"]
            if float_tolerance and released["type"] == "Float64":
                near = partial(pytest.approx, rel=float_tolerance, abs=float_tolerance)
                expected = [None if value is None else near(value) for value in expected]
            assert column["values"] == expected, place


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_as_released(name):
    assert_as_released(name, RESULTS[name]())


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_seed_gives_the_released_draws(name):
    # Draws and quantiles of money are Decimal, and exact. The last digits of a mean follow the order of its sum.
    assert_as_released(name, SIMULATIONS[name](), float_tolerance=1e-9)


@pytest.mark.parametrize("name", SYNTHETIC)
def test_a_seed_gives_the_released_synthetic_tables(name):
    assert_as_released(name, SYNTHETIC[name]())


def test_every_recorded_answer_is_checked():
    assert {path.stem for path in (FOLDER / "outputs").iterdir()} == set(RESULTS | SIMULATIONS | SYNTHETIC)
