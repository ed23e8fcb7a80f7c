"""The rotation about the origin that best overlays paired atoms, by Horn's quaternion method."""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.decorators import inlined, kernel
from rigidex.engine.molecules.cloud import X, Y, Z
from rigidex.engine.numerics.scalars import unsigned

_MAX_SWEEPS = 12


@kernel
def fit_rotation(
    own: Floats, other: Floats, partners: Ints, hand: float, scratch: Floats, rotation: Floats
) -> None:
    """Write the (3, 3) matrix, of determinant ``hand``, that moves other[:, partners[k]] nearest own[:, k].

    ``scratch`` has shape (8, 4).
    """
    xx = xy = xz = yx = yy = yz = zx = zy = zz = 0.0
    for atom in range(len(partners)):
        partner = unsigned(partners[atom])
        x, y, z = other[X, partner], other[Y, partner], hand * other[Z, partner]
        to_x, to_y, to_z = own[X, atom], own[Y, atom], own[Z, atom]
        xx, xy, xz = xx + x * to_x, xy + x * to_y, xz + x * to_z
        yx, yy, yz = yx + y * to_x, yy + y * to_y, yz + y * to_z
        zx, zy, zz = zx + z * to_x, zy + z * to_y, zz + z * to_z
    _set_line(scratch, 0, xx + yy + zz, yz - zy, zx - xz, xy - yx)
    _set_line(scratch, 1, yz - zy, xx - yy - zz, xy + yx, zx + xz)
    _set_line(scratch, 2, zx - xz, xy + yx, yy - xx - zz, yz + zy)
    _set_line(scratch, 3, xy - yx, zx + xz, yz + zy, zz - xx - yy)
    top = diagonalise(scratch)
    w, x, y, z = scratch[4, top], scratch[5, top], scratch[6, top], scratch[7, top]
    for axis, entries in enumerate(
        (
            (w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)),
            (2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)),
            (2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z),
        )
    ):
        rotation[axis, X], rotation[axis, Y], rotation[axis, Z] = entries[0], entries[1], hand * entries[2]


@inlined
def _set_line(table: Floats, line: int, first: float, second: float, third: float, fourth: float) -> None:
    table[line, 0], table[line, 1], table[line, 2], table[line, 3] = first, second, third, fourth


@inlined
def diagonalise(table: Floats) -> int:
    """Jacobi's method on lines 0-3. Lines 4-7 get the eigenvectors as columns; returns the top one's column.

    Unlike a root finder it is unharmed by the repeated eigenvalues of linear molecules, and unlike
    ``np.linalg`` it compiles quickly.
    """
    scale = 0.0
    for line in range(4):
        for column in range(4):
            scale += abs(table[line, column])
            table[4 + line, column] = line == column
    for _ in range(_MAX_SWEEPS):
        settled = True
        for first in range(3):
            for second in range(first + 1, 4):
                if abs(table[first, second]) > 1e-16 * scale:
                    settled = False
                    _rotate_plane(table, first, second)
        if settled:
            break
    top = 0
    for column in range(4):
        top = column if table[column, column] > table[top, top] else top
    return top


@inlined
def _rotate_plane(table: Floats, first: int, second: int) -> None:
    coupling, half_gap = table[first, second], 0.5 * (table[second, second] - table[first, first])
    root = np.sqrt(half_gap * half_gap + coupling * coupling)
    tangent = coupling / (half_gap + (root if half_gap >= 0 else -root))
    cosine = 1.0 / np.sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    for line in range(8):
        left, right = table[line, first], table[line, second]
        table[line, first], table[line, second] = cosine * left - sine * right, sine * left + cosine * right
    for column in range(4):
        upper, lower = table[first, column], table[second, column]
        table[first, column], table[second, column] = (
            cosine * upper - sine * lower,
            sine * upper + cosine * lower,
        )
