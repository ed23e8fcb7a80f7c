"""CIF below the level of crystallography: blocks, values and numbers."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from gemmi import cif

from rigidex.formats.records.parsed import BadRecord
from rigidex.formats.records.tokens import number_or_fraction, number_or_none, plain_numbers
from rigidex.formats.streams.chunks import Chunk, chunks, joined
from rigidex.formats.streams.lines import Lines

BLOCK_START = re.compile(r"\s*data_", re.IGNORECASE)

_SYNTAX_ERROR = re.compile(r"\w+:(\d+)\S*(?: in data_\S*:)? ?(.*)", re.DOTALL)
_UNCERTAINTY = re.compile(r"\([0-9.]*\)$")
# CIF 2 has lists, which magnetic CIFs use for a vector.
_LIST = re.compile(r"(?<!\S)\[[-+0-9./,() \t]*\](?!\S)")
# Hand-edited files leave out the quotes around a value with spaces, which is unambiguous on one line.
_UNQUOTED = re.compile(
    r"""^([ \t]*_\S+[ \t]+)([^\s'"#_][^\s]*(?:[ \t]+[^\s'"#_]\S*)+)[ \t]*$""", re.MULTILINE
)
_ITEM_START = re.compile(r"^;[\s\S]*?^;|^[ \t]*(?:loop_(?:\s+_\S+)*|_)", re.MULTILINE | re.IGNORECASE)
# A tag about the structure, or what may be a stray row of coordinates or an operator.
_NEEDED = re.compile(
    r"_(?:cell[_.][la]|atom_site[_.]|chem_comp_atom|symmetry|space_group)|data_|(?:\.[0-9()]+\s+-?[0-9]*){3}|[xyz],\S*[xyz]",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "‘": "'", "’": "'", "“": '"', "”": '"'})


def blocks(lines: Lines) -> Iterator[Chunk]:
    """Each data block, with the comments above it, which often hold its credits."""
    in_text_field = False

    def is_heading(line: str) -> bool:
        nonlocal in_text_field
        in_text_field ^= line.startswith(";")
        return not in_text_field and BLOCK_START.match(line) is not None

    return chunks(lines, is_heading)


class Block:
    """One parsed block. Tags are given in their core spelling, and also match the dotted one."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines
        self.slips: list[str] = []
        self.content = _parsed(lines, self.slips)
        self.pairs: dict[str, str] = {}
        self._tags: dict[str, tuple[str, cif.Item]] = {}
        # Tags that are given more than once, and those of them whose values differ.
        self.repeated: list[str] = []
        self.conflicting: set[str] = set()
        for item in self.content:
            pair: Any = item.pair
            for tag in [pair[0]] if pair else item.loop.tags if item.loop else ():
                key = tag.lower().replace(".", "_")
                if key not in self._tags or self._replaces_earlier(key, tag, item):
                    self._tags[key] = tag, item
                    self.pairs.update({pair[0]: pair[1] or "?"} if pair else {})

    def _replaces_earlier(self, key: str, tag: str, item: cif.Item) -> bool:
        """Settle a repeated tag: a value beats none, and a column beside the coordinates any other."""
        earlier_tag, earlier_item = self._tags[key]
        if earlier_tag.lower() == tag.lower():
            self.repeated.append(tag)
        earlier, later = _meanings(_values(earlier_tag, earlier_item)), _meanings(_values(tag, item))
        if not (any(earlier) and any(later)) or earlier == later:
            return not any(earlier)
        if key.startswith("_atom_site_") and _has_coordinates(earlier_item) != _has_coordinates(item):
            return _has_coordinates(item)
        self.conflicting.add(key)
        return False

    def __contains__(self, tag: str) -> bool:
        return tag in self._tags

    def line_of(self, *tags: str) -> int:
        """The line of the first of these tags that is present, or of its loop."""
        return next((self._tags[tag][1].line_number - 1 for tag in tags if tag in self._tags), 0)

    def line_of_value(self, tag: str, value: str) -> int:
        start = self.line_of(tag)
        return next((row for row in range(start, len(self.lines)) if value in self.lines[row].split()), start)

    def column(self, *tags: str) -> list[str]:
        """The values of the first of these tags that has any, unquoted. An unknown value is empty."""
        for tag in tags:
            if tag in self._tags and any(values := list(map(cif.as_string, self.raw(tag)))):
                return values
        return []

    def value(self, *tags: str) -> str:
        """The first value of the first of these tags that has one, or else empty."""
        return next(iter(self.column(*tags)), "").strip(" \t\n?")

    def numbers(self, tag: str, default: float | None = None) -> list[float]:
        """A column of numbers, without their uncertainties."""
        texts = self.raw(tag) if tag in self._tags else []
        if (plain := plain_numbers(texts)) is not None:
            return plain
        values = []
        for text in texts:
            try:
                values.append(default if default is not None and cif.is_null(text) else _number(text, tag))
            except BadRecord as error:
                error.line = self.line_of_value(tag, text)
                raise
        return values

    def raw(self, tag: str) -> list[str]:
        if tag in self.conflicting:
            raise BadRecord(f"{tag} is given twice, with different values", self.line_of(tag))
        spelled, item = self._tags[tag]
        if self.repeated or item.pair:
            return _values(spelled, item)
        # Indexing is several times as quick as gemmi's iterator, which ends in a C++ exception.
        column = self.content.find_values(spelled)
        return [column[row] for row in range(len(column))]


def _values(tag: str, item: Any) -> list[str]:
    if item.pair:
        return [item.pair[1] or "?"]
    return item.loop.values[item.loop.tags.index(tag) :: item.loop.width()]


def _meanings(values: list[str]) -> list[str]:
    """The values without what does not matter in comparing them."""
    texts = (_UNCERTAINTY.sub("", "".join(cif.as_string(value).lower().split())) for value in values)
    return [text if (value := number_or_none(text)) is None else repr(value) for text in texts]


def _has_coordinates(item: Any) -> bool:
    return bool(item.loop) and any(tag.lower().endswith(("fract_x", "cartn_x")) for tag in item.loop.tags)


def _number(text: str, tag: str) -> float:
    if text[-1] in ")'\"":
        text = _UNCERTAINTY.sub("", text.strip("'\" "))
    return number_or_fraction(text, 0, tag)


def _parsed(lines: list[str], slips: list[str]) -> cif.Block:
    text = joined(lines)
    if not any(map(BLOCK_START.match, lines)):
        raise BadRecord("this is not a CIF: it has no data_ line")
    try:
        return cif.read_string(text, check_level=0).sole_block()
    except (ValueError, RuntimeError) as error:
        failure = error
    try:
        return cif.read_string(_without_slips(_repaired(text), slips), check_level=0).sole_block()
    except (ValueError, RuntimeError):
        place = _SYNTAX_ERROR.match(str(failure))
        line, cause = (int(place[1]) - 1, place[2]) if place else (0, str(failure))
        raise BadRecord(f"invalid CIF syntax: {cause[:200]}", min(line, len(lines) - 1)) from None


def _without_slips(text: str, slips: list[str]) -> str:
    """Blank the items that cannot be parsed and say nothing of the structure, and add their tags to slips."""
    starts = [found.start() for found in _ITEM_START.finditer(text) if not found[0].startswith(";")]
    parts = [text[start:end] for start, end in itertools.pairwise([0, *starts, len(text)])]
    for place, part in enumerate(parts[1:], 1):
        try:
            if not _NEEDED.search(part) and part.count("\n;") % 2 == 0:
                cif.read_string(f"data_item\n{part}", check_level=0)
        except (ValueError, RuntimeError):
            slips += re.findall(r"(?<!\S)_\S+", part)[:1] or ["loop_"]
            parts[place] = "\n" * part.count("\n")
    return "".join(parts)


def _repaired(text: str) -> str:
    """Undo what editors do to a CIF, line for line. CIF 1 allows other letters than ASCII only in quotes."""
    text = _UNQUOTED.sub(lambda match: match[1] + cif.quote(match[2]), text.translate(_TYPOGRAPHY))
    lines = text.split("\n")
    for row, line in enumerate(lines):
        if "[" in line and "'" not in line and '"' not in line:
            lines[row] = line = _LIST.sub(r"'\g<0>'", line)
        if BLOCK_START.match(line):
            lines[row] = re.sub(r"[^!-~]", "_", line.strip())
        elif not line.isascii() and "'" not in line and '"' not in line and not line.startswith((";", "#")):
            lines[row] = " ".join(word if word.isascii() else f"'{word}'" for word in line.split())
    return "\n".join(lines)
