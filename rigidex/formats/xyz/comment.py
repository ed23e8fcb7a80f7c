"""The second line of an XYZ frame: a title, an energy, or extended XYZ's ``key=value`` pairs."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from rigidex.formats.records.parsed import BadRecord, shown
from rigidex.formats.records.properties import TITLE, fields_of, json_text, properties_of, value_of
from rigidex.formats.records.tokens import count_or_none, number, number_or_none
from rigidex.structure import Structure

# A value without a closing quote is taken as a bare word, so stray quotes in free text do no harm.
_PAIR = re.compile(
    r"""(?<![^\s,;]) (?: "((?:[^"\\]|\\.){1,200}+)" | ([^\s="',;]++) ) \s*+=\s*+
        (?: "((?:[^"\\]|\\.)*+)" | '([^']*+)'(?!\S) | \{([^{}]*+)\}(?!\S) | (\[[-+0-9.eETF,\s\[\]]*\])(?!\S)
          | (?<==)(\S++) | ([^\s=]++)(?!=) )""",
    re.VERBOSE,
)
_ESCAPE = re.compile(r'\\(["\\])')
_BARE = re.compile(r"[\w.+\-/:@]+", re.ASCII)
_REAL = r"[-+−]?[0-9]+[.,][0-9]+(?:[eEdD][-+]?[0-9]+)?"
_ENERGIES = (
    # CREST, and ORCA's conformer search: the number comes first.
    re.compile(rf"^(?=[-−])({_REAL})(?!\S)"),
    re.compile(rf"^({_REAL})\s*(?:$|!|(?:Eh|eV|hartree|kcal/mol|kJ/mol)\b)", re.IGNORECASE),
    # xtb's "energy: -5.07", ORCA's "E -76.3", CP2K's "E = -34.4".
    re.compile(rf"(?<![\w-])(?:(?i:energy)|E)(?:\s*+[:=]\s*+|\s++)({_REAL})(?![\w.])"),
)
_QM9_TAG = re.compile(r"gdb[ \t]+([0-9]+)\b")
# Raw QM9 lists 15 values after its tag, of which this is the internal energy at 0 K.
_QM9_ENERGY = 10
_FLAGS = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}
_LIST_SEPARATORS = re.compile(r"[\s,\[\]]+")
# Holds the properties whose own keys cannot be written.
_OVERFLOW = "rigidex_properties"
_RESERVED = {"lattice", "properties", "pbc", "occupancy", _OVERFLOW}
# ASE reads each word of a comment as a key, and fails unless these come with values of the kind it expects.
_MATRIX_KEYS = ("stress", "virial")
_NUMERIC_KEYS = ("dipole", "dielectric_tensor", "polarization")
_BARE_ASE_KEY = re.compile(
    rf"""^\s*=|(?<![^\s"'{{\[])(?:Lattice|Properties|{"|".join(_MATRIX_KEYS)})(?![^\s"'}}\]]|\s*=)"""
)


class Columns(NamedTuple):
    """Where the parts of an atom's line are, and how many columns were declared."""

    element: int | None = 0
    position: int = 1
    kind: int | None = None
    declared: int | None = None
    # As declared: each name, type and width.
    parts: tuple[tuple[str, str, int], ...] = ()

    @property
    def are_usual(self) -> bool:
        return self[:3] == (0, 1, None)


@dataclass
class Comment:
    fields: dict[str, str]
    columns: Columns
    cell: list[list[float]] | None = None
    pbc: list[bool] | None = None
    # ASE's way of writing disorder: shares by kind of site.
    occupancy: dict[str, Any] | None = None

    @property
    def has_idle_box(self) -> bool:
        """Whether there is a cell that does not repeat, which a Structure does not keep."""
        return self.cell is not None and self.pbc is not None and not any(self.pbc)


def is_raw_qm9(text: str) -> bool:
    return _QM9_TAG.match(text.lstrip()) is not None


def parse_comment(text: str) -> Comment:
    """Any free text makes the whole line the title; pairs and an energy are taken from it as well."""
    text = text.strip()
    if not text:
        return Comment({}, Columns())
    fields, free_text = _pairs(text)
    comment = Comment(fields, Columns())
    for key in [key for key in fields if key.lower() in _RESERVED]:
        if _apply_reserved(comment, key, fields[key]):
            del fields[key]
    if _OVERFLOW in fields and isinstance(overflow := value_of(fields[_OVERFLOW]), dict):
        del fields[_OVERFLOW]
        fields.update(fields_of(overflow))
    elif "energy" not in fields and (energy := _energy(text, free_text, fields)):
        fields["energy"] = energy
    if comment.cell is None and re.search(r"\bLattice\s*=", free_text):
        raise BadRecord("the Lattice cannot be read: expected nine numbers in quotes", 1)
    if qm9 := _QM9_TAG.match(text):
        fields.update({TITLE: f"gdb {qm9[1]}", "index": qm9[1]})
    elif free_text:
        is_extended = comment.cell is not None or comment.columns.declared is not None
        fields.setdefault("comment" if TITLE in fields else TITLE, free_text if is_extended else text)
    return comment


def _pairs(text: str) -> tuple[dict[str, str], str]:
    if "=" not in text:
        return {}, text
    fields, free_text, end = {}, [], 0
    for pair in _PAIR.finditer(text):
        group = pair.lastindex or 0
        value = _unescaped(pair[group]) if group == 3 else pair[group]
        fields[pair[2] or _unescaped(pair[1])] = value.rstrip(",;") if group >= 7 else value
        free_text.append(text[end : pair.start()].strip(" \t,;"))
        end = pair.end()
    free_text.append(text[end:].strip(" \t,;"))
    return fields, " ".join(filter(None, free_text))


def _unescaped(text: str) -> str:
    # Other backslashes stay, because SMILES strings have them and few writers escape them.
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _energy(text: str, free_text: str, fields: dict[str, str]) -> str | None:
    for key in ("Energy", "ENERGY", "E", "Eopt", "G(CENSO)"):
        if key in fields and number_or_none(fields[key]) is not None:
            return fields[key].replace(",", ".")
    if qm9 := _QM9_TAG.match(text):
        values = text[qm9.end() :].split()
        return values[_QM9_ENERGY] if len(values) == 15 else None
    for pattern in _ENERGIES:
        if found := pattern.search(free_text):
            return found[1].replace(",", ".")
    return None


def _apply_reserved(comment: Comment, key: str, value: str) -> bool:
    """Use a pair that describes the frame. False if it is a namesake, such as ``lattice=fcc``."""
    words = [word for word in _LIST_SEPARATORS.split(value) if word]
    match key.lower():
        case "lattice" if key == "Lattice" or len(words) > 1:
            comment.cell = _cell(words if len(words) == 9 else value.split())
        case "pbc":
            if len(words) not in (1, 3) or any(word.lower() not in _FLAGS for word in words):
                raise BadRecord(f"pbc must be three flags, T or F, not {shown(value)}", 1)
            comment.pbc = [_FLAGS[word.lower()] for word in words] * (3 // len(words))
        case "properties" if key == "Properties" or ":" in value:
            comment.columns = _columns(value)
        case "occupancy" if isinstance(shares := value_of(value), dict):
            comment.occupancy = shares
        case _:
            return False
    return True


def _cell(words: list[str]) -> list[list[float]]:
    if len(words) != 9:
        raise BadRecord(f"the Lattice needs nine numbers in quotes, but has {len(words)}", 1)
    values = [number(word, 1, "Lattice entry") for word in words]
    return [values[0:3], values[3:6], values[6:9]]


def _columns(declaration: str) -> Columns:
    parts = declaration.lower().split(":")
    widths = [count_or_none(width) or 0 for width in parts[2::3]]
    if len(parts) % 3 or not all(widths):
        raise BadRecord(f"Properties must be name:type:columns triples, not {shown(declaration)}", 1)
    starts, total = {}, 0
    for name, width in zip(parts[::3], widths, strict=True):
        starts[name, width] = total
        total += width

    named = tuple(zip(declaration.split(":")[::3], parts[1::3], widths, strict=True))

    def first(width: int, *names: str) -> int | None:
        return next((starts[name, width] for name in names if (name, width) in starts), None)

    position = first(3, "pos", "positions")
    if position is None:
        raise BadRecord(f"Properties names no pos:R:3 columns: {shown(declaration)}", 1)
    element = first(1, "species", "symbols", "element", "z", "numbers")
    if element is None and "s" in parts[1::3]:
        raise BadRecord(f"Properties names no species:S:1 column: {shown(declaration)}", 1)
    return Columns(element, position, first(1, "spacegroup_kinds"), total, named)


def trips_ase(comment: str) -> bool:
    """Whether ASE would fail on this line, because it takes a word of free text for one of its own keys."""
    return _BARE_ASE_KEY.search(comment) is not None and _BARE_ASE_KEY.search(_pairs(comment)[1]) is not None


def comment_for(structure: Structure, columns: str, further: dict[str, str]) -> str:
    """The line from which `parse_comment` gives back the structure's cell, disorder and properties.

    Args:
        columns: The declaration of any columns after the positions.
        further: Pairs to add, where no property has their key.
    """
    fields = further | fields_of(structure.properties)
    is_extended = structure.cell is not None or columns or further
    if not is_extended and _reads_back(fields.get(TITLE, ""), fields):
        return fields.get(TITLE, "")
    pairs = {}
    if structure.cell is not None:
        pairs["Lattice"] = " ".join(map(repr, structure.cell.ravel().tolist()))
    elif "Lattice" in further and "Lattice" not in structure.properties:
        pairs["Lattice"] = fields.pop("Lattice")
    pairs["Properties"] = "species:S:1:pos:R:3" + columns
    pairs["pbc"] = " ".join("T" if repeats else "F" for repeats in structure.pbc)
    if structure.mixtures:
        sites = enumerate(structure.symbols)
        pairs["occupancy"] = json_text({site: structure.mixtures.get(site, {one: 1}) for site, one in sites})
    writable = {key: text for key, text in fields.items() if _is_writable(key, text)}
    # The overflow's presence also tells the reader not to take E for the energy.
    if len(writable) < len(fields) or ("energy" not in fields and _energy("", "", fields)):
        unwritable = {key: fields[key] for key in fields if key not in writable}
        writable[_OVERFLOW] = json_text(properties_of(unwritable))
    return " ".join(f"{_quoted(key)}={_quoted(text)}" for key, text in (pairs | writable).items())


def _reads_back(title: str, fields: dict[str, str]) -> bool:
    try:
        comment = parse_comment(title)
    except BadRecord:
        return False
    if trips_ase(title) or not all(_is_writable(*pair) for pair in fields.items()):
        return False
    is_plain = comment == Comment(comment.fields, Columns())
    return is_plain and properties_of(comment.fields) == properties_of(fields)


def _is_writable(key: str, text: str) -> bool:
    if key in _MATRIX_KEYS + _NUMERIC_KEYS:
        values = [number_or_none(word) for word in text.split()]
        return None not in values and (len(values) == 9 or key in _NUMERIC_KEYS)
    return 0 < len(key) <= 100 and key.isprintable() and key.lower() not in _RESERVED


def _quoted(text: str) -> str:
    return text if _BARE.fullmatch(text) else '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
