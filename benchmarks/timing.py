"""Timing calls and commands on a noisy machine: sides take turns, and the median counts."""

import json
import os
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

# A peer that takes this long runs once: at that length, noise and warming up are small beside it.
SLOW_SECONDS = 8.0


class Timed(NamedTuple):
    seconds: float
    answer: Any


class Finished(NamedTuple):
    seconds: float
    peak_bytes: int
    private_bytes: int  # without mapped files
    output: str


def timed(call: Callable[..., Any], *arguments: Any) -> Timed:
    start = time.perf_counter()
    answer = call(*arguments)
    return Timed(time.perf_counter() - start, answer)


def race(ours: Callable[[], Any], peer: Callable[[], Any], rounds: int) -> tuple[Timed, Timed]:
    """Each side's median time after a run to warm up, and its answer."""
    our_answer, first = ours(), timed(peer)
    our_times, peer_times = [], []
    for _ in range(rounds):
        our_times.append(timed(ours).seconds)
        peer_times.append(first.seconds if first.seconds > SLOW_SECONDS else timed(peer).seconds)
    return Timed(median(our_times), our_answer), Timed(median(peer_times), first.answer)


def race_over(cases: Sequence[Any], *sides: Callable[[Any], Any]) -> list[Timed]:
    """Each side's median time for a case, after warming up on one, and its list of answers."""
    for side in sides:
        side(cases[0])
    runs = [[timed(side, case) for side in sides] for case in cases]
    return [
        Timed(median(run.seconds for run in of_side), [run.answer for run in of_side])
        for of_side in zip(*runs, strict=True)
    ]


def race_commands(commands: Sequence[Sequence[object]], rounds: int) -> list[Finished]:
    """Each command's median time and highest memory, after a run to warm up."""
    runs = [[metered(command) for command in commands] for _ in range(rounds + 1)][1:]
    return [summarised(of_command) for of_command in zip(*runs, strict=True)]


def summarised(runs: Sequence[Finished]) -> Finished:
    seconds, peaks, private, outputs = zip(*runs, strict=True)
    return Finished(median(seconds), max(peaks), max(private), outputs[-1])


def metered(command: Sequence[object], **environment: str) -> Finished:
    meter = [sys.executable, "-I", "-S", str(Path(__file__).with_name("meter.py")), *map(str, command)]
    report = subprocess.run(meter, stdout=subprocess.PIPE, env=os.environ | environment, check=True)
    return Finished(**json.loads(report.stdout))


def script(name: str) -> Path:
    """A command installed beside this Python."""
    return Path(sysconfig.get_path("scripts")) / name


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
