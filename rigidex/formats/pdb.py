"""PDB and PDBQT: each model is a molecule.

gemmi is not used here: it reads a damaged coordinate as 0 and AutoDock's ``NA`` as sodium, without a word.
"""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from rigidex.elements import NUMBERS
from rigidex.formats.lines import Lines
from rigidex.formats.output import (
    Output,
    as_3d,
    cannot_write,
    original_text,
    require_molecule,
    warn,
    warn_of_lost_bonds,
)
from rigidex.formats.parsed import BadRecord, Item, Parsed, check_atom_count, joined, shown
from rigidex.formats.properties import TITLE, fields_of
from rigidex.formats.sites import ALTERNATIVES_NOTE, first_alternatives
from rigidex.formats.tokens import element_of_atom_name, leading_letters, point
from rigidex.structure import Record, Structure

_ATOM = re.compile(r"\s*(?:ATOM(?![A-Z])|HETATM)", re.IGNORECASE)
_COORDINATES = re.compile(r"(?:[ +\-−0-9]{4}[.,][0-9 ]{3}){3}|(?: *[+\-−]?[0-9]+[.,][0-9]*){3} *")
_PARTIAL_CHARGE = re.compile(r" *[-+]?[0-9]\.[0-9]{3}")
_AUTODOCK = {
    "A": "C",
    "G": "C",
    "CG": "C",
    "NA": "N",
    "NS": "N",
    "OA": "O",
    "OS": "O",
    "SA": "S",
    "HD": "H",
    "HS": "H",
}
_VINA_SCORE = re.compile(r"REMARK VINA RESULT:\s*(\S+)")
_FIELD = re.compile(r"REMARK 999 RIGIDEX ([^=]+)=(.*)")
_PLACEHOLDER_CELL = re.compile(r"CRYST1(?:\s+[01]\.0+){3}")
# Bonds come once, after the last model, so models wait for them. A long trajectory does not.
_MOST_WAITING_LINES = 200_000


def recognises(head: str) -> bool:
    return any(_ATOM.match(line) and _COORDINATES.fullmatch(line[30:54]) for line in head.split("\n")) or (
        head.startswith("HEADER    ")
    )


def read(lines: Lines) -> Iterator[Item]:
    found = has_content = False
    for numbered, is_complete in _models(lines):
        has_content = True
        if not is_complete:
            yield BadRecord("the model is cut short: it has no ENDMDL line", numbered[-1][0])
        elif any(_ATOM.match(text) for _, text in numbered):
            try:
                yield _parse(numbered)
            except BadRecord as error:
                yield error
        elif any(_keyword(text) == "MODEL" for _, text in numbered):
            yield BadRecord("the model has no atoms", numbered[-1][0])
        else:
            continue
        found = True
    if has_content and not found:
        yield BadRecord("the file has no ATOM or HETATM lines")


def _keyword(line: str) -> str:
    return leading_letters(line.lstrip()[:6]).upper()


Numbered = list[tuple[int, str]]


def _models(lines: Lines) -> Iterator[tuple[Numbered, bool]]:
    """Each model's lines, with the title and bonds that an entry's models share, and whether it ended."""
    waiting: list[tuple[Numbered, bool]] = []
    current: Numbered = []
    titles: Numbered = []
    in_model, size = False, 0
    for text in itertools.chain(lines, [None]):
        keyword = "END" if text is None else "ATOM" if _ATOM.match(text) else _keyword(text)
        has_atoms = keyword in ("MODEL", "HEADER", "END") and any(_ATOM.match(one) for _, one in current)
        if keyword == "ENDMDL" or has_atoms or (in_model and keyword in ("MODEL", "END")):
            own_title = any(_keyword(one) in ("TITLE", "COMPND") for _, one in current)
            waiting.append(
                (
                    current if own_title else titles + current,
                    not in_model or (keyword != "MODEL" and text is not None),
                )
            )
            size += len(current)
            current, in_model = [], False
            lines.begin_record()
        if keyword in ("END", "HEADER") or size > _MOST_WAITING_LINES:
            bonds = [line for line in current if _keyword(line[1]) == "CONECT"]
            yield from ((model + bonds, is_complete) for model, is_complete in waiting)
            waiting, size = [], 0
        if keyword == "END":
            if current:
                yield current, True
            current, titles = [], []
        elif keyword == "MODEL":
            in_model = True
            titles = [line for line in current if _keyword(line[1]) in ("TITLE", "COMPND")] or titles
        if text and text.strip() and keyword not in ("END", "ENDMDL"):
            current.append((lines.number, text))


def _parse(numbered: Numbered) -> Parsed:
    atoms = [(line, text.lstrip()) for line, text in numbered if _ATOM.match(text)]
    check_atom_count(len(atoms), atoms[0][0])
    for line, text in atoms:
        if len(text) < 54 or not _COORDINATES.fullmatch(text[30:54]) or text[29] not in " \t":
            raise BadRecord(
                f"expected three coordinates in columns 31 to 54, found {shown(text[30:54])}", line
            )
    kept = [atoms[row] for row in first_alternatives((text[21:27], text[16].strip()) for _, text in atoms)]
    positions = [point([text[30:38], text[38:46], text[46:54]], line) for line, text in kept]
    elements = [_element(text, line) for line, text in kept]
    texts = [text for _, text in numbered if _keyword(text) not in ("MODEL", "MASTER", "NUMMDL")]
    notes = [ALTERNATIVES_NOTE] if len(kept) < len(atoms) else []
    if any(text.startswith("CRYST1") and not _PLACEHOLDER_CELL.match(text) for text in texts):
        notes.append("the CRYST1 cell is ignored, because PDB files are read as molecules")
    return Parsed(
        positions, elements, _fields(texts), Record("pdb", joined(texts)), notes=notes, line=atoms[0][0]
    )


def _element(text: str, line: int) -> int:
    if _PARTIAL_CHARGE.fullmatch(text[70:76]):
        kind = leading_letters(text[76:79])
        symbol = _AUTODOCK.get(kind, kind)
    else:
        symbol = text[76:78].strip()
    if symbol.capitalize() in NUMBERS:
        return NUMBERS[symbol.capitalize()]
    if symbol.isalpha():
        raise BadRecord(f"unknown element {shown(symbol)}", line)
    return element_of_atom_name(text[12:16], text[17:20], line)


def _fields(texts: list[str]) -> dict[str, str]:
    fields = {}
    for keyword in ("COMPND", "TITLE"):
        if title := " ".join(text[10:].strip() for text in texts if text.startswith(keyword)).strip():
            fields[TITLE] = title
    for text in texts:
        if score := _VINA_SCORE.match(text):
            fields["energy"] = score[1]
        elif field := _FIELD.match(text):
            fields[field[1]] = field[2].strip()
    return fields


def write(output: Output, structures: Iterable[Structure]) -> None:
    records = (original_text(structure, "pdb", read) or _record(structure) for structure in structures)
    first = list(itertools.islice(records, 2))
    if len(first) == 1:
        output.write(first[0])
    else:
        for serial, record in enumerate(itertools.chain(first, records), 1):
            output.write(f"MODEL {serial:8}\n{record}ENDMDL\n")
    output.write("END\n")


def _record(structure: Structure) -> str:
    require_molecule(structure, "PDB")
    warn_of_lost_bonds(structure, "PDB")
    positions = as_3d(structure, "PDB")
    if len(structure) > 99_999 or not -999.999 <= positions.min() <= positions.max() <= 9999.999:
        raise cannot_write(structure, "PDB", "it does not fit the format's columns; write .extxyz or .cif")
    if np.abs(positions.round(3) - positions).max() > 1e-9:
        warn("PDB holds three decimals, so coordinates are rounded to 0.001 Å")
    lines = []
    for key, text in fields_of(structure.properties).items():
        if "=" in key or not key or not key.isprintable():
            raise cannot_write(structure, "PDB", f"a field cannot be named {key!r}; write .extxyz")
        lines.append(f"COMPND    {text}" if key == TITLE else f"REMARK 999 RIGIDEX {key}={text}")
    for serial, (symbol, (x, y, z)) in enumerate(zip(structure.symbols, positions.tolist(), strict=True), 1):
        name = f"{symbol.upper():>2}"
        lines.append(
            f"HETATM{serial:5} {name}   UNL A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00          {name}"
        )
    return joined(lines)
