"""Sorting many short lists at once."""

from rigidex.arrays import Floats
from rigidex.compiling.decorators import inlined, kernel
from rigidex.compiling.extremes import larger, smaller
from rigidex.compiling.lanes import LANES, lanes_max, lanes_min, load, store


@inlined
def _order_lines(table: Floats, upper: int, lower: int, width: int) -> None:
    whole = width - width % LANES
    for column in range(0, whole, LANES):
        firsts, seconds = load(table, upper, column), load(table, lower, column)
        # Without the addition LLVM turns this into a masked store, which is several times as slow on AMD.
        store(table, upper, column, lanes_min(firsts, seconds) + 0.0)
        store(table, lower, column, lanes_max(firsts, seconds))
    for extra in range(width % LANES):
        first, second = table[upper, whole + extra], table[lower, whole + extra]
        table[upper, whole + extra], table[lower, whole + extra] = (
            smaller(first, second),
            larger(first, second),
        )


@kernel
def sort_columns(table: Floats, start: int, stop: int, width: int) -> None:
    """Sort lines start to stop of each of the first ``width`` columns, in place.

    This is Batcher's merge exchange. Its comparisons do not depend on the data, so all columns go through
    it together in vector registers, with no branch to mispredict.
    """
    count = stop - start
    top = 1
    while 2 * top < count:
        top *= 2
    phase = top
    while phase > 0:
        merged, wanted, gap = top, 0, phase
        while gap > 0:
            for line in range(count - gap):
                if line & phase == wanted:
                    _order_lines(table, start + line, start + line + gap, width)
            gap, wanted = merged - phase, phase
            merged //= 2
        phase //= 2
