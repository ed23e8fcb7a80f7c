"""The signed strength of a simplex, V·|V| / p^(2n-1), and the constant λ that makes it 2-Lipschitz."""

import math

from rigidex.compiling.decorators import inlined
from rigidex.compiling.lanes import Lanes

_PROVED_CONSTANTS = {1: 2.0, 2: math.sqrt(3.0), 3: 1 / 5000}


def default_strength_constant(dimension: int) -> float:
    """λ for this dimension: ours for 3 (see docs/how-it-works.md), otherwise the paper's."""
    if dimension in _PROVED_CONSTANTS:
        return _PROVED_CONSTANTS[dimension]
    return 2 ** (dimension + 0.5) / (math.factorial(dimension) * dimension ** (2 * dimension - 4))


@inlined
def tetrahedron_scale(strength_constant: float) -> float:
    """The factor that `tetrahedron_strength` needs: V is a sixth of the determinant, p half the perimeter."""
    return 2.0**5 / (6.0**2 * strength_constant)


@inlined
def strength_ceiling(normal_squared: float, edges: float, scale: float) -> float:
    """No tetrahedron on a triangle is stronger, given the square of twice its area, and its perimeter E.

    With the apex at height h, the other three edges add up to at least t·E, where (t·E)² = 9h² + E²/4. The
    factor is the maximum of (t² - 1/4) / (9 (1 + t)⁵), rounded up.
    """
    return 0.00262 * abs(scale) * normal_squared / (edges * edges * edges + 1e-300)


@inlined
def tetrahedron_strength(determinant: Lanes, perimeter: Lanes, scale: float) -> Lanes:
    """The signed strength over λ, from the determinant of three edge vectors and the sum of all six edges."""
    squared = perimeter * perimeter
    # The tiny term gives four coincident points strength 0 without a branch.
    return scale * determinant * abs(determinant) / (squared * squared * perimeter + 1e-300)
