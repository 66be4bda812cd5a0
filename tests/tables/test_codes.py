"""The fast paths of large tables, against plain Python."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from fastsettle.tables.codes import FEW_NAMES, FEW_ROWS, SAMPLE_ROWS, SHORT_ROWS, code_text, positions
from fastsettle.tables.groups import Groups, Index, group_rows, has_repeats
from fastsettle.tables.runs import MIN_ROWS, Runs, run_starts

ROWS = 6 * SAMPLE_ROWS


def near_twins(longest):
    """Texts of every length, and for each, those that differ from it in one byte."""
    plain = ["x" * length for length in range(1, longest + 1)]
    return plain + [text[:at] + "y" + text[at + 1 :] for text in plain for at in range(len(text))]


def coded_texts(series, threads):
    coded, changed = code_text(series, lambda texts: texts, threads)
    assert not changed
    assert coded.names.to_list() == sorted(set(series.to_list()) - {None})
    return coded.texts().to_list()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("dtype", ["text", "enum", "categorical"])
@pytest.mark.parametrize("longest", [12, 45, 90])
def test_texts_keep_their_identity_whatever_their_length(longest, dtype, threads):
    random, names = np.random.default_rng(longest), near_twins(longest)
    texts = [names[at] for at in random.integers(0, len(names) - 5, ROWS)] + names[-5:]  # some names come only last
    series = pl.Series(texts).cast({"text": pl.String, "enum": pl.Enum(names[::-1])}.get(dtype, pl.Categorical))
    assert coded_texts(series, threads) == texts


@pytest.mark.parametrize("rows", [1, FEW_ROWS, FEW_ROWS + 1, SHORT_ROWS, SHORT_ROWS + 1, ROWS])
@pytest.mark.parametrize("name_count", [3, 3000, 40_000])
def test_gathered_texts_are_coded_by_their_views_however_many_there_are(rows, name_count):
    """A gathered column has one view for each text. Each long text here is in two places, so it has two."""
    names = pl.Series([f"{number % name_count:0{number % name_count % 30}}" for number in range(2 * name_count)])
    series = names[np.random.default_rng(0).integers(0, name_count + name_count // 50 + 1, rows)]
    assert coded_texts(series, 2) == series.to_list()


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_nulls_chunks_and_slices_are_coded_in_place(dtype):
    names = [*near_twins(25), None, "é", "名前"]
    texts = [names[at] for at in np.random.default_rng(0).integers(0, len(names), ROWS)]
    cuts = [0, 7, 5000, 70_001, ROWS]
    series = pl.concat([pl.Series(texts[a:b], dtype=dtype) for a, b in pairwise(cuts)], rechunk=False)
    assert coded_texts(series[3:], 2) == texts[3:]


@pytest.mark.parametrize("count", [10, FEW_NAMES])
def test_names_are_found_among_few_or_many(count):
    names = pl.Series(sorted(f"N{number}" for number in range(count)))
    assert positions(pl.Series([names[3], "A", None, "Z", names[-1]]), names).tolist() == [3, -1, -1, -1, count - 1]


@pytest.mark.parametrize("dtype", [pl.UInt8, pl.Int64, pl.String])
def test_runs_start_wherever_a_value_changes(dtype):
    sizes = np.random.default_rng(0).choice([1, 2, 63, 64, 65, 511, 512, 513, 1000], 400)
    series = pl.Series(np.repeat(np.arange(400) % 251, sizes)).cast(dtype)
    assert run_starts(series, 1).tolist() == (np.cumsum(sizes) - sizes).tolist()


def test_column_that_changes_often_has_no_runs():
    assert run_starts(pl.Series(np.append(np.zeros(MIN_ROWS, int), np.arange(MIN_ROWS))), 1) is None


@pytest.mark.parametrize("spread", [1, 100_000], ids=["grid", "hashed"])
@pytest.mark.parametrize("columns", [1, 2, 3])
def test_index_finds_the_first_row_with_a_key(columns, spread):
    random = np.random.default_rng(0)
    own, other = (random.integers(-reach, reach, (columns, 300), np.int32) * spread for reach in (4, 6))
    first = {key: row for row, key in reversed(list(enumerate(zip(*own, strict=True))))}
    assert Index(list(own)).find(list(other)).tolist() == [first.get(key, -1) for key in zip(*other, strict=True)]


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1], [0, 1, 0, 2]], ids=["sorted", "grouped", "split"])
def test_rows_are_grouped_in_input_order(order):
    starts, rows = np.arange(len(order)) * 50, 50 * len(order)
    major, minor = Runs(starts, np.array(order, np.int32), rows), Runs(starts[:1], np.zeros(1, np.int32), rows)
    groups = group_rows(major, minor, Index([np.arange(3, dtype=np.int32), np.zeros(3, np.int32)]), 3, 1)
    assert isinstance(groups, Groups)
    grouped = groups.grouped(np.arange(rows))
    for group, (start, stop) in enumerate(zip(*groups.spans, strict=True)):
        assert grouped[start:stop].tolist() == np.flatnonzero(major.expanded == group).tolist()
    assert groups.ungrouped(grouped).tolist() == list(range(rows))


@pytest.mark.parametrize(
    ("leading", "last_run", "repeats"),
    [([0, 1, 2], range(100), False), ([0, 1, 2], [*range(99), 0], True), ([0, 1, 0], range(99, 199), True)],
)
def test_repeated_key_is_found_within_a_run_or_across_runs(leading, last_run, repeats):
    runs = Runs(np.arange(3) * 100, np.array(leading, np.int32), 300)
    assert has_repeats([runs, np.array([*range(100), *range(100), *last_run], np.int32)], 1) == repeats
