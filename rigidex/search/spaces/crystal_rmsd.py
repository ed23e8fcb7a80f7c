"""Crystals and slabs by RMSD: the volume per atom, then lattices and anchors, then the best overlay."""

import copy
from typing import Any

import numpy as np

from rigidex.arrays import Flags, Floats, Floats32, Ints
from rigidex.engine.overlay.crystals.common_cell import (
    common_cell,
    given_partners,
    given_supercell,
    rigid_part,
)
from rigidex.engine.overlay.crystals.primitive import Cells, PrimitiveCells
from rigidex.engine.overlay.crystals.rmsd import (
    ANY,
    EQUAL_SPECIES,
    FLOOR,
    LARGEST_RMSD,
    LEAST,
    NEAR_COPY,
    overlay_crystals,
)
from rigidex.engine.overlay.crystals.search import STRAIN, STRAIN_WEIGHT, Best, new_best
from rigidex.engine.overlay.crystals.torus import SLAB_HEIGHT
from rigidex.search.checks import DECIMALS
from rigidex.search.inputs.vacuum import full_cells
from rigidex.search.options import SLACK
from rigidex.search.runners.threads import Work
from rigidex.search.spaces.alignment import CrystalAlignment
from rigidex.search.spaces.base import ONLY_PAIR, Space
from rigidex.search.spaces.overlay_condition import ONLY_LOCALLY, OVERLAID, UNDECIDED

# In Å. Beyond this a bound costs nearly as much as the distance, which gains from a falling cut-off.
_WIDEST_SCREEN = 0.45
# In about nanoseconds per atom. A limit on shifts is tried first only while that is quick.
_EFFORT_FOR_SHIFTS = 1e6


class CrystalRmsdSpace(Space):
    """It measures no wire. Its vectors are blind to species.

    ``relations`` (pairs, our kinds, their kinds) says which sites may be paired, where a kind is the rank of
    a species in its own crystal. By default they are those of equal species.
    """

    matches_species = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._lattices = full_cells(self.batch, SLAB_HEIGHT)
        self._primitive: list[PrimitiveCells] = []  # shared with the views that `under` makes
        self.relations = EQUAL_SPECIES

    def under(self, relations: Flags) -> "CrystalRmsdSpace":
        view = copy.copy(self)
        view.relations = relations
        return view

    def related(self, other: Space, pairs: Ints, relations: Flags) -> tuple[Space, Space, Ints]:
        return self.under(relations), other, pairs

    def for_pairs(self, chosen: Any) -> "CrystalRmsdSpace":
        return self.under(self.relations[chosen]) if len(self.relations) else self

    def _cells(self, crystals: Ints, work: Work) -> Cells:
        if not self._primitive:
            with self.lock:
                self._primitive[:] = self._primitive or [PrimitiveCells(*self.packed, self._lattices)]
        return self._primitive[0].including(crystals, work.stop)

    def vectors(self, work: Work) -> Floats32:
        # The logarithms of the three singular values add up to that of the ratio of the volumes.
        volumes = np.abs(np.linalg.det(self._lattices)) / self.batch.sizes
        return (np.sqrt(STRAIN_WEIGHT / 3) * np.log(volumes)).astype(np.float32)[:, None]

    def bounds(self, other: "CrystalRmsdSpace", pairs: Ints, cutoff: float, work: Work) -> Floats:
        if self.comparison.max_shift is None or cutoff > LARGEST_RMSD:
            return self._floors(other, pairs, cutoff, work)
        limits, bounds = (cutoff, self.comparison.max_shift, _EFFORT_FOR_SHIFTS), np.full(len(pairs), np.inf)
        if len(near := np.flatnonzero(self.within_limits(other, pairs, *limits, work) != ONLY_LOCALLY)):
            bounds[near] = self.for_pairs(near)._floors(other, pairs[near], cutoff, work)
        return bounds

    def _floors(self, other: "CrystalRmsdSpace", pairs: Ints, cutoff: float, work: Work) -> Floats:
        floors = self._search(other, pairs, min(cutoff, _WIDEST_SCREEN), FLOOR, work)[0][:, 0]
        return floors if cutoff <= _WIDEST_SCREEN else np.minimum(floors, _WIDEST_SCREEN)

    def write_distances(
        self, other: "CrystalRmsdSpace", pairs: Ints, cutoff: float, work: Work, out: Floats
    ) -> None:
        rmsds, shifts = self._search(other, pairs, cutoff, LEAST, work)[0].T
        most = self.comparison.max_shift
        out[:] = rmsds if most is None else np.where(shifts.round(DECIMALS) > most, np.inf, rmsds)

    def within_limits(
        self, other: "CrystalRmsdSpace", pairs: Ints, rmsd: float, shift: float, effort: float, work: Work
    ) -> Ints:
        """The `overlay_condition` verdicts on whether any overlay has an RMSD and shifts within these."""
        goal = ANY if shift < np.inf else LEAST
        found, spent = self._search(other, pairs, rmsd + SLACK, goal, work, effort, shift + SLACK)[0].T
        work.funnel.add(overlay_effort=int(np.nansum(spent)) if goal == ANY else 0)
        return np.where(found < np.inf, OVERLAID, np.where(found == np.inf, ONLY_LOCALLY, UNDECIDED))

    def write_shifts(
        self, other: "CrystalRmsdSpace", pairs: Ints, work: Work, out: Floats, effort: float = np.inf
    ) -> None:
        """With a limited ``effort`` per atom, an overlay may be missed, or not be the best."""
        found = self._search(other, pairs, LARGEST_RMSD, LEAST, work, effort)[0]
        if len(given_up := np.flatnonzero(np.isnan(found[:, 0]))):
            limits = LARGEST_RMSD, NEAR_COPY, work, effort
            found[given_up] = self.for_pairs(given_up)._search(other, pairs[given_up], *limits)[0]
        out[:] = np.where(found < np.inf, found, np.nan)

    def alignment(
        self, other: "CrystalRmsdSpace", work: Work, effort: float = np.inf
    ) -> CrystalAlignment | None:
        found, best = self._search(other, ONLY_PAIR, LARGEST_RMSD, LEAST, work, effort)
        if np.isnan(found[0, 0]):
            found, best = self._search(other, ONLY_PAIR, LARGEST_RMSD, NEAR_COPY, work, effort)
        if not found[0, 0] < np.inf:
            return None
        common = common_cell(self._cells(ONLY_PAIR[0], work), other._cells(ONLY_PAIR[0], work), best)
        ours, theirs = (side.packed.positions[: side.packed.offsets[1]] for side in (self, other))
        rmsd, max_shift = found[0].round(DECIMALS).tolist()
        return CrystalAlignment(
            given_partners(common, ours, theirs, other._lattices[0]),
            *rigid_part(common),
            rmsd,
            max_shift,
            round(float(best.figures[STRAIN]), DECIMALS),
            given_supercell(common, self._lattices[0], other._lattices[0]),
            common=common,
        )

    def _search(
        self,
        other: "CrystalRmsdSpace",
        pairs: Ints,
        cutoff: float,
        goal: int,
        work: Work,
        effort: float = np.inf,
        max_shift: float = np.inf,
    ) -> tuple[Floats, Best]:
        """What `overlay_crystals` writes for each pair, NaN where stopped; and the last pair's overlay."""
        ours, theirs = self._cells(pairs[:, 0], work), other._cells(pairs[:, 1], work)
        sizes = np.maximum(ours.runs[::2, 1][pairs[:, 0]], theirs.runs[::2, 1][pairs[:, 1]])
        found, best = np.full((len(pairs), 2), np.nan), new_best(int(sizes.max(initial=1)))
        # Cells that were left half done must not be searched, so a stopped search only loads the kernel.
        pairs = np.ascontiguousarray(pairs[: 0 if work.stop[0] else None])
        relations = np.ascontiguousarray(self.relations)
        kinds = max(self._primitive[0].most_kinds, other._primitive[0].most_kinds)
        limits = float(cutoff), self.ignore_chirality, goal, float(max_shift), float(effort)
        overlay_crystals(ours, theirs, pairs, relations, kinds, *limits, work.stop, best, found)
        return found, best
