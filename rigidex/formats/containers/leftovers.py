"""Signs of a crystal among the keys that no layout explains, so that it is not misread as a molecule."""

import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rigidex.formats.records.parsed import BadRecord, shown

_CELL = r"latt|cell|pbc|periodic|(?<![a-z])(?:box|abc|acell|rprimd?|tvecs?|basis_?vec)"
_FRACTIONS = r"(?:^|^is_?|(?:coord|pos)\w*)(?:frac(?:tional)?|direct|scaled|reduced)(?:$|_?(?:coord|pos))"
_HOW_GIVEN = r"coord|^(?:pos\w*|mode|units?|format)$"
# Tensors of molecules, by the names that SPICE, QM7-X and others give them, and what only mentions a cell.
_HARMLESS = r"stress|virial|pol|inertia|smit|tensor|hess|rot|moment|force|grad|excell|_(?:id|line|type)$"
# In Å³. No cell has less room for each atom.
_LEAST_VOLUME = 2.0


@functools.lru_cache(maxsize=4096)
def is_suspect(key: str) -> bool:
    return re.search(f"{_CELL}|{_FRACTIONS}|{_HOW_GIVEN}|cartesian", key.lower()) is not None


def refuse_misreading(leftovers: Mapping[str, Any], atoms: int, periodicity_is_known: bool) -> None:
    """Refuse a flag for fractions, and unless the periodicity is known, anything like a cell."""
    for key, value in leftovers.items():
        if is_suspect(key) and _says_fractions(key.lower(), value, periodicity_is_known):
            raise BadRecord(f"{shown(key)} suggests fractional coordinates: give Cartesian positions alone")
        if not periodicity_is_known and _suggests_cell(key.lower(), value, atoms):
            raise BadRecord(
                f"{shown(key)} looks like a cell or periodicity, so this is not read as a molecule: "
                "give the lattice vectors as cell, or add pbc as false"
            )
        if isinstance(value, dict) and len(value) < 100:
            refuse_misreading(value, atoms, periodicity_is_known)


def _says_fractions(key: str, value: Any, has_cell: bool) -> bool:
    """Beside a cell, a list of fractions only repeats the positions."""
    if isinstance(value, dict | float | None) or (isinstance(value, list) and (has_cell or not value)):
        return False
    if isinstance(value, str) and value.lower() not in ("true", "false"):
        return bool(re.search(_HOW_GIVEN, key) and re.match("(?i)frac|direct|crys|reduced|scaled", value))
    is_on = bool(value) and str(value)[:5].lower() != "false"
    return not is_on if "cartesian" in key else is_on and re.search(_FRACTIONS, key) is not None


def _suggests_cell(key: str, value: Any, atoms: int) -> bool:
    is_named = is_suspect(key) and re.search(_CELL, key)
    if not (is_named or isinstance(value, list)) or re.search(_HARMLESS, key):
        return False
    if not isinstance(value, list):
        return bool(re.search(r"[1-9]|^T\b|(?i:true|xy)", value) if isinstance(value, str) else value)
    try:
        numbers = np.array(value, dtype=np.float64) if is_named or len(value) in (3, 9) else np.zeros(0)
    except (TypeError, ValueError, OverflowError):
        return bool(is_named)
    if is_named or (len(value) == 3 != atoms and all(isinstance(one, bool) for one in value)):
        return bool(np.nan_to_num(numbers).any())
    is_matrix = numbers.shape == (3, 3) or (numbers.shape == (9,) and atoms != 9)
    return is_matrix and abs(np.linalg.det(np.nan_to_num(numbers).reshape(3, 3))) > _LEAST_VOLUME * atoms
