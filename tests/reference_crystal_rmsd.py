"""The RMSD between two small primitive cells, by trying every lattice map, pairing and image."""

import functools
import itertools

import numpy as np
from scipy.optimize import minimize

STEPS = np.array(list(itertools.product(range(-2, 3), repeat=3)))


def crystal_rmsd(first, second, limit, ignore_chirality=False, allowed=np.equal, slabs=False):
    """(RMSD, largest shift), infinite above the limit. A crystal is (cell, fractions, species).

    The third vector of a slab must be upright, and far longer than the slab is thick.
    """
    best = [limit**2, np.inf]
    for strain, shifts in _overlays(first, second, best, ignore_chirality, allowed, slabs):
        squares = (shifts**2).sum(axis=2)
        squares = squares[squares.sum(axis=1).argmin()]
        best[:] = 5 * strain + squares.mean(), squares.max()
    return tuple(np.sqrt(best)) if best[1] < np.inf else (np.inf, np.inf)


def least_largest_shift(first, second, limit, ignore_chirality=False, slabs=False):
    """The least largest shift of any overlay, at any origin, whose RMSD is within the limit."""
    least = np.inf
    for strain, pairings in _overlays(first, second, [limit**2], ignore_chirality, np.equal, slabs):
        for shifts in pairings[(pairings**2).sum(axis=2).mean(axis=1) < least**2]:

            def room(unknowns, shifts=shifts, strain=strain):
                squares = ((shifts - unknowns[:3]) ** 2).sum(axis=1)
                return np.append(unknowns[3] - squares, limit**2 - 5 * strain - squares.mean())

            start, inside = [0, 0, 0, (shifts**2).sum(axis=1).max()], {"type": "ineq", "fun": room}
            found = minimize(
                lambda unknowns: unknowns[3], start, method="SLSQP", constraints=inside, tol=1e-12
            )
            least = min(least, np.sqrt(max(found.fun, 0)))
    return least


def _overlays(first, second, best, ignore_chirality, allowed, slabs):
    """For each lattice map, its squared strain and the shifts of each pairing with an RMSD² under best[0]."""
    may_pair = allowed(np.asarray(first[2])[:, None], np.asarray(second[2])[None, :])
    if len(first[2]) < len(second[2]):
        first, second, may_pair = second, first, may_pair.T
    (cell, fractions, _), (small_cell, small_fractions, _) = first, second
    repeats, rest = divmod(len(fractions), len(small_fractions))
    maps = [] if rest else _maps(cell, small_cell, repeats, best[0] ** 0.5, ignore_chirality, slabs)
    for strain, supercell in maps:
        if 5 * strain >= best[0]:
            break
        corners = np.array(list(itertools.product(range(repeats), repeat=3))) @ np.linalg.inv(supercell)
        corners = np.unique(np.rint(corners * repeats).astype(int) % repeats, axis=0) / repeats
        copies = ((small_fractions @ np.linalg.inv(supercell))[:, None] + corners).reshape(-1, 3)
        moved = supercell @ small_cell
        mean_cell = np.linalg.cholesky((cell @ cell.T + moved @ moved.T) / 2)
        most = (best[0] - 5 * strain) * len(fractions)
        shifts = _pairings(fractions, copies, may_pair.repeat(repeats, axis=1), mean_cell, most)
        if len(shifts):
            yield strain, shifts


@functools.cache
def _lattice_points():
    return np.array(list(itertools.product(range(-5, 6), repeat=3)))


def _maps(cell, small_cell, repeats, limit, ignore_chirality, slabs):
    """(squared strain, supercell) in order. No vector's length changes by more than the strain allows."""
    points = _lattice_points()
    lengths = np.linalg.norm(points @ small_cell, axis=1) + 1e-300
    a, b, c = (points[abs(np.log(lengths / np.linalg.norm(row))) <= limit / 5**0.5] for row in cell)
    if slabs:
        a, b, c = a[a[:, 2] == 0], b[b[:, 2] == 0], np.array([[0, 0, 1], [0, 0, -1]])
    assert max(abs(rows).max(initial=0) for rows in (a, b, c)) < 5
    i, j, k = np.nonzero(abs(np.cross(a[:, None], b[None]) @ c.T) == repeats)
    supercells = np.stack([a[i], b[j], c[k]], axis=1)
    maps = np.linalg.inv(cell) @ supercells @ small_cell
    strains = (np.log(np.linalg.svd(maps, compute_uv=False)) ** 2).sum(axis=1)
    usable = ignore_chirality | (np.linalg.det(maps) > 0)
    return [(strains[row], supercells[row]) for row in np.argsort(strains) if usable[row]]


def _pairings(fractions, copies, may_pair, cell, most):
    """The shifts, less their mean, of every pairing. All are grown atom by atom, until they cost too much."""
    gaps = copies[None] - fractions[:, None]
    (taken,) = np.nonzero(may_pair[0])
    taken, shifts = taken[:, None], gaps[0, taken][:, None]
    for atom in range(1, len(fractions)):
        free = may_pair[atom] & ~(taken[:, :, None] == np.arange(len(copies))).any(axis=1)
        rows, partners = np.nonzero(free)
        centres = shifts.mean(axis=1)[rows]
        near = gaps[atom, partners] - np.rint(gaps[atom, partners] - centres)
        images = near[:, None] + STEPS
        so_far = (((shifts - shifts.mean(axis=1, keepdims=True)) @ cell) ** 2).sum(axis=(1, 2))[rows]
        added = atom / (atom + 1) * (((images - centres[:, None]) @ cell) ** 2).sum(axis=2)
        kept, step = np.nonzero(so_far[:, None] + added < most)
        taken = np.column_stack([taken[rows[kept]], partners[kept]])
        shifts = np.concatenate([shifts[rows[kept]], images[kept, step][:, None]], axis=1)
    return (shifts - shifts.mean(axis=1, keepdims=True)) @ cell
