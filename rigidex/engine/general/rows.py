"""The rows of an SCD or OSD, written out in full."""

import math
from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.general.bases import advance, first_frame, measure_base, strength_scale
from rigidex.jit import entry


class Rows(NamedTuple):
    """Rows in n dimensions. Within each row, base points and columns are in order of species."""

    base_distances: Floats  # (rows, n, n); a centre comes last
    base_species: Ints  # (rows, base size); a centre has none
    columns: Floats  # (rows, n + 1, points outside the base): distances to the base, then strength / λ
    column_species: Ints  # (rows, points outside the base)

    def take(self, chosen: Ints) -> "Rows":
        """The chosen rows, in the order given."""
        return Rows(*(part[chosen] for part in self))  # type: ignore[arg-type]


def rows_of(
    points: Floats, species: Ints, size: int, strength_constant: float, anchor: Floats | None = None
) -> Rows:
    """One row per base of ``size`` points. If that is n - 1, the anchor or centroid completes each base."""
    count, dimension = points.shape
    total, outside = math.comb(count, size), max(count - size, 0)
    rows = Rows(
        np.empty((total, dimension, dimension)),
        np.empty((total, size), np.int64),
        np.empty((total, dimension + 1, outside)),
        np.empty((total, outside), np.int64),
    )
    if total:
        order = np.argsort(species, kind="stable")
        centre = points.mean(axis=0) if anchor is None else anchor
        _write_rows(points[order], species[order], centre, strength_scale(dimension, strength_constant), rows)
    return rows


@entry
def _write_rows(points: Floats, species: Ints, centre: Floats, scale: float, rows: Rows) -> None:
    count, dimension = points.shape
    size = rows.base_species.shape[1]
    frame = first_frame(points, centre, size)
    for row in range(len(rows.columns)):
        measure_base(frame, scale)
        for place in range(dimension):
            for other in range(dimension):
                rows.base_distances[row, place, other] = frame.distances[place, frame.base[other]]
        skipped = 0
        for point in range(count):
            if skipped < size and frame.base[skipped] == point:
                rows.base_species[row, skipped] = species[point]
                skipped += 1
                continue
            column = point - skipped
            for place in range(dimension):
                rows.columns[row, place, column] = frame.distances[place, point]
            rows.columns[row, dimension, column] = frame.strengths[point]
            rows.column_species[row, column] = species[point]
        advance(frame.base, size, count)
