"""The overlay that two crystals need, beside a small local distance, to be a match."""

from typing import Any

import numpy as np

from rigidex.arrays import Ints

# From the best to the worst. No overlay is sought for wires and boxed molecules, nor past the widest reach.
OVERLAID, UNSOUGHT, UNDECIDED, ONLY_LOCALLY = range(4)

# In Å. Past the widest reach an atom could take its neighbour's place, so an overlay would show nothing.
LEAST_REACH, WIDEST_REACH = 0.2, 2.0


def overlay_reach(threshold: Any) -> Any:
    """The most that any atom may move, and the most for the RMSD with its strain."""
    return np.maximum(2 * threshold, LEAST_REACH)


def tally_of(verdicts: Ints) -> dict[str, int]:
    """The counts for a funnel."""
    overlaid, unsought, undecided, only_locally = np.bincount(verdicts, minlength=4).tolist()
    counts = {"unsought": unsought, "undecided": undecided, "only_locally": only_locally}
    return counts | {"overlay": overlaid + unsought}
