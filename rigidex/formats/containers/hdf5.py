"""HDF5 as SPICE, ANI and QM7-X use it: at any depth, a group of arrays for each molecule."""

import functools
import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rigidex.arrays import Array
from rigidex.errors import InputError
from rigidex.formats.containers import field_names as names
from rigidex.formats.containers.frames import Frames, packed
from rigidex.formats.containers.layouts import Group, Slices, frames_in, holds_structures
from rigidex.formats.records.parsed import BadRecord, Item, Note, NotStructures, PastLimit, shown
from rigidex.formats.records.properties import TITLE, jsonable
from rigidex.formats.streams.sources import Source, on_disk

_UNIT_ATTRIBUTES = ("units", "unit", "u")
# ANI-1 keeps its conformations of high energy in arrays of their own, named with this ending.
_HIGH_ENERGY = "HE"
_DEEPEST = 32
_FAILURES = (OSError, KeyError, RuntimeError, TypeError, ValueError)

# A file's path, size and time of change.
_Version = tuple[Path, int, int]
_Named = dict[str, Any]


def read(source: Source, note: Note) -> Iterator[Item]:
    found = False
    with on_disk(source) as path:
        if not h5py.is_hdf5(path):
            raise NotStructures("this is not an HDF5 file")
        try:
            with _opened(path) as file:
                if _is_of_invariants(file):
                    raise NotStructures("this file holds invariants, not structures")
                if "content_digests" in file:
                    raise NotStructures("this is one segment of a library: name the library's folder")
                walk = _Walk(None if source.path is None else _version_of(path), note, bool(source.group))
                for item in packed(walk.frames(*_chosen_group(file, source.group), 0, {})):
                    found = True
                    yield item
        except _FAILURES as error:
            raise BadRecord(f"the HDF5 file is damaged or cut short ({str(error)[:200]})") from None
    if not found:
        raise NotStructures(f"no group of this HDF5 file has {names.EXPECTED}")


def holds_invariants(path: str) -> bool:
    try:
        with _opened(path) as file:
            return _is_of_invariants(file)
    except _FAILURES:
        return False


def _is_of_invariants(file: Any) -> bool:
    return str(file.attrs.get("format")) == "rigidex-invariants"


def _opened(path: Path | str) -> Any:
    """HDF5 refuses a file that this process has open already, unless it is asked for with the same lock."""
    for locking in (False, None):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r", locking=True)


def _chosen_group(group: Any, path: str) -> tuple[Any, dict[str, Any]]:
    """The group at this path, and the units that those above it state."""
    units: dict[str, Any] = {}
    for name in filter(None, path.split("/")):
        units |= _units_in(_attributes(group))
        if not isinstance(group.get(name), h5py.Group):
            others = ", ".join(map(str, itertools.islice(group, 10)))
            raise BadRecord(f"there is no group {shown(name)} in {shown(group.name)}, which holds {others}")
        group = group[name]
    return group, units


def _units_in(attributes: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key in names.UNITS}


@dataclass
class _Walk:
    """Depth first, in the file's own order. A group is read once, however many links lead to it."""

    version: _Version | None
    note: Note
    # In a whole file, the target of a soft link is met under its own name.
    follows_soft_links: bool
    seen: set[tuple[int, int]] = field(default_factory=set)

    def frames(self, group: Any, units: _Named, depth: int, above: _Named) -> Iterator[Frames | BadRecord]:
        if (address := h5py.h5g.get_objinfo(group.id).objno) in self.seen:
            return
        self.seen.add(address)
        if depth > _DEEPEST:
            raise PastLimit(f"the groups are nested more than {_DEEPEST} deep")
        attributes, arrays, subgroups = units | _attributes(group), {}, []
        for name in group:
            encoded = name.encode() if isinstance(name, str) else name
            link = group.id.links.get_info(encoded).type
            if link == h5py.h5l.TYPE_EXTERNAL:
                self.note("links to other files are not followed: name those files too")
            elif link == h5py.h5l.TYPE_HARD or group.get(name) is not None:
                # Quicker than group[name], which matters with a group for each molecule.
                member = h5py.h5o.open(group.id, encoded)
                if isinstance(member, h5py.h5g.GroupID):
                    subgroups += [name] if link == h5py.h5l.TYPE_HARD or self.follows_soft_links else []
                elif isinstance(member, h5py.h5d.DatasetID) and member.shape is not None:
                    arrays[str(name)] = h5py.Dataset(member, readonly=True)
        if holds_structures(arrays):
            beside = above | {str(name): True for name in subgroups if str(name).lower() in names.CELLS}
            beside |= {key: jsonable(group.attrs[key]) for key in group.attrs if key not in attributes}
            yield from self._own_frames(group.name, arrays, attributes, beside)
        elif names.first_of(names.POSITIONS, arrays) and depth:
            self.note(f"groups that lack {names.EXPECTED} are passed over")
        cells = {name: True for name in names.CELLS if subgroups and (name in arrays or name in group.attrs)}
        for name in subgroups:
            yield from self.frames(group[name], _units_in(attributes), depth + 1, cells)

    def _own_frames(self, path: str, arrays: _Named, attributes: _Named, beside: _Named) -> Iterator[Any]:
        title = {TITLE: path.lstrip("/")} if path != "/" else {}
        place = f"in the group {shown(path)}, " if title else ""
        if _lacks_frames(positions := arrays[names.first_of(names.POSITIONS, arrays) or ""]):
            yield BadRecord(f"{place}the positions are declared as {positions.shape}, but not all are stored")
            return
        sets = [arrays]
        if f"coordinates{_HIGH_ENERGY}" in arrays:
            low = {name: array for name, array in arrays.items() if not name.endswith(_HIGH_ENERGY)}
            high = {name.removesuffix(_HIGH_ENERGY): arrays[name] for name in arrays if name not in low}
            sets = [low, low | high] if len(high["coordinates"].shape) == 3 else [low]
        later = functools.partial(_read_again, self.version, path) if self.version and not sets[1:] else None
        for members in sets:
            unit_of = functools.partial(_unit_of, members)
            yield from frames_in(Group(members, place, title | attributes, unit_of, later, beside))


def _lacks_frames(array: Any) -> bool:
    """HDF5 gives zeros for whatever was declared and never written."""
    if array.chunks:
        return len(array) > 1 and array.id.get_num_chunks() < -(-len(array) // array.chunks[0])
    return array.size > 0 and not array.id.get_storage_size() and not array.is_virtual


def _attributes(owner: Any) -> dict[str, Any]:
    keys = (key for key in owner.attrs if owner.attrs.get_id(key).shape in ((), (1,)))
    return {str(key): _plain(owner.attrs[key]) for key in keys}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else jsonable(value)


def _unit_of(arrays: dict[str, Any], name: str) -> str | None:
    attributes = arrays[name].attrs
    key = names.first_of(_UNIT_ATTRIBUTES, attributes)
    return str(_plain(attributes[key])) if key else None


def _version_of(path: Path) -> _Version:
    return path.absolute(), path.stat().st_size, path.stat().st_mtime_ns


@functools.lru_cache(maxsize=2)
def _read_again(version: _Version, group: str, slices: Slices) -> dict[str, Array]:
    """SPICE's other arrays are many times the size of its positions, so they stay on disk until written."""
    path = version[0]
    try:
        if _version_of(path) != version:
            raise OSError("it has changed since")
        with _opened(path) as file:
            return {name: file[group][name][start:stop] for name, start, stop in slices}
    except _FAILURES as error:
        raise InputError(f"{path}: cannot read it again for its per-atom data: {error}") from None
