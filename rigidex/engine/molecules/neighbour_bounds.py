"""The per-atom bound from one molecule to many, with a molecule in each lane.

It is that of `atom_bounds`, in single precision and without the matching: every atom of either molecule has
to be near some atom of the other. That lets about a third more pairs through, in a fifth of the time.
"""

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints
from rigidex.compiling.allocation import empty, zeros
from rigidex.compiling.decorators import entry, inlined, kernel
from rigidex.compiling.extremes import larger, smaller
from rigidex.compiling.lanes import (
    SINGLE_LANES,
    SINGLE_ROUNDING,
    Lanes,
    lanes_max,
    lanes_min,
    lanes_sqrt,
    load,
    spread_for,
    store,
)
from rigidex.engine.molecules.cloud import RADIUS, Packed, X, Y, Z, atom_profiles, load_molecule, species_end
from rigidex.engine.numerics.scalars import row_maximum, signed, unsigned
from rigidex.engine.numerics.sorting import sort_columns

# Past this size, the tables of one set of lanes no longer fit the cache.
MOST_ATOMS = 64
# Lines of the table of the query's species.
_SPECIES, _END, _NEXT = range(3)


@entry
def neighbour_bounds(firsts: Packed, seconds: Packed, pairs: Ints, stop: Ints, out: Floats) -> None:
    """For pairs (n, 2) with one first member, of at least one atom, a bound on the bottleneck distance."""
    own = load_molecule(firsts, pairs[0, 0])
    size, profiles = len(own.species), atom_profiles(own)
    own_profiles, kinds, count = empty((size, size + 1), np.float32), empty((3, size), np.int64), 0
    for atom in range(size):
        for rank in range(size + 1):
            own_profiles[atom, rank] = profiles[atom, rank]
        count += atom == 0 or own.species[atom] != own.species[atom - 1]
        kinds[_SPECIES, count - 1], kinds[_END, count - 1] = own.species[atom], atom + 1
    # A tile of lanes for each atom.
    width = SINGLE_LANES * size
    points, tables = zeros((3, width), np.float32), empty((size + 2, width), np.float32)
    extent, rounding = 2.0 * row_maximum(own.atoms, RADIUS, size), SINGLE_ROUNDING * (size + 8)
    for start in range(0, len(pairs), SINGLE_LANES):
        if stop[0]:
            break
        lanes = smaller(SINGLE_LANES, len(pairs) - start)
        for lane in range(lanes):
            is_isomer = _load_lane(seconds, pairs[start + lane, 1], kinds, count, lane, points)
            out[start + lane] = 0.0 if is_isomer else np.inf
        _write_profiles(points, own.species, tables)
        store(points, X, 0, _worst_gap(own_profiles, own.species, tables))
        for lane in range(lanes):
            # Rounding grows with the other's extent, which exceeds ours by at most twice the gap.
            out[start + lane] += larger(points[X, lane] - rounding * (extent + 2.0 * points[X, lane]), 0.0)


@inlined
def _load_lane(packed: Packed, index: int, kinds: Ints, count: int, lane: int, points: Floats32) -> bool:
    """Put the atoms in order of species, measured from the first. False if the formula is another."""
    start, end, size = packed.offsets[index], packed.offsets[index + 1], kinds.shape[1]
    if end - start != size:
        return False
    for kind in range(count):
        kinds[_NEXT, kind] = kinds[_END, kind - 1] if kind else 0
    for atom in range(unsigned(start), unsigned(end)):
        species, kind = packed.species[atom], unsigned(0)
        for earlier in range(unsigned(count - 1)):
            kind += unsigned(kinds[_SPECIES, earlier] < species)
        place = kinds[_NEXT, kind]
        if kinds[_SPECIES, kind] != species or place == kinds[_END, kind]:
            return False
        kinds[_NEXT, kind], column = place + 1, unsigned(SINGLE_LANES * place + lane)
        for axis in range(3):
            points[axis, column] = packed.positions[atom, axis] - packed.positions[unsigned(start), axis]
    return True


@kernel
def _write_profiles(points: Floats32, species: Ints, tables: Floats32) -> None:
    """`cloud.atom_profiles`, with a line for each rank and then one for the radii."""
    size = len(species)
    centre_x = centre_y = centre_z = spread_for(points, 0.0)
    for tile in range(0, SINGLE_LANES * size, SINGLE_LANES):
        centre_x, centre_y = centre_x + load(points, X, tile), centre_y + load(points, Y, tile)
        centre_z = centre_z + load(points, Z, tile)
    centre = centre_x / float(size), centre_y / float(size), centre_z / float(size)
    for atom in range(size):
        tile = SINGLE_LANES * atom
        store(tables, size, tile, _distance(points, tile, centre))
        point = load(points, X, tile), load(points, Y, tile), load(points, Z, tile)
        for earlier in range(atom + 1):
            distance = _distance(points, SINGLE_LANES * earlier, point)
            store(tables, earlier, tile, distance)
            store(tables, atom, SINGLE_LANES * earlier, distance)
    start = signed(0)
    while start < size:
        end = species_end(species, start)
        sort_columns(tables, start, end, SINGLE_LANES * size)
        start = end


@inlined
def _distance(points: Floats32, tile: int, point: tuple[Lanes, Lanes, Lanes]) -> Lanes:
    x, y, z = (
        load(points, X, tile) - point[0],
        load(points, Y, tile) - point[1],
        load(points, Z, tile) - point[2],
    )
    return lanes_sqrt(x * x + y * y + z * z)


@kernel
def _worst_gap(own_profiles: Floats32, species: Ints, tables: Floats32) -> Lanes:
    """The worst of each atom's least gap. The last line of the tables is scratch, for the other's atoms."""
    size, worst, start, end = len(species), spread_for(tables, 0.0), signed(0), signed(0)
    for tile in range(0, SINGLE_LANES * size, SINGLE_LANES):
        store(tables, size + 1, tile, np.inf)
    for atom in range(size):
        if atom == end:
            start, end = end, species_end(species, end)
        least = spread_for(tables, np.inf)
        for tile in range(SINGLE_LANES * start, SINGLE_LANES * end, SINGLE_LANES):
            gap = spread_for(tables, 0.0)
            for rank in range(unsigned(size + 1)):
                gap = lanes_max(abs(load(tables, rank, tile) - own_profiles[unsigned(atom), rank]), gap)
            least = lanes_min(gap, least)
            # The addition prevents a masked store; see sorting.py.
            store(tables, size + 1, tile, lanes_min(gap, load(tables, size + 1, tile)) + 0.0)
        worst = lanes_max(least, worst)
    for tile in range(0, SINGLE_LANES * size, SINGLE_LANES):
        worst = lanes_max(load(tables, size + 1, tile), worst)
    return worst
