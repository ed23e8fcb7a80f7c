"""Score predictions with `rigidex.query` and with the field's own tools, for docs/data-sets.md.

python benchmarks/scoring_recipes.py DATA
"""

import warnings

import numpy as np
from crystal_presets import DATA, database_pairs
from pymatgen.analysis.structure_matcher import StructureMatcher
from pymatgen.io.ase import AseAtomsAdaptor
from rdkit import Chem
from rdkit.Chem import rdDetermineBonds, rdMolAlign

import rigidex
from rigidex import Structure

COVERED = 0.75  # Å


def labelled(structure: Structure, target: str) -> Structure:
    return Structure(structure.positions, structure.elements, structure.cell, properties={"target": target})


def crystals() -> None:
    """The entries of other databases stand for predictions of the `mp_20` crystals of their composition."""
    pairs = database_pairs()
    true = [labelled(each, name) for name, each in {a.id: a for a, _, _ in pairs}.items()]
    predicted = [labelled(b, a.id) for a, b, _ in pairs]
    table = rigidex.query(predicted, true, same="target", preset="databases")
    ours = {true[int(row)].properties["target"] for row in table["query"]}
    print(len(true), "crystals; Rigidex: {match_rate:.1%}, {mean_distance:.3f} Å".format_map(table.attrs))
    # These tolerances are those of the CDVAE benchmark.
    matcher, best = StructureMatcher(stol=0.5, angle_tol=10, ltol=0.3), {}
    for a, b, _ in pairs:
        if found := matcher.get_rms_dist(*(AseAtomsAdaptor.get_structure(each.to_ase()) for each in (b, a))):
            best[a.id] = min(found[0], best.get(a.id, np.inf))
    print(f"StructureMatcher: {len(best) / len(true):.1%}, {np.mean(list(best.values())):.3f}")
    print(f"matched by both: {len(ours & best.keys())}")


def for_rdkit(conformer: Structure) -> Chem.Mol:
    lines = [
        f"{symbol} {x:.8f} {y:.8f} {z:.8f}"
        for symbol, (x, y, z) in zip(conformer.symbols, conformer.positions, strict=True)
    ]
    molecule = Chem.MolFromXYZBlock("\n".join([str(len(lines)), "", *lines]))
    rdDetermineBonds.DetermineConnectivity(molecule)
    return Chem.RemoveHs(molecule, sanitize=False)


def conformers() -> None:
    """For each of two peptides, 100 conformers stand for generated ones, and 50 others for the true ones."""
    true, generated, nearest = [], [], []
    for path in sorted((DATA.parent / "molecules" / "cremp").glob("*.gz")):
        ensemble = [labelled(each, path.name) for each in rigidex.read(path)]
        wanted, offered = ensemble[::40][:50], ensemble[10::20][:100]
        true, generated, probes = true + wanted, generated + offered, list(map(for_rdkit, offered))
        nearest += [
            min(rdMolAlign.GetBestRMS(probe, each) for probe in probes) for each in map(for_rdkit, wanted)
        ]
    options = {"same": "target", "metric": "rmsd", "bonds": True, "ignore_hydrogens": True}
    coverage = rigidex.query(generated, true, within=COVERED, **options).attrs["match_rate"]
    matching = rigidex.query(generated, true, k=1, **options).attrs["mean_distance"]
    print(f"{len(true)} conformers; Rigidex: {coverage:.1%}, {matching:.6f} Å")
    print(f"GetBestRMS: {np.mean(np.array(nearest) <= COVERED):.1%}, {np.mean(nearest):.6f} Å")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    crystals()
    conformers()
