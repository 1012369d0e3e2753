"""Independent scalar variables of the inputs, whose densities are known.

A random function is a sum of products of shapes of such variables, so its mean takes only
one-dimensional quadrature.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal, special, stats

from mlcf.core.runs import Floats, Points

_STEPS = np.linspace(-3.2, 3.2, 321)
_TAIL = 1e-24
NORMAL, UNIFORM = stats.norm(), stats.uniform()
MIXED = (NORMAL, UNIFORM, UNIFORM, stats.lognorm(0.25), stats.gamma(8), stats.beta(2, 4))


@dataclass(frozen=True)
class Variable:
    """It has mean 0 and variance 1. `knots` are its ends, and where its density is not smooth."""

    value: Callable[[Floats], Floats]
    density: Callable[[Floats], Floats]
    knots: Sequence[float]

    def mean(self, function: Callable[[Floats], Floats], breaks: Sequence[float]) -> float:
        """By the tanh-sinh rule between breaks, which copes with a singularity at one."""
        ends = np.unique(np.clip([*self.knots, *breaks], min(self.knots), max(self.knots)))
        inner = np.pi * np.sinh(_STEPS)
        weights = np.pi * np.cosh(_STEPS) * special.expit(inner) * special.expit(-inner)
        t = ends[:-1, None] + np.diff(ends)[:, None] * special.expit(inner)
        mass = np.diff(ends)[:, None] * weights * self.density(t)
        return float((mass * function(t)).sum() / mass.sum())


@dataclass(frozen=True)
class Space:
    """Stated `inputs`, or the `draws` of a posterior, with some independent variables of them.

    A population's variables depend on each other, so its answer is the mean over its `rows`.
    """

    variables: list[Variable]
    inputs: Any = None
    draws: Callable[[int, int], Points] | None = None
    rows: Floats | None = None


def axes(inputs: list[Any]) -> Space:
    """Each input is a variable."""

    def variable(column: int, given: Any) -> Variable:
        centre, scale = given.mean(), given.std()
        ends = np.array([given.ppf(_TAIL), *given.isf([0.5, 1e-3, _TAIL])])
        return Variable(
            lambda x: (x[:, column] - centre) / scale,
            lambda t: given.pdf(centre + scale * t),
            ((ends - centre) / scale).tolist(),
        )

    return Space([variable(*each) for each in enumerate(inputs)], inputs)


def ridges(rng: np.random.Generator, dimension: int) -> Space:
    """Orthogonal directions among normal inputs. Beyond six inputs, the later ones count less."""
    weights = 0.75 ** np.maximum(np.arange(dimension) - 5, 0)
    rotation = np.linalg.qr(weights[:, None] * rng.standard_normal((dimension, dimension)))[0]
    return Space([_normal(lambda x, w=w: x @ w) for w in rotation.T], [NORMAL] * dimension)


def diagonal(rng: np.random.Generator, dimension: int) -> Space:
    """One slanted direction in a cube. Its density is a spline, by inclusion and exclusion."""
    weights = rng.uniform(0.3, 1, dimension)
    weights *= np.sqrt(12) / np.linalg.norm(weights)
    corners = np.array(list(itertools.product((0, 1), repeat=dimension)))
    knots, signs = (corners - 0.5) @ weights, (-1.0) ** corners.sum(axis=1)

    def density(t: Floats) -> Floats:
        # It is symmetric, and the lower half has no cancellation.
        powers = np.maximum(-np.abs(t)[..., None] - knots, 0) ** (dimension - 1)
        return powers @ signs / math.factorial(dimension - 1)

    variable = Variable(lambda x: (x - 0.5) @ weights, density, knots.tolist())
    return Space([variable], [UNIFORM] * dimension)


def posterior(rng: np.random.Generator, dimension: int) -> Space:
    """A skewed, correlated density, known by the draws of a Markov chain and their scores."""
    mixing = np.eye(dimension) + 0.5 * np.tril(rng.standard_normal((dimension, dimension)), -1)
    unmixing, skew = np.linalg.inv(mixing), rng.uniform(-0.3, 0.3, dimension)
    memory, seed = rng.uniform(0, 0.5), int(rng.integers(2**32))

    def latent(x: Floats) -> Floats:
        return np.sinh(np.arcsinh(x @ unmixing.T) - skew)

    def draws(replicate: int, count: int) -> Points:
        shocks = np.random.default_rng([seed, replicate]).standard_normal((count, dimension))
        shocks[1:] *= np.sqrt(1 - memory**2)
        z = signal.lfilter([1], [1, -memory], shocks, axis=0)
        t = np.sinh(np.arcsinh(z) + skew)
        slope = np.sqrt((1 + z**2) / (1 + t**2))
        scores = slope * (z / (1 + z**2) - z) - t / (1 + t**2)
        return Points.group(t @ mixing.T, "mcmc", scores=scores @ unmixing)

    return Space([_normal(lambda x, j=j: latent(x)[:, j]) for j in range(dimension)], draws=draws)


def _normal(value: Callable[..., Floats]) -> Variable:
    return Variable(value, lambda t: np.exp(-(t**2) / 2), (-12, -3, 0, 3, 12))
