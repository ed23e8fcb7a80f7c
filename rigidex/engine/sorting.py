"""Sorting many short lists at once."""

from rigidex.arrays import Floats
from rigidex.engine.scalars import larger, smaller, unsigned
from rigidex.jit import inlined, kernel


@inlined
def _order_rows(table: Floats, upper: int, lower: int, width: int) -> None:
    for column in range(unsigned(width)):
        first, second = table[upper, column], table[lower, column]
        table[upper, column] = smaller(first, second)
        table[lower, column] = larger(first, second)


@kernel
def sort_columns(table: Floats, start: int, stop: int, width: int) -> None:
    """Sort rows start to stop of each of the first ``width`` columns, in place.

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
            for row in range(count - gap):
                if row & phase == wanted:
                    _order_rows(table, start + row, start + row + gap, width)
            gap, wanted = merged - phase, phase
            merged //= 2
        phase //= 2
