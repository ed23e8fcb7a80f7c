"""What the page says about the run as a whole: counts, settings, command, curve and funnel."""

import math
from dataclasses import fields
from typing import Any

from rigidex.report.curve.sweep import Sweep
from rigidex.report.page.properties import requested_columns
from rigidex.report.page.size import shown
from rigidex.report.tables import plain
from rigidex.search.dedup import Deduplication, Policy
from rigidex.search.options import Comparison
from rigidex.search.results.columns import DUPLICATE, KNOWN
from rigidex.search.runners.progress import STAGES
from rigidex.version import VERSION

_LONGEST_COMMAND = 50_000


def describe_run(
    result: Deduplication, curve: Sweep, command: str | None, call: tuple[str, list[str]] | None = None
) -> dict[str, Any]:
    """``call`` is the function and its own arguments, if it was not `dedup`."""
    counts = result.table.counts | {
        "duplicates": int((result.status == DUPLICATE).sum()),
        "known": int((result.status == KNOWN).sum()),
    }
    return {
        "version": VERSION,
        "counts": plain(counts),
        "command": shown(command or _python_call(result, call), _LONGEST_COMMAND),
        "commandIsCut": len(command or "") > _LONGEST_COMMAND,
        "settings": _settings(result),
        "linkage": result.policy.linkage,
        "byRmsd": result.structures.comparison.distance.is_overlay,
        "ignoresHydrogens": bool(result.structures.comparison.ignore_hydrogens),
        "notes": [shown(note, 1000) for note in result.table.notes],
        "curve": [point for point in curve.dropped.items() if math.isfinite(point[0])],
        "tooCostly": curve.too_costly,
        "funnel": [(STAGES[stage], count) for stage, count in result.table.funnel.items()],
    }


def _settings(result: Deduplication) -> list[tuple[str, str]]:
    policy, comparison = result.policy, result.structures.comparison
    extreme = "lowest" if policy.keep.startswith("min:") else "highest"
    settings = {
        "Threshold": f"{policy.threshold:g} Å, inclusive",
        "Distance": comparison.distance_name,
        "Keep": f"the {extreme} {shown(policy.key)}" if policy.key else "the first in the input",
        "Linkage": policy.linkage,
    }
    for name in ("elements", "chirality", "hydrogens"):
        settings[name.capitalize()] = "ignored" if getattr(comparison, f"ignore_{name}") else "respected"
    if comparison.strength_constant not in (None, Comparison().constant(3)):
        settings["Strength constant"] = f"{comparison.strength_constant:g}"
    if further := comparison.further_settings():
        settings["Also"] = shown(", ".join(further), 1000)
    if result.reference is not None:
        settings["Structures in the reference"] = f"{len(result.reference):,}"
    return list(settings.items())


def _python_call(result: Deduplication, call: tuple[str, list[str]] | None) -> str:
    threshold = result.policy.threshold
    function, own = call or ("dedup", [f"threshold={threshold if math.isfinite(threshold) else 'math.inf'}"])
    arguments = ["structures", *own]
    for given, usual in ((result.policy, Policy(threshold)), (result.structures.comparison, Comparison())):
        for name in (field.name for field in fields(given)):
            value = getattr(given, name)
            if value is not False and value != getattr(usual, name):
                arguments.append(f"{name}={plain(list(value) if isinstance(value, tuple) else value)!r}")
    if result.reference is not None:
        arguments.append("against=reference")
    if columns := requested_columns(result):
        arguments.append(f"columns={columns!r}")
    return f"rigidex.{function}({', '.join(arguments)})"
