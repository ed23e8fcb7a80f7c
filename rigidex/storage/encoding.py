"""From a batch to stored columns and back: ids as UTF-8, details as JSON, and the digests of both."""

import json
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from typing import Any

import numpy as np

from rigidex.arrays import Array, offsets_of
from rigidex.batch import Batch, Details, Lazy, formula_keys
from rigidex.errors import InputError
from rigidex.storage.rows import Limits, Rows, Runs
from rigidex.structure import Record

DIGEST_BYTES = 16
# As fixed-width strings, digests can be sorted, searched and compared by numpy.
DIGEST = np.dtype(f"S{DIGEST_BYTES}")

_JSON_SCALARS = frozenset({str, int, float, bool, type(None)})
_to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode
_to_sorted_json = json.JSONEncoder(separators=(",", ":"), check_circular=False, sort_keys=True).encode


def encode(batches: Iterable[Batch], limits: Limits) -> Iterator[Rows]:
    """The stored form of the structures, in pieces of about the limits at most, however large a batch is."""
    for batch in batches:
        atom_bytes = 8 * (batch.positions.shape[1] + 1)
        ends = (batch.offsets[1:] * atom_bytes).tolist()
        texts: list[tuple[bytes, bytes, bytes]] = []
        start = geometry_before = text_bytes = 0
        for row, (id, details) in enumerate(zip(batch.ids, batch.details, strict=True)):
            texts.append(_texts_of(id, details))
            text_bytes += len(texts[-1][1])
            full = len(texts) == limits.rows or text_bytes + ends[row] - geometry_before >= limits.size
            if full or row + 1 == len(ends):
                yield _columns(batch, start, texts)
                texts, start, geometry_before, text_bytes = [], row + 1, ends[row], 0


def decode(rows: Rows) -> Batch:
    """A batch over the same arrays, whose ids and details are decoded when asked for."""
    positions, offsets = rows.ragged["positions"]
    return Batch(
        positions,
        rows.ragged["species"][0],
        offsets,
        rows.fixed["cells"],
        rows.fixed["pbc"],
        Lazy(len(rows), lambda row: id_of(rows, row)),
        Lazy(len(rows), lambda row: _details_of(rows, row)),
    )


def id_of(rows: Rows, row: int) -> str:
    return _text(rows.run("ids", row))


def id_digests(ids: Iterable[str]) -> Array:
    return _digests(map(_utf8, ids))


def _utf8(text: str) -> bytes:
    # A file name that is not valid UTF-8 reaches Python with lone surrogates.
    return text.encode("utf-8", "surrogatepass")


def _text(utf8: Array) -> str:
    return utf8.tobytes().decode("utf-8", "surrogatepass")


def _digests(messages: Iterable[bytes]) -> Array:
    return np.frombuffer(b"".join([sha256(message).digest()[:DIGEST_BYTES] for message in messages]), DIGEST)


def _packed(texts: tuple[bytes, ...]) -> Runs:
    return np.frombuffer(b"".join(texts), np.uint8), offsets_of(np.fromiter(map(len, texts), np.int64))


def _columns(batch: Batch, start: int, texts: list[tuple[bytes, bytes, bytes]]) -> Rows:
    ids, details, sorted_properties = zip(*texts, strict=True)
    stop = start + len(texts)
    atoms = slice(batch.offsets[start], batch.offsets[stop])
    offsets = batch.offsets[start : stop + 1] - batch.offsets[start]
    # Copies, because a reader may reuse its buffers while these rows wait for their segment to fill.
    positions, species = np.array(batch.positions[atoms]), np.array(batch.species[atoms])
    cells, pbc = np.array(batch.cells[start:stop]), np.array(batch.pbc[start:stop])
    rows = Rows(
        {"cells": cells, "pbc": pbc, "formulas": formula_keys(species, offsets), "id_digests": _digests(ids)},
        {
            "positions": (positions, offsets),
            "species": (species, offsets),
            "ids": _packed(ids),
            "details": _packed(details),
        },
    )
    rows.fixed["content_digests"] = _digests(_contents(rows, sorted_properties))
    return rows


def _contents(rows: Rows, sorted_properties: tuple[bytes, ...]) -> Iterator[bytes]:
    """For each structure, the bytes that decide whether another one is the same."""
    positions, offsets = rows.ragged["positions"]
    # Adding zero turns -0.0 into 0.0.
    coordinates = (positions + 0.0).astype("<f8", copy=False).tobytes()
    species = rows.ragged["species"][0].astype("<i8", copy=False).tobytes()
    header = np.column_stack([np.diff(offsets), rows.fixed["pbc"], rows.fixed["cells"].reshape(-1, 9) + 0.0])
    headers, header_bytes = header.astype("<f8").tobytes(), 8 * header.shape[1]
    point_bytes, bounds = 8 * rows.dimension, offsets.tolist()
    for row, properties in enumerate(sorted_properties):
        first, last = bounds[row], bounds[row + 1]
        yield (
            headers[row * header_bytes : (row + 1) * header_bytes]
            + coordinates[first * point_bytes : last * point_bytes]
            + species[first * 8 : last * 8]
            + properties
        )


def _texts_of(id: str | None, details: Details) -> tuple[bytes, bytes, bytes]:
    """The id, the details as stored, and the properties in a form that does not depend on their order."""
    if id is None:
        raise InputError("a structure needs an id to be stored in a library")
    stored: dict[str, Any] = {}
    sorted_properties = b"{}"
    if details.properties:
        stored["properties"] = _plain_properties(id, details.properties)
        sorted_properties = _to_sorted_json(stored["properties"]).encode()
    if details.mixtures:
        stored["mixtures"] = details.mixtures
    if details.record is not None and details.record.essential:
        stored["record"] = {"format": details.record.format, "text": details.record.text}
    return _utf8(id), _utf8(_to_json(stored)) if stored else b"{}", sorted_properties


def _details_of(rows: Rows, row: int) -> Details:
    stored = json.loads(_text(rows.run("details", row)))
    return Details(
        stored.get("properties", {}),
        {int(site): shares for site, shares in stored.get("mixtures", {}).items()},
        Record(**stored["record"]) if "record" in stored else None,
    )


def _plain_properties(id: str, properties: dict[str, Any]) -> dict[str, Any]:
    if _JSON_SCALARS.issuperset(map(type, properties.values())) and {str}.issuperset(map(type, properties)):
        return properties
    plain = {}
    for key, value in properties.items():
        try:
            plain[_plain_key(key)] = _plain(value)
        except (TypeError, RecursionError) as error:
            cause = error if isinstance(error, TypeError) else "it contains itself or is nested too deeply"
            raise InputError(
                f"structure {id!r}: cannot store property {key!r}: {cause}; "
                "a library holds text, numbers, booleans, None, and lists, arrays and dicts of those"
            ) from None
    return plain


def _plain_key(key: object) -> str:
    # JSON would turn a number into text silently, and the key would then no longer be found.
    if not isinstance(key, str):
        raise TypeError(f"the key {key!r} is not text")
    return key


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind not in "biufUTO":
            raise TypeError(f"it holds numpy values of type {value.dtype}")
        plain = (value.astype(np.float64) if value.dtype.kind == "f" else value).tolist()
        return _plain(plain) if value.dtype.kind == "O" else plain
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {_plain_key(key): _plain(item) for key, item in value.items()}
    raise TypeError(f"it holds a value of type {type(value).__name__}")
