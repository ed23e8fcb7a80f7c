"""Which properties the page offers, and how much a group's members differ in each."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rigidex.report.page.size import shown
from rigidex.report.tables import as_text
from rigidex.search.checks import rounded_up
from rigidex.search.dedup import Deduplication
from rigidex.search.inputs.properties import as_number

MOST_PROPERTIES = 12
# Fewer groups than this do not show what is usual, so every difference is flagged.
_ENOUGH_GROUPS = 5
_RESULT_COLUMNS = ("id", "representative", "distance", "rmsd", "formula", "status", "disordered")
# True duplicates agree in these, unlike in a title or a serial number. The most telling comes first.
_TELLING_WORDS = ("inchi", "smiles", "energy", "spacegroup", "space_group")


def requested_columns(result: Deduplication) -> list[str]:
    """The properties that the run was asked to add as columns. They stand before the last, the size."""
    own = _RESULT_COLUMNS if result.structures.periodic.any() else _RESULT_COLUMNS[:-1]
    renamed = {f"property_{name}": name for name in own}
    return [renamed.get(name, name) for name in list(result.table.columns)[:-1] if name not in own]


def ranked_names(result: Deduplication, properties: Iterable[Mapping[str, Any]]) -> list[str]:
    """Every name that occurs: the requested columns, the keep key, the telling ones, then the rest."""
    found = dict.fromkeys(name for own in properties for name in own)
    telling = [name for word in _TELLING_WORDS for name in found if word in str(name).lower()]
    preferred = [name for name in (*requested_columns(result), result.policy.key) if name in found]
    return list(dict.fromkeys([*filter(None, preferred), *telling, *found]))


def usual_difference(
    name: str, differences: Iterable[dict[str, float] | None], result: Deduplication
) -> float | None:
    """The range in a property above which a group stands out: Tukey's outer fence over the groups.

    For a text it is 0; or None if the text differs in every group, and so is a label, such as a name.
    """
    present = [each for each in differences if each]
    if ranges := [each["range"] for each in present if "range" in each]:
        low, high = np.percentile(ranges, [25, 75]) if len(ranges) >= _ENOUGH_GROUPS else (0.0, 0.0)
        return rounded_up(high + 3 * (high - low))
    telling = name in requested_columns(result) or any(word in str(name).lower() for word in _TELLING_WORDS)
    is_label = len(present) >= _ENOUGH_GROUPS and all(each["distinct"] > 1 for each in present)
    return None if is_label and not telling else 0.0


def value_text(value: Any) -> str:
    """Empty where the value is missing or NaN."""
    return shown(as_text(value))


def difference(values: Iterable[Any]) -> dict[str, float] | None:
    """The ``range`` of numbers or the count of ``distinct`` texts; None with fewer than two values."""
    present = [(value, text) for value in values if (text := as_text(value))]
    if len(present) < 2:
        return None
    numbers = [as_number(value) for value, _ in present]
    spread = max(numbers) - min(numbers)
    # Past 2^53 a float no longer tells long serial numbers apart.
    if all(abs(number) < 2**53 for number in numbers) and math.isfinite(spread):
        return {"range": float(f"{spread:.9g}")}
    return {"distinct": len({text for _, text in present})}
