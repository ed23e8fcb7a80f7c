"""``--bonds``, ``--atoms`` and ``find`` on the command line."""

import csv
import json

import pytest
from support import INPUTS

import rigidex

BONDS, MOTIFS = INPUTS / "bonds", INPUTS / "motifs"
BUTANOL = f"{BONDS}/butanol_two_conformers.xyz"


def rows(result):
    return json.loads(result.stdout)


def test_a_flipped_pose_is_kept_and_an_x_ray_ligand_matches_its_pose(run):
    flipped = rows(
        run(
            "dedup --preset poses --format json",
            BONDS / "flipped_pose.sdf",
        )
    )
    assert [row["status"] for row in flipped] == ["kept", "kept"]
    files = BONDS / "xray_heavy.pdb", BONDS / "pose.sdf"
    assert rows(run("compare --preset poses --format json", *files))[0]["distance"] == pytest.approx(
        5e-4, abs=5e-5
    )
    assert "--ignore-hydrogens" in run("compare --metric rmsd", *files).stderr


def test_aligned_warns_of_an_order_that_breaks_bonds(run):
    pair = f"{BUTANOL}:1", f"{BUTANOL}:2"
    free, kept = (
        run(f"compare --metric rmsd --aligned out.xyz --format json {flag}", *pair)
        for flag in ("", "--bonds")
    )
    assert [round(rows(each)[0]["distance"], 3) for each in (free, kept)] == [0.638, 1.194]
    assert "breaks bonds" in free.stderr
    assert "breaks bonds" not in kept.stderr


def test_atoms_count_from_one(run):
    result = run("pairs five.xyz --atoms '1 - 2,4' --skip-bad --format json")
    molecules = [each for each in rigidex.read("five.xyz") if len(each) > 3]
    assert [row["distance"] for row in rows(result)] == rigidex.pairs(molecules, atoms=[0, 1, 3])[
        "distance"
    ].tolist()
    assert "atoms 1-2,4" in result.stderr
    assert "skipped five.xyz:2: it has 3 atoms" in result.stderr
    for text in ("0", "3-1", "1-", "C", "''", "1-99999999999"):
        assert "--atoms takes" in run(f"pairs five.xyz --atoms {text}", code=2).stderr


def test_find_gives_the_same_rows_in_every_format(run):
    line = "find five.xyz:1 five.xyz --atoms 3,1,2,4 --columns label,bond_graph --write found.sdf"
    found = rows(run(line, "--format", "json"))
    assert [(row["id"], row["atoms"], row["label"]) for row in found] == [
        ("five.xyz:1", [3, 1, 2, 4], "m0"),
        ("five.xyz:4", [3, 1, 2, 4], "m3"),
    ]
    assert found[0]["bond_graph"].startswith("CHBrClF-")
    assert [row["atoms"] for row in csv.DictReader(run(line, "--format", "csv").stdout.splitlines())] == [
        "3 1 2 4"
    ] * 2
    table = run(line)
    assert len(table.stdout.splitlines()) == 3
    assert "2 occurrences within 0.1 Å in 2 of 5 structures" in table.stderr
    assert [len(each) for each in rigidex.read("found.sdf")] == [4, 4]


def test_find_without_a_result_still_has_a_heading_and_overwrites_no_input(run):
    assert (
        run("find --format csv", MOTIFS / "TiO6.xyz", "five.xyz").stdout
        == "id,rmsd,max_shift,atoms,formula\n"
    )
    assert rows(run("find --format json", MOTIFS / "TiO6.xyz", "five.xyz")) == []
    for name in ("one.xyz", "five.xyz"):
        run(f"find one.xyz five.xyz --write {name}", code=2)
