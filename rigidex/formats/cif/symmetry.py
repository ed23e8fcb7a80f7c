"""The symmetry operators that a CIF block lists or names."""

import functools
import re

import gemmi

from rigidex.arrays import Floats
from rigidex.formats.cif.operators import Symmetry, generated, lattice_triplets, symmetry_of
from rigidex.formats.cif.syntax import Block
from rigidex.formats.records.parsed import BadRecord, shown
from rigidex.formats.records.tokens import count_or_none

LISTED = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
MAGNETIC = ("_space_group_symop_magn_operation_xyz", "_magnetic_space_group_symop_operation_xyz")
MAGNETIC_CENTRINGS = ("_space_group_symop_magn_centering_xyz",)
_HALL = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
_NAME = ("_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_full")
_NUMBER = ("_space_group_it_number", "_symmetry_int_tables_number")
_SETTING = "_space_group_it_coordinate_system_code"
TAGS = (*MAGNETIC, *LISTED, *_HALL, *_NAME, *_NUMBER)

# As in "Fm3m (225)". Right after a digit, 1 to 5 in brackets is a screw axis: P2(1).
_TRAILING_NUMBER = re.compile(r"(?!(?<=[2346])\([1-5]\))\(\s*(?:no\.?\s*|#)?[0-9]+\s*\)$", re.IGNORECASE)
_QUALIFIER = re.compile(r"(?::\s*)?([HRSZ])$|(?::|\(?origin(?: choice)?)\s*([12])\s*\)?$", re.IGNORECASE)
# A screw or rotation axis written over a plane, as the 21/ of 21/n.
_AXIS_OVER_PLANE = re.compile(r"[24]_?[1-3]?/")
# Here the axis is not implied by the planes: C 21/c is not C c.
_MONOCLINIC = re.compile(r"[a-z]1{0,2}21?/[a-z]1{0,2}")
# ICSD marks the first origin choice with S and the second with Z.
_CHOICES = {"S": "1", "Z": "2"}
# Five groups got a new symbol in 1992, with e for a double glide plane.
_RENAMED = {"aem2": "abm2", "aea2": "aba2", "cmce": "cmca", "cmme": "cmma", "ccce": "ccca"}


def candidates(block: Block, cell: Floats, notes: list[str]) -> list[Symmetry]:
    """Every symmetry that the block may mean. There are several if a name leaves its setting open."""
    stated = _stated(block, notes)
    fitting = [symmetry for symmetry in stated if symmetry.fits(cell)]
    if not fitting:
        cause = f"the cell's lengths and angles do not have the symmetry of {stated[0].name}"
        raise BadRecord(cause, block.line_of(*TAGS))
    return fitting


def _stated(block: Block, notes: list[str]) -> list[Symmetry]:
    if listed := _listed(block):
        name = _name_beside_operators(block)
        named = _groups_named(name)
        if named and len(listed.rotations) < min(len(group.operations()) for group in named):
            cause = f"space group {shown(name)} has more operators than the {len(listed.rotations)} listed"
            notes.append(f"{cause}; only the listed ones are applied")
        return [listed]
    name = block.value(*_NAME)
    if hall := block.value(*_HALL):
        try:
            return [symmetry_of(shown(hall), list(gemmi.symops_from_hall(hall)))]
        except (RuntimeError, ValueError):
            if not name:
                raise BadRecord(f"unknown Hall symbol {shown(hall)}", block.line_of(*_HALL)) from None
    if not _groups_named(name) and (centred := _with_unusual_centring(name)):
        notes.append(
            f"space group {shown(name)} is in no table, so it is read as the primitive one with a centring"
        )
        return centred
    return [_symmetry_of_group(group) for group in _groups(block, name)]


def _symmetry_of_group(group: gemmi.SpaceGroup) -> Symmetry:
    return symmetry_of(repr(group.xhm()), list(group.operations()))


def _listed(block: Block) -> Symmetry | None:
    try:
        if magnetic := block.column(*MAGNETIC):
            centrings = block.column(*MAGNETIC_CENTRINGS) or ["x,y,z"]
            # What follows the triplet acts on time, and so moves no atom.
            return generated(
                *(tuple(",".join(one.split(",")[:3]) for one in part) for part in (magnetic, centrings))
            )
        triplets = block.column(*LISTED)
        return generated(tuple(triplets)) if triplets else None
    except BadRecord as error:
        raise type(error)(error.cause, block.line_of(*MAGNETIC, *LISTED)) from None


def _name_beside_operators(block: Block) -> str:
    return "" if block.conflicting.intersection(_NAME) or block.column(*MAGNETIC) else block.value(*_NAME)


def named_beyond_identity(block: Block, cell: Floats) -> list[Symmetry]:
    """The symmetries that the block's name may mean, if the identity is the only operator that it lists."""
    if len(block.column(*LISTED)) != 1:
        return []
    groups = _groups_named(_name_beside_operators(block))
    named = (_symmetry_of_group(group) for group in groups if group.number > 1)
    return [symmetry for symmetry in named if symmetry.fits(cell)]


def _with_unusual_centring(name: str) -> list[Symmetry]:
    """In these systems any cell may be centred, and the rest of the name keeps its meaning."""
    letter = name[:1].upper()
    primitive = _groups_named("P" + name[1:]) if letter in ("A", "B", "C", "I", "F") else []
    return [
        generated(tuple(one.triplet() for one in group.operations()), lattice_triplets(letter))._replace(
            name=repr(letter + group.xhm()[1:])
        )
        for group in primitive
        if group.crystal_system_str() in ("triclinic", "monoclinic")
    ]


def _groups(block: Block, name: str) -> list[gemmi.SpaceGroup]:
    number = count_or_none(block.value(*_NUMBER))
    line = block.line_of(*TAGS)
    if not name and number is None:
        raise BadRecord(
            "no symmetry is given; if every atom of the cell is listed, add _space_group_name_H-M_alt 'P 1'"
        )
    groups = (
        _groups_named(name) if name else [one for one in gemmi.spacegroup_table_itb() if one.number == number]
    )
    if not groups:
        raise BadRecord(f"unknown space group {shown(name or str(number))}, and no operators listed", line)
    # Programs that write P 1 often leave the number of the group that they expanded.
    if number not in (None, groups[0].number) and groups[0].number != 1:
        raise BadRecord(f"space group {shown(name)} is number {groups[0].number}, not {number}", line)
    setting = block.value(_SETTING).upper()[:1]
    return [group for group in groups if group.ext == setting] or groups


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_()]", "", name).lower()


@functools.cache
def _spellings() -> dict[str, list[gemmi.SpaceGroup]]:
    """The settings that each name can stand for."""
    spellings: dict[str, list[gemmi.SpaceGroup]] = {}
    for group in gemmi.spacegroup_table_itb():
        names = {group.hm}
        if group.crystal_system_str() == "monoclinic":
            # A short symbol does not say which axis is unique.
            names.add(" ".join(part for part in group.hm.split() if part != "1"))
        elif group.crystal_system_str() == "cubic":
            # Until 1983 the bar over the 3 was left out.
            names.add(group.hm.replace("-3", "3"))
        for name in names:
            spellings.setdefault(_squeezed(name), []).append(group)
    # Beyond the International Tables' settings, such as A -1 and F 4/m m m.
    for group in gemmi.spacegroup_table():
        if group.hm[0] != "P" and "(" not in group.hm:
            spellings.setdefault(_squeezed(group.hm), [group])
    return spellings


@functools.lru_cache(maxsize=1024)
def _groups_named(name: str) -> list[gemmi.SpaceGroup]:
    name, choice = _TRAILING_NUMBER.sub("", " ".join(name.split())).strip(), ""
    if qualifier := _QUALIFIER.search(name):
        name, choice = name[: qualifier.start()], (qualifier[1] or qualifier[2]).upper()
    # A short symbol drops a full one's axes: all of P 21/n 21/m 21/a, but not the first of P 42/m 21/n 2/m.
    parts = name.split()
    is_monoclinic = _MONOCLINIC.fullmatch(_squeezed(name))
    shortened = parts if is_monoclinic else [_AXIS_OVER_PLANE.sub("", part) for part in parts]
    attempts = (_squeezed("".join(one)) for one in (parts, parts[:2] + shortened[2:], shortened))
    known = _spellings()
    groups = next((known[key] for one in attempts if (key := _RENAMED.get(one, one)) in known), [])
    return [group for group in groups if group.ext == _CHOICES.get(choice, choice)] or groups
