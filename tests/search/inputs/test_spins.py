"""Magnetic orderings."""

import numpy as np
import pytest
from support import INPUTS, crystal, molecule, rotation, supercell

import rigidex
from rigidex import InputError, OptionError, RigidexWarning, Structure

pytestmark = pytest.mark.filterwarnings("ignore:.*closer than any bond")

ORDERINGS = INPUTS / "merges" / "magnetic_orderings.extxyz"
DISTANCES = [{}, {"metric": "rmsd"}, {"metric": "emd"}, {"anonymous": True}, {"ignore_elements": True}]


@pytest.fixture
def magnet(tmp_path, rng):
    """A shuffled copy of a structure with these moments, as read from extended XYZ."""

    def make(structure, moments):
        moments, order = np.reshape(moments, (len(structure), -1)), rng.permutation(len(structure))
        cell = "" if structure.cell is None else f'Lattice="{" ".join(map(str, structure.cell.ravel()))}" '
        lines = [str(len(structure)), f"{cell}Properties=species:S:1:pos:R:3:magmoms:R:{moments.shape[1]}"]
        lines += [
            " ".join(map(str, [structure.symbols[atom], *structure.positions[atom], *moments[atom]]))
            for atom in order
        ]
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.extxyz"
        path.write_text("\n".join(lines) + "\n")
        return next(rigidex.read(path))

    return make


@pytest.mark.parametrize("options", DISTANCES, ids=str)
def test_three_orderings_of_nickel_oxide(options, tmp_path):
    library = rigidex.Library(tmp_path / "library")
    library.add(ORDERINGS)
    for given in (ORDERINGS, library):
        assert rigidex.dedup(given, spins=True, **options).attrs["kept"] == 3
        merged = rigidex.dedup(given, **options).attrs
        assert (
            merged["kept"] == 1
            and "in 3 matches the two structures differ in their spins" in merged["notes"][0]
        )
    assert len(library.query(ORDERINGS, within=0.1, spins=True, **options)) == 6


@pytest.mark.parametrize("options", [*DISTANCES, {"without": "H"}], ids=str)
@pytest.mark.parametrize("make", [crystal, molecule])
def test_only_the_pattern_of_up_down_and_neither_counts(magnet, rng, make, options):
    base, axis = make(rng, "VVVVOH"), rotation(rng)[0]
    same = [[3, 3, -3, 0, 0, 0], [-1, -2, 0.5, 0.49, -0.2, 0], np.outer([2, 2, -2, 0.1, 0, 0], axis)]
    others = [[3, -3, 3, 0, 0, 0], [3, 3, 3, 0, 0, 0], [3, 3, -3, 0.5, 0, 0], [0] * 6]
    structures = [magnet(base, moments) for moments in same + others]
    result = rigidex.dedup(structures, 1e-6, spins=True, **options)
    assert result.status.tolist() == ["kept", "duplicate", "duplicate"] + ["kept"] * 4
    assert rigidex.distance(*structures[:2], spins=True, **options) == 0
    assert rigidex.distance(structures[0], structures[4], spins=True, **options) == np.inf
    assert not any("spins" in note for note in rigidex.dedup(structures[:3], **options).attrs["notes"])


def test_an_antiferromagnet_keeps_its_doubled_cell(magnet):
    iron = Structure([[0, 0, 0]], ["Fe"], 2.5 * np.eye(3))
    rows = [
        magnet(supercell(iron, (len(spins), 1, 1)), spins)
        for spins in ([2], [-2, -2], [2, -2], [-2, 2, -2, 2], [2, 2, -2, -2])
    ]
    for metric in ("bottleneck", "rmsd"):
        assert rigidex.dedup(rows, spins=True, metric=metric)["size"].tolist() == [2, 2, 2, 2, 1]


def test_moments_that_are_not_collinear_are_refused_by_name(magnet, rng):
    canted = magnet(crystal(rng, "VVO"), [[0, 0, 3], [0, 2, 2], [0, 0, 0]])
    for call in (rigidex.dedup, lambda both, spins: rigidex.distance(*both, spins=spins)):
        with pytest.raises(
            InputError, match=r"0\.extxyz: its magnetic moments are not collinear .* 45° apart"
        ):
            call([canted, crystal(rng, "CO")], spins=True)
    assert "may differ in their spins" in rigidex.pairs([canted, canted]).attrs["notes"][0]


def test_missing_moments_are_never_passed_over_in_silence(magnet, rng):
    plain = crystal(rng, "VO")
    with pytest.raises(OptionError, match="no structure of the input holds any"):
        rigidex.dedup([plain, plain], spins=True)
    with pytest.warns(RigidexWarning, match="1 of 2 structures hold no magnetic moments"):
        assert rigidex.dedup([magnet(plain, [2, 0]), plain], spins=True).attrs["kept"] == 2


def test_real_orderings(corpus):
    path = corpus / "crystals/magnetic/orderings.extxyz"
    kept = [
        rigidex.dedup(path, metric="rmsd", ignore_chirality=True, spins=spins).attrs["kept"]
        for spins in (True, False)
    ]
    assert kept == [25, 6]
