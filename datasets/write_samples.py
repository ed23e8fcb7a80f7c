"""Write the small samples that the tutorial and the guides use. It needs RDKit and ASE.

python datasets/write_samples.py [FOLDER]
"""

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, fcc111
from rdkit import Chem
from rdkit.Chem import AllChem
from scipy.spatial.transform import Rotation

import rigidex
from rigidex import Structure

SEED = 7
PEROVSKITE_CELL = 4.1


def relaxed_conformers(smiles: str, count: int) -> list[Structure]:
    """Conformers as a quick search leaves them: many reach one minimum, and none reaches it exactly."""
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    field_types = AllChem.MMFFGetMoleculeProperties(molecule)
    symbols, found = [atom.GetSymbol() for atom in molecule.GetAtoms()], []
    for number in AllChem.EmbedMultipleConfs(molecule, count, randomSeed=SEED):
        field = AllChem.MMFFGetMoleculeForceField(molecule, field_types, confId=number)
        field.Minimize(maxIts=2000, forceTol=1e-3)
        positions = molecule.GetConformer(number).GetPositions()
        found.append(Structure(positions, symbols, properties={"energy": round(field.CalcEnergy(), 3)}))
    return found


def alanine() -> Iterator[Structure]:
    first, *others = sorted(
        relaxed_conformers("N[C@@H](C)C(=O)O", 10), key=lambda conformer: conformer.properties["energy"]
    )
    other = next(each for each in others if each.properties["energy"] > first.properties["energy"] + 0.5)
    random = np.random.default_rng(SEED)
    order, turn = random.permutation(len(first)), Rotation.from_rotvec(random.normal(size=3))
    for name, positions, elements in (
        ("L-alanine", first.positions, first.elements),
        ("reordered", turn.apply(first.positions[order]) + 5, first.elements[order]),
        ("D-alanine", first.positions * [-1, 1, 1], first.elements),
        ("twisted", other.positions, other.elements),
    ):
        yield Structure(positions, elements, properties={"name": name})


def orderings() -> Iterator[Structure]:
    """Ways to share the eight B sites of a doubled cubic perovskite cell between Ti and Zr."""
    sites = [[0, 0, 0], [0.5, 0.5, 0.5], [0.5, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]
    for name, is_zirconium in {
        "rock_salt": lambda x, y, z: (x + y + z) % 2,
        "columns": lambda x, y, z: (x + y) % 2,
        "layers_z": lambda x, y, z: z,
        "layers_x": lambda x, y, z: x,
        "mixed": lambda x, y, z: (y + z) % 2 if x else y,
    }.items():
        corners = list(product(range(2), repeat=3))
        positions = np.concatenate([np.add(sites, corner) for corner in corners]) * PEROVSKITE_CELL
        elements = [each for at in corners for each in ("Zr" if is_zirconium(*at) else "Ti", "Ba", *"OOO")]
        yield Structure(positions, elements, 2 * PEROVSKITE_CELL * np.eye(3), properties={"name": name})


def slabs() -> Iterator[Structure]:
    """An oxygen atom on Cu(111)."""
    for name, site, height, vacuum in (
        ("fcc", "fcc", 1.2, 6),
        ("fcc_tall_box", "fcc", 1.2, 10),
        ("hcp", "hcp", 1.2, 6),
        ("top", "ontop", 1.8, 6),
    ):
        slab: Atoms = fcc111("Cu", (2, 2, 3), a=3.615)
        add_adsorbate(slab, "O", height, site)
        slab.center(vacuum, axis=2)
        yield Structure(slab.positions, slab.numbers, slab.cell[:], properties={"name": name})


def rounded(structure: Structure) -> Structure:
    cell = None if structure.cell is None else structure.cell.round(8) + 0.0
    positions = structure.positions.round(8) + 0.0
    return Structure(positions, structure.elements, cell, properties=structure.properties)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for file, structures in {
        "alanine.xyz": alanine(),
        "conformers.xyz": relaxed_conformers("OCCc1ccccc1", 40),
        "orderings.extxyz": orderings(),
        "slabs.extxyz": slabs(),
    }.items():
        rigidex.write(folder / file, map(rounded, structures))
