"""What each command prints and writes."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from support import INPUTS, disguised, named

import rigidex
from rigidex import Structure


def records(result):
    return json.loads(result.stdout)


def test_dedup_prints_rows_and_summarises_apart(run):
    result = run("dedup five.xyz")
    lines = [line.split() for line in result.stdout.splitlines()]
    assert lines[0] == ["id", "representative", "distance", "rmsd", "formula", "status", "size"]
    assert lines[4] == ["five.xyz:4", "five.xyz:1", "0.000000", "0.000000", "CHBrClF", "duplicate", "2"]
    assert "5 structures: 3 kept, 2 dropped at 0.1 Å (SCD bottleneck)" in result.stderr
    assert run("dedup five.xyz --quiet").stderr == ""


def test_every_format_holds_what_the_python_call_gives(run):
    line = "pairs five.xyz -t 1 --columns energy,label"
    expected = rigidex.pairs("five.xyz", 1, columns=["energy", "label"]).to_dict("records")
    assert records(run(f"{line} --format json")) == expected
    as_csv = run(f"{line} --format csv").stdout
    assert list(csv.DictReader(io.StringIO(as_csv))) == [
        {k: str(v) for k, v in row.items()} for row in expected
    ]
    assert run(f"{line} --format csv -o /dev/stdout").stdout == as_csv
    assert run(f"{line} -o out.csv").stdout == run(f"{line} -o out.json").stdout == ""
    assert (Path("out.csv").read_text(), json.loads(Path("out.json").read_text())) == (as_csv, expected)


def test_an_empty_result_is_well_formed_and_explains_itself(run):
    assert records(run("pairs one.xyz --format json")) == []
    result = run("pairs one.xyz --against datasets/crystals_sample.cif --format csv")
    assert result.stdout == "a,b,distance,rmsd,formula\n"
    assert "note: one.xyz: no entry of the reference set has the formula CHBrClF; try" in result.stderr


def test_unique_writes_the_kept_records_as_they_were(run):
    original = INPUTS / "molecule" / "three_frames_energies.xyz"
    run("dedup --keep min:energy --unique best.xyz", original)
    assert Path("best.xyz").read_text().splitlines() == original.read_text().splitlines()[8:15]
    run("dedup --unique bonds.sdf", *[INPUTS / "molecule" / "v3000.sdf"] * 2)
    assert Path("bonds.sdf").read_text() == (INPUTS / "molecule" / "v3000.sdf").read_text()


def test_dedup_against_reports_the_unique_and_novel_fractions(run):
    result = run("dedup five.xyz --against one.xyz --id-from label --unique novel.xyz --format json")
    assert [row["status"] for row in records(result)] == ["known", "kept", "kept", "known", "duplicate"]
    assert "unique: 3 of 5 (60.00%); novel: 3 of 5 (60.00%)" in result.stderr
    assert [each.properties["label"] for each in rigidex.read("novel.xyz")] == ["m1", "m2"]


def test_compare_says_what_it_sees(run):
    assert "the two are mirror images" in run("compare one.xyz five.xyz:3").stderr
    result = run("compare one.xyz five.xyz:2 --format json")
    assert records(result)[0]["distance"] is None
    assert "try --ignore-elements, and add --metric emd" in result.stderr
    assert "inf" in run("compare one.xyz five.xyz:2").stdout
    assert "upper bound" in run("compare five.xyz:m0 five.xyz:4 --id-from label").stderr


@pytest.mark.parametrize("flags", ["", "--ignore-hydrogens"])
def test_aligned_frames_match_line_by_line(run, flags, rng):
    rigidex.write("moved.xyz", disguised(named("CHFClBr"), rng, 0.01))
    run(f"compare one.xyz moved.xyz --aligned both.xyz {flags}")
    fixed, moved = rigidex.read("both.xyz")
    assert fixed.symbols == moved.symbols
    assert np.abs(fixed.positions - moved.positions).max() < 0.05
    assert moved.properties["rmsd"] <= 0.01


def test_the_life_of_a_library(run):
    assert (
        "5 added, 0 replaced, 0 already there; it holds 5" in run("add lib five.xyz --id-from label").stderr
    )
    assert "0 added, 0 replaced, 5 already there" in run("add lib five.xyz --id-from label").stderr
    found = records(run("query lib one.xyz -k 2 --columns energy --time-limit 600 --format json"))
    assert [(row["id"], row["proven"], row["energy"]) for row in found] == [("m0", True, 0), ("m3", True, -3)]
    assert records(run("compare lib:m2 one.xyz --format json"))[0]["relation"] == "mirror images"
    assert "2 removed; it holds 3" in run("remove lib m0 m3").stderr
    assert "for 1 of 1 queries, nothing is within 0.1 Å" in run("query lib one.xyz --within 0.1").stderr
    run("compact lib")
    (facts,) = records(run("info lib --format json"))
    assert (facts["structures"], facts["removed"]) == (3, 0)
    assert "structures         3" in run("info lib").stdout
    run("export lib m4 m1 --id-to id -o two.sdf")
    assert [each.id for each in rigidex.read("two.sdf", id_from="id")] == ["m4", "m1"]
    assert "no damage" in run("check lib").stderr
    (segment,) = Path("lib").glob("segment-*")
    segment.write_bytes(segment.read_bytes()[:-1] + b"\xff")
    assert segment.name in run("check lib", code=1).stderr


def test_a_library_may_lie_in_the_folder_that_is_added(run):
    Path("work").mkdir()
    Path("five.xyz").rename("work/five.xyz")
    for _ in range(2):
        result = run("add work/lib work")
        assert result.stderr.count("\n") == 1
        assert "it holds 5" in result.stderr


def test_invariants_are_printed_saved_compared_and_turned_back(run):
    assert run("invariant one.xyz").stdout.startswith("SCD of 'one.xyz', CHBrClF in 3D")
    values = [row["value"] for row in records(run("invariant one.xyz --kind amd -k 2 --format json"))]
    assert values == pytest.approx(rigidex.invariants.amd(named("CHFClBr"), k=2).values)
    run("invariant five.xyz --id-from label -o scd.h5")
    run("invariant one.xyz --kind acm --moment 2 -o acm.h5")
    expected = rigidex.distance(named("CHFClBr"), named("CHFClBr_mirror"))
    for pair in ("scd.h5:1 scd.h5:m2", "one.xyz scd.h5:3"):
        (row,) = records(run(f"compare {pair} --format json"))
        assert (row["b"], row["distance"], row["relation"]) == (
            "m2",
            pytest.approx(expected),
            "mirror images",
        )
    assert "the same (ACM EMD)" in run("compare acm.h5 five.xyz:4").stderr
    assert "pick one, as in scd.h5:1" in run("compare scd.h5 one.xyz", code=1).stderr
    assert "holds no such" in run("compare scd.h5:6 one.xyz", code=1).stderr
    assert "two structures" in run("compare acm.h5 one.xyz --aligned both.xyz", code=2).stderr
    assert "acm.h5: one.xyz: reconstruction needs" in run("reconstruct acm.h5 -o back.xyz", code=1).stderr
    assert "5 written" in run("reconstruct scd.h5 -o back.xyz").stderr
    for rebuilt, original in zip(
        rigidex.read("back.xyz", id_from="id"), rigidex.read("five.xyz"), strict=True
    ):
        assert rebuilt.id == original.properties["label"]
        assert rigidex.distance(rebuilt, original) < 1e-6


def test_ids_and_properties_stay_text(run):
    ids = ["=1+1", "@SUM(A1)", "red\x1b[31m\r\nline", "-5", "分子"]
    rigidex.Library("lib").add([Structure([[0, 0, 0]], None, None, name, {"note": name}) for name in ids])
    table = run("dedup lib --columns note").stdout
    assert "\x1b" not in table
    assert "red\\x1b[31m\\r\\nline" in table
    assert len(table.splitlines()) == 6
    run("dedup lib --columns note -o out.csv")
    with Path("out.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == [row["note"] for row in rows] == ["'=1+1", "'@SUM(A1)", *ids[2:]]
    assert [row["id"] for row in records(run("dedup lib --format json"))] == ids
    assert "\x1b" not in run("dedup lib --keep", "min:\x1b[2J", code=1).stderr


def test_skip_bad_lists_what_it_skips_even_when_quiet(run):
    bad = INPUTS / "refuse" / "not_a_number.xyz"
    result = run("dedup one.xyz --skip-bad --format json", bad)
    assert len(records(result)) == 1
    assert "1 skipped (listed above)" in result.stderr
    assert f"skipped {bad}, line" in run("dedup one.xyz --skip-bad --quiet", bad).stderr
    assert "0 structures" in run("dedup --skip-bad", bad).stderr


def test_hdf5_may_hold_structures_or_invariants(run):
    source = INPUTS / "formats" / "spice_like.hdf5"
    run("invariant -o waters.h5 --frames last", source)
    for other in ("waters.h5", f"{source}:2"):
        assert json.loads(run("compare --format json", f"{source}:2", other).stdout)[0]["distance"] < 1e-9
