"""What each distance is and which structures it takes. The rest of a search asks here, and not by name."""

import functools
from dataclasses import dataclass

from rigidex.errors import OptionError

METRICS = ("bottleneck", "emd", "rmsd")
INVARIANTS = ("scd", "osd", "acd", "asd", "acm", "asm", "pdd", "amd", "spd")
CRYSTAL_INVARIANTS = ("scd", "pdd", "amd")
_ONLY_EMD = ("acd", "asd", "acm", "asm")

# Each keeps one comparison of 3D molecules to about 1 GB.
MAX_MOLECULE_ATOMS = {"bottleneck": 1500, "emd": 150, "rmsd": 1500}
# Up to these sizes a comparison is over before anyone could press Ctrl-C, so it needs no thread.
_BRIEF_ATOMS = {"bottleneck": 64, "emd": 18, "rmsd": 32}


@dataclass(frozen=True)
class Distance:
    name: str
    # It measures the best overlay of two structures, and not the gap between two invariants.
    is_overlay: bool = False
    # It obeys the triangle inequality, between finite structures and between crystals.
    is_metric: bool = True
    is_metric_for_crystals: bool = True
    # It sees only each atom's surroundings in a crystal, so a match needs an overlay as well.
    needs_overlay: bool = False
    # The vectors that a library stores are lower bounds on it.
    has_stored_vectors: bool = True
    # It is finite between unlabelled clouds of different sizes.
    spans_sizes: bool = False
    takes_crystals: bool = True
    takes_wires: bool = True
    takes_any_dimension: bool = True
    # The largest 3D molecule, or None where the limits are those of `engine.clouds`.
    most_atoms: int | None = None
    brief_atoms: int = -1


def default_metric(invariant: str) -> str:
    return "emd" if invariant in _ONLY_EMD else "bottleneck"


@functools.cache
def distance_named(metric: str, invariant: str) -> Distance:
    if metric == "rmsd":
        return Distance(
            "RMSD",
            is_overlay=True,
            is_metric_for_crystals=False,
            has_stored_vectors=False,
            takes_wires=False,
            takes_any_dimension=False,
            most_atoms=MAX_MOLECULE_ATOMS[metric],
            brief_atoms=_BRIEF_ATOMS[metric],
        )
    if metric == "bottleneck" and invariant in _ONLY_EMD:
        raise OptionError(f"{invariant.upper()} has no bottleneck distance; use the emd metric")
    is_scd = invariant == "scd"
    return Distance(
        f"{invariant.upper()} {'EMD' if metric == 'emd' else metric}",
        needs_overlay=is_scd and metric == "bottleneck",
        spans_sizes=metric == "emd" or invariant == "amd",
        takes_crystals=invariant in CRYSTAL_INVARIANTS,
        most_atoms=MAX_MOLECULE_ATOMS[metric] if is_scd else None,
        brief_atoms=_BRIEF_ATOMS[metric] if is_scd else -1,
    )
