"""The formats' names, and what a file's name says about it. Imports nothing heavy."""

import re
from pathlib import PurePath

INPUT_FORMATS = ("xyz", "extxyz", "sdf", "mol2", "pdb", "cif", "mmcif", "poscar", "csv", "ase")

# Dialects that one module reads, told apart by content.
ALIASES = {"extxyz": "xyz", "mmcif": "cif"}

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz")
ARCHIVE_SUFFIXES = (".zip", ".tar", ".tgz", ".tbz2", ".txz")

_SUFFIXES = {
    "xyz": (".xyz", ".extxyz", ".exyz"),
    "sdf": (".sdf", ".sd", ".mol", ".mdl"),
    "mol2": (".mol2",),
    "pdb": (".pdb", ".ent", ".pdbqt"),
    "cif": (".cif", ".mmcif"),
    "poscar": (".vasp", ".poscar"),
    "csv": (".csv", ".tsv"),
    "ase": (".traj",),
}
_FORMAT_OF_SUFFIX = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes}
_VASP_NAME = re.compile(r"(?<![a-z])(poscar|contcar)(?![a-z])")


def plain_name(path: str) -> str:
    """The last part of a path without its compression suffix."""
    name = PurePath(path)
    return name.stem if name.suffix.lower() in COMPRESSION_SUFFIXES else name.name


def format_of_name(path: str) -> str | None:
    """The format that a file's name implies, if any."""
    name = plain_name(path).lower()
    by_suffix = _FORMAT_OF_SUFFIX.get(PurePath(name).suffix)
    return by_suffix or ("poscar" if _VASP_NAME.search(name) and not is_archive_name(path) else None)


def is_archive_name(path: str) -> bool:
    return plain_name(path).lower().endswith(ARCHIVE_SUFFIXES)
