"""CIFs that break the rules are read where their sites are beyond doubt, and refused where they are not."""

import numpy as np
import pytest
from formats.helpers import cif_text, fractional, read, read_one, read_warned, refusal

SALT = ["Na1 0 0 0", "Cl1 .5 .5 .5"]
IDENTITY = "loop_\n_symmetry_equiv_pos_as_xyz\nx,y,z"


@pytest.mark.parametrize(
    "extra",
    [
        "_cell_length_a 5.000(2)",
        "_cell_length_a ?",
        "_symmetry_space_group_name_H-M Fm-3m",
        "_journal_year 1999\n_journal_year 2000",
        "_chemical_formula_sum 'Cl Na'\n_chemical_formula_sum 'Cl9 Na'",
        "loop_\n_atom_site_label\n_atom_site_aniso_U_11\nK1 0.1",
    ],
)
def test_a_repeated_tag_that_leaves_the_sites_clear(file, extra):
    (salt,) = read_warned(file("a.cif", cif_text(SALT, "F m -3 m", extra=extra)), "is repeated")
    assert (salt.formula, salt.cell[0, 0]) == ("Cl4Na4", 5)


@pytest.mark.parametrize(
    "extra",
    ["_cell_length_a 6", "_symmetry_space_group_name_H-M 'P 1'", cif_text(["K1 .1 0 0"], "F m -3 m")[10:]],
)
def test_a_repeated_tag_that_changes_the_sites_is_refused(file, extra):
    assert "is given twice, with different values" in refusal(
        file("a.cif", cif_text(SALT, "F m -3 m", extra=extra))
    )


def test_only_a_dummy_or_an_unplaced_site_may_lack_its_position(file):
    (found,) = read_warned(file("a.cif", cif_text([*SALT, "H1 ? ? ?"])), "without a position are left out")
    assert found.formula == "ClNa"
    assert "'?' is not a number" in refusal(file("a.cif", cif_text([*SALT, "H1 .1 ? .1"])))


def test_shares_in_a_type_symbol_are_weighed_by_the_occupancy(file):
    sites = ["'0.8Nb + 0.2Zr' 0.5 0 0 0", "'0.75OH + 0.25F' 1 .5 .5 .5", "Fe2+ 1 .5 0 0"]
    found = read_one(file("a.cif", cif_text(sites, columns="type_symbol occupancy")))
    assert found.mixtures == {0: {"Nb": 0.4, "Zr": 0.1}, 1: {"F": 0.25, "O": 0.75}}


@pytest.mark.parametrize("empty", [cif_text([]).partition("loop_")[0], cif_text([]), cif_text(["? ? ? ?"])])
def test_an_empty_block_keeps_its_number_and_is_an_error_only_alone(file, empty):
    found = read_warned(file("a.cif", "data_global\n" + empty + cif_text(SALT) + empty), "without atoms")
    assert [one.id[-7:] for one in found] == ["a.cif:2"]
    assert "no atom coordinates" in refusal(file("a.cif", empty))


@pytest.mark.usefixtures("warnings_allowed")
@pytest.mark.parametrize(
    ("group", "cell", "atoms"),
    [
        ("I -1", "9 10 11 80 85 95", 4),
        ("C1", "9 10 11 80 85 95", 2),
        ("F -1", "9 10 11 80 85 95", 8),
        ("B 1 21/c 1", "9 10 11 90 100 90", 8),
        ("C 1 21/c 1", "9 10 11 90 100 90", 8),
        ("F 2/m", "9 10 11 90 100 90", 16),
        ("F 4/m m m", "19 19 21 90 90 90", 64),
    ],
)
def test_unusual_centrings(file, group, cell, atoms):
    assert len(read_one(file("a.cif", cif_text(["C1 .11 .23 .37"], group, cell)))) == atoms


def test_the_identity_alone_is_expanded_only_on_evidence(file):
    counted = f"_chemical_formula_sum 'Cl Na'\n_cell_formula_units_Z {{}}\n{IDENTITY}"
    for extra, formula, warning in (
        (counted.format(4), "Cl4Na4", "the formula and Z ask for the named space group"),
        (counted.format(1), "ClNa", "only the listed ones are applied"),
        (IDENTITY, "ClNa", "only the listed ones are applied"),
    ):
        assert (
            read_warned(file("a.cif", cif_text(SALT, "F m -3 m", extra=extra)), warning)[0].formula == formula
        )
    ones = cif_text(["Na1 1 0 0 0"], "F m -3 m", columns="label symmetry_multiplicity", extra=IDENTITY)
    assert read_warned(file("a.cif", ones), "only the listed")[0].formula == "Na"


def test_a_magnetic_cif_as_magndata_writes_it(file):
    extra = """_parent_space_group.name_H-M_alt 'F m -3 m'
_space_group_magn.name_BNS "C_c 2/c"
loop_
_parent_propagation_vector.id
_parent_propagation_vector.kxkykz
k1 [0 1/2]
loop_
_space_group_symop_magn_operation.id
_space_group_symop_magn_operation.xyz
1 x,y,z,+1
2 -x,-y,-z,-1
loop_
_space_group_symop_magn_centering.id
_space_group_symop_magn_centering.xyz
1 x,y,z,+1
2 x,y,z+1/2,-1
loop_
_atom_site_moment.label
_atom_site_moment.crystalaxis_x
Mn1 2.5"""
    found = read_one(file("a.mcif", cif_text(["Mn1 .1 .2 .3"], "", extra=extra)))
    assert sorted(fractional(found)[:, 2].round(9)) == [0.2, 0.3, 0.7, 0.8]


def test_many_sites_with_the_inverse_of_numpy_2_0_0(file, monkeypatch):
    unique = np.unique

    def with_second_axis(values, **options):
        result = unique(values, **options)
        return (*result[:-1], result[-1][:, None]) if "axis" in options else result

    monkeypatch.setattr(np, "unique", with_second_axis)
    sites = [f"C{n} {n % 7 / 7} {n // 7 % 7 / 7} {n // 49 / 7}" for n in range(343)]
    assert [len(one) for one in read(file("a.cif", cif_text(sites, cell="14 14 14 90 90 90")))] == [343]
