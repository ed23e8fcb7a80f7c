"""The keywords of a comparison, as an editor and `help` show them. `Comparison` checks their values."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypedDict, TypeVar, get_args

Function = TypeVar("Function", bound=Callable[..., Any])
PresetName = Literal[
    "conformers", "poses", "crystals", "databases", "molecular-crystals", "prototypes", "defects", "surfaces"
]


class _Everywhere(TypedDict, total=False):
    without: Iterable[str] | str | None
    atoms: Iterable[int] | None
    bonds: bool
    in_place: bool
    ignore_cell: bool


class FindOptions(_Everywhere, total=False):
    ignore_chirality: bool
    ignore_hydrogens: bool | None
    ignore_elements: bool
    max_shift: float | None


class AlignOptions(_Everywhere, total=False):
    preset: PresetName | None
    metric: Literal["bottleneck", "emd", "rmsd"] | None
    invariant: Literal["scd", "osd", "acd", "asd", "acm", "asm", "pdd", "amd", "spd"]
    strength_constant: float | None
    anonymous: bool
    ignore_scale: bool
    ignore_vacuum: bool
    spins: bool
    local: bool
    occupancy_tolerance: float
    match_orderings: bool


class Options(FindOptions, AlignOptions, total=False):
    """The keywords that say how structures are compared. Every switch is off by default.

    `align` takes all but ``same`` and ``max_shift``. `find` takes ``atoms``, ``bonds``, ``in_place``,
    ``max_shift``, ``without``, and those that ignore the cell, chirality, elements or hydrogens.

    Attributes:
        preset: A measured set of options and a threshold for one job. Options given beside it win.
        metric: ``bottleneck`` (the default) is the worst difference between two invariants. ``emd``, the
            Earth Mover's Distance, is their mean difference, and also works across sizes. ``rmsd`` is the
            proven least root-mean-square deviation of an overlay.
        invariant: What ``bottleneck`` and ``emd`` compare. The default, ``scd``, is complete.
        ignore_chirality: Treat mirror images as the same.
        ignore_hydrogens: Leave hydrogen atoms out.
        ignore_elements: Compare shapes only.
        without: Elements to leave out, such as ``["Li", "nonpolar-H"]``.
        atoms: Compare only these atoms, as indices from 0. In `find`, they are the atoms of the motif.
        same: Properties that must agree: ``"charge"``, ``["bond_graph", "energy:0.01"]`` or
            ``{"energy": 0.01}``. A pair that differs by more than the tolerance is infinitely far apart.
        max_shift: With an RMSD, a match also needs every atom within this many Å of its partner.
        anonymous: Let elements be renamed one to one.
        bonds: With an RMSD, pair atoms only in ways that keep the bonds.
        in_place: With an RMSD, neither move nor turn the molecules.
        ignore_cell: Treat a periodic structure as one molecule in a box.
        ignore_scale: Scale every crystal to 20 Å³ per atom.
        ignore_vacuum: Compare slabs and layers without the vacuum in their boxes.
        spins: Sites must also agree in their collinear spins, up to a flip of all.
        local: Match crystals by the default distance alone, with no overlay.
        occupancy_tolerance: Sites match if no element's share differs by more. The default is 0.01.
        match_orderings: Let a whole atom match a shared site that holds its element.
        strength_constant: λ, by default 1/5000 in 3D. Larger values bring mirror images closer.
    """

    same: Iterable[str] | Mapping[str, float] | str | None


def lists_options(function: Function) -> Function:
    """Append the keywords of its ``**options`` to a function's docstring, with their types and meanings."""
    types = get_args(function.__annotations__["options"])[0].__annotations__
    lines = [inspect.getdoc(function) or "", "", "Keyword Args:"]
    for name, meaning in re.findall(r"^    (\w+): (.*(?:\n     .*)*)", inspect.getdoc(Options) or "", re.M):
        if name in types:
            shown = inspect.formatannotation(types[name]).replace("collections.abc.", "")
            shown = re.sub(r"^Optional\[(.*)\]$", r"\1 | None", shown)
            lines += [f"    {name} ({shown}):", f"        {meaning}"]
    function.__doc__ = "\n".join(lines)
    return function
