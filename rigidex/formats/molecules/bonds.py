"""The bonds that a structure's record lists, read only when they are asked for."""

import functools

import numpy as np

from rigidex.arrays import Ints
from rigidex.formats.molecules import mol2, pdb, sdf
from rigidex.formats.output import warn
from rigidex.formats.records.extras import BONDS, FORMAT, recorded_extras
from rigidex.formats.records.parsed import BadRecord
from rigidex.structure import Structure

_READERS = {"sdf": sdf.bonds_in, "mol2": mol2.bonds_in, "pdb": pdb.bonds_in}
# In ångströms. An atom with a neighbour this near is no lone ion or water oxygen.
_SURELY_BONDED = 2.4


def listed_bonds(structure: Structure) -> Ints | None:
    """Sorted pairs of atoms (bonds, 2), the lower first, or None unless the source lists all the bonds."""
    record = structure._record
    try:
        if record and record.format in _READERS:
            atoms, bonds = _read(record.format, record.text)
        elif record and record.format == FORMAT and f'"{BONDS}"' in record.text:
            extras, same_elements, _ = recorded_extras(structure)
            pairs = tuple(map(tuple, extras.values.get(BONDS, ())))
            atoms, bonds = len(structure) if same_elements else 0, _sorted(pairs)
        else:
            return None
        if len(bonds) and not 0 <= bonds.min() <= bonds.max() < atoms == len(structure):
            raise BadRecord("they are for other atoms")
    except (BadRecord, LookupError, TypeError, ValueError):
        warn(f"{structure.id or structure.formula}: its list of bonds is damaged, so it is not used")
        return None
    if not len(bonds) or (record.format == "pdb" and _leaves_atoms_out(structure, bonds)):
        return None
    return bonds.copy()


@functools.lru_cache(maxsize=4)
def _read(format: str, text: str) -> tuple[int, Ints]:
    """All the conformers of an RDKit molecule share one record."""
    atoms, pairs = _READERS[format](text.split("\n"))
    return atoms, _sorted(tuple(pairs))


@functools.lru_cache(maxsize=16)
def _sorted(pairs: tuple[tuple[int, ...], ...]) -> Ints:
    distinct = {(one, other) if one < other else (other, one) for one, other in pairs if one != other}
    return np.array(sorted(distinct), dtype=np.int64).reshape(-1, 2)


def _leaves_atoms_out(structure: Structure, bonds: Ints) -> bool:
    """CONECT lines are optional for standard residues."""
    points = structure.positions
    unbonded = np.flatnonzero(np.bincount(bonds.ravel(), minlength=len(points)) == 0)
    return any(
        (np.linalg.norm(points - points[atom], axis=1) < _SURELY_BONDED).sum() > 1 for atom in unbonded
    )
