"""The formats' names, and what a file's name says about it. Imports nothing heavy."""

import re
from pathlib import PurePath

INPUT_FORMATS = (
    *("xyz", "extxyz", "sdf", "mol2", "pdb", "pdbqt", "pqr", "cif", "mmcif", "res", "poscar", "xdatcar"),
    *("castep", "turbomole", "gaussian", "orca", "csv", "json", "jsonl", "parquet", "hdf5", "npz"),
    *("dlg", "gro", "cjson", "traj", "db", "ase"),
)

# Dialects that one module reads, told apart by content.
ALIASES = {"extxyz": "xyz", "mmcif": "cif", "cjson": "json"}

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz")
ARCHIVE_SUFFIXES = (".zip", ".tar", ".tgz", ".tbz2", ".txz")

_SUFFIXES = {
    "xyz": (".xyz", ".extxyz", ".exyz"),
    "sdf": (".sdf", ".sd", ".mol", ".mdl"),
    "mol2": (".mol2",),
    "pdb": (".pdb", ".ent"),
    "pdbqt": (".pdbqt",),
    "pqr": (".pqr",),
    "gro": (".gro",),
    "cif": (".cif", ".mmcif", ".mcif"),
    "poscar": (".vasp", ".poscar"),
    "gaussian": (".gjf",),
    "csv": (".csv", ".tsv"),
    "traj": (".traj",),
}
# Files of other kinds have these names too, so their content has to agree.
_SHARED_SUFFIXES = {
    "res": (".res", ".ins"),
    "castep": (".cell",),
    "turbomole": (".coord", ".tmol"),
    "gaussian": (".com", ".gau"),
    "orca": (".inp",),
    "dlg": (".dlg",),
    "json": (".json", ".cjson"),
    "jsonl": (".jsonl", ".ndjson"),
    "parquet": (".parquet",),
    "hdf5": (".h5", ".hdf5"),
    "npz": (".npz",),
    "db": (".db", ".aselmdb"),
}
_FORMAT_OF_SUFFIX, _FORMAT_OF_SHARED_SUFFIX = (
    {suffix: name for name, suffixes in table.items() for suffix in suffixes}
    for table in (_SUFFIXES, _SHARED_SUFFIXES)
)
_VASP_NAME = re.compile(r"(?<![a-z])(poscar|contcar|xdatcar)(?![a-z])")


def plain_name(path: str) -> str:
    """The last part of a path without its compression suffix."""
    name = PurePath(path)
    return name.stem if name.suffix.lower() in COMPRESSION_SUFFIXES else name.name


def suffix_of(path: str) -> str:
    return PurePath(plain_name(path)).suffix.lower()


def format_of_name(path: str) -> str | None:
    """The format that a file's name leaves no doubt of, if any."""
    suffix = suffix_of(path)
    if suffix in _FORMAT_OF_SUFFIX or suffix in _FORMAT_OF_SHARED_SUFFIX or is_archive_name(path):
        return _FORMAT_OF_SUFFIX.get(suffix)
    vasp = _VASP_NAME.search(plain_name(path).lower())
    return vasp[1].replace("contcar", "poscar") if vasp else None


def likely_format(path: str) -> str | None:
    """The format that a file of this name has, if it holds structures at all."""
    if plain_name(path).lower() == "coord":
        return "turbomole"
    return format_of_name(path) or _FORMAT_OF_SHARED_SUFFIX.get(suffix_of(path))


def is_archive_name(path: str) -> bool:
    return plain_name(path).lower().endswith(ARCHIVE_SUFFIXES)
