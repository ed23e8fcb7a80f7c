"""VASP's XDATCAR: a POSCAR's header, then frames. The header comes again wherever the cell changes."""

import re
from collections.abc import Iterator

import numpy as np

from rigidex.formats.programs.poscar import Header, header_of, leading_numbers, rows_of
from rigidex.formats.records.parsed import BadRecord, Item, Parsed, shown
from rigidex.formats.records.properties import TITLE
from rigidex.formats.records.tokens import point
from rigidex.formats.streams.lines import Lines

_FRAME_START = re.compile(r"\s*(?:(?:direct|cartesian)\s*(?:configuration.*)?|konfig.*)$", re.IGNORECASE)
_NUMBERED_FRAME = re.compile(r"^\s*(?:direct|cartesian)\s+configuration\s*=", re.IGNORECASE | re.MULTILINE)
# Coordinates that fill their columns touch.
_TOUCHING = re.compile(r"(?<=[0-9])-(?=[0-9]*\.)")
_MOST_HEADER_LINES = 1000


def recognises(head: str) -> bool:
    """A single such frame is also a valid POSCAR, unless it is too long to be sure that it is single."""
    frames = len(_NUMBERED_FRAME.findall(head))
    return frames > 1 or (frames == 1 and len(head) > 60_000)


def read(lines: Lines) -> Iterator[Item]:
    header = None
    while (line := next((line for line in lines if line.strip()), None)) is not None:
        lines.begin_record()
        if header and _FRAME_START.match(line):
            mode = line
        elif header and _is_position(line):
            # VASP 5.2 parts the frames with a blank line.
            lines.give_back()
            mode = "direct"
        else:
            header, mode = _next_header(line, lines)
        yield _next_frame(header, mode, lines)


def _is_position(line: str) -> bool:
    return leading_numbers(_words(line)) >= 3 and "." in line


def _words(line: str) -> list[str]:
    words = line.split()
    return words if len(words) > 2 else _TOUCHING.sub(" -", line).split()


def _next_header(first: str, lines: Lines) -> tuple[Header, str]:
    """The header that begins with this line, and the line that begins its first frame."""
    start, record, mode = lines.number, [first], "direct"
    for line in lines:
        if _FRAME_START.match(line) or len(record) > _MOST_HEADER_LINES:
            mode = line
            break
        if len(record) > 5 and _is_position(line) and len(rows_of(["", *record])) > 6:
            lines.give_back()
            break
        record.append(line)
    try:
        # The blank line stands for a title that may have been passed over as one.
        return header_of(["", *record, mode]), mode
    except BadRecord as error:
        error.line += start - 1
        raise


def _next_frame(header: Header, mode: str, lines: Lines) -> Parsed | BadRecord:
    start, rows = lines.number, []
    for line in lines:
        if _FRAME_START.match(line):
            lines.give_back()
            break
        if line.strip():
            rows.append((lines.number, line))
        if len(rows) == len(header.elements):
            break
    try:
        if len(rows) < len(header.elements):
            cause = f"the frame is cut short: it declares {len(header.elements)} atoms but has {len(rows)}"
            raise BadRecord(cause, lines.number)
        coordinates = np.array([point(_words(line), number) for number, line in rows])
        if (following := next(lines, None)) is not None:
            lines.give_back()
            if _is_position(following):
                raise _surplus(following, lines)
    except BadRecord as error:
        return error
    positions = coordinates * header.scale if mode.strip()[:1] in "cC" else coordinates @ header.cell
    fields = {TITLE: header.title} if header.title else {}
    return Parsed(positions, header.elements, fields, None, header.cell, line=start)


def _surplus(first: str, lines: Lines) -> BadRecord:
    """The error for positions beyond a frame's own, which are passed so that reading can go on."""
    cause = f"there are more positions than the counts declare, from {shown(first)}"
    error = BadRecord(cause, lines.number + 1)
    for line in lines:
        if not _is_position(line):
            lines.give_back()
            break
    return error
