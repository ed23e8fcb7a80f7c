"""The distance between two structures."""

import math

import numpy as np

from rigidex.arrays import Ints
from rigidex.batch import Batch, require_one_dimension, same_composition
from rigidex.elements import ELEMENT_MASK
from rigidex.search.checks import DECIMALS, key_and_tolerance
from rigidex.search.inputs.collection import Collection, source_of
from rigidex.search.inputs.compared import as_compared
from rigidex.search.inputs.limits import (
    require_crystals,
    require_within_limits,
)
from rigidex.search.inputs.properties import condition_values, conditions_met
from rigidex.search.options import SLACK, Comparison
from rigidex.search.runners.threads import Work, run_alone
from rigidex.search.spaces.base import ONLY_PAIR, Space
from rigidex.search.spaces.selection import open_related_space

# A few more atoms that no bond tells apart could take longer than a user waits for Ctrl-C.
_BRIEF_ATOMS_WITH_BONDS = 12


def pair_distance(
    first: Batch,
    second: Batch,
    comparison: Comparison,
    cutoff: float = math.inf,
    deadline: float | None = None,
) -> float:
    """The distance between two batches of one structure each: infinite above ``cutoff``, NaN if too late."""
    spaces, brief = open_pair(first, second, comparison)
    if spaces is None:
        return math.inf
    return run_alone(lambda work: measured(*spaces, cutoff, work), brief=brief, deadline=deadline)


def measured(own: Space, other: Space, cutoff: float, work: Work) -> float:
    """The rounded distance of the first pair: infinite above ``cutoff``, and NaN if the work was stopped."""
    found = np.array([np.nan])
    own.write_distances(other, ONLY_PAIR, cutoff + SLACK, work, found)
    distance = float(found.round(DECIMALS)[0])
    return math.inf if distance > cutoff else distance


def open_pair(first: Batch, second: Batch, comparison: Comparison) -> tuple[tuple[Space, Space] | None, bool]:
    """The two spaces, unless the pair is infinitely far apart; and whether measuring it will be brief."""
    ours, theirs = as_compared(first, comparison), as_compared(second, comparison)
    require_one_dimension({ours.dimension, theirs.dimension})
    periodic = ours.starts_with_crystal, theirs.starts_with_crystal
    largest = max(len(ours.species), len(theirs.species))
    distance = comparison.distance
    usual = ours.dimension == 3 or (ours.dimension < 3 and distance.takes_any_dimension)
    most = _BRIEF_ATOMS_WITH_BONDS if comparison.bonds else distance.brief_atoms
    brief = largest <= most and usual and not any(periodic) and not comparison.renames_sites
    if not brief or comparison.reshapes or comparison.match_orderings:
        require_comparable_pair(first, second, ours, theirs, comparison)
    if periodic[0] != periodic[1] or (comparison.same and unequal_properties(first, second, comparison)):
        return None, brief
    return open_spaces(ours, theirs, comparison), brief


def require_comparable_pair(
    first: Batch, second: Batch, ours: Batch, theirs: Batch, comparison: Comparison
) -> None:
    names, pbc = (first.ids[0] or "a", second.ids[0] or "b"), np.concatenate([ours.pbc, theirs.pbc])
    sizes, periodic = np.array([len(ours.species), len(theirs.species)]), np.asarray(pbc.any(axis=1))
    require_crystals(periodic, comparison)
    require_within_limits(sizes, pbc.sum(axis=1), ours.dimension, comparison, names.__getitem__)


def open_spaces(ours: Batch, theirs: Batch, comparison: Comparison) -> tuple[Space, Space] | None:
    """The spaces of two compared structures of one kind, unless their compositions rule out a match."""
    periodic, mixed_sizes = ours.starts_with_crystal, len(ours.species) != len(theirs.species)
    shared = (
        periodic
        and comparison.relates_shared_sites
        and any(side.species.max() > ELEMENT_MASK for side in (ours, theirs))
    )
    if not (
        shared
        or comparison.renames_sites
        or _compositions_agree(ours.species, theirs.species, periodic, comparison)
    ):
        return None
    return (
        open_related_space(ours, comparison, mixed_sizes, shared),
        open_related_space(theirs, comparison, mixed_sizes, shared),
    )


def unequal_properties(first: Batch, second: Batch, comparison: Comparison) -> list[str]:
    """The ``same`` conditions that the pair fails, in words."""
    both = Collection([source_of(first), source_of(second)]).grouped(comparison.unconditional())
    values = condition_values(both, comparison)
    met = conditions_met(values[:1], values[1:], comparison)[0]
    keys = [
        key_and_tolerance(condition)[0]
        for condition, holds in zip(comparison.same, met, strict=True)
        if not holds
    ]
    ours, theirs = both.properties(keys)
    return [f"{key} is {ours[key]} and {theirs[key]}, which --same keeps apart" for key in keys]


def _compositions_agree(ours: Ints, theirs: Ints, periodic: bool, comparison: Comparison) -> bool:
    if not periodic and len(ours) != len(theirs):
        return comparison.spans_sizes and not ours.any() and not theirs.any()
    return same_composition(ours, theirs, periodic)
