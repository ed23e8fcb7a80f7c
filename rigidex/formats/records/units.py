"""Units of length, and noticing lengths that are in another one than is given."""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.formats.options import BOHR
from rigidex.formats.records.parsed import BadRecord, shown

_SPELLINGS = {
    1.0: "a å aa ang angs angstrom ångström angstroem",
    BOHR: "bohr a0 au a.u. a_0 bohr_radius",
    0.01: "pm picometer picometre",
    10.0: "nm nanometer nanometre",
    1e8: "cm",
    1e10: "m",
}
_LENGTHS = {name: length for length, names in _SPELLINGS.items() for name in names.split()}

_UNBONDED = (0, 2, 10, 18, 36, 54, 86)
_SAMPLE_ATOMS = 200
# Bonds between light atoms in ångströms that are shorter than any in bohr, and longer than any scaled amiss.
_SURELY_ANGSTROMS = (0.85, 1.35)
# Bonds are 0.6 to 1.15 of the sum of covalent radii. These are the shares that they have in other units.
_STRETCHED, _SQUEEZED = (1.42, 2.2), (0.38, 0.59)
_OTHER_UNITS = {
    "most of them coincide": (-1, 0),
    "they may be in metres": (0, 1e-9),
    "they may be in centimetres": (1e-9, 1e-6),
    "they may be in nanometres": (0.06, 0.13),
    "they may be fractions of a cell that is not given": (1e-6, _SQUEEZED[0]),
}
_IN_PICOMETRES = (60, 130)


def angstroms_per(unit: str, line: int = 0) -> float:
    name = unit.strip().lower()
    if (length := _LENGTHS.get(name) or _LENGTHS.get(name.removesuffix("s"))) is None:
        raise BadRecord(f"unknown unit of length {shown(unit)}", line)
    return length


def doubt_about_units(positions: Floats, elements: Ints, units: str | None) -> str | None:
    """A warning if bonds cannot be this long in ångströms; empty if they can, and None if none are expected.

    Args:
        units: What the positions were converted from at the user's word, or None if at the file's.
    """
    bonding = [at for at, number in enumerate(elements[:_SAMPLE_ATOMS].tolist()) if number not in _UNBONDED]
    # An unlabelled point may be what the others are bonded to.
    if len(bonding) < 2 or not elements.all():
        return None
    points, numbers = positions[bonding], elements[bonding]
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    if _SURELY_ANGSTROMS[0] < distances[numbers < 10].min(initial=np.inf) < _SURELY_ANGSTROMS[1]:
        return ""
    import gemmi

    radii = np.array([gemmi.Element(number).covalent_r for number in numbers.tolist()])
    shares = (distances / (radii[:, None] + radii)).min(axis=1)
    # One pair of atoms that overlap says nothing of the unit, but one bond among distant atoms does.
    tightest, typical = shares.min(), np.median(shares)
    if _STRETCHED[0] < tightest < _STRETCHED[1] and units != "bohr":
        remedy = "if the coordinates are in bohr, use --units bohr" if units else "they may be in bohr"
        return f"no atoms are close enough to be bonded: {remedy}"
    if _IN_PICOMETRES[0] < tightest < _IN_PICOMETRES[1]:
        return "no atoms are close enough to be bonded: they may be in picometres"
    if _SQUEEZED[0] < typical < _SQUEEZED[1] and units != "angstrom":
        remedy = "if they are in ångströms, drop --units bohr" if units else "they may be in ångströms"
        return f"read as bohr, the atoms overlap: {remedy}"
    likely = (cause for cause, (low, high) in _OTHER_UNITS.items() if low < typical <= high)
    return next((f"the atoms are far closer than any bond in ångströms: {cause}" for cause in likely), "")
