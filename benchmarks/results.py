"""What a benchmark returns: rows of the performance table, and a note on its method."""

from collections.abc import Sequence
from typing import NamedTuple

GIGABYTE = 1e9


class Skipped(Exception):
    """A peer or a data set is missing."""


class Disagreement(Exception):
    """An answer is wrong, so its time means nothing."""


class Row(NamedTuple):
    work: str
    ours: str
    peer: str = ""
    ratio: str = ""
    goal: str = ""
    met: bool | None = None


class Curve(NamedTuple):
    panel: str
    name: str
    points: list[tuple[int, float]]  # structures and seconds


class Result(NamedTuple):
    rows: list[Row]
    method: str
    curves: Sequence[Curve] = ()


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Disagreement(problem)


def speedup(work: str, ours: float, peer_name: str, peer: float, goal: float | None = None) -> Row:
    """A row for work that should be at least ``goal`` times as fast as its peer."""
    ratio = f"{figure(peer / ours)}× as fast" if ours <= peer else f"{figure(ours / peer)}× slower"
    row = Row(work, duration(ours), f"{peer_name}: {duration(peer)}", ratio)
    return row if goal is None else row._replace(goal=f"≥ {goal:g}×", met=peer / ours >= goal)


def time_share(work: str, ours: float, peer_name: str, peer: float, goal: float | None = None) -> Row:
    """A row for work that should take at most ``goal`` times as long as its peer."""
    ratio, beside = f"{figure(ours / peer)}× the time", f"{peer_name}: {duration(peer)}"
    row = Row(work, duration(ours), beside, ratio)
    return row if goal is None else row._replace(goal=f"≤ {goal:g}×", met=ours / peer <= goal)


def memory(work: str, used: float, goal_gigabytes: float) -> Row:
    return Row(work, size(used), goal=f"< {goal_gigabytes:g} GB", met=used < goal_gigabytes * GIGABYTE)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{figure(seconds / 3600)} h"
    if seconds >= 300:
        return f"{figure(seconds / 60)} min"
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1000)} ms"


def size(count: float) -> str:
    for unit, scale in (("GB", GIGABYTE), ("MB", 1e6), ("kB", 1e3)):
        if count >= scale:
            return f"{figure(count / scale)} {unit}"
    return f"{figure(count)} bytes"
