"""Molecules from an mmCIF block: a macromolecule's models, or a ligand of the component dictionary."""

from collections.abc import Iterator

import numpy as np

from rigidex.formats.cif.crystal import CARTESIAN
from rigidex.formats.cif.syntax import Block
from rigidex.formats.records.parsed import BadRecord, Parsed, check_atom_count
from rigidex.formats.records.sites import ALTERNATIVES_NOTE, first_alternatives
from rigidex.formats.records.tokens import element

_COMPONENT = "_chem_comp_atom_type_symbol"
_COMPONENT_COORDINATES = (
    tuple(f"_chem_comp_atom_model_cartn_{axis}" for axis in "xyz"),
    tuple(f"_chem_comp_atom_pdbx_model_cartn_{axis}_ideal" for axis in "xyz"),
    tuple(f"_chem_comp_atom_{axis}" for axis in "xyz"),
)
_RESIDUE = ("_atom_site_label_asym_id", "_atom_site_label_seq_id", "_atom_site_auth_seq_id")


def is_mmcif(block: Block) -> bool:
    return _COMPONENT in block if CARTESIAN[0] not in block else "_atom_site_label_comp_id" in block


def read_models(block: Block) -> Iterator[Parsed]:
    if CARTESIAN[0] not in block:
        complete = (tags for tags in _COMPONENT_COORDINATES if all(block.column(tags[0]) or [""]))
        yield _atoms(block, _COMPONENT, next(complete, _COMPONENT_COORDINATES[0]))
        return
    everything = _atoms(block, "_atom_site_type_symbol", CARTESIAN)
    positions, count = np.asarray(everything.positions), len(everything.elements)
    tags = ("_atom_site_pdbx_pdb_model_num", "_atom_site_label_alt_id", *_RESIDUE)
    model, alternative, *residue = (_column(block, tag, count) for tag in tags)
    rows_by_model: dict[str, list[int]] = {}
    for row, number in enumerate(model):
        rows_by_model.setdefault(number, []).append(row)
    residues = list(zip(*residue, strict=True))
    for rows in rows_by_model.values():
        kept = [rows[at] for at in first_alternatives((residues[row], alternative[row]) for row in rows)]
        check_atom_count(len(kept), block.line_of(*CARTESIAN))
        notes = [ALTERNATIVES_NOTE] if len(kept) < len(rows) else []
        yield Parsed(positions[kept], [everything.elements[row] for row in kept], {}, None, notes=notes)


def _column(block: Block, tag: str, count: int) -> list[str]:
    values = block.column(tag) or [""] * count
    if len(values) != count:
        raise BadRecord(f"{tag} has {len(values)} values for {count} atoms", block.line_of(tag))
    return values


def _atoms(block: Block, symbols: str, coordinates: tuple[str, ...]) -> Parsed:
    line = block.line_of(symbols, *coordinates)
    elements = [element(symbol, line) for symbol in block.column(symbols)]
    columns = [block.numbers(tag) for tag in coordinates]
    if not elements or any(len(column) != len(elements) for column in columns):
        raise BadRecord("every atom needs a type_symbol and three Cartesian coordinates", line)
    return Parsed(np.array(columns).T, elements, {}, None)
