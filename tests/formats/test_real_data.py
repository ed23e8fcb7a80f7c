import re
from collections import Counter

import pytest
from formats.helpers import DATASETS, assert_same, read, read_skipping

pytestmark = pytest.mark.usefixtures("warnings_allowed")

# These files contradict themselves.
REFUSED = {
    "W2C": "do not have the symmetry of 'P -3'",
    "MgCO3-Magnesite": "give C2 Mg2 O12, but the formula is 'C Mg O3'",
    "BN": "give B4 N2, but the formula is 'B N'",
    "Pb1Ti0.35Zr0.65O3-PZT-rhomb": "give O18 Pb6 Ti3.9 Zr2.1",
    "CoFe2O4": "but the formula is 'Co Fe2 O4'",
    "NiFe2O4": "but the formula is 'Fe2 Ni O4'",
    "VSV": "two whole Si atoms 0.43 Å apart",
}


def test_the_qm9_sample_is_small_and_holds_duplicates():
    path = DATASETS / "qm9_sample.xyz"
    molecules = read(path, id_from="index")
    assert path.stat().st_size < 10**6
    assert len({one.id for one in molecules}) == 800
    assert len({one.properties["inchi"] for one in molecules}) < 750


@pytest.mark.parametrize(
    ("folder", "count"),
    [
        ("molecules/rdkit", 675),
        ("molecules/prism", 106),
        ("molecules/rmsd", 12),
        ("molecules/spyrmsd", 31),
        ("molecules/fullerenes", 339),
        ("crystals/carbon_24", 4062),
        ("crystals/perov_5", 3785),
        ("crystals/carbon_labelled", 2053),
        ("crystals/cofs", 25),
    ],
)
def test_every_file_is_read(corpus, folder, count):
    structures = read(corpus / folder)
    assert len(structures) == count
    assert {one.cell is not None for one in structures} == {folder.startswith("crystals")}


@pytest.mark.parametrize("suffix", ["mol2", "pdb"])
def test_docked_poses_agree_across_formats(corpus, suffix):
    poses, others = (
        read(corpus / "molecules" / "spyrmsd" / f"1cbr_docking.{one}") for one in ("sdf", suffix)
    )
    assert len(poses) == 10
    for pose, other in zip(poses, others, strict=True):
        assert_same(pose, other, 5.1e-4)


def test_minerals_have_their_declared_composition_or_are_refused(corpus):
    crystals, skipped = read_skipping(corpus / "crystals" / "avogadro_crystals")
    assert (len(crystals), len(skipped)) == (524 - len(REFUSED), len(REFUSED))
    for name, cause in REFUSED.items():
        assert any(f"{name}.cif" in message and cause in message for message in skipped), name
    assert [one.formula for one in crystals if one.id.endswith("ATO.cif")] == ["O72Si36"]
    for crystal in crystals:
        parts = re.findall(r"([A-Z][a-z]?)([\d.]*)", crystal.properties.get("chemical_formula_sum", ""))
        declared = {symbol: float(amount or 1) for symbol, amount in parts if symbol not in "HD"}
        found = Counter()
        for site, symbol in enumerate(crystal.symbols):
            found.update(crystal.mixtures.get(site, {symbol: 1}))
        del found["H"]
        if declared:
            units = crystal.properties.get("cell_formula_units_Z", found.total() / sum(declared.values()))
            assert {symbol: amount / units for symbol, amount in found.items()} == pytest.approx(
                declared, abs=0.02
            )
