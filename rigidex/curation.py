"""The public functions for building a data set: choosing diverse structures, and splitting without leaks."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

from rigidex.files import PathLike
from rigidex.formats import writing
from rigidex.report.page.html import check_report_name, write_selection_report
from rigidex.search.cascade.farthest import Goal
from rigidex.search.inputs.given import as_inputs, with_frames
from rigidex.search.keywords import Options, lists_options
from rigidex.search.options import Comparison
from rigidex.search.presets import DEFAULT_THRESHOLD
from rigidex.search.results.table import Table
from rigidex.search.runners.selection import open_runner
from rigidex.search.runners.threads import Runner
from rigidex.search.select import checked_goal, select_diverse
from rigidex.search.split.parts import Request, split_into_parts

if TYPE_CHECKING:
    import pandas as pd


@lists_options
def select(
    structures: Any,
    n: int | None = None,
    threshold: float | None = None,
    *,
    keep: str = "first",
    against: Any = None,
    columns: Iterable[str] | None = None,
    write: PathLike | None = None,
    report: PathLike | None = None,
    frames: str | slice | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """Pick structures one by one, each the farthest from all picks so far, and give the rest their nearest.

    There is a row per structure: id, representative, distance, formula, status, rank, size and any
    ``columns``. ``attrs["radius"]`` is the largest distance.

    Args:
        n: Stop after this many picks.
        threshold: Stop once every structure is within this distance of a pick.
        keep: The order that gives the first pick and breaks ties: ``first``, ``min:KEY`` or ``max:KEY``.
        against: A reference set that counts as picked already.
        write: A file for the picked records, in the order of their ranks.
        report: A file for a self-contained HTML report.
    """
    comparison = Comparison.of({**options})
    goal = checked_goal(n, threshold, keep, comparison)
    for given in (structures, against):
        as_inputs(given).protect([write, report])
    structures, against = with_frames(structures, frames), with_frames(against, frames)
    with open_runner(jobs, scheduler) as runner:
        table = run_select(structures, goal, keep, against, columns, comparison, runner, write, report)
    frame = table.to_frame()
    frame["rank"] = frame["rank"].astype("Int64")
    return frame


def run_select(
    structures: Any,
    goal: Goal,
    keep: str,
    against: Any,
    columns: Iterable[str] | None,
    comparison: Comparison,
    runner: Runner,
    write: PathLike | None,
    report: PathLike | None,
    command: str | None = None,
) -> Table:
    """Select and write the files asked for, whose formats are checked before the work starts."""
    check_report_name(report)
    if write is not None:
        writing.check_output_format(write)
    selection = select_diverse(structures, goal, keep, against, columns, comparison, runner)
    if write is not None:
        with runner.monitor.stage("Writing", None):
            writing.write(write, selection.picked())
    if report is not None:
        write_selection_report(report, selection, runner, command)
    return selection.table


@lists_options
def split(
    structures: Any,
    threshold: float = DEFAULT_THRESHOLD,
    *,
    parts: Mapping[str, float] | str | None = None,
    together: Iterable[str] | str | None = None,
    seed: int = 0,
    columns: Iterable[str] | None = None,
    write: PathLike | None = None,
    frames: str | slice | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    **options: Unpack[Options],
) -> "pd.DataFrame":
    """Divide structures so that none is within the threshold of one in another part.

    There is a row per structure: id, part, group, formula and any ``columns``. ``attrs["parts"]`` has the
    size of each part.

    Args:
        parts: The share of each part. The default is ``{"train": 0.8, "val": 0.1, "test": 0.1}``.
        together: Properties whose equal values also stay in one part, such as ``bond_graph`` or ``formula``.
        seed: Chooses the random deal of the groups.
        write: A file name that holds ``{part}``. Either every part is written or none.
    """
    comparison = Comparison.of({**options})
    request = Request.checked(comparison.threshold(threshold), parts, together, seed, columns, write)
    as_inputs(structures).protect([*request.files])
    with open_runner(jobs, scheduler) as runner:
        return split_into_parts(with_frames(structures, frames), request, comparison, runner).to_frame()
