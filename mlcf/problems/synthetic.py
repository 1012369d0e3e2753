"""A problem on the unit square whose terms have known means and RKHS norms.

Term l is αₗ (cₗ + k₀(x, zₗ)). Here k₀ is the Stein kernel, for the uniform distribution, of
δ(x) δ(z) times a Matérn-5/2 kernel, and δ(x) = Π xᵢ(1 − xᵢ) vanishes on the boundary.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


class Term(NamedTuple):
    """α, z and c, with the Matérn kernel's σ² and length-scale."""

    factor: float
    centre: tuple[float, float]
    constant: float
    amplitude: float
    lengthscale: float

    def __call__(self, x: Floats) -> Floats:
        return self.factor * (self.constant + self.amplitude * self._stein_kernel(x))

    @property
    def mean(self) -> float:
        return self.factor * self.constant

    @property
    def norm(self) -> float:
        """In the RKHS of c + k₀, by the reproducing property: ‖f‖² = α f(z)."""
        return float(np.sqrt(self.factor * self(np.array(self.centre))))

    def _stein_kernel(self, x: Floats) -> Floats:
        z = np.array(self.centre)
        (weight_x, slope_x), (weight_z, slope_z) = _weight(x), _weight(z)
        rate = np.sqrt(5) / self.lengthscale
        s = rate * np.sqrt(((x - z) ** 2).sum(axis=-1))
        along_x, along_z = (((x - z) * slope).sum(axis=-1) for slope in (slope_x, slope_z))
        return np.exp(-s) * (
            weight_x * weight_z * rate**2 / 3 * (2 * (1 + s) - s**2)
            + (weight_z * along_x - weight_x * along_z) * rate**2 / 3 * (1 + s)
            + (slope_x * slope_z).sum(axis=-1) * (1 + s + s**2 / 3)
        )


TERMS = (
    Term(10, (0.1, 0.5), 1.0, 6, 0.1**0.5),
    Term(3, (0.3, 0.7), 0.5, 4, 0.2**0.5),
    Term(1, (0.1, 0.3), 0.15, 2, 0.4**0.5),
)


def kernel_sum(x1: ArrayLike, x2: ArrayLike, terms: int) -> Floats:
    """The sum of the first few terms, for one point or many."""
    x = np.stack(np.broadcast_arrays(x1, x2), axis=-1)
    return np.sum([term(x) for term in TERMS[:terms]], axis=0)


def reference(terms: int) -> float:
    """The mean of `kernel_sum`: a Stein kernel integrates to zero."""
    return sum(term.mean for term in TERMS[:terms])


def _weight(x: Floats) -> tuple[Floats, Floats]:
    """δ and its gradient."""
    factors = x * (1 - x)
    return factors.prod(axis=-1), (1 - 2 * x) * factors[..., ::-1]
