"""Signs of a crystal among the keys that no layout explains, so that it is not misread as a molecule."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rigidex.formats.records.parsed import BadRecord, shown

_CELL = r"latt|cell|(?<![a-z])(?:box|abc|acell|rprimd?|tvecs?|basis_?vec)"
_PERIODICITY = r"pbc|periodic"
_FRACTIONS = r"(?<![a-z])(?:frac(?:tional)?|direct|scaled|reduced|relative)(?:$|_?(?:coord|pos))"
_HOW_GIVEN = r"coord|^(?:pos\w*|mode|units?|format)$"
SUSPECT = re.compile("|".join((_CELL, _PERIODICITY, _FRACTIONS, _HOW_GIVEN, "cartesian")), re.IGNORECASE)
# Tensors of molecules, by the names that SPICE, QM7-X and others give them, and what only mentions a cell.
_HARMLESS = re.compile(
    r"stress|virial|pol|inertia|smit|tensor|hess|rot|moment|force|grad|excell|_(?:id|line|type)$",
    re.IGNORECASE,
)
# In Å³. No cell has less room for each atom.
_LEAST_VOLUME = 2.0


def refuse_misreading(leftovers: Mapping[str, Any], atoms: int, periodicity_is_known: bool) -> None:
    """Refuse a flag for fractions, and unless the periodicity is known, anything like a cell."""
    for key, value in leftovers.items():
        if _says_fractions(key, value) and not (periodicity_is_known and isinstance(value, list)):
            raise BadRecord(f"{shown(key)} suggests fractional coordinates: give Cartesian positions alone")
        if not periodicity_is_known and not _HARMLESS.search(key) and _suggests_cell(key, value, atoms):
            raise BadRecord(
                f"{shown(key)} looks like a cell or periodicity, so this is not read as a molecule: "
                "give the lattice vectors as cell, or add pbc as false"
            )
        if isinstance(value, dict) and len(value) < 100:
            refuse_misreading(value, atoms, periodicity_is_known)


def _says_fractions(key: str, value: Any) -> bool:
    if not SUSPECT.search(key) or isinstance(value, dict | float | None):
        return False
    if isinstance(value, str) and value.lower() not in ("true", "false"):
        is_flag = re.search(_HOW_GIVEN, key, re.IGNORECASE)
        return bool(is_flag) and value.lower().startswith(("frac", "direct", "crystal", "reduced", "scaled"))
    is_on = bool(value) and str(value)[:5].lower() != "false"
    if "cartesian" in key.lower():
        return not is_on and value != []
    return is_on and re.search(_FRACTIONS, key, re.IGNORECASE) is not None


def _suggests_cell(key: str, value: Any, atoms: int) -> bool:
    is_named = SUSPECT.search(key) and re.search(f"{_CELL}|{_PERIODICITY}", key, re.IGNORECASE)
    if not isinstance(value, list):
        is_set = re.search(r"[1-9]|^T\b|(?i:true|xy)", value) if isinstance(value, str) else value
        return bool(is_named and is_set)
    try:
        numbers = np.array(value, dtype=np.float64) if is_named or len(value) in (3, 9) else np.zeros(0)
    except (TypeError, ValueError, OverflowError):
        return bool(is_named)
    if is_named or (len(value) == 3 != atoms and all(isinstance(one, bool) for one in value)):
        return bool(np.nan_to_num(numbers).any())
    is_matrix = numbers.shape == (3, 3) or (numbers.shape == (9,) and atoms != 9)
    return is_matrix and abs(np.linalg.det(np.nan_to_num(numbers).reshape(3, 3))) > _LEAST_VOLUME * atoms
