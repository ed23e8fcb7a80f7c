"""One molecule, crystal or point cloud, checked once on the way in."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rigidex.arrays import Flags, Floats, Ints
from rigidex.elements import (
    NUMBERS,
    SYMBOLS,
    Mixture,
    hill_formula,
    main_element,
    mixture_code,
    mixture_label,
)
from rigidex.errors import InputError

# Beyond this a float64 no longer resolves the distances that are reported.
MAX_COORDINATE = 1e9


class Record(NamedTuple):
    """The text that a structure was read from, so that it can be written back as it was."""

    format: str
    text: str
    # Whether it holds more than the structure does (bonds, extra columns), so that a library must keep it.
    essential: bool = True


class Structure:
    """Points in ångströms, with optional elements and an optional periodic cell.

    Each argument is also an attribute, and ``len()`` gives the number of points. A structure is checked when
    it is made, so make a new one rather than assigning to its arrays.

    Args:
        positions: Cartesian coordinates of shape (m, n), in any dimension n. Molecules and crystals have n =
            3.
        elements: m symbols or atomic numbers, kept as numbers. Without them the points are unlabelled (0).
        cell: Three lattice vectors, as rows.
        id: The name in results. Without one, it is the position in the input, as text from ``"0"``.
        properties: Values to carry along, such as an energy. ``name`` is the title.
        pbc: Which lattice vectors repeat; by default all three if there is a cell.
        mixtures: For disordered sites, the site's index and its shares: ``{0: {"Fe": 0.6, "Ni": 0.4}}``.
    """

    __slots__ = ("_record", "cell", "elements", "id", "mixtures", "pbc", "positions", "properties")

    def __init__(
        self,
        positions: ArrayLike,
        elements: Iterable[str | int] | None = None,
        cell: ArrayLike | None = None,
        id: str | None = None,
        properties: Mapping[str, Any] | None = None,
        *,
        pbc: ArrayLike | None = None,
        mixtures: Mapping[int, Mixture] | None = None,
    ) -> None:
        self.positions = _checked_positions(positions)
        self.elements = _checked_elements(elements, len(self.positions))
        self.cell, self.pbc = _checked_cell(cell, pbc, self.positions.shape[1])
        self.id = None if id is None else str(id)
        self.properties = dict(properties or {})
        self.mixtures = _checked_mixtures(mixtures or {}, len(self.positions))
        for site, mixture in self.mixtures.items():
            self.elements[site] = main_element(mixture)
        self._record: Record | None = None

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        kind = "periodic" if self.cell is not None else f"{self.positions.shape[1]}D"
        return f"<Structure {'' if self.id is None else f'{self.id!r} '}{self.formula}, {kind}>"

    @property
    def symbols(self) -> list[str]:
        """The element symbols; ``X`` for an unlabelled point, the main element for a disordered site."""
        return [SYMBOLS[number] for number in self.elements.tolist()]

    @property
    def formula(self) -> str:
        """The Hill formula of the molecule or of the cell's contents."""
        labels = self.symbols
        for site, mixture in self.mixtures.items():
            labels[site] = mixture_label(mixture)
        return hill_formula(Counter(labels))

    def to_ase(self) -> Any:
        """An ``ase.Atoms`` with the properties in ``info``. A disordered site takes its main element."""
        if self.positions.shape[1] != 3:
            raise InputError(f"ASE needs points in 3 dimensions, not {self.positions.shape[1]}")
        try:
            from ase import Atoms
        except ImportError as error:
            raise ImportError("to_ase needs ASE: pip install ase") from error
        atoms = Atoms(self.elements, self.positions, cell=self.cell, pbc=self.pbc, info=dict(self.properties))
        if self.mixtures:
            atoms.new_array("spacegroup_kinds", np.arange(len(self)))
            atoms.info["occupancy"] = {
                str(site): dict(self.mixtures.get(site, {symbol: 1.0}))
                for site, symbol in enumerate(self.symbols)
            }
        return atoms


def species_of(structure: Structure) -> Ints:
    """The code by which each site is matched: its atomic number, or its mixture's code."""
    if not structure.mixtures:
        return structure.elements
    species = structure.elements.copy()
    for site, mixture in structure.mixtures.items():
        species[site] = mixture_code(mixture)
    return species


def _as_floats(values: ArrayLike, name: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def _checked_positions(positions: ArrayLike) -> Floats:
    points = _as_floats(positions, "positions")
    if points.ndim != 2 or 0 in points.shape:
        raise InputError(f"positions must have shape (points, dimensions), both above 0, not {points.shape}")
    if not np.abs(points).max() <= MAX_COORDINATE:
        point = int(np.argmin((np.abs(points) <= MAX_COORDINATE).all(axis=1)))
        raise InputError(
            f"positions must be finite and at most {MAX_COORDINATE:g}, "
            f"but point {point + 1} is {points[point].tolist()}"
        )
    return points


def _atomic_number(element: object) -> int:
    if isinstance(element, str):
        number = NUMBERS.get(element.strip().capitalize())
        if number is not None:
            return number
    elif isinstance(element, int | float | np.integer) and element in range(len(SYMBOLS)):
        return int(element)
    raise InputError(f"unknown element {element!r}: expected a symbol or an atomic number")


def _checked_elements(elements: Iterable[str | int] | None, count: int) -> Ints:
    if elements is None:
        return np.zeros(count, dtype=np.int64)
    if isinstance(elements, str) or not isinstance(elements, Iterable):
        raise InputError(f"elements must be a list with one entry per point, not {elements!r}")
    listed = elements.tolist() if isinstance(elements, np.ndarray) else list(elements)
    if len(listed) != count:
        raise InputError(f"elements has {len(listed)} entries for {count} positions")
    return np.array([_atomic_number(element) for element in listed], dtype=np.int64)


def _checked_cell(
    cell: ArrayLike | None, pbc: ArrayLike | None, dimension: int
) -> tuple[Floats | None, Flags]:
    periodic = np.array(cell is not None if pbc is None else pbc, dtype=bool)
    if periodic.shape not in ((), (3,)):
        raise InputError(f"pbc must be one flag or three, not shape {periodic.shape}")
    periodic = np.full(3, periodic)
    if not periodic.any():
        return None, periodic
    if cell is None:
        raise InputError("pbc says that the structure repeats, but there is no cell")
    vectors = _as_floats(cell, "cell")
    if vectors.shape != (3, 3) or dimension != 3:
        raise InputError(f"a cell needs shape (3, 3) and 3D points, not {vectors.shape} and {dimension}D")
    if not np.abs(vectors).max() <= MAX_COORDINATE:
        raise InputError(f"the cell must be finite and at most {MAX_COORDINATE:g}, not {vectors.tolist()}")
    if not np.linalg.svd(vectors[periodic], compute_uv=False)[-1] > _flatness(vectors[periodic]):
        raise InputError("the cell is degenerate: its periodic vectors are zero, parallel or in one plane")
    return vectors, periodic


def _flatness(vectors: Floats) -> float:
    # Relative, because a heavily sheared cell of a sound lattice has a small singular value too.
    return max(1e-9 * float(np.abs(vectors).max()), 1e-6)


def _checked_mixtures(mixtures: Mapping[int, Mixture], count: int) -> dict[int, dict[str, float]]:
    checked = {}
    for site, mixture in mixtures.items():
        if site not in range(count):
            raise InputError(f"mixtures names site {site!r}, but the sites are 0 to {count - 1}")
        shares: dict[str, float] = {}
        for element, share in mixture.items():
            symbol = SYMBOLS[_atomic_number(element)]
            shares[symbol] = shares.get(symbol, 0.0) + float(share)
        if not shares or not all(0 < share < np.inf for share in shares.values()):
            raise InputError(f"the occupancies of site {site} must be positive, not {dict(mixture)}")
        checked[int(site)] = dict(sorted(shares.items()))
    return checked
