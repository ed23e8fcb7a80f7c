"""A molecule in its principal frame, as the one table that the RMSD kernels read.

Atoms of one species form a *block*. The smallest block comes first, since it rules out a rotation soonest.
Within a block the atoms go from the outermost in, with coincident ones side by side.
"""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import empty
from rigidex.compiling.decorators import entry, inlined, kernel
from rigidex.compiling.lanes import padded
from rigidex.engine.molecules.cloud import Packed, X, Y, Z
from rigidex.engine.numerics.geometry import IDENTITY, Matrix, Vector, applied, column_at, cross, dot
from rigidex.engine.numerics.scalars import unsigned
from rigidex.engine.overlay.superposition import diagonalise

# Lines of a frame after X, Y and Z, with a column per atom and zeros as padding.
SQUARE = 3  # the squared distance from the origin
SPECIES = 4
PLACE = 5  # the atom's number in the input
# This line instead holds the sums of x², y² and z², which descend in a principal frame, then the size, and
# then the matrix that turned the centred molecule into the frame.
SUMMARY = 6
_SIZE, _TURN, _LEAST_WIDTH = 3, 4, 16


def frames_of(packed: Packed, largest: int, in_place: bool) -> Floats:
    """A frame per molecule of up to ``largest`` atoms. With ``in_place``, none is moved or turned."""
    frames = np.zeros((len(packed.offsets) - 1, SUMMARY + 1, max(padded(largest), _LEAST_WIDTH)))
    _write_frames(*packed, in_place, frames)
    return frames


def turn_of(frame: Floats) -> Floats:
    """The (3, 3) matrix that took the centred molecule into its frame."""
    return frame[SUMMARY, _TURN : _TURN + 9].reshape(3, 3)


@inlined
def size_of(frame: Floats) -> int:
    """The number of atoms."""
    return int(frame[SUMMARY, _SIZE])


@inlined
def spreads_of(frame: Floats) -> Vector:
    """The sums of x², y² and z²: in a principal frame, the squared singular values."""
    return frame[SUMMARY, X], frame[SUMMARY, Y], frame[SUMMARY, Z]


@inlined
def total_spread(frame: Floats) -> float:
    """The sum of the squared radii."""
    return frame[SUMMARY, X] + frame[SUMMARY, Y] + frame[SUMMARY, Z]


@inlined
def block_end(frame: Floats, start: int) -> int:
    """Where the block that begins at ``start`` ends."""
    end, size = start + 1, size_of(frame)
    while end < size and frame[SPECIES, unsigned(end)] == frame[SPECIES, unsigned(start)]:
        end += 1
    return end


@inlined
def same_blocks(own: Floats, other: Floats) -> bool:
    """Whether the two have one formula."""
    if size_of(own) != size_of(other):
        return False
    differences = 0
    for atom in range(unsigned(size_of(own))):
        differences += own[SPECIES, atom] != other[SPECIES, atom]
    return differences == 0


@entry
def _write_frames(positions: Floats, species: Ints, offsets: Ints, in_place: bool, frames: Floats) -> None:
    unsorted, scratch = empty((SUMMARY, frames.shape[2]), np.float64), empty((8, 4), np.float64)
    order, peers = empty(frames.shape[2], np.int64), empty(frames.shape[2], np.int64)
    for molecule in range(len(frames)):
        start, frame = offsets[molecule], frames[molecule]
        size = offsets[molecule + 1] - start
        for atom in range(size):
            for axis in range(3):
                unsorted[axis, atom] = positions[start + atom, axis]
            unsorted[SPECIES, atom], unsorted[PLACE, atom] = species[start + atom], atom
        axes = IDENTITY
        if size and not in_place:
            _centre(unsorted, size)
            axes = _principal_axes(unsorted, size, scratch)
            for atom in range(size):
                turned = applied(axes, column_at(unsorted, atom))
                unsorted[X, atom], unsorted[Y, atom], unsorted[Z, atom] = turned
        for cell in range(9):
            frame[SUMMARY, _TURN + cell] = axes[cell // 3][cell % 3]
        for atom in range(size):
            unsorted[SQUARE, atom] = dot(column_at(unsorted, atom), column_at(unsorted, atom))
        _sort_atoms(unsorted, size, peers, order)
        for atom in range(size):
            for field in range(SUMMARY):
                frame[field, atom] = unsorted[field, order[atom]]
            for axis in range(3):
                frame[SUMMARY, axis] += frame[axis, atom] * frame[axis, atom]
        frame[SUMMARY, _SIZE] = size


@inlined
def _centre(atoms: Floats, size: int) -> None:
    for axis in range(3):
        # Measuring from the first atom keeps the sum accurate far from the origin.
        first, total = atoms[axis, 0], 0.0
        for atom in range(unsigned(size)):
            atoms[axis, atom] -= first
            total += atoms[axis, atom]
        for atom in range(unsigned(size)):
            atoms[axis, atom] -= total / size


@kernel
def _principal_axes(atoms: Floats, size: int, scratch: Floats) -> Matrix:
    for line in range(4):
        for column in range(4):
            total = 0.0
            for atom in range(unsigned(size if line < 3 and column < 3 else 0)):
                total += atoms[line, atom] * atoms[column, atom]
            scratch[line, column] = total
    longest = diagonalise(scratch)
    middle, shortest = (longest + 1) % 3, (longest + 2) % 3
    middle = shortest if scratch[shortest, shortest] > scratch[middle, middle] else middle
    first = scratch[4, longest], scratch[5, longest], scratch[6, longest]
    second = scratch[4, middle], scratch[5, middle], scratch[6, middle]
    return first, second, cross(first, second)


@kernel
def _sort_atoms(atoms: Floats, size: int, peers: Ints, order: Ints) -> None:
    for atom in range(size):
        count = 0
        for other in range(unsigned(size)):
            count += atoms[SPECIES, other] == atoms[SPECIES, atom]
        peers[atom], place = count, atom
        while place > 0 and _goes_before(atoms, peers, unsigned(atom), unsigned(order[place - 1])):
            order[place] = order[place - 1]
            place -= 1
        order[place] = atom


@inlined
def _goes_before(atoms: Floats, peers: Ints, atom: int, other: int) -> bool:
    if peers[atom] != peers[other]:
        return peers[atom] < peers[other]
    for field in (SPECIES, SQUARE, X, Y):
        if atoms[field, atom] != atoms[field, other]:
            return atoms[field, atom] > atoms[field, other]
    return atoms[Z, atom] > atoms[Z, other]
