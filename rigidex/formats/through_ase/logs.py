"""What ASE misses in the logs of quantum chemistry: later jobs and methods, and the charge and spin."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_STATE = ("charge", "multiplicity")
_CHARGE = re.compile(r" Charge = *(-?[0-9]+) Multiplicity = *([0-9]+)")
_ARCHIVE = re.compile(r" 1([\\|])1\1")
# Energies that follow the SCF's. A line without a number stands for a method whose result is not read.
_LATER_ENERGY = re.compile(
    r" (?:E3=.*EUMP3|(?:CCSD|QCISD|BD)\(T\)|DE\((?:Corr|CORR|CI)\).*? E\((?:CORR|CI)\)|Total Energy, E\(.*\)"
    r"|ONIOM: extrapolated energy|Counterpoise corrected energy) *= *(-?[0-9]*\.[0-9]+(?:D[-+][0-9]+)?)(?!\S)"
    r"| +ITN= +1 MaxIt| (?:CBS-\S+|G[1-4]\S*|W1\S*) ?\(0 K\)="
)
_BEYOND_SCF = re.compile(r"mp[2-5]|ccs?d|qcisd|\b(?:ci[sd]|tda?|bd|oniom|counterp|cas)|2plyp|dsd|dh\b", re.I)
# For the other programs, how a log gives the charge, the multiplicity, and a method that ASE passes over.
_SIGNS = {
    "orca-output": (r"Total Charge +Charge +\.+", r"Multiplicity +Mult +\.+", None),
    "gamess-us-out": ("CHARGE OF MOLECULE +=", "(?:SPIN|STATE) MULTIPLICITY +=", None),
    "nwchem-out": ("Charge +:", "Spin multiplicity:", r"(?:Total CCSD\(T\)|Excited state|MCSCF) energy"),
}


def gaussian_steps(path: Path) -> Iterator[Any]:
    """The structures of every job, each with the energy of the last method that was applied to it."""
    from ase.io.gaussian import read_gaussian_out

    for job, state, is_whole in _gaussian_jobs(path):
        steps = read_gaussian_out(io.StringIO(job), slice(None))
        route = re.search(r"^ #.*(?:\n [^-].*)*", job, re.MULTILINE)
        if steps and not is_whole and route and _BEYOND_SCF.search(route[0]):
            steps[-1].calc.results.pop("energy", None)
        for atoms in steps:
            atoms.info.update(zip(_STATE, map(int, state), strict=False))
            yield atoms


def _gaussian_jobs(path: Path) -> Iterator[tuple[str, tuple[str, ...], bool]]:
    """Each job's text with its energies as ASE knows them, its charge and spin, and whether it finished."""
    job, state, is_whole, in_archive = io.StringIO(), tuple[str, ...](), False, False
    with path.open(encoding="utf-8", errors="replace") as log:
        for line in log:
            if (in_archive or _ARCHIVE.match(line)) and not line.startswith(" Entering Gaussian"):
                in_archive, is_whole = not line.rstrip().endswith("@") and bool(line.strip()), True
                continue
            if is_whole and line.startswith((" #", " Charge =", " Entering Gaussian")):
                yield job.getvalue(), state, True
                job, state, is_whole, in_archive = io.StringIO(), (), False, False
            if not state and (found := _CHARGE.match(line)):
                state = found.groups()
            is_whole |= line.startswith(" Normal termination")
            job.write(f" Energy= {energy[1] or 'nan'}\n" if (energy := _LATER_ENERGY.match(line)) else line)
    yield job.getvalue(), state, is_whole


def with_charge_and_spin(steps: Iterator[Any], path: Path, format: str) -> Iterator[Any]:
    """A value that differs between a log's jobs is left out, since ASE does not say whose a step is."""
    if format not in _SIGNS:
        yield from steps
        return
    text, (*labels, later_method) = path.read_text(errors="replace"), _SIGNS[format]
    found = (set(re.findall(rf"(?m)^ +{label} *(-?[0-9]+)\s*$", text)) for label in labels)
    state = {key: int(*one) for key, one in zip(_STATE, found, strict=True) if len(one) == 1}
    is_superseded = later_method and re.search(later_method, text)
    for atoms in steps:
        atoms.info.update(state)
        if is_superseded and atoms.calc:
            atoms.calc.results.pop("energy", None)
        yield atoms
