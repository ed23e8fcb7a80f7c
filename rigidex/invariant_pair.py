"""Comparing two things of which one or both are invariants that were computed earlier."""

import math
import sys
from typing import TYPE_CHECKING, Any

from rigidex.errors import InputError, OptionError
from rigidex.search.checks import DECIMALS
from rigidex.search.compare.relation import relation
from rigidex.search.inputs.given import one_structure
from rigidex.search.options import Comparison, named
from rigidex.search.results.table import Columns, Table

if TYPE_CHECKING:
    from rigidex.invariants import Invariant

_FOR_INVARIANTS = {
    "metric",
    "invariant",
    "ignore_elements",
    "ignore_chirality",
    "ignore_hydrogens",
    "strength_constant",
}


def is_invariant(given: Any) -> bool:
    # Nobody can hold an invariant before its module is loaded, so there is no need to load it.
    module = sys.modules.get("rigidex.invariants.base")
    return module is not None and isinstance(given, module.Invariant)


class ComputedPair:
    """Two invariants. Where a structure is given, its invariant is computed with the other's settings."""

    def __init__(self, a: Any, b: Any, options: dict[str, Any], time_limit: float | None = None) -> None:
        if time_limit is not None:
            raise OptionError(f"{named('time_limit')} needs two structures, not a computed invariant")
        known = a if is_invariant(a) else b
        self.comparison = comparison = Comparison.of({"invariant": known.kind} | options)
        if comparison.invariant != known.kind:
            raise OptionError(
                f"invariant is {comparison.invariant!r}, but the computed one is {known.kind.upper()}"
            )
        for name in comparison.chosen().keys() - _FOR_INVARIANTS:
            raise OptionError(f"{named(name)} needs two structures, not a computed invariant")
        if comparison.distance.is_overlay:
            raise OptionError("an RMSD needs two structures, not a computed invariant")
        if comparison.strength_constant not in (None, getattr(known, "strength_constant", None)):
            raise OptionError("strength_constant applies when an invariant is computed, not afterwards")
        if comparison.ignore_hydrogens and is_invariant(a) and is_invariant(b):
            raise OptionError("ignore_hydrogens applies when an invariant is computed, not afterwards")
        self.first, self.second = self._like(known, a, "a"), self._like(known, b, "b")

    def _like(self, known: "Invariant", given: Any, name: str) -> "Invariant":
        from rigidex.invariants import compute

        if is_invariant(given):
            return given
        if getattr(known, "anchored", False):
            raise InputError(f"the SCD has an anchor, so compute that of {name} with an anchor of its own")
        structure = one_structure(given, name).structure(0)
        settings = {setting: getattr(known, setting, None) for setting in ("t", "strength_constant")}
        if structure.cell is not None and getattr(known, "periodic", False):
            settings["k"] = getattr(known, "k", None)
        return compute(known.kind, structure, ignore_hydrogens=self.comparison.ignore_hydrogens, **settings)

    def distance(self, comparison: Comparison) -> float:
        from rigidex.invariants import invariant_distance

        ignored = comparison.ignore_elements, comparison.ignore_chirality
        return round(invariant_distance(self.first, self.second, comparison.metric, *ignored), DECIMALS)

    def compared(self, threshold: float) -> Table:
        """The row that `compare` gives. Invariants have no coordinates, so there is no overlay."""
        distance = self.distance(self.comparison)
        words = relation(distance, threshold, self.comparison, self.distance)
        columns: Columns = {"a": [self.first.id], "b": [self.second.id], "distance": [distance]}
        columns |= {"rmsd": [math.nan], "max_shift": [math.nan], "relation": [words]}
        flags = ["--ignore-elements"] * (not self.comparison.ignore_elements)
        flags += ["--metric emd to compare across sizes"] * (not self.comparison.spans_sizes)
        advice = f"; try {', and add '.join(flags)}" if flags else ""
        notes = [f"the formulas or sizes differ{advice}"] if distance == math.inf else []
        return Table(columns, {"threshold": threshold}, {}, self.comparison.describe(), notes)
