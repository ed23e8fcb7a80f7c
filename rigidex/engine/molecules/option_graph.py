"""The options of all rows of two small molecules within one limit, screened in lanes.

A couple is an atom and an image that their per-atom bound allows, and an option is two couples. Each couple
leaves every atom a set of partners: those at a like distance from the image. An option leaves it those that
both couples do. Two couples are joined if that gives every atom of either molecule some partner.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Array, Floats, Floats32, Ints
from rigidex.compiling.allocation import empty, zeros
from rigidex.compiling.decorators import allocating, inlined, kernel
from rigidex.compiling.extremes import larger
from rigidex.compiling.lanes import (
    LANES,
    SINGLE_LANES,
    SINGLE_ROUNDING,
    first_lane,
    lanes_at_most,
    lanes_min,
    load,
    spread_for,
    store,
    where_less,
)
from rigidex.engine.molecules.cloud import RADIUS, Cloud, row_base, row_index, species_end
from rigidex.engine.molecules.row_decision import PARTNERS, PartnerSets, new_partner_sets, partners_match
from rigidex.engine.molecules.rows import RowPair
from rigidex.engine.numerics.scalars import row_maximum, signed, unsigned
from rigidex.engine.solvers.lazy_bottleneck import Options

# A set of atoms is a positive int32.
MOST_ATOMS = 31
EVERY_IMAGE = (1 << MOST_ATOMS) - 1
# Lines of ``OptionGraph.bits``: a couple's atom, the set of its image, and the set of all others.
_ATOM, _IMAGE, _NOT_IMAGE = range(3)


class OptionGraph(NamedTuple):
    """Tables with a column for each couple are padded for lanes."""

    limit: Floats  # (1,) for which it was written
    starts: Ints  # (m + 1,) offsets of each atom's couples
    images: Ints  # (couples,)
    couple_of: Ints  # (m, m) for an atom and an image that are one
    bits: Array  # (3, couples) int32
    ours: Floats32  # (m, couples) the distances from the atom
    theirs: Floats32  # and from the image
    partners: Array  # (m, couples) int32
    near: PartnerSets


@allocating
def new_option_graph(size: int) -> OptionGraph:
    # An odd number of loads, so that the lines of a table do not compete for one place in the cache.
    room = SINGLE_LANES * ((size * size // SINGLE_LANES + 2) | 1)
    return OptionGraph(
        empty(1, np.float64),
        empty(size + 1, np.int64),
        empty(room, np.int64),
        empty((size, size), np.int64),
        zeros((3, room), np.int32),
        zeros((size, room), np.float32),
        zeros((size, room), np.float32),
        empty((size, room), np.int32),
        new_partner_sets(size),
    )


@kernel
def write_graph(graph: OptionGraph, own: Cloud, other: Cloud, gaps: Floats, limit: float) -> None:
    """``gaps`` are the per-atom bounds."""
    graph.limit[0] = limit
    _list_couples(graph, own, other, gaps, limit)
    _write_partners(graph, own, other, limit)


@inlined
def _list_couples(graph: OptionGraph, own: Cloud, other: Cloud, gaps: Floats, limit: float) -> None:
    size, count = len(own.species), 0
    for atom in range(size):
        graph.starts[unsigned(atom)], allowed = count, 0
        for start in range(0, size, LANES):
            allowed |= lanes_at_most(load(gaps, atom, start), limit) << start
        while allowed:
            image, couple, allowed = first_lane(allowed), unsigned(count), allowed & (allowed - 1)
            graph.images[couple], graph.couple_of[unsigned(atom), unsigned(image)] = image, count
            graph.bits[_ATOM, couple], graph.bits[_IMAGE, couple] = atom, 1 << image
            graph.bits[_NOT_IMAGE, couple] = ~(1 << image)
            count += 1
        for start in range(graph.starts[unsigned(atom)], count, SINGLE_LANES):
            for column in range(unsigned(size)):
                store(graph.ours, column, start, own.distances[unsigned(atom), column])
    graph.starts[size] = count
    store(graph.bits, _NOT_IMAGE, count, 0)
    for couple in range(unsigned(count)):
        for column in range(unsigned(size)):
            graph.theirs[column, couple] = other.distances[unsigned(graph.images[couple]), column]


@inlined
def _write_partners(graph: OptionGraph, own: Cloud, other: Cloud, limit: float) -> None:
    """In single precision, and again in double for the couples with a gap too near the limit to tell."""
    size, bits, first, end = len(own.species), graph.bits, signed(0), signed(0)
    rounding = SINGLE_ROUNDING * (2.0 * row_maximum(own.atoms, RADIUS, size) + limit) + 1e-30
    for column in range(size):
        if column == end:
            first, end = end, species_end(own.species, end)
        suited = _near_values(other.atoms, RADIUS, own.atoms[RADIUS, unsigned(column)], first, end, limit)
        for start in range(0, graph.starts[size], SINGLE_LANES):
            ours, possible, certain = (
                load(graph.ours, column, start),
                spread_for(bits, 0),
                spread_for(bits, 0),
            )
            for partner in range(first, end):
                gap, bit = abs(load(graph.theirs, partner, start) - ours), spread_for(bits, 1 << partner)
                possible = where_less(gap, limit + rounding, possible | bit, possible)
                certain = where_less(gap, limit - rounding, certain | bit, certain)
            wanted = load(bits, _NOT_IMAGE, start) & spread_for(bits, suited)
            store(graph.partners, column, start, certain & wanted)
            doubtful = lanes_at_most(possible & wanted, certain & wanted) ^ (1 << SINGLE_LANES) - 1
            while doubtful:
                couple, doubtful = start + first_lane(doubtful), doubtful & (doubtful - 1)
                distance = own.distances[bits[_ATOM, couple], column]
                near = _near_values(other.distances, graph.images[couple], distance, first, end, limit)
                graph.partners[column, couple] = near & suited & bits[_NOT_IMAGE, couple]
        for couple in range(unsigned(graph.starts[column]), unsigned(graph.starts[column + 1])):
            graph.partners[unsigned(column), couple] = bits[_IMAGE, couple]


@inlined
def _near_values(table: Floats, line: int, value: float, first: int, end: int, limit: float) -> int:
    within = 0
    for start in range(first, end, LANES):
        within |= lanes_at_most(abs(load(table, line, start) - value), limit) << start
    return within & ((1 << end) - 1)


@inlined
def joined_couples(graph: OptionGraph, couple: int, atom: int, images: int) -> int:
    """A bit for each couple of the atom that is joined to this one, and has one of these images."""
    first, end, partners = graph.starts[unsigned(atom)], graph.starts[unsigned(atom + 1)], graph.partners
    size, joined = len(partners), 0
    for start in range(first, end, SINGLE_LANES):
        fewest, claimed = (
            load(graph.bits, _IMAGE, start) & spread_for(partners, images),
            spread_for(partners, 0),
        )
        for column in range(unsigned(size)):
            shared = load(partners, column, start) & spread_for(partners, partners[column, unsigned(couple)])
            fewest, claimed = lanes_min(shared, fewest), claimed | shared
        joined |= (lanes_at_most(1, fewest) & lanes_at_most((1 << size) - 1, claimed)) << (start - first)
    return joined & ((1 << (end - first)) - 1)


@inlined
def has_option(graph: OptionGraph, first: int, second: int) -> bool:
    """False if the row of these two atoms certainly has no partner."""
    for couple in range(graph.starts[unsigned(first)], graph.starts[unsigned(first + 1)]):
        if joined_couples(graph, couple, second, EVERY_IMAGE):
            return True
    return False


@inlined
def list_joined(graph: OptionGraph, row: int, options: Options) -> int:
    """The row's options within the graph's limit, less many that would fail."""
    (first, second), count = row_base(row), 0
    for couple in range(graph.starts[unsigned(first)], graph.starts[unsigned(first + 1)]):
        joined, image = joined_couples(graph, couple, second, EVERY_IMAGE), graph.images[unsigned(couple)]
        while joined:
            partner = graph.images[unsigned(graph.starts[unsigned(second)] + first_lane(joined))]
            high, place, joined = larger(image, partner), unsigned(count), joined & (joined - 1)
            options.targets[place] = row_index(image + partner - high, high)
            options.variants[place], options.bounds[place] = image == high, 0.0
            count += 1
    return count


@kernel
def option_fits(
    pair: RowPair, graph: OptionGraph, base: tuple[int, int], other_base: tuple[int, int]
) -> bool:
    """Whether `rows.row_cost` is at most the graph's limit, for an option whose bound is."""
    first = unsigned(graph.couple_of[unsigned(base[0]), unsigned(other_base[0])])
    second = unsigned(graph.couple_of[unsigned(base[1]), unsigned(other_base[1])])
    size, lacking = len(graph.partners), 0
    for column in range(unsigned(size)):
        shared = signed(graph.partners[column, first] & graph.partners[column, second])
        graph.near.sets[PARTNERS, column], lacking = shared, lacking | (shared - 1)
    return lacking >= 0 and partners_match(
        pair, graph.near, row_index(*base), base, other_base, graph.limit[0]
    )
