import itertools

import numpy as np
import pytest
from support import INPUTS, crystal, molecule, supercell, with_relatives

import rigidex
from rigidex import InputError, OptionError, Structure
from rigidex.search.split.dealing import deal

pytestmark = pytest.mark.filterwarnings("ignore:.*closer than any bond")

THIRDS = {"a": 0.34, "b": 0.33, "c": 0.33}


@pytest.mark.parametrize(
    "options",
    [{}, {"metric": "rmsd", "ignore_chirality": True}, {"anonymous": True}, {"preset": "databases"}],
    ids=str,
)
def test_nothing_leaks_between_the_parts(rng, options, task_size):
    originals = [molecule(rng, formula) for formula in ("CCOH", "NNOH") * 3] + [
        crystal(rng, "CO") for _ in range(2)
    ]
    structures = with_relatives(originals, rng)
    table = rigidex.split(structures, 0.12, parts=THIRDS, seed=3, **options)
    parts = [[structures[row] for row in np.flatnonzero(table.part == name)] for name in THIRDS]
    assert all(parts) and table.group.nunique() < len(table)
    for first, second in itertools.combinations(parts, 2):
        assert rigidex.pairs(first, 0.12, against=second, **options).empty
    linked = rigidex.dedup(structures, 0.12, linkage="single", **options).representative
    assert table.group.tolist() == linked.factorize()[0].tolist()
    assert table.equals(rigidex.split(structures, 0.12, parts=THIRDS, seed=3, jobs=1, **options))


def test_equal_values_stay_together_and_chain(rng):
    salt = crystal(rng, "CO")
    structures = [molecule(rng, formula) for formula in ("CO", "CO", "CN", "CCN", "CCCN")]
    structures += [salt, supercell(crystal(rng, "CO"), (2, 1, 1))]
    for each, source in zip(structures, "abbcdef", strict=True):
        each.properties["source"] = source

    def groups(together):
        return rigidex.split(structures, 0, together=together).group.tolist()

    assert groups("formula") == [0, 0, 1, 2, 3, 4, 4]
    assert groups("source") == [0, 1, 1, 2, 3, 4, 5]
    assert groups(["formula", "source"]) == [0, 0, 0, 1, 2, 3, 3]
    with pytest.raises(InputError, match="no property 'paper' for --together"):
        groups("paper")
    conformers = [INPUTS / f"conformers/{name}.xyz" for name in ("butane_gauche", "chair_twistboat")]
    assert rigidex.split(conformers, 0, together="bond_graph").group.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("seed", range(30))
def test_the_shares_are_met_whenever_some_deal_meets_them(seed):
    rng = np.random.default_rng(seed)
    sizes, shares = rng.integers(1, 60, 8), rng.dirichlet([3, 3, 3])
    deals = np.array(list(itertools.product(range(3), repeat=len(sizes))))

    def miss(parts):
        return abs(sizes @ (parts[..., None] == np.arange(3)) / sizes.sum() - shares).max(axis=-1)

    assert miss(deal(sizes, shares, seed)) <= max(0.01, miss(deals).min() + 1e-4)


def test_large_groups_land_in_every_part_that_has_room():
    sizes, shares = np.array([80, 70, 60, *[5] * 40, *[1] * 590]), np.array([0.8, 0.1, 0.1])
    deals = np.array([deal(sizes, shares, seed) for seed in range(300)])
    assert all(np.bincount(parts, sizes).tolist() == [800, 100, 100] for parts in deals)
    assert np.bincount(deals[:, 0]) / 300 == pytest.approx(shares, abs=0.07)
    assert np.bincount(deals[:, -1]) / 300 == pytest.approx(shares, abs=0.07)
    assert (deal(sizes, shares, 7) == deals[7]).all()


def test_a_group_that_is_too_large_is_named(rng):
    structures = [molecule(rng, "CCO")] * 18 + [molecule(rng, "CN"), molecule(rng, "NO")]
    (note,) = rigidex.split(structures).attrs["notes"]
    assert "the largest holds 18 of 20" in note and "train 90.0%, val 5.0%, test 5.0%" in note
    assert rigidex.split([]).empty


def test_every_part_is_written_with_its_data_or_none_is(rng, tmp_path):
    lines = [
        f"1\nProperties=species:S:1:pos:R:3:forces:R:3 energy={number}\n{symbol} 0 0 0 {number} 0 0\n"
        for number, symbol in enumerate("HCNO")
    ]
    (tmp_path / "input.xyz").write_text("".join(lines))
    table = rigidex.split(tmp_path / "input.xyz", parts="a=50,b=50", write=tmp_path / "{part}.xyz")
    for name in "ab":
        assert (tmp_path / f"{name}.xyz").read_text() == "".join(np.array(lines)[table.part == name])
    # Whichever part gets the crystal cannot be written as SDF.
    mixed = [Structure([[0, 0, 0]], ["C"]), crystal(rng, "CO")]
    for seed in range(4):
        with pytest.raises(InputError):
            rigidex.split(mixed, parts="a=0.5,b=0.5", seed=seed, write=tmp_path / "{part}.sdf")
    with pytest.raises(OptionError, match="overwrite an input"):
        rigidex.split([tmp_path / "a.xyz"], parts="a=0.5,c=0.5", write=tmp_path / "{part}.xyz")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.xyz", "b.xyz", "input.xyz"]


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            {"parts": text}
            for text in ("a=0.5,b=0.4", "a=1", "a=0.5,A=0.5", "a=1,b=0", "a,b", "../a=0.5,b=0.5", "a=nan,b=1")
        ),
        {"parts": [0.5, 0.5]},
        {"seed": -1},
        {"write": "parts.xyz"},
        {"write": "{part}.txt"},
    ],
    ids=str,
)
def test_a_bad_request_is_refused(arguments, rng):
    with pytest.raises(OptionError):
        rigidex.split([molecule(rng, "CO")], **arguments)
