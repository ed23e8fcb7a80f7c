import numpy as np
import pytest
from support import INPUTS, ROOT, chain, crystal, disguised

import rigidex
from rigidex import OptionError, Structure
from rigidex.search.presets import PRESETS

MERGES = INPUTS / "merges"


@pytest.mark.parametrize(
    ("name", "preset", "count"),
    [
        ("adsorption_sites", "surfaces", 4),
        ("interstitial_oct_tet", "defects", 2),
        ("si64_divacancies", "defects", 9),
    ],
)
def test_sites_that_a_mean_hides_are_kept_and_their_copies_dropped(name, preset, count, rng):
    originals = list(rigidex.read(MERGES / f"{name}.extxyz"))
    result = rigidex.dedup([*originals, disguised(originals[-1], rng, 0.02)], preset=preset)
    assert result.status.tolist() == ["kept"] * count + ["duplicate"]


def test_a_note_counts_the_dropped_in_which_an_atom_moved_far(rng):
    def notes(given, **options):
        return [
            note
            for note in rigidex.dedup(given, 0.3, metric="rmsd", **options).attrs["notes"]
            if "moved" in note
        ]

    assert (
        "in 3 dropped structures an atom moved by over 0.6 Å" in notes(MERGES / "adsorption_sites.extxyz")[0]
    )
    original = chain(rng, 30)
    moved = [
        Structure(original.positions + step * np.eye(30, 1), original.elements) for step in (0, 0.3, 0.6)
    ]
    (note,) = notes(moved)
    assert "in 1 dropped structure " in note and note.endswith("add --max-shift 0.6")
    assert notes(moved[:2]) == notes(moved, max_shift=5) == []


def test_options_given_beside_a_preset_win(rng, tmp_path):
    original = crystal(rng, "CCNO")
    both = [original, disguised(original, rng, 0.15)]
    distance = rigidex.distance(*both, preset="databases")
    assert distance == rigidex.distance(*both, **PRESETS["databases"].options) > 0.1
    assert rigidex.align(*both, preset="databases").rmsd == distance
    assert rigidex.dedup(both, preset="databases").attrs["threshold"] == PRESETS["databases"].threshold
    assert [len(rigidex.pairs(both, *given, preset="databases")) for given in ((), (0.1,))] == [1, 0]
    assert rigidex.compare(*both, preset="databases", max_shift=0.05)["relation"] == "different"
    assert rigidex.compare(*both, preset="databases", max_shift=None)["relation"] == "same"
    library = rigidex.Library(tmp_path / "library", strength_constant=0.1)
    library.add(both)
    assert [len(library.query(original, preset=name)) for name in ("crystals", "databases")] == [1, 2]
    with pytest.raises(OptionError, match="preset must be one of conformers"):
        rigidex.dedup(both, preset="metals")


@pytest.mark.parametrize("name", PRESETS)
def test_the_manual_gives_each_preset_as_it_is(name):
    rows = (ROOT / "docs/presets.md").read_text(encoding="utf-8").splitlines()
    assert any(row.startswith(f"| `{name}` |") and f"`{PRESETS[name].flags}`" in row for row in rows)
