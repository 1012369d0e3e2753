"""Bayesian quadrature: a squared-exponential kernel whose means are known in closed form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.estimators.gp.kernels import half_squared_distances, squared_exponential
from mlcf.estimators.sample import Sample
from mlcf.inputs.model import InputModel

_WIDTH = np.sqrt(12)  # of a uniform input with variance 1


class QuadratureSpace:
    """k(x, y) − m(x) − m(y) + m̄, where m is the kernel's mean and m̄ the mean of m.

    With a flat prior on the constant, this gives the same integral as k itself. Uniform inputs
    are scaled to variance 1, and all others are mapped to standard normals.
    """

    name = "Bayesian quadrature"

    def __init__(self, inputs: InputModel) -> None:
        if (marginals := inputs.densities) is None:
            raise InputError(
                "mlbq needs stated inputs that are continuous, to know its kernel's means. Use the "
                "method auto."
            )
        self._marginals = marginals
        self._uniform = np.array([m.family == "uniform" for m in marginals])

    def coordinates(self, sample: Sample) -> Floats:
        return np.column_stack(
            [
                _WIDTH * (m.to_unit(x) - 0.5) if m.family == "uniform" else m.to_normal(x)
                for m, x in zip(self._marginals, sample.x.T, strict=True)
            ]
        )

    locate = coordinates

    def kernel(self, a: Floats, b: Floats) -> Callable[[float], Floats]:
        u = half_squared_distances(a, b)

        def matrix(lengthscale: float) -> Floats:
            values = squared_exponential(u / lengthscale**2, 0)[0]
            values -= self.kernel_mean(a, lengthscale)[:, None]
            return values - (self.kernel_mean(b, lengthscale) - self.double_mean(lengthscale))

        return matrix

    def basis(self, sample: Sample) -> Floats:
        return np.ones((len(sample), 1))

    def kernel_mean(self, x: Floats, lengthscale: float) -> Floats:
        """∫ k(x, y) dπ(y)."""
        upper, lower = (special.ndtr((end - x) / lengthscale) for end in (_WIDTH / 2, -_WIDTH / 2))
        uniform = np.sqrt(2 * np.pi) * lengthscale / _WIDTH * (upper - lower)
        spread = 1 + lengthscale**2
        normal = lengthscale / np.sqrt(spread) * np.exp(-(x**2) / (2 * spread))
        return np.where(self._uniform, uniform, normal).prod(axis=1)

    def double_mean(self, lengthscale: float) -> float:
        """∫∫ k(x, y) dπ(x) dπ(y)."""
        t = _WIDTH / (np.sqrt(2) * lengthscale)
        uniform = np.sqrt(np.pi) * special.erf(t) / t + np.expm1(-(t**2)) / t**2
        normal = lengthscale / np.sqrt(2 + lengthscale**2)
        return float(np.where(self._uniform, uniform, normal).prod())
