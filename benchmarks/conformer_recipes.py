"""Print the tables of docs/presets.md: what each recipe wrongly merges, and what it misses.

The judge uses none of our bonds, pairings or distances. It compares graphs, by RDKit, and torsion angles.
"""

import argparse
import itertools
import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gemmi
import numpy as np
from inputs import QM9_SAMPLE, peer
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import rigidex
from rigidex import Structure

RMSD, CONFORMERS = {"metric": "rmsd"}, {"preset": "conformers"}
WIDER = CONFORMERS | {"max_shift": 0.5}
RECIPES: dict[str, dict[str, Any]] = {
    "`--preset conformers`": CONFORMERS,
    "With `--max-shift 0.5`": WIDER,
    "That, without bonds or `bond_graph`": WIDER | {"bonds": False, "same": ()},
    "With no `--max-shift`": CONFORMERS | {"max_shift": None},
    "Heavy atoms": WIDER | {"ignore_hydrogens": True},
    "All atoms": RMSD | {"threshold": 0.125, "bonds": True},
    "SCD, the default": {"threshold": 0.1},
}
ISOMER, ROTAMER, POLAR_ROTAMER, OTHER = range(4)
OTHER_WELL, SAME_WELL, STRAIGHT = 60.0, 10.0, 150.0  # degrees
BOND_STRETCH = 1.25
SMALL_MOLECULES, EMBEDDINGS = 400, 10


class Compound(NamedTuple):
    """The members of one graph, with their torsions under each of its symmetries."""

    rows: list[int]
    angles: np.ndarray  # (members, symmetries, torsions); the first symmetry is the identity
    of_skeleton: np.ndarray  # (torsions,) whether no hydrogen takes part


def graph_of(molecule: Structure) -> tuple[str, np.ndarray]:
    """A canonical SMILES and its atoms, without the hydrogens on carbon, whose number is in the isotopes."""
    chem, numbers = peer("rdkit.Chem"), molecule.elements
    radii = np.array([gemmi.Element(int(number)).covalent_r for number in numbers])
    bonded = cdist(molecule.positions, molecule.positions) < BOND_STRETCH * (radii[:, None] + radii)
    np.fill_diagonal(bonded, False)
    hidden = (numbers == 1) & (bonded[:, numbers == 6].sum(axis=1) == 1) & (bonded.sum(axis=1) == 1)
    (atoms,), graph = np.nonzero(~hidden), chem.RWMol()
    for number, hydrogens in zip(
        numbers[atoms].tolist(), bonded[atoms][:, hidden].sum(axis=1).tolist(), strict=True
    ):
        atom = chem.Atom(number)
        atom.SetIsotope(1 + hydrogens)
        atom.SetNoImplicit(True)
        graph.AddAtom(atom)
    for one, other in np.argwhere(np.triu(bonded[np.ix_(atoms, atoms)])).tolist():
        graph.AddBond(one, other, chem.BondType.SINGLE)
    text = chem.MolToSmiles(graph)
    return text, atoms[json.loads(graph.GetProp("_smilesAtomOutputOrder").replace(",]", "]"))]


def compound_of(text: str, rows: list[int], positions: np.ndarray) -> Compound:
    graph = peer("rdkit.Chem").MolFromSmiles(text, sanitize=False)
    numbers = np.array([atom.GetAtomicNum() for atom in graph.GetAtoms()])
    around = [[each.GetIdx() for each in atom.GetNeighbors()] for atom in graph.GetAtoms()]
    listed = [
        (start, left, right, end)
        for left, right in ((bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in graph.GetBonds())
        for start, end in itertools.product(around[left], around[right])
        if len({start, left, right, end}) == 4 and max(numbers[start], numbers[end]) > 1
    ]
    # The torsion across three neighbours of a carbon changes its sign with the carbon's handedness.
    listed += [(*around[atom][:3], atom) for atom in np.flatnonzero(numbers == 6) if len(around[atom]) > 2]
    paths = np.array(listed, int).reshape(-1, 4)
    symmetries = np.array(sorted(graph.GetSubstructMatches(graph, uniquify=False, maxMatches=10**6)))
    angles = np.array([torsions(each[symmetries[:, paths]]) for each in positions])
    defined = ~np.isnan(angles).any(axis=(0, 1))
    return Compound(rows, angles[..., defined], (numbers[paths[defined]] > 1).all(axis=1))


def torsions(points: np.ndarray) -> np.ndarray:
    """In degrees, for points (..., 4, 3); NaN where three atoms are nearly in line."""
    steps = np.diff(points, axis=-2)
    first, axis, last = np.moveaxis(steps / np.linalg.norm(steps, axis=-1, keepdims=True), -2, 0)
    before, after = np.cross(first, axis), np.cross(axis, last)
    angles = np.arctan2((np.cross(before, after) * axis).sum(axis=-1), (before * after).sum(axis=-1))
    bent = np.maximum((first * axis).sum(axis=-1), (axis * last).sum(axis=-1)) < -np.cos(np.radians(STRAIGHT))
    return np.where(bent, np.degrees(angles), np.nan)


def turns(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return abs((first - second + 180) % 360 - 180)


class Judge:
    def __init__(self, molecules: list[Structure], rows: Iterable[int]) -> None:
        members = defaultdict(list)
        for row in rows:
            text, atoms = graph_of(molecules[row])
            members[text].append((row, molecules[row].positions[atoms]))
        self.compounds = [
            compound_of(text, [row for row, _ in found], np.array([points for _, points in found]))
            for text, found in members.items()
            if len(found) > 1
        ]
        self.places = {row: (each, place) for each in self.compounds for place, row in enumerate(each.rows)}

    def verdict(self, first: int, second: int) -> int:
        """How two molecules differ, under the symmetry that suits them best."""
        (compound, ours), (other, theirs) = (self.places.get(row, (row, 0)) for row in (first, second))
        if compound is not other:
            return ISOMER
        turned = turns(compound.angles[ours, 0], compound.angles[theirs]) > OTHER_WELL
        if turned[:, compound.of_skeleton].any(axis=1).all():
            return ROTAMER
        return POLAR_ROTAMER if turned.any(axis=1).all() else OTHER

    def misses(self, kept: np.ndarray) -> int:
        """How many kept molecules have the bonds and all the torsions of an earlier kept one."""
        count = 0
        for rows, angles, _ in self.compounds:
            ours = angles[kept[rows]]
            # Torsions that no symmetry exchanges leave few candidates.
            fixed = ours[:, 0, (angles == angles[:, :1]).all(axis=(0, 1))]
            tree = KDTree(np.pad(fixed + 360, ((0, 0), (0, 1))) % 360, boxsize=360)
            for later, near in enumerate(tree.query_ball_point(tree.data, SAME_WELL, p=np.inf)):
                earlier = ours[[each for each in near if each < later], :1]
                count += bool((turns(earlier, ours[later]) <= SAME_WELL).all(axis=-1).any())
        return count


def print_recipes(name: str, read: Iterable[Structure], with_misses: bool = True) -> None:
    """Misses need the graph of every molecule, and wrong merges only those of the merged ones."""
    molecules = [Structure(each.positions, each.elements, id=str(row)) for row, each in enumerate(read)]
    tables = {recipe: rigidex.dedup(molecules, **options) for recipe, options in RECIPES.items()}
    involved = np.any([table["size"] > 1 for table in tables.values()], axis=0) | with_misses
    judge = Judge(molecules, np.flatnonzero(involved).tolist())
    print(f"\n{name}: {len(molecules):,} structures")
    print("| Recipe | Kept | Other bonds | Other rotamer | Other polar H | Missed |")
    for recipe, table in tables.items():
        kept, dropped = (table.status == "kept").to_numpy(), table[table.status != "kept"]
        merged = Counter(map(judge.verdict, map(int, dropped.representative), map(int, dropped.id)))
        counts = kept.sum(), merged[ISOMER], merged[ROTAMER], merged[POLAR_ROTAMER]
        counts += (judge.misses(kept),) if with_misses else ()
        print(f"| {recipe} | " + " | ".join(f"{count:,}" for count in counts) + " |", flush=True)


def small_molecules(embeddings: int) -> Iterator[Any]:
    """Compounds of the sample of QM9, with conformers in which RDKit chose the stereocentres at random."""
    chem = peer("rdkit.Chem.AllChem")
    listed = list(dict.fromkeys(each.properties["smiles"] for each in rigidex.read(QM9_SAMPLE)))
    for smiles in listed[:SMALL_MOLECULES]:
        molecule = chem.AddHs(chem.MolFromSmiles(smiles))
        if chem.MMFFHasAllMoleculeParams(molecule) and chem.EmbedMultipleConfs(molecule, embeddings, 20, 1):
            chem.MMFFOptimizeMoleculeConfs(molecule, maxIters=2000)
            yield molecule


def conformers_of(molecule: Any) -> list[Structure]:
    numbers = [atom.GetAtomicNum() for atom in molecule.GetAtoms()]
    return [Structure(each.GetPositions(), numbers) for each in molecule.GetConformers()]


def print_poses(data: Path) -> None:
    """Pairs of poses in place, judged by RDKit's RMSD, which respects bonds."""
    chem, random = peer("rdkit.Chem.AllChem"), np.random.default_rng(0)
    peer("rdkit.RDLogger").DisableLog("rdApp.warning")
    warnings.filterwarnings("ignore", "an RDKit molecule has implicit hydrogens")
    docked = list(chem.SDMolSupplier(data / "molecules/spyrmsd/1cbr_docking.sdf"))
    ligands = [
        chem.RemoveAllHs(each)
        for name in ("bzr", "cdk2", "egfr")
        for each in chem.SDMolSupplier(data / f"molecules/rdkit/{name}.sdf")
    ]
    small = [chem.RemoveAllHs(each) for each in small_molecules(1)]
    sets = {"docked": list(itertools.combinations(docked, 2))} | {
        name: [
            (each, moved_pose(chem, each, flip, random)) for each in chosen for flip in (-1, -1, -1, 0, 1, 2)
        ]
        for name, chosen in (("drug-like", ligands), ("small", small))
    }
    for name, pairs in sets.items():
        by_rdkit = np.array([chem.CalcRMS(*pair) for pair in pairs])
        far, near = by_rdkit > 2, by_rdkit <= 1
        print(f"\n{len(pairs):,} pairs of {name} poses: {far.sum():,} over 2 Å, {near.sum():,} within 1 Å")
        print("| Bonds | Threshold | Merged, over 2 Å | Merged, over 1 Å | Apart, within 1 Å |")
        for bonds in (True, False):
            ours = np.array([rigidex.distance(*pair, preset="poses", bonds=bonds) for pair in pairs])
            for merged, threshold in ((ours <= each, each) for each in (1, 2)):
                counts = (merged & far).sum(), (merged & ~near).sum(), (~merged & near).sum()
                print(f"| {bonds} | {threshold} | " + " | ".join(f"{count:,}" for count in counts) + " |")


def moved_pose(chem: Any, ligand: Any, flip: int, random: np.random.Generator) -> Any:
    """The ligand jostled, after a half turn about one of its principal axes unless ``flip`` is -1."""
    positions, moved = ligand.GetConformer().GetPositions(), chem.Mol(ligand)
    centred = positions - positions.mean(axis=0)
    half_turn = Rotation.from_rotvec(np.pi * np.linalg.svd(centred)[2][flip] * (flip >= 0))
    turn = Rotation.from_rotvec(random.normal(scale=6, size=3), degrees=True) * half_turn
    moved.GetConformer().SetPositions(turn.apply(centred) + random.normal(positions.mean(axis=0), 0.3))
    return moved


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("qm9", type=Path, help="all of QM9, as one file")
    arguments = parser.parse_args()
    molecules = arguments.data / "molecules"
    print_poses(arguments.data)
    ensembles = [*sorted(molecules.glob("cremp/*.gz")), molecules / "prism/crest_ensemble.xyz"]
    print_recipes("CREST", itertools.chain.from_iterable(map(rigidex.read, ensembles)))
    print_recipes("flexisol", rigidex.read(molecules / "flexisol/flexisol.xyz.xz"))
    print_recipes("small", itertools.chain.from_iterable(map(conformers_of, small_molecules(EMBEDDINGS))))
    print_recipes("QM9", rigidex.read(arguments.qm9), with_misses=False)


if __name__ == "__main__":
    main()
