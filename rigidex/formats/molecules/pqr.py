"""PQR: PDB's atom lines, parted by blanks rather than columns, that end in a charge and a radius."""

import re
from collections.abc import Iterator

import numpy as np

from rigidex.formats.molecules import pdb
from rigidex.formats.records.atom_names import Named, elements_of, real_atoms
from rigidex.formats.records.extras import Extras
from rigidex.formats.records.parsed import BadRecord, Item, Parsed, check_atom_count, shown
from rigidex.formats.records.tokens import element_or_none, number
from rigidex.formats.streams.lines import Lines

_REAL = r"([-+−]?[0-9]*[.,][0-9]+(?:[eE][-+]?[0-9]+)?)"
_GAP = r"(?:\s+|(?=[-−]))"
_NAMES = r"\s*(?:ATOM|HETATM)\s*[0-9*]+\s*(\S+)\s+(\S+)\s.*?"
_END = rf"{_GAP}{_REAL}{_GAP}{_REAL}(?:\s+([A-Za-z]{{1,2}}))?\s*$"
_FREE = re.compile(_NAMES + rf"(?<![0-9.,]){_REAL}{_GAP}{_REAL}{_GAP}{_REAL}" + _END, re.IGNORECASE)
# Programs that keep PDB's columns let large coordinates, and long names, touch.
_IN_COLUMNS = re.compile(
    r"(?:ATOM  |HETATM).{6}(.{4}).(.{4}).{9}" + r"(.{4}\.[0-9]{3})" * 3 + _END, re.IGNORECASE
)
_LONGEST_LINE = 200


def recognises(head: str) -> bool:
    return any(map(_matched, head.split("\n")))


def read(lines: Lines) -> Iterator[Item]:
    return pdb.read_models(lines, _parse)


def _matched(text: str) -> re.Match[str] | None:
    """None also for two atoms that have run together on one line."""
    if len(text.rstrip()) > _LONGEST_LINE or len(re.findall("ATOM|HETATM", text.upper())) > 1:
        return None
    return _IN_COLUMNS.match(text) or _FREE.match(text)


def _parse(model: list[pdb.Line]) -> Parsed:
    atoms = [line for line in model if line.keyword == "ATOM"]
    check_atom_count(len(atoms), model[-1].number)
    named, rows, notes = [], [], list[str]()
    for line, _, text in atoms:
        if not (found := _matched(text)):
            cause = f"expected an atom that ends in x, y, z, a charge and a radius, found {shown(text)}"
            raise BadRecord(cause, line)
        name, residue, *values, symbol = found.groups()
        named.append(Named(name.strip(), residue, line, element_or_none(symbol or "")))
        rows.append([number(value, line) for value in values])
    found_elements = elements_of(named, notes, np.array(rows)[:, :3])
    elements, table, names = real_atoms(found_elements, rows, [atom.name for atom in named])
    extras = Extras({"atom_names": names, "initial_charges": table[:, 3], "radii": table[:, 4]})
    fields, record = pdb.fields_in([line.text for line in model]), extras.record(elements, table[:, :3])
    return Parsed(table[:, :3], elements, fields, record, notes=notes, line=atoms[0].number)
