"""Elements from the names of atoms, in which ``CA`` is a carbon in a protein and calcium in a mineral."""

import functools
import re
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rigidex.arrays import Array, Floats
from rigidex.elements import NUMBERS, SYMBOLS
from rigidex.formats.records.parsed import BadRecord, check_atom_count, shown
from rigidex.formats.records.tokens import leading_letters

# In place of an atomic number, for a site that only carries a charge or a mass.
VIRTUAL = -1
# From here on, NO, BH, HS, SG, CN, NH and OG are groups or places in a residue, not elements.
SUPERHEAVY = NUMBERS["No"]
# Amino acids, haem, nucleotides and water, as the PDB, Amber, CHARMM and GROMACS name them.
_STANDARD_RESIDUE = re.compile(
    r"[NC]?(?:ALA|ARG|AS[NPH]|CY[SXM]|GL[NUHY]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|M[ES][TE]|PHE|PRO|SER|THR|TRP"
    r"|TYR|VAL)[A-Z0-9]?|ACE|NME|UNK|HE[MC]"
    r"|[DR]?[ACGTU][35]?|ADE|CYT|GUA|THY|URA|HOH|WAT|SOL|TIP.*|T[345]P|SWM.|OPC"
)
# Of four- and five-point water, and lone pairs.
_VIRTUAL_SITE = re.compile(r"MW|EPW?|LP.*")
# Within a standard residue, also other names of those, GROMACS's dummy masses, and Drude particles.
_VIRTUAL_IN_RESIDUE = re.compile(r"O?M|M[CN].*|D[CNS].*|DO[A-Z]+")
# Capitals that are this element in any name, whereas CA, CD, HG and NE are mostly C, H and N.
_UNMISTAKABLE = {"BA", "BE", "BI", "BR", "CL", "CU", "FE", "IN", "IR", "NI", "PT", "SE", "SI"}
# The ions of CHARMM and Amber that are not named for their symbols.
_IONS = {"SOD": "Na", "POT": "K", "CAL": "Ca", "CES": "Cs", "RUB": "Rb", "CAD": "Cd", "IP": "Na", "IM": "Cl"}
# In ångströms: how far a bond may exceed the covalent radii, and a length that few bonds to metals go under.
_SLACK, _SHORTEST_TO_METAL = 0.15, 1.9


class Named(NamedTuple):
    """An atom as a file lists it. ``stated`` is its element where another column leaves no doubt."""

    name: str
    residue: str
    line: int
    stated: int | None = None


@functools.lru_cache(maxsize=4096)
def readings(name: str, residue: str = "") -> tuple[int, ...]:
    """The elements that a name may stand for: none, one, or that of its first letter and a rival."""
    letters, residue = leading_letters(name), residue.strip().upper()
    capitals, is_standard = letters.upper(), _STANDARD_RESIDUE.fullmatch(residue)
    if _VIRTUAL_SITE.fullmatch(capitals) or (is_standard and _VIRTUAL_IN_RESIDUE.fullmatch(letters)):
        return (VIRTUAL,)
    first = NUMBERS[capitals[0]] if capitals and capitals[0] in "HDBCNOFPSI" else None
    rival = NUMBERS.get(_IONS.get(capitals) or capitals[:2].capitalize())
    if rival is None or rival == first or (first and rival >= SUPERHEAVY):
        return (first,) if first else ()
    is_ion = leading_letters(residue) in (capitals, "ION", *_IONS) or name.rstrip()[-1] in "+-"
    is_plain = capitals[:2] in _UNMISTAKABLE or letters[:2] == SYMBOLS[rival]
    if first is None or is_plain or (is_ion and not is_standard):
        return (rival,)
    return (first,) if is_standard else (first, rival)


def elements_of(
    atoms: Sequence[Named],
    notes: list[str],
    positions: ArrayLike | None = None,
    declared: Container[str] = (),
) -> list[int]:
    """Each atom's element, or VIRTUAL. A doubt that neither a short bond nor ``declared`` settles is noted.

    Args:
        declared: Symbols that the file vouches for, by a formula or by the columns that names begin in.
    """
    options = [readings(name, residue) if stated is None else (stated,) for name, residue, _, stated in atoms]
    doubtful: dict[tuple[str, str], list[int]] = {}
    for row, (name, residue, line, _) in enumerate(atoms):
        if not options[row]:
            raise BadRecord(f"cannot tell the element of the atom named {shown(name)}", line)
        if len(options[row]) > 1:
            doubtful.setdefault((name, residue), []).append(row)
    elements = np.array([one[0] for one in options], dtype=np.int64)
    points = None if positions is None or not doubtful else np.asarray(positions)
    for (name, _), rows in doubtful.items():
        light, heavy = (SYMBOLS[number] for number in options[rows[0]])
        if points is None:
            # Crystallographers mean the whole symbol, unless the light element is known to be there.
            is_light = light in declared and heavy not in declared
            is_sure = light in declared or heavy in declared or (NUMBERS[light],) not in options
        else:
            is_light, is_sure = _by_bond_length(rows, light, heavy, elements.tolist(), points)
            if heavy in declared and not is_sure:
                is_light, is_sure = False, True
        taken, other = (light, heavy) if is_light else (heavy, light)
        elements[rows] = NUMBERS[taken]
        if not is_sure:
            notes.append(f"the name {shown(name)} is read as {taken}, but may mean {other}")
    if virtual := int((elements == VIRTUAL).sum()):
        check_atom_count(len(atoms) - virtual, atoms[0].line)
        notes.append("virtual sites and lone pairs are left out")
    return elements.tolist()


def _by_bond_length(
    rows: list[int], light: str, heavy: str, elements: list[int], points: Floats
) -> tuple[bool, bool]:
    """Whether the nearest neighbour suits the light reading better, and whether it rules out the heavy."""
    from gemmi import Element

    # Several atoms of the name are asked, since the face of a box may part one from its neighbours.
    distances = np.linalg.norm(points[rows[:4], None] - points, axis=2)
    distances[(distances == 0) | (np.array(elements) <= 0)] = np.inf
    length, neighbour = distances.min(), elements[distances.argmin() % len(points)]
    short, long = (Element(max(neighbour, 1)).covalent_r + Element(one).covalent_r for one in (light, heavy))
    is_sure = length < min(short + _SLACK, _SHORTEST_TO_METAL)
    return is_sure or length < (short + long) / 2 or NUMBERS[heavy] > NUMBERS["Bi"], is_sure


def real_atoms(elements: list[int], *columns: ArrayLike) -> list[Array]:
    """The elements and these columns, without the rows of virtual sites."""
    return [np.asarray(column)[np.array(elements) != VIRTUAL] for column in (elements, *columns)]
