"""Draw the overlays that the guides show, from real results, into docs/images.

python benchmarks/manual_figures.py DATA
"""

import itertools
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from ase.data import covalent_radii
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import rigidex
from rigidex import Structure

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "data" / "inputs"
COLOURS = {"C": "#7b8794", "N": "#3b6fe0", "O": "#e0453b", "S": "#d9b310", "H": "#1f2933", "W": "#1d6fb8"}
OTHER_ELEMENT, SECOND = "#c3c9d1", "#d6179b"


def panels(count: int, height: float = 2.9) -> list[Axes]:
    figure = Figure(figsize=(3.6 * count, height), dpi=200, layout="constrained")
    found = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in found:
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
        axes.margins(0.08)
    return found


def save(axes: Axes, name: str) -> None:
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rigidex"}):
        axes.figure.savefig(ROOT / "docs" / "images" / name, metadata={"Date": None, "Creator": None})


def bond_lines(structure: Structure, drawn: np.ndarray) -> np.ndarray:
    """The x and y of one line that runs along every bond, with gaps between them."""
    radii = covalent_radii[structure.elements]
    longest = np.minimum(1.2 * (radii[:, None] + radii), 3.0)  # or neighbouring metals would be joined
    bonded = cdist(structure.positions, structure.positions) < longest
    ends = drawn[np.argwhere(np.triu(bonded, 1)), :2]
    return np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T


def draw_first(axes: Axes, structure: Structure, drawn: np.ndarray, size: float = 60) -> None:
    axes.plot(*bond_lines(structure, drawn), color=OTHER_ELEMENT, linewidth=4, zorder=1)
    colours = [COLOURS.get(symbol, OTHER_ELEMENT) for symbol in structure.symbols]
    axes.scatter(*drawn[:, :2].T, s=size, c=colours, zorder=2)


def draw_second(axes: Axes, structure: Structure, drawn: np.ndarray) -> None:
    axes.plot(*bond_lines(structure, drawn), color=SECOND, linewidth=1, zorder=3)
    axes.scatter(*drawn[:, :2].T, s=8, c=SECOND, zorder=3)


def draw_shift(axes: Axes, start: np.ndarray, end: np.ndarray) -> None:
    arrow = {"arrowstyle": "->", "color": "#1f2933", "linewidth": 0.8, "shrinkA": 1, "shrinkB": 1}
    axes.annotate("", end[:2], start[:2], arrowprops=arrow, zorder=4)


def caption(axes: Axes, words: str, overlay: rigidex.Alignment) -> None:
    axes.set_title(f"{words}\nRMSD {overlay.rmsd:.2f} Å, largest shift {overlay.max_shift:.2f} Å", size=10)


def heavy_atoms(molecule: Structure) -> Structure:
    heavy = molecule.elements != 1
    return Structure(molecule.positions[heavy], molecule.elements[heavy])


def overlaid(second: Structure, overlay: rigidex.Alignment) -> Structure:
    moved = second.positions[overlay.permutation] @ overlay.rotation.T + overlay.translation
    return Structure(moved, second.elements[overlay.permutation])


def draw_molecules(axes: Axes, first: Structure, second: Structure) -> list[np.ndarray]:
    """Draw both in the plane in which they spread most, and return the positions as drawn."""
    both = np.vstack([first.positions, second.positions])
    view = np.linalg.svd(both - both.mean(axis=0))[2].T
    drawn = [first.positions @ view, second.positions @ view]
    draw_first(axes, first, drawn[0])
    draw_second(axes, second, drawn[1])
    return drawn


def conformers(data: Path) -> None:
    """Of the pairs within 0.25 Å, the farthest that a limit on shifts lets through, and the worst."""
    ensemble = rigidex.read(data / "molecules/cremp/F.F.C.K.xyz.gz", frames=":300")
    skeletons = [heavy_atoms(conformer) for conformer in ensemble]
    near = rigidex.pairs(skeletons, 0.25, metric="rmsd", bonds=True)
    pairs = [(skeletons[int(a)], skeletons[int(b)]) for a, b in zip(near.a, near.b, strict=True)]
    found = [(rigidex.align(a, b, metric="rmsd", bonds=True), a, b) for a, b in pairs]
    duplicate = max((each for each in found if each[0].max_shift <= 0.4), key=lambda each: each[0].rmsd)
    distinct = max(found, key=lambda each: each[0].max_shift)
    cases = {"Every atom is close: a duplicate": duplicate, "One group has moved: both are kept": distinct}
    for axes, (words, (overlay, first, second)) in zip(panels(2), cases.items(), strict=True):
        a, b = draw_molecules(axes, first, overlaid(second, overlay))
        if overlay.max_shift > 0.4:
            middle = (a + b)[np.linalg.norm(a - b, axis=1).argmax()] / 2
            axes.scatter(*middle[:2], s=900, facecolors="none", edgecolors="#1f2933", linestyles="--")
        caption(axes, words, overlay)
    save(axes, "conformers.svg")


def poses() -> None:
    first, second = map(heavy_atoms, rigidex.read(INPUTS / "bonds/flipped_pose.sdf"))
    for axes, bonds in zip(panels(2, 2.4), (False, True), strict=True):
        overlay = rigidex.align(first, second, metric="rmsd", in_place=True, bonds=bonds)
        for start, end in zip(*draw_molecules(axes, first, overlaid(second, overlay)), strict=True):
            draw_shift(axes, end, start)
        caption(axes, "Partners keep the bonds" if bonds else "Any carbon pairs with any other", overlay)
    save(axes, "poses.svg")


def perovskites(data: Path, scratch: Path) -> None:
    """One NiO₂ plane of a tilted LaNiO₃, and the same atoms of its parent."""
    names = [
        f"{data}/crystals/other_databases/entries.extxyz:276",
        f"{data}/crystals/mp_20/val.extxyz.gz:2315",
    ]
    command = ["compare", *names, "--preset", "databases", "--aligned", str(scratch), "-q"]
    subprocess.run([sys.executable, "-m", "rigidex", *command], check=True)
    tilted, parent = rigidex.read(scratch)
    images = np.array(list(itertools.product(range(-3, 4), repeat=3))) @ parent.cell
    elements = np.tile(parent.elements, len(images))
    first, second = ((each.positions + images[:, None]).reshape(-1, 3) for each in (tilted, parent))
    nickel = second[elements == 28]
    centre = nickel[np.linalg.norm(nickel, axis=1).argmin()]
    around = nickel[np.linalg.norm(nickel - centre, axis=1).argsort()[1:7]] - centre
    across = around[np.abs(around @ around[0]).argmin()]
    view = np.linalg.qr(np.array([around[0], across, np.cross(around[0], across)]).T)[0]
    first, second = (first - centre) @ view, (second - centre) @ view
    shown = (np.abs(second) < [6.2, 4.2, 0.5]).all(axis=1)
    (axes,) = panels(1, 2.9)
    draw_first(axes, Structure(first[shown], elements[shown]), first[shown], size=90)
    draw_second(axes, Structure(second[shown], elements[shown]), second[shown])
    axes.set_title("One plane of two forms of LaNiO₃", size=10)
    save(axes, "perovskites.svg")


def top_layers(slab: Structure, depth: float) -> Structure:
    upper = slab.positions[:, 2] > slab.positions[:, 2].max() - depth
    return Structure(slab.positions[upper], slab.elements[upper])


def orderings() -> None:
    layers = list(rigidex.read(INPUTS / "merges/monolayer_alloy.extxyz"))
    for number, (axes, layer) in enumerate(zip(panels(2, 2.2), layers, strict=True), 1):
        sheet = top_layers(layer, 2.5)
        draw_first(axes, sheet, sheet.positions, size=np.where(sheet.elements == 16, 25, 110))
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) @ layer.cell[:2, :2]
        axes.plot(*corners.T, color="#1f2933", linewidth=0.6, zorder=0)
        axes.set_title(f"Ordering {number}", size=10)
    save(axes, "orderings.svg")


def adsorbates() -> None:
    first, _, second, _ = rigidex.read(INPUTS / "merges/adsorption_sites.extxyz")
    overlay = rigidex.align(first, second, metric="rmsd", ignore_vacuum=True, ignore_chirality=True)
    shifts = (overlaid(second, overlay).positions - first.positions) @ np.linalg.inv(first.cell)
    moved = first.positions + (shifts - shifts.round()) @ first.cell
    shown = first.positions[:, 2] > first.positions[:, 2].max() - 3
    (axes,) = panels(1, 2.5)
    colours = [COLOURS.get(symbol, "#e6d08a") for symbol in np.array(first.symbols)[shown]]
    axes.scatter(*first.positions[shown, :2].T, s=np.where(first.elements[shown] == 1, 50, 900), c=colours)
    axes.scatter(*moved[shown, :2].T, s=np.where(first.elements[shown] == 1, 50, 8), c=SECOND)
    hydrogen = first.elements.argmin()
    draw_shift(axes, first.positions[hydrogen], moved[hydrogen])
    axes.margins(0.2)
    caption(axes, "Hydrogen on two sites of a gold slab", overlay)
    save(axes, "adsorbates.svg")


def motifs(data: Path, scratch: Path) -> None:
    (motif,) = rigidex.read(INPUTS / "motifs/TiO6.xyz")
    view = Rotation.from_euler("zx", [25, -65], degrees=True).as_matrix().T
    for axes, threshold in zip(panels(2, 2.6), (0.1, 0.3), strict=True):
        rigidex.find(motif, data / "crystals/mp_20/val.extxyz.gz", threshold, write=scratch)
        found = np.array([occurrence.positions for occurrence in rigidex.read(scratch)]) @ view
        draw_first(axes, motif, motif.positions @ view, size=260)
        axes.plot(*found.reshape(-1, 3)[:, :2].T, "k.", markersize=1, rasterized=True)
        axes.set(xlim=(-2.6, 2.6), ylim=(-2.6, 2.6), adjustable="box")
        axes.set_title(f"{len(found):,} occurrences within {threshold} Å", size=10)
    save(axes, "motifs.svg")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rigidex.RigidexWarning)
    conformers(Path(sys.argv[1]))
    poses()
    orderings()
    adsorbates()
    with tempfile.TemporaryDirectory() as folder:
        perovskites(Path(sys.argv[1]), Path(folder) / "overlay.extxyz")
        motifs(Path(sys.argv[1]), Path(folder) / "occurrences.xyz")
