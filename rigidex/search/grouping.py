"""Sorting structures into groups, between which every distance is infinite."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Array, Flags, Ints, offsets_of
from rigidex.batch import Batch, formula_keys
from rigidex.search.collection import Collection, Source
from rigidex.search.geometry import heavy_atoms
from rigidex.search.limits import require_within_limits
from rigidex.search.options import Comparison

# A family is the structures whose vectors have one meaning and length: molecules of one size, or one of these.
CRYSTALS, MIXED_SIZES = -2, -1

_FIELDS = np.dtype([("size", np.int64), ("key", np.int64)])
_UNLABELLED_KEY = formula_keys(np.zeros(1, np.int64), np.arange(2))


class Grouped(NamedTuple):
    """A collection under one comparison."""

    collection: Collection
    comparison: Comparison
    sizes: Ints  # atoms that are compared
    families: Ints
    groups: Ints

    def subset(self, rows: Array) -> "Grouped":
        return Grouped(
            self.collection.subset(rows),
            self.comparison,
            self.sizes[rows],
            self.families[rows],
            self.groups[rows],
        )

    def require_within_limits(self) -> None:
        collection = self.collection
        require_within_limits(
            self.sizes, self.families == CRYSTALS, collection.dimension, self.comparison, collection.id
        )


def grouped(collection: Collection, comparison: Comparison) -> Grouped:
    """Find each structure's family and group."""
    facts = collection.gather(lambda source: _sizes_and_keys(source, comparison), _FIELDS)
    sizes = facts["size"].copy()
    return Grouped(
        collection, comparison, sizes, *classify(sizes, facts["key"], collection.periodic, comparison)
    )


def classify(sizes: Ints, keys: Ints, periodic: Flags, comparison: Comparison) -> tuple[Ints, Ints]:
    """The families and groups of structures with these formula keys."""
    unlabelled = (keys == sizes * _UNLABELLED_KEY) | bool(comparison.ignore_elements)
    families = np.where(periodic, CRYSTALS, np.where(unlabelled & comparison.spans_sizes, MIXED_SIZES, sizes))
    return families, np.where(unlabelled, 0, keys) + families


def _sizes_and_keys(source: Source, comparison: Comparison) -> Array:
    batch = source.batch
    species, offsets, keys = batch.species, batch.offsets, source.formulas
    if comparison.ignore_hydrogens:
        heavy, offsets = heavy_atoms(species, offsets)
        species = species[heavy]
        keys = formula_keys(species, offsets)
    facts = np.empty(len(batch), _FIELDS)
    facts["size"], facts["key"] = np.diff(offsets), keys
    if not comparison.ignore_elements:
        _reduce_cell_formulas(facts, batch, species, offsets)
    return facts


def _reduce_cell_formulas(facts: Array, batch: Batch, species: Ints, offsets: Ints) -> None:
    """Cells of one crystal share only the proportions of their species, so they are keyed by those."""
    (crystals,) = np.nonzero(batch.pbc.any(axis=1) & (facts["size"] > 0))
    _, firsts, inverse = np.unique(facts["key"][crystals], return_index=True, return_inverse=True)
    units = []
    for row in crystals[firsts]:
        kinds, counts = np.unique(species[offsets[row] : offsets[row + 1]], return_counts=True)
        units.append(kinds.repeat(counts // np.gcd.reduce(counts) if kinds.any() else counts))
    if units:
        keys = formula_keys(np.concatenate(units), offsets_of(np.array([len(unit) for unit in units])))
        facts["key"][crystals] = keys[inverse]


def comparable_pairs(first: Grouped, second: Grouped | None) -> int:
    """How many pairs share a group: within one collection, or across two."""
    names, counts = np.unique(first.groups, return_counts=True)
    if second is None:
        return int((counts * (counts - 1) // 2).sum())
    other_names, other_counts = np.unique(second.groups, return_counts=True)
    _, ours, theirs = np.intersect1d(names, other_names, assume_unique=True, return_indices=True)
    return int((counts[ours] * other_counts[theirs]).sum())
