import pytest
from formats.helpers import WATER, read_one

from rigidex.errors import RigidexWarning
from rigidex.formats.molecules.bonds import listed_bonds
from rigidex.formats.objects import as_structures
from rigidex.formats.writing import write

ATOMS = [("O", 0, 0), ("H", 0.96, 0), ("H", -0.24, 0.93), ("Na", 5, 5)]
BONDS = [[0, 1], [0, 2]]


def molfile(*bonds):
    atoms = [f"{x:10.4f}{y:10.4f}{1:10.4f} {symbol:<3} 0  0" for symbol, x, y in ATOMS]
    return "\n".join(
        ["", "", "", f"  4{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000", *atoms, *bonds, "M  END\n"]
    )


def pdb(*bonds):
    atoms = [
        f"HETATM{serial:5} {symbol:>2}   UNL A   1    {x:8.3f}{y:8.3f}{0:8.3f}{symbol:>24}"
        for serial, (symbol, x, y) in enumerate(ATOMS, 10000)
    ]
    return "\n".join([*atoms, *bonds, "END\n"])


V3000 = (
    "\n\n\n  0  0  0  0  0  0  0  0  0  0999 V3000\n"
    + "".join(
        f"M  V30 {entry}\n"
        for entry in (
            *(
                "BEGIN CTAB",
                "COUNTS 3 3 0 0 0",
                "BEGIN ATOM",
                "7 O 0 0 1 0",
                "3 H 0.96 0 1 0",
                "9 H -0.24 0.93 1 0",
            ),
            *("END ATOM", "BEGIN BOND", "1 1 3 7", "2 1 7 -", "9", "3 10 3 9", "END BOND", "END CTAB"),
        )
    )
    + "M  END\n"
)
MOL2 = (
    "@<TRIPOS>MOLECULE\nw\n4 4\n@<TRIPOS>ATOM\n1 O 0 0 0 O.3\n"
    "2 LP 0 0 0.3 LP\n5 H 0.96 0 0 H\n6 H -0.24 0.93 0 H\n"
    "@<TRIPOS>BOND\n1 1 2 1\n2 5 1 1\n3 1 6 1\n4 5 6 nc\n"
)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.sdf", molfile("  3  1  1  0", "  1  2  1  0"), BONDS),
        ("a.sdf", molfile("3 1 1 0", "1 2 1 0"), BONDS),
        ("a.sdf", molfile(), None),
        ("a.sdf", V3000, BONDS),
        ("a.mol2", MOL2, BONDS),
        ("a.pdb", pdb("CONECT100001000110002", "CONECT1000110000"), BONDS),
        ("a.pdb", pdb("CONECT 10000 10001 10002"), BONDS),
        ("a.pdb", pdb("CONECT1000010001"), None),
        ("a.pdb", pdb(), None),
        ("a.xyz", WATER, None),
    ],
    ids=lambda value: value if str(value).startswith("a.") else "",
)
def test_bonds_of_a_record(file, warnings_allowed, name, text, expected):
    bonds = listed_bonds(read_one(file(name, text)))
    assert (bonds if bonds is None else bonds.tolist()) == expected


def test_a_damaged_list_is_not_used(file):
    structure = read_one(file("a.sdf", molfile("  1  9  1  0")))
    with pytest.warns(RigidexWarning, match=r"a\.sdf: its list of bonds is damaged"):
        assert listed_bonds(structure) is None


def test_rdkit_bonds_in_every_format(tmp_path):
    chem = pytest.importorskip("rdkit.Chem.AllChem")
    molecule = chem.AddHs(chem.MolFromSmiles("c1ccncc1C(=O)N" + "C" * 35))
    chem.Compute2DCoords(molecule)
    molecule.GetConformer().Set3D(True)
    expected = sorted(sorted([bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()]) for bond in molecule.GetBonds())
    chem.MolToMolFile(molecule, tmp_path / "a.mol")
    chem.MolToPDBFile(molecule, tmp_path / "a.pdb")
    write(tmp_path / "a.sdf", as_structures(molecule))
    for structure in (*as_structures(molecule), *map(read_one, tmp_path.iterdir())):
        assert listed_bonds(structure).tolist() == expected
