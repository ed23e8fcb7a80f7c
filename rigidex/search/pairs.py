"""Every pair within a threshold, and the matrix of all distances."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rigidex.arrays import Floats
from rigidex.errors import LimitError
from rigidex.search.cascade.block import exact_distances
from rigidex.search.cascade.join import join_across, join_within
from rigidex.search.checks import checked_columns, checked_distance
from rigidex.search.inputs.given import load
from rigidex.search.inputs.groups import comparable_pairs, with_partners
from rigidex.search.options import Comparison
from rigidex.search.results.cautions import Found, cautions
from rigidex.search.results.columns import pairs_columns
from rigidex.search.results.notes import broken_crystals, no_matches
from rigidex.search.results.table import Table
from rigidex.search.runners.threads import Runner, Work, shares
from rigidex.search.tiling.plan import Plan
from rigidex.search.tiling.tile import Tile

# The condensed matrix of this many structures takes 1.6 GB.
MAX_MATRIX_STRUCTURES = 20_000
_PAIRS_AT_ONCE = 32_768


def find_pairs(
    structures: Any,
    threshold: float,
    against: Any,
    columns: Iterable[str] | None,
    comparison: Comparison,
    runner: Runner,
) -> Table:
    threshold, properties = checked_distance("threshold", threshold), checked_columns(columns)
    own, reference = load(structures, against, comparison)
    if reference is None:
        matches = join_within(own, threshold, runner)
        total, comparable = len(own) * (len(own) - 1) // 2, comparable_pairs(own.groups)
    else:
        matches = join_across(own, Plan(reference), threshold, runner)
        total, comparable = len(own) * len(reference), comparable_pairs(own.groups, reference.groups)
    runner.funnel.add(all=total, comparable=comparable, exact=0)
    rows = pairs_columns(own, reference or own, matches, properties, runner)
    counts = {"structures": len(own), "pairs": len(matches.pairs), "threshold": threshold}
    notes = cautions([Found(own, reference or own, matches)], threshold, runner, counts)
    notes += [] if len(matches.pairs) else no_matches(own, reference, counts)
    notes += broken_crystals(own, counts)
    return Table(rows, counts, runner.funnel.stages(), own.comparison.describe(), notes)


def condensed_distances(structures: Any, comparison: Comparison, runner: Runner) -> Floats:
    """All distances, in the order of ``scipy.spatial.distance.pdist``."""
    everything, _ = load(structures, None, comparison)
    count = len(everything)
    if count > MAX_MATRIX_STRUCTURES:
        raise LimitError(
            f"a distance matrix takes at most {MAX_MATRIX_STRUCTURES:,} structures, not {count:,}; "
            "use pairs, which lists only the near ones"
        )
    matrix = np.full(count * (count - 1) // 2, np.inf)

    def fill_group(tile: Tile, work: Work) -> None:
        space = tile.space()
        starts, members = tile.rows * (2 * count - tile.rows - 3) // 2 - 1, np.arange(len(tile))
        for share in shares(len(tile) - 1, 1 + _PAIRS_AT_ONCE // len(tile)):
            firsts, seconds = np.nonzero(members[share, None] < members)
            pairs = np.column_stack([firsts + share.start, seconds])
            matrix[starts[pairs[:, 0]] + tile.rows[seconds]] = exact_distances(
                space, space, pairs, np.inf, work
            )

    rows = with_partners(everything.groups)
    rows = rows[np.argsort(everything.groups[rows], kind="stable")]
    groups = np.split(rows, np.unique(everything.groups[rows], return_index=True)[1][1:])
    tiles = [Tile(everything, members) for members in groups if len(members)]
    runner.run("Comparing", fill_group, tiles, [len(tile) for tile in tiles])
    return matrix
