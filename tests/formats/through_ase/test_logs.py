"""The properties that come from logs and from a database row's data."""

import pytest
from formats.helpers import INPUTS, read, read_one

from rigidex.formats.writing import write

database = pytest.importorskip("ase.db")

NEUTRAL, CATION = ((INPUTS / "readers" / f"{name}.log").read_text() for name in ("neutral", "cation"))
END = " Normal termination of Gaussian 16\n"
MP2 = " E2 =    -0.2000000000D+00 EUMP2 =    -0.75200000000000D+02\n"


@pytest.mark.parametrize(
    ("lines", "hartrees"),
    [
        (MP2, -75.2),
        (MP2 + " E4(SDTQ)= -0.32671209D-02        UMP4(SDTQ)= -0.75500000000D+02\n", -75.5),
        (MP2 + " DE(Corr)= -0.54979226E-01 E(CORR)=     -75.500000000     Delta=-1.0D-09\n", -75.5),
        (MP2 + " QCISD(T)= -0.75500000000D+02\n", -75.5),
        (" Total Energy, E(TD-HF/TD-DFT) =  -74.5000000000\n", -74.5),
        (" ONIOM: extrapolated energy =     -75.500000000000\n", -75.5),
        (" Counterpoise corrected energy =     -75.500000000000\n", -75.5),
        (MP2 + " CBS-QB3 (0 K)=             -76.336485 CBS-QB3 Energy=            -76.333650\n", None),
        (MP2 + " G4(0 K)=                   -76.397241 G4 Energy=                 -76.394406\n", None),
    ],
)
def test_the_energy_is_the_last_methods_or_absent(file, lines, hartrees):
    energy = read_one(file("a.log", NEUTRAL.replace(END, lines + END)), frames="last").properties.get(
        "energy"
    )
    assert energy == (hartrees and pytest.approx(hartrees * 27.211386))


@pytest.mark.parametrize(("route", "has_energy"), [("ccsd(t)/cc-pvtz", False), ("b3lyp/6-31g opt", True)])
def test_a_job_that_stopped_before_its_method(file, route, has_energy):
    text = NEUTRAL.replace(END, "").replace(" Charge", f" # {route}\n ---\n Charge")
    assert ("energy" in read_one(file("a.log", text), frames="last").properties) == has_energy


def test_each_job_has_its_own_charge(file):
    found = read(file("a.log", NEUTRAL + CATION), frames=":")
    assert [(one.properties["charge"], one.properties["multiplicity"]) for one in found] == [(0, 1)] * 2 + [
        (1, 2)
    ] * 2


def test_the_charge_in_an_orca_log(file):
    text = (
        "  * O   R   C   A *\nCARTESIAN COORDINATES (ANGSTROEM)\n---\n"
        "  O 0 0 0\n  H 0 0 0.97\n\nNumber of atoms ... 2\n"
        " Total Charge           Charge          ....   -1\n"
        " Multiplicity           Mult            ....    1\n"
        "FINAL SINGLE POINT ENERGY -75.5 (Wavefunction not fully converged!)\n"
        "****ORCA TERMINATED NORMALLY****\n"
    )
    assert read_one(file("a.out", text)).properties == {"charge": -1, "multiplicity": 1}


def test_a_rows_data_survives_writing(tmp_path):
    write(tmp_path / "a.db", found := read(INPUTS / "readers" / "omol_like.db"))
    assert [one.properties for one in read(tmp_path / "a.db")] == [one.properties for one in found]
    assert dict(database.connect(tmp_path / "a.db").get(2).data) == {"source": "job1", "charge": 1, "spin": 2}
