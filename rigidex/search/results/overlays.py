"""The RMSD column: an overlay of each pair in a result."""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.search.cascade.matches import Matches
from rigidex.search.checks import DECIMALS
from rigidex.search.inputs.collection import Collection
from rigidex.search.inputs.limits import MAX_MOLECULE_ATOMS
from rigidex.search.runners.threads import Runner, Work, shares
from rigidex.search.tiling.tile import Tile

_ATOMS_PER_OVERLAY_TASK = 40_000
_OVERLAYS_AT_ONCE = 64
# The result of one query is overlaid in less time than it takes to hand it to a thread and back.
_BRIEF_ATOM_PAIRS = 10_000


def rmsds(firsts: Collection, seconds: Collection, matches: Matches, runner: Runner) -> Floats:
    """The RMSD of an overlay of each pair; NaN where there is none."""
    if firsts.comparison.metric == "rmsd":
        return matches.distances.copy()
    pairs = matches.pairs
    found = np.full(len(pairs), np.nan)
    ours, theirs = firsts.subset(pairs[:, 0]), seconds.subset(pairs[:, 1])
    sizes, other_sizes, crystals = ours.sizes, theirs.sizes, ours.periodic
    fitting = (sizes == other_sizes) & (sizes <= MAX_MOLECULE_ATOMS["bottleneck"])
    parts = []
    for family in (crystals, fitting & ~crystals & (firsts.dimension == 3)):
        if len(chosen := family.nonzero()[0]):
            largest = int(np.maximum(sizes, other_sizes)[chosen].max(initial=1))
            parts += [chosen[share] for share in shares(len(chosen), 1 + _ATOMS_PER_OVERLAY_TASK // largest)]
    tasks = [_task(firsts, seconds, pairs[part]) for part in parts]
    if (
        len(tasks) == 1
        and runner.shares_tasks
        and not crystals.any()
        and (sizes**2).sum() <= _BRIEF_ATOM_PAIRS
    ):
        found[parts[0]] = _overlay_tiles(tasks[0], Work())
    elif tasks:
        found[np.concatenate(parts)] = np.concatenate(
            runner.run("Overlaying", _overlay_tiles, tasks, [len(part) for part in parts])
        )
    return found


def _task(firsts: Collection, seconds: Collection, pairs: Ints) -> tuple[Tile, Tile, Ints]:
    """Each structure once, however many pairs it is in."""
    ours, theirs = (np.array(sorted(set(rows))) for rows in pairs.T.tolist())
    placed = np.column_stack([ours.searchsorted(pairs[:, 0]), theirs.searchsorted(pairs[:, 1])])
    return Tile(firsts, ours), Tile(seconds, theirs), placed


def _overlay_tiles(task: tuple[Tile, Tile, Ints], work: Work) -> Floats:
    first, second, pairs = task[0].space(with_vectors=False), task[1].space(with_vectors=False), task[2]
    shifts = np.full((len(pairs), 2), np.nan)
    work.map(
        lambda share: first.write_shifts(second, pairs[share], work, shifts[share]),
        shares(len(pairs), min(_OVERLAYS_AT_ONCE, 1 + len(pairs) // (2 * work.jobs - 1))),
    )
    return shifts[:, 0].round(DECIMALS)
