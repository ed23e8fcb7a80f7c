"""AutoDock's docking log. Each run's pose is PDBQT behind a prefix; its other atoms are inputs or copies."""

from collections.abc import Iterator

from rigidex.formats.molecules import pdb
from rigidex.formats.records.parsed import Item
from rigidex.formats.streams.lines import Lines


def recognises(head: str) -> bool:
    return "\nDOCKED: " in head or "\nINPUT-LIGAND-PDBQT: " in head


def read(lines: Lines) -> Iterator[Item]:
    return pdb.read(lines, is_pdbqt=True, prefix="DOCKED: ")
