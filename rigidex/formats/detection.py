"""Choosing the module that reads a stream."""

import dataclasses
import importlib
import re
from collections.abc import Generator
from types import ModuleType

from rigidex.formats.names import ALIASES, format_of_name, likely_format, plain_name, suffix_of
from rigidex.formats.records.parsed import BadRecord, Item, Note, NotStructures, Parsed
from rigidex.formats.streams.lines import Lines, text_of_head
from rigidex.formats.streams.sources import Peeked, Source, is_npz

# These have `recognises(head)` and `read(lines)`. Content is tried from the most telling marks to the least.
_TEXT = {
    "xyz": "xyz.frames",
    "mol2": "molecules.mol2",
    "csv": "cif.table",
    "cif": "cif.blocks",
    "sdf": "molecules.sdf",
    "dlg": "molecules.dlg",
    "gro": "molecules.gro",
    "pdb": "molecules.pdb",
    "pdbqt": "molecules.pdbqt",
    "pqr": "molecules.pqr",
    "xdatcar": "programs.xdatcar",
    "poscar": "programs.poscar",
    "turbomole": "programs.turbomole",
    "res": "cif.shelx",
    "castep": "programs.castep",
    "gaussian": "programs.gaussian",
    "orca": "programs.orca",
}
# These have `read(source, note)`, which raises NotStructures for a file of another kind.
_WHOLE_FILE = {
    "json": "containers.json_tree",
    "jsonl": "containers.json_lines",
    "parquet": "containers.parquet",
    "hdf5": "containers.hdf5",
    "npz": "containers.npz",
    "traj": "through_ase.trajectory",
    "db": "through_ase.database",
    "ase": "through_ase.files",
}
_SIGNATURES = {b"\x89HDF\r\n": "hdf5", b"PAR1": "parquet", b"SQLite format 3\0": "db"}
# ASE has readers for these, but they lose symmetry, units, disorder or records.
_NEVER_THROUGH_ASE = ("sdf", "res", "castep", "turbomole", "gaussian", "gro")
# xtb and ORCA keep the steps of an optimisation as XYZ under these names.
_STEP_LOGS = (".log", "_trj.xyz")
# As i-PI and others put it in the comment of an XYZ frame.
_UNREAD_CELL = re.compile(r"(?i).*\n(?!.*lattice *=).*(?:cell|box)\S{0,9}[ =:\"]+(?:[-0-9.]+[ ,]+){2}[0-9]")
_SAMPLE_BYTES = 2**16


def module_for(format: str) -> ModuleType:
    """The format's module, imported only now so that one format does not pay for another's libraries."""
    format = ALIASES.get(format, format)
    return importlib.import_module(f"rigidex.formats.{_TEXT.get(format) or _WHOLE_FILE[format]}")


def read_source(source: Source, input_format: str | None, was_named: bool, note: Note) -> Generator[Item]:
    """The items of a stream.

    Args:
        was_named: Whether the user asked for this very file, rather than for its folder or archive.
        note: Called with any warning about the stream as a whole.
    """
    stream = Peeked(source.stream, _SAMPLE_BYTES)
    source = source._replace(stream=stream)
    format = _format_of(source.name, stream.head, "hdf5" if source.group else input_format, was_named)
    if format in _WHOLE_FILE:
        yield from module_for(format).read(source, note)
        return
    if _is_binary(text_of_head(stream.head)):
        raise BadRecord(f"this is binary data, not {format.upper()} text")
    lines = Lines(stream)
    if format == "xyz" and _UNREAD_CELL.match(lines.head(2**12)):
        note('its comment seems to give a cell, which is read only as Lattice="ax ay az bx by bz cx cy cz"')
    items = module_for(format).read(lines)
    if format == "xyz" and plain_name(source.name).lower().endswith(_STEP_LOGS):
        items = (dataclasses.replace(one, is_step=True) if isinstance(one, Parsed) else one for one in items)
    yield from items
    if lines.guessed_encoding:
        note(Lines.ENCODING_NOTE)


def _format_of(name: str, start: bytes, input_format: str | None, was_named: bool) -> str:
    head, likely = text_of_head(start), likely_format(name)
    if input_format == "ase" and (likely in _NEVER_THROUGH_ASE or suffix_of(name) == ".cjson"):
        input_format = None
    format = ALIASES.get(input_format or "", input_format) or format_of_name(name)
    if format == "poscar" and module_for("xdatcar").recognises(head):
        return "xdatcar"
    if format:
        return format
    if likely and (likely in _WHOLE_FILE or module_for(likely).recognises(head)):
        return likely
    if not was_named:
        raise NotStructures(f"this is not a {likely} file")
    format = _format_of_content(name, start, head)
    if format == "ase" and likely in _NEVER_THROUGH_ASE:
        # ASE would go by the name alone, which other programs' files share.
        raise NotStructures("the file holds no structure in a format that can be read")
    return likely if format == "ase" and likely == "dlg" else format


def _format_of_content(name: str, start: bytes, head: str) -> str:
    for signature, format in _SIGNATURES.items():
        # Some of ASE's formats, such as NetCDF, are HDF5 underneath.
        if start.startswith(signature) and not name.lower().endswith((".nc", ".ncdf")):
            return format
    if is_npz(name, start):
        return "npz"
    if _is_binary(head):
        return "ase"
    if not head.strip():
        return "xyz"
    if module_for("json").recognises(head):
        return "json"
    return next((format for format in _TEXT if module_for(format).recognises(head)), "ase")


def _is_binary(head: str) -> bool:
    # Programs written in C leave a few zero bytes in titles.
    return head[:1024].count("\0") > 40
