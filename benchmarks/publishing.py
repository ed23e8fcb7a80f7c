"""Saved results as the Markdown block of the performance page."""

import os
import platform
import time
from collections import defaultdict
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from inputs import NOISE
from results import Curve, Row, size
from timing import SLOW_SECONDS, cores

import rigidex

START, END = "<!-- benchmarks:start -->", "<!-- benchmarks:end -->"
PACKAGES = ("numpy", "scipy", "numba", "faiss-cpu")
PEERS = ("ase", "irmsd", "rmsd", "rdkit", "pymatgen", "ferrox", "oxtalign", "average-minimum-distance")
PEERS += ("spyrmsd", "mofun", "dscribe", "skmatter")
PLOT = "growth.svg"
# The benchmark, and words from the row.
HEADLINES = (
    ("qm9_command", "plain"),
    ("rmsd_peptide", "0.125"),
    ("rmsd_errors", "C60"),
    ("carbon_rmsd", ""),
    ("mp_20_rmsd", ""),
    ("bonded_matrix", ""),
    ("select_qm9", ""),
    ("top_ten", ""),
    ("scale", "`dedup` of"),
    ("crystal_scale", "RMSD"),
)
Saved = dict[str, dict[str, Any]]
GENERAL_METHOD = (
    "Unless a method below says otherwise, the structures are in memory, Rigidex has all cores, and the peer "
    "has one thread. Both sides run warm and in turns, and the median counts. A peer that takes "
    f"over {SLOW_SECONDS:g} s in memory runs once. A noisy copy is rotated and shuffled, with Gaussian noise "
    f"of {NOISE} Å on each coordinate. Where irmsd is timed its inversion is off, so it too keeps mirror "
    "images apart. irmsd cannot reorder the atoms of isomers with different bonds, so its RMSD between "
    "them is not a best match."
)


def environment() -> str:
    """The hardware, the versions and the date, in a sentence."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    installed = size(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    versions = [f"Python {platform.python_version()}", f"rigidex {rigidex.__version__}"]
    for package in PACKAGES + PEERS:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return (
        f"{time.strftime('%Y-%m-%d')} on {processor}, {cores()} cores, {installed} of memory, "
        f"{platform.system()}, with {', '.join(versions)}"
    )


def markdown(saved: Saved) -> str:
    """What the command prints: every row with its goal."""
    lines = ["| Work | Rigidex | Beside | Ratio | Goal | Met | Benchmark |", "|---" * 7 + "|"]
    for name, row in _rows(saved):
        met = "" if row.met is None else "yes" if row.met else "**no**"
        lines.append(_line(*row[:-1], met, f"`{name}`"))
    return "\n".join([*lines, "", *_methods(saved)])


def for_the_manual(saved: Saved) -> str:
    """The headline rows, the plot, the other rows and the methods. Goals are for contributors."""
    rows = _rows(saved)
    headlines = [
        next(entry for entry in rows if entry[0] == name and words in entry[1].work)
        for name, words in HEADLINES
    ]

    def table(chosen: list[tuple[str, Row]]) -> list[str]:
        head = ["| Work | Rigidex | Beside | Ratio | Benchmark |", "|---" * 5 + "|"]
        return [*head, *(_line(*row[:4], f"`{name}`") for name, row in chosen), ""]

    plot = f"![Time against the number of structures, beside the peers](images/{PLOT})"
    others = table([entry for entry in rows if entry not in headlines])
    return "\n".join(
        [*table(headlines), plot, "", "## Other rows", "", *others, "## Method", "", *_methods(saved)]
    )


def _rows(saved: Saved) -> list[tuple[str, Row]]:
    return [(name, Row(*cells)) for name, result in saved.items() for cells in result["rows"]]


def _line(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _methods(saved: Saved) -> list[str]:
    lines, environments = [GENERAL_METHOD, ""], defaultdict(list)
    for name, result in saved.items():
        lines += [f"- `{name}`: {result['method']}"] if result["method"] else []
        environments[result["environment"]].append(f"`{name}`")
    for described, names in environments.items():
        is_usual = names is max(environments.values(), key=len)
        which = "" if is_usual else f" ({', '.join(names)})"
        lines += ["", f"Measured{which} on {described}."]
    return lines


def draw(saved: Saved, path: Path) -> None:
    """Time against size, on logarithmic axes, with a panel for each data set."""
    import matplotlib
    from matplotlib.figure import Figure

    curves = [Curve(*curve) for result in saved.values() for curve in result.get("curves", ())]
    panels = list(dict.fromkeys(curve.panel for curve in curves))
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels), sharey=True), panels, strict=True):
        for curve in (curve for curve in curves if curve.panel == panel):
            axes.loglog(*zip(*curve.points, strict=True), marker="o", markersize=4, label=curve.name)
        axes.set(title=panel, xlabel="structures", ylabel="seconds to deduplicate" * (panel == panels[0]))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,g}")
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rigidex"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def has_block(page: Path) -> bool:
    return page.is_file() and END in page.read_text(encoding="utf-8").partition(START)[2]


def replace_block(page: Path, block: str) -> None:
    before, _, rest = page.read_text(encoding="utf-8").partition(START)
    page.write_text(f"{before}{START}\n\n{block}\n\n{END}{rest.partition(END)[2]}", encoding="utf-8")
