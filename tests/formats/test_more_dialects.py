"""GRO, and the slips and dialects of other text formats."""

import numpy as np
import pytest
from formats.helpers import (
    INPUTS,
    WATER,
    assert_same,
    cif_text,
    extras_of,
    read,
    read_one,
    read_warned,
    refusal,
)

from rigidex.formats.molecules.pdb import box_in
from rigidex.formats.names import INPUT_FORMATS
from rigidex.formats.writing import write

READERS = INPUTS / "readers"


def test_gro_with_more_decimals_velocities_and_a_skew_box(file):
    atoms = "    1SOL     OW    1   0.10000-100.00000   0.30000  0.100000  0.100000  0.100000\n"
    found = read_one(file("a.gro", f"w\n1\n{atoms}1 2 3 0 0 0.4 0 0.5 0.6\n"))
    assert found.positions.tolist() == [[1, -1000, 3]]
    assert extras_of(found).arrays["velocities"].tolist() == [[0.1] * 3]
    assert found.cell.tolist() == [[10, 0, 0], [4, 20, 0], [5, 6, 30]]
    assert read_one(file("a.gro", f"w\n1\n{atoms}0.0 0.0 0.0\n")).cell is None
    assert "line 3: expected 1 atoms, then a box" in refusal(file("a.gro", f"w\n1\n{atoms}"))


@pytest.mark.parametrize("name", ["two_frames.gro", "three_runs.dlg", "water.cjson"])
def test_new_formats_by_content_and_by_flag(file, name):
    format, renamed = name.partition(".")[2], file("a.txt", (READERS / name).read_text())
    assert format in INPUT_FORMATS
    for found in (read(renamed), read(renamed, input_format=format)):
        assert_same(found[-1], read(READERS / name)[-1])


def test_poses_of_a_docking_log_are_written_as_pdbqt(tmp_path):
    write(tmp_path / "a.pdbqt", poses := read(READERS / "three_runs.dlg"))
    assert [one.properties for one in read(tmp_path / "a.pdbqt")] == [one.properties for one in poses]


@pytest.mark.parametrize(
    ("rest", "is_box"),
    [(" P 1           1", True), ("", True), (" P 21 21 21    4", False), (" P 1 21 1      2", False)],
)
def test_only_a_cell_without_symmetry_is_a_box(rest, is_box):
    box = box_in(f"CRYST1   20.000   20.000   20.000  90.00  90.00  90.00{rest}\nATOM\n")
    assert np.array_equal(box, 20 * np.eye(3) if is_box else None)


def test_pdb_fields_parted_by_tabs(file):
    text = "ATOM\t1\tX1\tLIG\tA\t1\t1.000\t-2.500\t30.125\t1.00\t0.00\tCl\n"
    found = read_one(file("a.pdb", text))
    assert (found.formula, found.positions.tolist()) == ("Cl", [[1, -2.5, 30.125]])


def test_a_further_frame_is_not_taken_for_force_field_parameters(file):
    assert "expected the number of atoms" in refusal(file("a.xyz", WATER + "text\n" + "8 0 0 0\n" * 3))


@pytest.mark.parametrize("name", ["a.com", "a.inp"])
def test_molpro_is_not_called_gaussian(file, name):
    text = "***,water\nmemory,100,m\ngeometry={\nO 0 0 0\nH 0 0 0.96\n}\nbasis=vdz\nhf\n"
    message = refusal(file(name, text)).rpartition(name)[2]
    assert "Gaussian" not in message
    assert "--input-format gaussian" not in message


def test_freeze_codes_on_every_line_of_a_z_matrix(file):
    plain = "O\nH 1 r\nH 1 r 2 104.5\n\nr 0.96\n"
    frozen = "O -1\nH -1 1 r\nH 0 O r 2 104.5\n\nr 0.96\n"
    assert_same(*(read_one(file("a.gjf", f"# hf\n\nt\n\n0 1\n{text}")) for text in (plain, frozen)))


@pytest.mark.parametrize("slip", ["_title 'a' b 'c'", "loop_\n_author_name\n_author_address\nA B C"])
def test_a_slip_in_what_is_not_needed(file, slip):
    assert read_warned(file("a.cif", cif_text(["C1 0 0 0"], extra=slip)), "not needed")[0].formula == "C"


@pytest.mark.parametrize("tail", ["_note x\nO1 0.5 0.5 0.5", "O1 0.5 0.5", "_cell_angle_beta '90',"])
def test_a_slip_among_the_sites_is_refused(file, tail):
    assert "invalid CIF syntax" in refusal(file("a.cif", cif_text(["C1 0 0 0", tail])))


def test_the_remedies_that_readers_name_are_accepted(file, tmp_path):
    bad = file("bad.xyz", WATER + "2\n\nO 0 0 0\n")
    assert "use --skip-bad" in refusal(bad)
    assert len(read_warned(bad, "skipped", skip_bad=True)) == 1
    read_warned(steps := file("opt_trj.xyz", WATER * 2), "--frames last")
    assert len(read(steps, frames="last")) == 1
    unnamed = file("folder/water.txt", WATER)
    assert "name it directly or give --input-format" in refusal(unnamed.parent)
    assert len(read(unnamed)) == len(read(unnamed.parent, input_format="xyz")) == 1
    assert "add _space_group_name_H-M_alt 'P 1'" in refusal(file("a.cif", cif_text(["C1 0 0 0"], "")))
    assert len(read(file("a.cif", cif_text(["C1 0 0 0"], "", extra="_space_group_name_H-M_alt 'P 1'")))) == 1
    numbered = "2\n{}\nO 8 0 0 0\nH 1 0 0 1\n"
    declaration = refusal(file("a.xyz", numbered.format(""))).split("as in ")[1].split(";")[0]
    assert read_one(file("a.xyz", numbered.format(declaration))).positions[1].tolist() == [0, 0, 1]
    trajectory = "t\n1\n3 0 0\n0 3 0\n0 0 3\nPo\n1\nDirect\n0.0 0 0\nDirect configuration= 2\n0.1 0 0\n"
    assert "--input-format xdatcar" in refusal(path := file("POSCAR", trajectory))
    assert len(read(path, input_format="xdatcar")) == 2


@pytest.mark.parametrize("comment", ["# CELL(abcABC):  9.1  9.1  9.1  90 90 90", 'cell="9 0 0 0 9 0 0 0 9"'])
def test_a_cell_in_a_comment_is_not_passed_over_silently(file, comment):
    assert read_warned(file("a.xyz", WATER.replace("water", comment)), "only as Lattice=")[0].cell is None
    assert read_one(file("a.xyz", WATER.replace("water", f'{comment} Lattice="9 0 0 0 9 0 0 0 9"'))).pbc.all()
