"""Tiles that keep their distances, for repeating a deduplication at other thresholds."""

from typing import Any

import numpy as np

from rigidex.arrays import Ints
from rigidex.search.cascade.block import Block
from rigidex.search.cascade.matches import Matches
from rigidex.search.dedup import Deduplication
from rigidex.search.inputs.groups import with_partners
from rigidex.search.results.columns import DUPLICATE
from rigidex.search.runners.threads import Work
from rigidex.search.tiling.plan import Plan
from rigidex.search.tiling.tile import Tile, loaded_bytes

_REMEMBERED_BYTES = 256 << 20


class _RememberingBlock(Block):
    """Measures no pair twice. Most structures keep their representative from one threshold to the next."""

    def __init__(self, tile: Tile, distances: dict[tuple[int, int], float], work: Work) -> None:
        super().__init__(tile.space(), tile.groups, work)
        self._distances = dict(distances)
        self._beyond: dict[tuple[int, int], float] = {}

    def within(self, other: Block, pairs: Ints, threshold: float, work: Work) -> Matches:
        keys = list(zip(*pairs.T.tolist(), strict=True))
        new = [key for key in keys if key not in self._distances and self._beyond.get(key, -1) < threshold]
        if new:
            found = super().within(other, np.array(new), threshold, work)
            self._beyond.update(dict.fromkeys(new, threshold))
            self._distances.update(_by_pair(found))
        distances = np.array([self._distances.get(key, np.inf) for key in keys])
        return Matches(pairs, distances).where(distances <= threshold)


def _by_pair(matches: Matches) -> dict[Any, float]:
    return dict(zip(map(tuple, matches.pairs.tolist()), matches.distances.tolist(), strict=True))


class RememberingTile:
    """Whole groups in keep order, with the distances that the run found among them."""

    def __init__(self, result: Deduplication, rows: Ints) -> None:
        self._result, self._rows = result, rows
        self._block: Block | None = None

    def block(self, work: Work) -> Block:
        if self._block is None:
            result, rows = self._result, self._rows
            (followers,) = np.nonzero(result.status[rows] == DUPLICATE)
            by_row = np.argsort(rows)
            leaders = by_row[np.searchsorted(rows, result.representatives[rows[followers]], sorter=by_row)]
            distances = np.asarray(result.table.columns["distance"])[rows[followers]]
            found = Matches(np.column_stack([followers, leaders]), distances)
            self._block = _RememberingBlock(Tile(result.structures, rows), _by_pair(found), work)
        return self._block


def remembering_tiles(result: Deduplication) -> list[RememberingTile] | None:
    """None unless the run is a plain leader walk that fits in memory."""
    plain = result.policy.linkage == "leader" and result.reference is None
    if not plain or loaded_bytes(result.structures).sum() > _REMEMBERED_BYTES:
        return None
    rows = result.order[with_partners(result.structures.subset(result.order).groups)]
    plan = Plan(result.structures.subset(rows))
    return [RememberingTile(result, rows[plan.rows(bundle)]) for bundle in range(len(plan.bytes))]
