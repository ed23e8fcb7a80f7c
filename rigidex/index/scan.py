"""The vectors nearest to one query, by a scan.

The k-th neighbour is usually so far away that the cells of an index would exclude little. A scan of a few
telling columns, stored column by column, excludes as much at a nanosecond per vector.
"""

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints
from rigidex.index.vectors import row_gap, telling_columns
from rigidex.jit import entry, inlined

_COLUMNS = 10
_ROWS_AT_ONCE = 512


class Scanner:
    def __init__(self, vectors: Floats32) -> None:
        self._vectors = vectors
        self._columns = telling_columns(vectors, _COLUMNS)
        self._heads = np.ascontiguousarray(vectors[:, self._columns].T)

    def near(
        self, queries: Floats32, query: int, rows: range, radius: float, most: int | None = None
    ) -> tuple[Ints, Floats]:
        """The rows within ``radius`` of a query in L∞, or the nearest ``most``, and their distances."""
        found, gaps = np.empty(most or len(rows), np.int64), np.empty(most or len(rows))
        head = queries[query, self._columns]
        count = _scan(
            self._heads,
            self._vectors,
            head,
            queries,
            query,
            rows.start,
            rows.stop,
            radius,
            most is not None,
            found,
            gaps,
        )
        return found[:count], gaps[:count]


@entry
def _scan(
    heads: Floats32,
    vectors: Floats32,
    head: Floats32,
    queries: Floats32,
    query: int,
    start: int,
    end: int,
    radius: float,
    only_nearest: bool,
    found: Ints,
    gaps: Floats,
) -> int:
    partial = np.empty(_ROWS_AT_ONCE, np.float32)
    count = 0
    for first in range(start, end, _ROWS_AT_ONCE):
        size = min(_ROWS_AT_ONCE, end - first)
        for place in range(np.uint64(size)):
            partial[place] = 0.0
        for column in range(len(head)):
            _raise_gaps(partial, heads[column, first : first + size], head[column])
        for place in range(np.uint64(size)):
            if partial[place] <= radius:
                row = first + int(np.int64(place))
                gap = row_gap(vectors, row, queries, query)
                if gap <= radius:
                    count = min(count + 1, len(found))
                    slot = count - 1
                    while only_nearest and slot > 0 and gaps[slot - 1] > gap:
                        found[slot], gaps[slot] = found[slot - 1], gaps[slot - 1]
                        slot -= 1
                    found[slot], gaps[slot] = row, gap
                    radius = gaps[count - 1] if only_nearest and count == len(found) else radius
    return count


@inlined
def _raise_gaps(gaps: Floats32, values: Floats32, value: np.float32) -> None:
    for place in range(np.uint64(len(values))):
        gap = abs(values[place] - value)
        # The addition prevents a masked store, which is slow on AMD processors.
        gaps[place] = (gap if gap > gaps[place] else gaps[place]) + np.float32(0.0)
