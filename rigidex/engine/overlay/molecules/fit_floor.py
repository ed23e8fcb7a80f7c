"""A quick lower bound on the sum that paired points leave under their best rotation."""

import numpy as np

from rigidex.compiling.decorators import inlined
from rigidex.compiling.extremes import larger
from rigidex.engine.numerics.geometry import Matrix, cross, dot, inner

_NEWTON_STEPS = 3


@inlined
def fit_floor(products: Matrix, spreads: float, hand: float) -> float:
    """At most the least Σ |a - R b|² with det R = ``hand``, or either if that is 0.

    ``products`` is Σ a bᵀ and ``spreads`` is Σ |a|² + |b|². The least sum is spreads - 2λ, with λ the
    largest root of a quartic whose roots are all real. Newton's method from above never passes that root.
    """
    top, middle, bottom = products
    minors = cross(middle, bottom), cross(bottom, top), cross(top, middle)
    squares, minor_squares, determinant = (
        inner(products, products),
        inner(minors, minors),
        dot(top, minors[0]),
    )
    determinant = hand * determinant if hand else abs(determinant)
    root = 0.5 * spreads
    rounding = 1e-13 * (root * root) * (root * root)
    # Σ singular values, squared, is at most this.
    root = np.sqrt(squares + 2 * np.sqrt(3 * minor_squares + rounding))
    for _ in range(_NEWTON_STEPS):
        excess = root * root - squares
        value = excess * excess - 8 * root * determinant - 4 * minor_squares - rounding
        root -= value / (4 * root * excess - 8 * determinant) if value > 0 else 0.0
    return larger(spreads * (1 - 1e-12) - 2 * root, 0.0)
