"""The SCD bottleneck distance between small molecules that are far apart, as a query's neighbours are.

No correspondence suits such a pair, and every row has many options. The `option_graph` at the cut-off rules
out most pairs. For the rest, the floor rises until every row of both molecules has a partner by itself. That
is usually the distance, which the matching then only confirms.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import empty
from rigidex.compiling.decorators import allocating, entry, inlined, kernel
from rigidex.compiling.extremes import larger, smaller
from rigidex.compiling.lanes import first_lane
from rigidex.compiling.references import keep_until_here, reference_to
from rigidex.engine.molecules.atom_bounds import largest_atom_gaps
from rigidex.engine.molecules.cloud import (
    Cloud,
    Packed,
    atom_profiles,
    load_molecule,
    row_base,
    row_count,
    row_index,
    same_formula,
)
from rigidex.engine.molecules.option_graph import (
    EVERY_IMAGE,
    OptionGraph,
    has_option,
    joined_couples,
    list_joined,
    new_option_graph,
    option_fits,
    write_graph,
)
from rigidex.engine.molecules.rows import (
    RowPair,
    list_row_options,
    new_row_pair,
    option_base,
    row_cost,
    transposed,
)
from rigidex.engine.numerics.scalars import NO_LIMIT, fill, unsigned
from rigidex.engine.numerics.strength import tetrahedron_scale
from rigidex.engine.solvers.lazy_bottleneck import (
    NONE,
    Options,
    RowMatching,
    cheapest_option,
    match_rows,
    new_row_matching,
)
from rigidex.engine.solvers.race import Race, finish_pair, next_pair

# Below this bound, following a correspondence is quicker.
LEAST_UNLIKE = 0.25
# A row's cheapest option is first sought this far above the floor.
_STRIDE = 1.15
# A prime, by whose multiples the first order scatters the rows. Neighbouring ones tend to give one answer.
_SCATTER = 7919
# Which targets are wanted, by whether they are the hint of some row.
_FREE, _TAKEN, _ANY = range(3)


class _Space(NamedTuple):
    graph: OptionGraph
    matching: RowMatching
    order: Ints  # our rows, first those that have lately ruled out a pair
    taken: Ints  # (m,) for each of the other's atoms, those with which it is the base of a hint


# References, both.
_Problem = tuple[RowPair, OptionGraph]


@entry
def unlike_distances(
    firsts: Packed,
    seconds: Packed,
    pairs: Ints,
    strength_constant: float,
    ignore_chirality: bool,
    stop: Ints,
    race: Race,
) -> None:
    """Measure the race's pairs (n, 2), but for those with bounds below LEAST_UNLIKE.

    Threads may call this together. The first members must have one size, from 2 to `option_graph.MOST_ATOMS`.
    """
    size = firsts.offsets[pairs[0, 0] + 1] - firsts.offsets[pairs[0, 0]]
    rows, scale = row_count(size), tetrahedron_scale(strength_constant)
    memory = _Space(
        new_option_graph(size), new_row_matching(rows, rows, 2), empty(rows, np.int64), empty(size, np.int64)
    )
    for place in range(rows):
        memory.order[place] = (place + 1) * _SCATTER % rows
    space, (pair, cap) = reference_to(memory), next_pair(race)
    while pair < len(pairs) and not stop[0]:
        member = pairs[pair, 0]
        first = load_molecule(firsts, member)
        profiles = atom_profiles(first)
        while pair < len(pairs) and pairs[pair, 0] == member and not stop[0]:
            second = load_molecule(seconds, pairs[pair, 1])
            clouds = reference_to(first), reference_to(second)
            span = race.bounds[pair], cap
            distance = _both_hands(clouds, profiles, space, scale, ignore_chirality, span, stop)
            keep_until_here(first, second)
            if not stop[0]:
                finish_pair(race, pair, distance)
            pair, cap = next_pair(race)
    keep_until_here(memory)


@allocating
def _both_hands(
    clouds: tuple[Cloud, Cloud],
    profiles: Floats,
    space: _Space,
    scale: float,
    ignore_chirality: bool,
    span: tuple[float, float],
    stop: Ints,
) -> float:
    (own, other), (known_floor, cap) = clouds, span
    if not same_formula(own, other):
        return np.inf
    gaps, floor = largest_atom_gaps(own, profiles, other, cap)
    floor = larger(floor, known_floor)
    if floor < LEAST_UNLIKE:
        return np.nan
    best = np.inf
    for hand in range(2 if ignore_chirality else 1):
        limit = smaller(cap, np.nextafter(best, 0.0))
        if floor <= limit and (limit == NO_LIMIT or _all_have_options(space, own, other, gaps, limit)):
            rows = new_row_pair(own, other, gaps, scale, -scale if hand else scale)
            distance = _one_hand(reference_to(rows), space, floor, limit, stop)
            best = distance if distance <= limit else best
            keep_until_here(rows)
    return best


@allocating
def _one_hand(pair: RowPair, space: _Space, floor: float, cap: float, stop: Ints) -> float:
    """The distance, or any value above ``cap``. Under a finite cap, the graph is at that limit."""
    graph, work, size = space.graph, space.matching, len(pair.own.species)
    for place in range(smaller(size, len(space.order)) if cap < NO_LIMIT else 0):
        if _find_partner(pair, graph, space.order[place], space.taken, _ANY) == NONE:
            _move_up(space.order, place)
            return np.inf
    write_graph(graph, pair.own, pair.other, pair.atom_bounds, floor)
    floor = _serve_rows(pair, space, floor, cap)
    if floor <= cap:
        backward = transposed(pair)
        floor = _serve_targets(pair, reference_to(backward), graph, work, floor, cap)
        keep_until_here(backward)
    if floor <= cap:
        floor = match_rows(work, _list_options, _option_cost, (pair, graph), floor, cap, stop)
    return floor


@kernel
def _all_have_options(space: _Space, own: Cloud, other: Cloud, gaps: Floats, limit: float) -> bool:
    write_graph(space.graph, own, other, gaps, limit)
    for place in range(len(space.order)):
        first, second = row_base(space.order[unsigned(place)])
        if not has_option(space.graph, first, second):
            _move_up(space.order, place)
            return False
    return True


@inlined
def _move_up(order: Ints, place: int) -> None:
    """Moving by stages lets rows that often tell stay ahead of one that did so once."""
    row, new_place = order[place], smaller(place // 2, 4)
    for earlier in range(place, new_place, -1):
        order[earlier] = order[earlier - 1]
    order[new_place] = row


@kernel
def _find_partner(pair: RowPair, graph: OptionGraph, row: int, taken: Ints, wanted: int) -> int:
    """A wanted target within the graph's limit, or NONE."""
    base = first, second = row_base(row)
    for couple in range(graph.starts[unsigned(first)], graph.starts[unsigned(first + 1)]):
        image = graph.images[unsigned(couple)]
        images = EVERY_IMAGE if wanted == _ANY else taken[image] ^ (EVERY_IMAGE if wanted == _FREE else 0)
        joined = joined_couples(graph, couple, second, images)
        while joined:
            partner = graph.images[unsigned(graph.starts[unsigned(second)] + first_lane(joined))]
            if option_fits(pair, graph, base, (image, partner)):
                return row_index(smaller(image, partner), larger(image, partner))
            joined &= joined - 1
    return NONE


@kernel
def _serve_rows(pair: RowPair, space: _Space, floor: float, cap: float) -> float:
    """Raise the floor until every row has a partner. One that no other row has becomes its hint."""
    graph, work, taken = space.graph, space.matching, space.taken
    fill(work.row_of, NONE)
    fill(taken, 0)
    for place in range(len(space.order)):
        row = space.order[place]
        _raise_limit(pair, graph, floor)
        target, work.hint_costs[row] = _find_partner(pair, graph, row, taken, _FREE), np.inf
        if target != NONE:
            low, high = row_base(target)
            taken[low], taken[high] = taken[low] | 1 << high, taken[high] | 1 << low
            work.row_of[target], work.hints[row], work.hint_costs[row] = row, target, floor
        elif _find_partner(pair, graph, row, taken, _TAKEN) == NONE:
            floor = _least_cost(pair, work, row, floor, cap)
            _move_up(space.order, place)
            if floor > cap:
                break
    return floor


@kernel
def _serve_targets(
    pair: RowPair, backward: RowPair, graph: OptionGraph, work: RowMatching, floor: float, cap: float
) -> float:
    """The same for the other cloud's rows. A matching would notice them only after a long search."""
    options = work.options
    for target in range(len(work.row_of)):
        if work.row_of[target] == NONE and floor <= cap:
            _raise_limit(pair, graph, floor)
            for place in range(unsigned(list_row_options(backward, target, floor, options))):
                base, other_base = (
                    row_base(options.targets[place]),
                    option_base(target, options.variants[place]),
                )
                if option_fits(pair, graph, base, other_base):
                    break
            else:
                floor = _least_cost(backward, work, target, floor, cap)
    return floor


@kernel
def _least_cost(pair: RowPair, work: RowMatching, row: int, floor: float, cap: float) -> float:
    """Of a row that has no partner at the floor; or infinity above ``cap``."""
    while True:
        limit = smaller(cap, _STRIDE * floor)
        cost = cheapest_option(work, list_row_options, _row_cost, pair, row, floor, limit)[2]
        if cost <= limit or limit == cap:
            return cost
        floor = limit


@inlined
def _raise_limit(pair: RowPair, graph: OptionGraph, limit: float) -> None:
    if graph.limit[0] != limit:
        write_graph(graph, pair.own, pair.other, pair.atom_bounds, limit)


@kernel
def _list_options(problem: _Problem, row: int, limit: float, options: Options) -> int:
    """The graph follows the floor. Complete lists are wanted above it, and seldom."""
    pair, graph = problem
    if options.complete:
        return list_row_options(pair, row, limit, options)
    _raise_limit(pair, graph, limit)
    return list_joined(graph, row, options)


@inlined
def _option_cost(problem: _Problem, row: int, target: int, variant: int, floor: float, cap: float) -> float:
    pair, graph = problem
    if floor == cap == graph.limit[0]:
        return floor if option_fits(pair, graph, row_base(row), option_base(target, variant)) else np.inf
    return _row_cost(pair, row, target, variant, floor, cap)


@kernel
def _row_cost(pair: RowPair, row: int, target: int, variant: int, floor: float, cap: float) -> float:
    """`rows.row_cost`, compiled once."""
    return row_cost(pair, row, target, variant, floor, cap)
