"""Many structures in packed arrays: the form in which they travel between layers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rigidex.arrays import Flags, Floats, Ints, offsets_of, take_runs
from rigidex.elements import ELEMENT_MASK, Mixture, rounded_shares
from rigidex.errors import InputError
from rigidex.structure import Record, Structure, species_of

Item = TypeVar("Item")
# Named vectors, as (values, offsets) with one run per structure. An empty run means "not stored".
Vectors = dict[str, tuple[Floats, Ints]]


class Details(NamedTuple):
    """What a structure carries besides its geometry and id."""

    properties: dict[str, Any]
    mixtures: dict[int, dict[str, float]]
    record: Record | None


class Lazy(Sequence[Item]):
    """A sequence whose items are made when asked for, since most are never looked at."""

    def __init__(self, length: int, make: Callable[[int], Item]) -> None:
        self._length = length
        self._make = make

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        chosen = range(self._length)[index]
        return [self._make(row) for row in chosen] if isinstance(chosen, range) else self._make(chosen)

    def __iter__(self) -> Iterator[Item]:
        return map(self._make, range(self._length))

    def __reduce__(self) -> tuple[type, tuple[list[Item]]]:
        # The closure cannot travel to another process, but the items can.
        return list, (list(self),)


@dataclass(frozen=True, eq=False)
class Batch:
    """Structures of one dimension, already checked. Structure s owns atoms offsets[s] to offsets[s + 1].

    A batch that is made for comparing is bare: it has no ids or details, but may have a library's vectors.
    """

    positions: Floats  # (atoms, dimension)
    species: Ints  # (atoms,), see elements.py
    offsets: Ints  # (structures + 1,)
    cells: Floats  # (structures, 3, 3), zero where nothing repeats
    pbc: Flags  # (structures, 3)
    ids: Sequence[str | None] = ()
    details: Sequence[Details] = ()
    vectors: Vectors = field(default_factory=dict)
    mixtures: dict[int, Mixture] = field(default_factory=dict)  # by species code; see `mixtures_of`
    spins: Ints | None = None  # (atoms,) 1, -1 or 0; a bare batch has no records to read them from
    bonds: Ints | None = None  # (bonds, 2) pairs of atoms, sorted by the first; likewise
    lists_bonds: bool = True  # False where the reader knows that no record does, which spares decoding them

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[Structure]:
        return map(self.structure, range(len(self)))

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def dimension(self) -> int:
        return int(self.positions.shape[1])

    @property
    def starts_with_crystal(self) -> bool:
        return any(self.pbc[0].tolist())

    @classmethod
    def pack(cls, structures: Sequence[Structure]) -> "Batch":
        """Pack structures, which must share a dimension."""
        if len(structures) == 1:
            return cls._of_one(structures[0])
        positions = [structure.positions for structure in structures]
        require_one_dimension({points.shape[1] for points in positions})
        cells = np.zeros((len(structures), 3, 3))
        pbc = np.zeros((len(structures), 3), dtype=bool)
        for row, structure in enumerate(structures):
            if structure.cell is not None:
                cells[row], pbc[row] = structure.cell, structure.pbc
        return cls(
            np.concatenate(positions or [np.zeros((0, 3))]),
            np.concatenate([species_of(structure) for structure in structures] or [np.zeros(0, np.int64)]),
            offsets_of(np.array([len(points) for points in positions], dtype=np.int64)),
            cells,
            pbc,
            [structure.id for structure in structures],
            Lazy(len(structures), lambda row: _details_of(structures[row])),
            lists_bonds=any(each._record and each._record.format != "xyz" for each in structures),
        )

    @classmethod
    def _of_one(cls, structure: Structure) -> "Batch":
        """Packing in general would take longer than the distance between two small molecules."""
        cells = np.zeros((1, 3, 3)) if structure.cell is None else np.array([structure.cell], np.float64)
        return cls(
            np.array(structure.positions, np.float64, order="C"),
            np.array(species_of(structure), np.int64),
            np.array([0, len(structure)]),
            cells,
            np.array([structure.pbc]),
            [structure.id],
            [_details_of(structure)],
        )

    def structure(self, row: int) -> Structure:
        """Unpack one structure, without checking it again."""
        atoms = slice(self.offsets[row], self.offsets[row + 1])
        structure = Structure.__new__(Structure)
        structure.positions = np.array(self.positions[atoms])
        structure.elements = np.array(self.species[atoms] & ELEMENT_MASK)
        structure.pbc = np.array(self.pbc[row])
        structure.cell = np.array(self.cells[row]) if structure.pbc.any() else None
        structure.id = self.ids[row]
        properties, mixtures, structure._record = self.details[row]
        structure.properties, structure.mixtures = dict(properties), dict(mixtures)
        return structure

    def take(self, rows: Ints) -> "Batch":
        """The chosen structures, in the order given."""
        return replace(
            self.bare(rows),
            ids=Lazy(len(rows), lambda row: self.ids[rows[row]]),
            details=Lazy(len(rows), lambda row: self.details[rows[row]]),
            lists_bonds=self.lists_bonds,
        )

    def bare(self, rows: Ints, vectors: Iterable[str] = ()) -> "Batch":
        """The arrays of the chosen structures, with those of the named vectors that are stored."""
        atoms, offsets = take_runs(self.offsets, rows)
        kept = {}
        for name in self.vectors.keys() & vectors:
            values, runs = self.vectors[name]
            entries, gathered = take_runs(runs, rows)
            kept[name] = values[entries], gathered
        positions = np.take(self.positions, atoms, axis=0)
        species = self.species[atoms]
        arrays = positions, species, offsets, self.cells[rows], self.pbc[rows]
        bonds = self.bonds
        if bonds is not None:
            chosen, runs = take_runs(bonds[:, 0].searchsorted(self.offsets), rows)
            bonds = bonds[chosen] + np.repeat(offsets[:-1] - self.offsets[rows], np.diff(runs))[:, None]
        return Batch(*arrays, vectors=kept, mixtures=self.mixtures_of(species), bonds=bonds)

    @classmethod
    def of_rows(cls, places: Sequence[tuple["Batch", int]]) -> "Batch":
        """A bare batch of a few structures, each given by its batch and its row."""
        runs = [(batch, slice(*batch.offsets[row : row + 2].tolist())) for batch, row in places]
        species = np.concatenate([batch.species[atoms] for batch, atoms in runs])
        mixtures: dict[int, Mixture] = {}
        for batch, atoms in runs if species.max(initial=0) > ELEMENT_MASK else ():
            mixtures |= batch.mixtures_of(batch.species[atoms])
        return cls(
            np.concatenate([batch.positions[atoms] for batch, atoms in runs]),
            species,
            np.array([0, *accumulate(atoms.stop - atoms.start for _, atoms in runs)]),
            np.array([batch.cells[row] for batch, row in places]),
            np.array([batch.pbc[row] for batch, row in places]),
            mixtures=mixtures,
        )

    def mixtures_of(self, species: Ints) -> dict[int, Mixture]:
        """The shares behind each code of a shared site among these species, as rounded in the code."""
        if species.max(initial=0) <= ELEMENT_MASK:
            return {}
        if not self.mixtures:
            (shared,) = np.nonzero(self.species > ELEMENT_MASK)
            codes, firsts = np.unique(self.species[shared], return_index=True)
            rows = np.searchsorted(self.offsets, shared[firsts], "right") - 1
            places = zip(rows.tolist(), (shared[firsts] - self.offsets[rows]).tolist(), strict=True)
            found = [rounded_shares(self.details[row].mixtures[site]) for row, site in places]
            self.mixtures.update(dict(zip(codes.tolist(), found, strict=True)))
        return {code: self.mixtures[code] for code in np.unique(species[species > ELEMENT_MASK]).tolist()}

    @classmethod
    def joined(cls, pieces: Sequence["Batch"]) -> "Batch":
        """Bare batches end to end, in arrays of their own."""
        vectors = {}
        for name in {name for piece in pieces for name in piece.vectors}:
            runs = [
                piece.vectors.get(name) or (np.zeros(0), np.zeros_like(piece.offsets)) for piece in pieces
            ]
            lengths = np.concatenate([np.diff(offsets) for _, offsets in runs])
            vectors[name] = np.concatenate([values for values, _ in runs]), offsets_of(lengths)
        return cls(
            np.concatenate([piece.positions for piece in pieces]),
            np.concatenate([piece.species for piece in pieces]),
            offsets_of(np.concatenate([piece.sizes for piece in pieces])),
            np.concatenate([piece.cells for piece in pieces]),
            np.concatenate([piece.pbc for piece in pieces]),
            vectors=vectors,
            mixtures={code: shares for piece in pieces for code, shares in piece.mixtures.items()},
        )


def _details_of(structure: Structure) -> Details:
    return Details(structure.properties, structure.mixtures, structure._record)


def require_one_dimension(dimensions: set[int]) -> None:
    """Refuse clouds from spaces of different dimension, between which no distance is defined."""
    if len(dimensions) > 1:
        listed = " and ".join(f"{dimension}D" for dimension in sorted(dimensions))
        raise InputError(f"cannot mix {listed} points; pad the smaller with zero coordinates to compare them")


def formula_keys(species: Ints, offsets: Ints) -> Ints:
    """One 64-bit key per structure, equal for equal formulas: the wrapping sum of a hash of each species.

    Keys only sort structures into groups. The exact distance compares the species themselves.
    """
    hashes = species.astype(np.uint64) + np.uint64(1)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        hashes *= np.uint64(multiplier)
        hashes ^= hashes >> np.uint64(29)
    running = np.zeros(len(hashes) + 1, dtype=np.uint64)
    hashes.cumsum(out=running[1:])
    return (running[offsets[1:]] - running[offsets[:-1]]).view(np.int64)


def same_composition(first: Ints, second: Ints, periodic: bool) -> bool:
    """Whether two lists of species make one formula, or for cells of a crystal the same proportions."""
    if not periodic:
        return sorted(first.tolist()) == sorted(second.tolist())
    kinds, counts = np.unique(first, return_counts=True)
    other_kinds, other_counts = np.unique(second, return_counts=True)
    return np.array_equal(kinds, other_kinds) and np.array_equal(
        counts * len(second), other_counts * len(first)
    )
