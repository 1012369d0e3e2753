"""The boundary-value problem ((1 + x₁z) u′)′ = 50 x₂² on (0, 1), with u(0) = u(1) = 0.

The inputs are x₁ ~ N(0, 0.2²) and x₂ ~ N(0, 1), and the output is the integral of u.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FORCING = 50.0
X1_SD = 0.2


def integral(x1: ArrayLike, x2: ArrayLike, cells: int) -> NDArray[np.float64]:
    """h Σ u(ih) by finite differences with step h = 1 / cells, for one point or many.

    The tridiagonal system says that the flux (1 + x₁ih)(uᵢ₊₁ − uᵢ) / h² grows by the forcing
    from each cell i to the next. With u(1) = 0 that solves it in closed form.
    """
    index = np.arange(cells)
    resistance = 1 / (1 + np.asarray(x1, dtype=float)[..., None] * index / cells)
    centre = (resistance * index).sum(axis=-1) / resistance.sum(axis=-1)
    spread = (resistance * (index - centre[..., None]) ** 2).sum(axis=-1)
    return -FORCING * np.square(x2) * spread / cells**3


def reference(cells: int) -> float:
    """The mean of `integral`, by Gauss-Legendre quadrature over x₁; the mean of x₂² is 1.

    The solver has poles below x₁ = −1, so the quadrature stops there, five standard deviations
    out. That leaves the mean uncertain by about 1e-5.
    """
    nodes, weights = np.polynomial.legendre.leggauss(200)
    x1 = 0.5 + 1.5 * nodes
    density = np.exp(-0.5 * (x1 / X1_SD) ** 2)
    return float(np.average(integral(x1, 1.0, cells), weights=weights * density))
