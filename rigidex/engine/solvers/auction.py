"""Starting a `transport` from prices that an auction has found on the bounds alone.

From no prices, the search for paths refines many entries that only look cheap because their column has not
yet become dear. In an auction each row takes its cheapest column from its holder, and makes it a step dearer.
Any prices are a valid start, so the auction affects speed only.
"""

from typing import Any

import numpy as np

from rigidex.arrays import Ints
from rigidex.compiling.decorators import inlined, kernel
from rigidex.engine.numerics.scalars import NO_LIMIT, fill, unsigned
from rigidex.engine.numerics.selection import place_of_least
from rigidex.engine.solvers.transport import (
    EXACT,
    SHARP,
    TIGHT,
    Refine,
    Transport,
    refine_entry,
    solve_from_row_prices,
)

# The step, as a share of a row's typical cost. Each round takes a third of the last one's.
_FIRST_STEP, _ROUNDS = 0.14, 3
# The last few rows of a round would take as many bids as all the others.
_LEFT_OVER, _MOST_BIDS_PER_ROW = 0.01, 40
_SMALLEST_BLOCK, _SAMPLED = 96, 16
_NOBODY = -1


@kernel
def solve_after_auction(
    work: Transport, refine: Refine, problem: Any, contested: float, cutoff: float, stop: Ints
) -> float:
    """`solve_transport` for the Earth Mover's distance.

    Only a one-to-one problem has auctions, in the blocks whose rows typically cost more than ``contested``.
    """
    fill(work.column_price, 0.0)
    for block in range(len(work.row_blocks) - 1):
        rows = work.row_blocks[block], work.row_blocks[block + 1]
        columns = work.column_blocks[block], work.column_blocks[block + 1]
        if len(work.supply) == len(work.demand) and rows[1] - rows[0] >= _SMALLEST_BLOCK:
            typical = 0.0
            for sample in range(_SAMPLED):
                row = rows[0] + sample * (rows[1] - rows[0]) // _SAMPLED
                typical += work.label[_cheapest(work, refine, problem, row, columns, TIGHT, stop)] / _SAMPLED
            for turn in range(_ROUNDS if typical > contested else 0):
                step = _FIRST_STEP * typical / 3.0**turn
                _bid(work, refine, problem, columns, SHARP if turn else TIGHT, step, stop)
        for row in range(rows[0], rows[1]):
            if stop[0]:
                return np.nan
            work.row_price[row] = work.label[_cheapest(work, refine, problem, row, columns, EXACT, stop)]
    return solve_from_row_prices(work, refine, problem, cutoff, stop)


@inlined
def _bid(
    work: Transport, refine: Refine, problem: Any, block: tuple[int, int], level: int, step: float, stop: Ints
) -> None:
    """One round, in a block whose rows are numbered as its columns are."""
    queue, holders = work.tree, work.reached_from
    size = waiting = block[1] - block[0]
    for place in range(size):
        queue[place], holders[block[0] + place] = block[0] + place, _NOBODY
    for bid in range(_MOST_BIDS_PER_ROW * size):
        if waiting <= _LEFT_OVER * size or stop[0]:
            break
        row = queue[bid % size]
        column = _cheapest(work, refine, problem, row, block, level, stop)
        work.column_price[column] -= step
        queue[(bid + waiting) % size] = outbid = holders[column]
        holders[column], waiting = row, waiting - (outbid == _NOBODY)


@kernel
def _cheapest(
    work: Transport, refine: Refine, problem: Any, row: int, block: tuple[int, int], level: int, stop: Ints
) -> int:
    """The row's column of least cost less price, known at least to ``level``. That amount is its label."""
    start, end = block
    labels, prices, costs = work.label[start:end], work.column_price[start:end], work.cost[row]
    for place in range(unsigned(end - start)):
        labels[place] = costs[place] - prices[place]
    while True:
        cheapest = place_of_least(labels)
        if work.level[row, cheapest] >= level or stop[0]:
            return start + cheapest
        refine_entry(work, refine, problem, row, start + cheapest, start, 0.0, NO_LIMIT)
        labels[cheapest] = costs[cheapest] - prices[cheapest]
