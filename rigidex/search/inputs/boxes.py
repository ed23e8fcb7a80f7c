"""The periodic box of a PDB trajectory, whose frames are read as molecules. Only `ignore_cell` needs it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rigidex.batch import Batch
from rigidex.formats.molecules.pdb import box_in


def with_boxes(batch: Batch, places: Iterable[tuple[Batch, int]]) -> Batch:
    """The batch with its boxes as cells. ``places`` says where each structure's record is."""
    cells, pbc = np.array(batch.cells), np.array(batch.pbc)
    for row, (source, place) in enumerate(places):
        record = None if pbc[row].any() else source.details[place].record
        if record and record.format == "pdb" and (box := box_in(record.text)) is not None:
            cells[row], pbc[row] = box, True
    return replace(batch, cells=cells, pbc=pbc)
