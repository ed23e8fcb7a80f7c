"""A plain scan in which each query has its own radius, and meets only the last so many of the vectors."""

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints
from rigidex.compiling.decorators import entry
from rigidex.index.vectors import row_gap


def near_in_suffixes(
    queries: Floats32, query_groups: Ints, starts: Ints, radii: Floats, vectors: Floats32, groups: Ints
) -> tuple[Ints, Floats]:
    """The pairs (query, vector) of one group within L∞ of the radius, from each query's start; and L∞."""
    room = int((len(vectors) - starts).sum()) + 1
    pairs, gaps = np.empty((room, 2), np.int64), np.empty(room)
    count = _scan_suffixes(queries, query_groups, starts, radii, vectors, groups, pairs, gaps)
    return pairs[:count], gaps[:count]


@entry
def _scan_suffixes(
    queries: Floats32,
    query_groups: Ints,
    starts: Ints,
    radii: Floats,
    vectors: Floats32,
    groups: Ints,
    pairs: Ints,
    gaps: Floats,
) -> int:
    count = 0
    for query in range(len(queries)):
        for vector in range(starts[query], len(vectors)):
            if groups[vector] == query_groups[query]:
                gap = row_gap(queries, query, vectors, vector)
                pairs[count, 0], pairs[count, 1], gaps[count] = query, vector, gap
                count += gap <= radii[query]
    return count
