"""Print the tables of docs/presets.md: what each preset for crystals wrongly merges, and what it misses.

    python benchmarks/crystal_presets.py DATA

No label comes from a distance of Rigidex. They come from symmetry, energies, bond counts, the authors of
each data set, and pymatgen's StructureMatcher.
"""

import csv
import sys
import warnings
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import spglib
from scipy.spatial.transform import Rotation

import rigidex
from rigidex import Structure

DATA = Path(sys.argv[1]) / "crystals"
MERGES = Path(__file__).parents[1] / "tests" / "data" / "inputs" / "merges"
RANDOM = np.random.default_rng(2024)
NOISE = 0.01  # Å on each coordinate of a copy
ENERGY_GAP = 0.05  # eV per atom, past which two crystals are taken to be different phases

# A name, the structures, and the label of each.
Labelled = tuple[str, list[Structure], list[Hashable]]


def read(*patterns: str, folder: Path = DATA) -> list[Structure]:
    return [
        each for pattern in patterns for path in sorted(folder.glob(pattern)) for each in rigidex.read(path)
    ]


def with_copies(name: str, originals: list[Structure], labels: list[Hashable] | None = None) -> Labelled:
    """Each structure and a noisy, shuffled and turned copy in a skewed cell. By default all are distinct."""
    copies = []
    for each in originals:
        order, turn = RANDOM.permutation(len(each)), Rotation.random(random_state=RANDOM).as_matrix()
        positions = (each.positions + RANDOM.normal(scale=NOISE, size=each.positions.shape))[order]
        cell = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]]) @ each.cell
        copies.append(Structure(positions @ turn, each.elements[order], cell @ turn, pbc=each.pbc))
    return f"{name}, with noisy copies", originals + copies, 2 * (labels or list(range(len(originals))))


def bond_lengths(crystal: Structure, atom: int) -> np.ndarray:
    fractions = (crystal.positions - crystal.positions[atom]) @ np.linalg.inv(crystal.cell)
    steps = np.array(np.meshgrid(*[(-1, 0, 1)] * 3)).reshape(3, -1).T
    return np.linalg.norm((fractions[:, None] - np.rint(fractions)[:, None] + steps) @ crystal.cell, axis=2)


def vacancy_states() -> Labelled:
    """A state is named by the shortest Te–Te distance, which lies beside the vacancy."""
    crystals, labels = read("defects/*.extxyz"), []
    for each in crystals:
        (tellurium,) = np.nonzero(each.elements == 52)
        shortest = min(np.sort(bond_lengths(each, atom)[tellurium], axis=None)[1] for atom in tellurium)
        labels.append(round(shortest / 0.25))
    assert len(set(labels)) == 3, labels
    return "Relaxed Cd vacancies in CdTe", crystals, labels


def adsorption_states() -> Labelled:
    """A state is a formula, the number of Pt atoms that the adsorbate binds to, and an energy to 10 meV."""
    slabs, labels, seen = read("adsorbates/*.extxyz"), [], []
    for each in slabs:
        lowest = min(np.flatnonzero(each.elements != 78), key=lambda atom, slab=each: slab.positions[atom, 2])
        lengths = bond_lengths(each, lowest)[each.elements == 78]
        site, energy = (each.formula, int((lengths < 1.15 * lengths.min()).sum())), each.properties["energy"]
        seen.append((site, energy))
        labels.append(
            next(row for row, (other, at) in enumerate(seen) if other == site and abs(at - energy) < 0.01)
        )
    return "Relaxed adsorbates on Pt(111)", slabs, labels


def binary_types() -> Labelled:
    """The crystals AB of three types that have no free parameter, by spglib's space group and cell."""
    crystals, labels = [], []
    for each in read("mp_20/*.gz"):
        counts = np.unique(each.elements, return_counts=True)[1]
        if len(counts) == 2 and counts[0] == counts[1]:
            cell = each.cell, each.positions @ np.linalg.inv(each.cell), each.elements
            found = spglib.get_symmetry_dataset(cell, symprec=0.1)
            kind = found.number, len(set(found.mapping_to_primitive))
            crystals.append(each)
            labels.append(kind if kind in ((225, 2), (221, 2), (216, 2)) else None)
    return "Crystals AB of `mp_20`: rock salt, CsCl, zinc blende and the rest", crystals, labels


def labelled_row(preset: str, name: str, structures: list[Structure], labels: list[Hashable]) -> str:
    """A merge is wrong if the labels differ, and a miss is a second kept structure of one label."""
    bare = [Structure(each.positions, each.elements, each.cell, pbc=each.pbc) for each in structures]
    leaders = rigidex.dedup(bare, preset=preset).representative.astype(int).tolist()
    wrong = sum(labels[row] != labels[leader] for row, leader in enumerate(leaders))
    kept = [labels[row] for row in set(leaders) if labels[row] is not None]
    known = [label for label in labels if label is not None]
    misses = f"{len(kept) - len(set(kept))} of {len(known) - len(set(known)):,}"
    return f"| `{preset}` | {name} | {len(labels):,} | {wrong} | {misses} |"


def energy_row(preset: str, name: str, pattern: str, key: str) -> str:
    table = rigidex.dedup(read(pattern), preset=preset, columns=key).set_index("id")
    gaps = abs(table[key].to_numpy(float) - table[key][table.representative].to_numpy(float))
    wrong = f"{(gaps > ENERGY_GAP).sum()} of {(table.status != 'kept').sum():,} dropped"
    return f"| `{preset}` | `{name}`, by energy | {len(table):,} | {wrong} | |"


def pairs_row(preset: str, name: str, pairs: list[tuple[Structure, Structure, bool]]) -> str:
    found = [(len(rigidex.pairs([a, b], preset=preset)) == 1, same) for a, b, same in pairs]
    same = sum(label for _, label in found)
    wrong, misses = (
        f"{found.count((True, False))} of {len(found) - same}",
        f"{found.count((False, True))} of {same}",
    )
    return f"| `{preset}` | {name} | {len(pairs):,} pairs | {wrong} | {misses} |"


def database_pairs() -> list[tuple[Structure, Structure, bool]]:
    crystals = read("mp_20/*.gz", "other_databases/*.extxyz")
    named = {each.properties.get("material_id") or each.properties["name"]: each for each in crystals}
    with (DATA / "other_databases" / "structure_matcher.csv").open() as lines:
        return [(named[a], named[b], same == "True") for a, b, same in list(csv.reader(lines))[1:]]


def rows() -> Iterator[str]:
    orderings = with_copies("Orderings on fcc", read("orderings/*.gz"))
    one_crystal, across = read("carbon_labelled/carbon_NXL.extxyz"), database_pairs()
    for preset in ("crystals", "databases"):
        yield labelled_row(preset, *orderings)
        yield labelled_row(preset, "`carbon_NXL`, all one crystal", one_crystal, [0] * len(one_crystal))
        yield energy_row(preset, "mp_20", "mp_20/*.gz", "formation_energy_per_atom")
        yield energy_row(preset, "carbon_24", "carbon_24/*.csv", "energy_per_atom")
        yield pairs_row(preset, "`mp_20` against other databases, by StructureMatcher", across)
    packings = [
        (*frames[row : row + 2], name == "same")
        for name in ("same", "polymorphs")
        for frames in [read(f"x23/{name}.extxyz")]
        for row in range(0, len(frames), 2)
    ]
    yield pairs_row("molecular-crystals", "`x23`: measured against relaxed, and polymorphs", packings)
    yield labelled_row("molecular-crystals", *with_copies("Packings of ROY", read("roy/*.gz")))
    yield labelled_row("prototypes", *binary_types())
    yield labelled_row("defects", *vacancy_states())
    made = read("si64*", "interstitial*", folder=MERGES) + read("orderings/dopant*")
    yield labelled_row("defects", *with_copies("Divacancies, interstitials and dopant pairs", made))
    yield labelled_row("surfaces", *adsorption_states())
    made = read("adsorption*", "monolayer_alloy*", folder=MERGES)
    yield labelled_row("surfaces", *with_copies("Adsorption sites and alloy layers", made))
    layers = list({each.formula: each for each in read("monolayers/*.tgz")}.values())
    reduced = {tuple(np.bincount(each.elements, minlength=119) / len(each)): each for each in layers}
    yield labelled_row("surfaces", *with_copies("One monolayer of each composition", list(reduced.values())))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Preset | Data | Size | Wrong merges | Misses |\n|---|---|---|---|---|")
    for row in rows():
        print(row, flush=True)
