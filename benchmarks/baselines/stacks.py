"""Stacks of divisible offers in NumPy and HiGHS. Prices and kW have the shape (auctions, offers)."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np

from fastsettle.support.threads import thread_count


def by_argsort(price, kw, need):
    """Ties go to whichever offer the sort puts first."""
    order = np.argsort(price, axis=1)
    order += np.arange(0, price.size, price.shape[1])[:, None]  # flat indices are faster than take_along_axis
    stacked = kw.ravel()[order]
    left = need.astype(kw.dtype)[:, None] - np.cumsum(stacked, axis=1, dtype=kw.dtype)
    marginal = np.minimum(np.count_nonzero(left > 0, axis=1), price.shape[1] - 1)
    left += stacked
    awarded = np.empty_like(kw)
    awarded.ravel()[order] = np.clip(left, 0, stacked, out=left)
    return price.ravel()[order[np.arange(len(order)), marginal]], awarded


def by_packed_sort(price, kw, need):
    """Price and kW in one integer, which NumPy sorts with vector instructions. Ties share, rounded down."""
    packed = price.astype(np.int64)
    packed <<= 32
    packed |= kw
    packed.sort(axis=1)
    reached = np.cumsum(packed.view(np.int32)[:, ::2], axis=1, dtype=np.int32)
    marginal = np.minimum(np.count_nonzero(reached < need.astype(np.int32)[:, None], axis=1), price.shape[1] - 1)
    clearing = (packed[np.arange(len(packed)), marginal] >> 32).astype(np.int32)
    awarded = kw * (price < clearing[:, None])
    tied = np.flatnonzero(price == clearing[:, None])
    auction, tied_kw = tied // price.shape[1], kw.ravel()[tied]
    share = np.minimum((need - awarded.sum(axis=1, dtype=np.int32)) / np.bincount(auction, tied_kw), 1)
    awarded.ravel()[tied] = tied_kw * share[auction]
    return clearing, awarded


def in_blocks(job, rows, *arrays):
    """`job` on a few rows at a time, which stay in the cache, on all cores. Returns each block's answer."""
    blocks = [[array[first : first + rows] for array in arrays] for first in range(0, len(arrays[0]), rows)]
    with ThreadPoolExecutor(thread_count(None)) as pool:
        return list(pool.map(lambda block: job(*block), blocks))


def by_highs(price, kw, need):
    """One linear program for each auction. Returns the highest accepted prices, the duals and the least costs."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("solver", "simplex")
    offers = price.shape[1]
    model = highspy.HighsLp()
    model.num_col_, model.num_row_, model.col_lower_ = offers, 1, np.zeros(offers)
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = np.arange(offers + 1), np.zeros(offers, int), np.ones(offers)
    answers = []
    for prices, sizes, wanted in zip(price.astype(float), kw.astype(float), need, strict=True):
        model.col_cost_, model.col_upper_ = prices, sizes
        model.row_lower_ = model.row_upper_ = [min(wanted, sizes.sum())]
        solver.passModel(model)
        solver.run()
        solution = solver.getSolution()
        accepted = np.array(solution.col_value) > 0.5
        answers.append((prices[accepted].max(), solution.row_dual[0], solver.getObjectiveValue()))
    return np.array(answers).T
