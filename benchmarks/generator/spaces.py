"""Random inputs, with independent scalar variables of them whose densities are known.

A random function is a sum of products of shapes of such variables, so its moments take only
one-dimensional quadrature. No answer here comes from mlcf's own code.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import signal, special, stats

from benchmarks.problem import Floats, Inputs

_STEPS = np.linspace(-3.2, 3.2, 321)
_TAILS = 1e-24, 1e-12, 1e-6, 1e-3
NORMAL, UNIFORM = stats.norm(), stats.uniform()
MIXED = (NORMAL, UNIFORM, UNIFORM, stats.lognorm(0.25), stats.gamma(8), stats.beta(2, 4))
# What a campaign file says, and the same distribution from SciPy.
_SHEETS: list[tuple[dict[str, Any], Any]] = [
    (
        {"distribution": "normal", "mean": 60, "sd": 9, "low": 55, "high": 80},
        stats.truncnorm(-5 / 9, 20 / 9, 60, 9),
    ),
    ({"distribution": "normal", "mean": 1, "sd": 1, "low": 0}, stats.truncnorm(-1, 12, 1, 1)),
    ({"distribution": "exponential", "mean": 2, "high": 6}, stats.truncexpon(3, scale=2)),
    ({"distribution": "triangular", "low": 0, "mode": 1, "high": 2}, stats.triang(0.5, 0, 2)),
    ({"distribution": "loguniform", "low": 0.01, "high": 1}, stats.loguniform(0.01, 1)),
    ({"distribution": "gamma", "mean": 4, "sd": "50%"}, stats.gamma(4)),
    ({"distribution": "weibull", "shape": 3, "scale": 1}, stats.weibull_min(3)),
    ({"distribution": "gumbel", "loc": 5, "scale": 1}, stats.gumbel_r(5)),
]
_CONTINUOUS = (NORMAL, UNIFORM, stats.lognorm(0.3), stats.gamma(5), stats.weibull_min(2))
_COUNTS = (stats.randint(2, 6), stats.randint(0, 20), stats.poisson(3), stats.bernoulli(0.3))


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
class Listed(Variable):
    """It takes the values `knots`, with the weights that `density` gives them."""

    def mean(self, function: Callable[[Floats], Floats], breaks: Sequence[float]) -> float:
        t = np.asarray(self.knots)
        return float(self.density(t) @ function(t))


@dataclass(frozen=True)
class Space:
    """Inputs, and some variables of them.

    A population's variables depend on each other, so its answers are means over its records.
    """

    variables: list[Variable]
    inputs: Inputs


MakeSpace = Callable[[Generator, int], Space]


def axes(marginals: list[Any]) -> Space:
    """Each input is a variable."""
    return Space([_at([j], _axis(given)) for j, given in enumerate(marginals)], Inputs(marginals))


def among(*marginals: Any) -> MakeSpace:
    """Each input is one of these, at random."""
    return lambda rng, count: axes([marginals[i] for i in rng.integers(len(marginals), size=count)])


def cube(rng: Generator, dimension: int) -> Space:
    return axes([UNIFORM] * dimension)


def ridges(rng: Generator, dimension: int, decay: float = 0.75) -> Space:
    """Orthogonal directions among normal inputs. Beyond six inputs, the later ones count less."""
    weights = decay ** np.maximum(np.arange(dimension) - 5, 0)
    rotation = np.linalg.qr(weights[:, None] * rng.standard_normal((dimension, dimension)))[0]
    variables = [_normal(lambda x, w=w: x @ w) for w in rotation.T]
    return Space(variables, Inputs([NORMAL] * dimension))


def log_ridges(rng: Generator, dimension: int) -> Space:
    """Orthogonal directions among the logarithms of lognormal inputs."""
    spreads = rng.choice([0.2, 0.5, 0.8], dimension)
    variables = [
        _normal(lambda x, v=v: v.value(np.log(x) / spreads))
        for v in ridges(rng, dimension).variables
    ]
    return Space(variables, Inputs([stats.lognorm(spread) for spread in spreads]))


def diagonal(rng: Generator, dimension: int) -> Space:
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
    return Space([variable], Inputs([UNIFORM] * dimension))


def posterior(rng: Generator, dimension: int) -> Space:
    """A skewed, correlated density, with a Markov chain whose draws all differ."""
    mixing = np.eye(dimension) + 0.5 * np.tril(rng.standard_normal((dimension, dimension)), -1)
    unmixing, skew = np.linalg.inv(mixing), rng.uniform(-0.3, 0.3, dimension)
    memory = rng.uniform(0, 0.5)

    def latent(x: Floats) -> Floats:
        return np.sinh(np.arcsinh(x @ unmixing.T) - skew)

    def from_normal(z: Floats) -> Floats:
        return np.sinh(np.arcsinh(z) + skew) @ mixing.T

    def scores(x: Floats) -> Floats:
        t, z = x @ unmixing.T, latent(x)
        slope = np.sqrt((1 + z**2) / (1 + t**2))
        return (slope * (z / (1 + z**2) - z) - t / (1 + t**2)) @ unmixing

    inputs = Inputs(
        transform=lambda u: from_normal(special.ndtri(u)),
        scores=scores,
        chain=lambda rng, count: from_normal(_autoregression(rng, count, dimension, memory)),
        columns=dimension,
    )
    return Space([_normal(lambda x, j=j: latent(x)[:, j]) for j in range(dimension)], inputs)


def bent_posterior(*laws: tuple[Any, Callable[[Floats], Floats]]) -> MakeSpace:
    """Variables with these distributions and scores are mixed, and then bent into a banana.

    The Markov chain refuses up to a third of its moves, and so repeats draws as Metropolis's does.
    """

    def space(rng: Generator, dimension: int) -> Space:
        chosen = [laws[i] for i in rng.integers(len(laws), size=dimension)]
        plain = axes([law for law, _ in chosen])
        mixing = np.eye(dimension) + 0.4 * np.tril(rng.standard_normal((dimension, dimension)), -1)
        unmixing = np.linalg.inv(mixing)
        bend = np.append(0, rng.uniform(-0.2, 0.2, dimension - 1))
        memory, refusals = rng.uniform(0.2, 0.8), rng.uniform(0, 1 / 3)

        def from_unit(u: Floats) -> Floats:
            y = plain.inputs.from_unit(u) @ mixing.T
            return y + bend * y[:, :1] ** 2

        def latent(x: Floats) -> Floats:
            return (x - bend * x[:, :1] ** 2) @ unmixing.T

        def scores(x: Floats) -> Floats:
            own = [score(t) for (_, score), t in zip(chosen, latent(x).T, strict=True)]
            slopes = np.column_stack(own) @ unmixing
            slopes[:, 0] -= 2 * x[:, 0] * (slopes @ bend)
            return slopes

        def chain(rng: Generator, count: int) -> Floats:
            moves = from_unit(special.ndtr(_autoregression(rng, count, dimension, memory)))
            return moves[np.append(0, np.cumsum(rng.random(count - 1) > refusals))]

        variables = [replace(v, value=lambda x, v=v: v.value(latent(x))) for v in plain.variables]  # type: ignore[misc]
        inputs = Inputs(transform=from_unit, scores=scores, chain=chain, columns=dimension)
        return Space(variables, inputs)

    return space


def data_sheets(rng: Generator, dimension: int) -> Space:
    """Cut, triangular and skewed inputs."""
    stated, same = zip(
        *(_SHEETS[i] for i in rng.integers(len(_SHEETS), size=dimension)), strict=True
    )
    plain = axes(list(same))
    return Space(plain.variables, Inputs(stated, transform=plain.inputs.from_unit))


def discrete(rng: Generator, dimension: int) -> Space:
    """Whole numbers and choices, whose words have effects in no order. One input in three is
    continuous."""
    inputs: list[Any] = []
    variables, same = [], []
    for column in range(dimension):
        kind = rng.integers(3 if column else 2)
        if kind == 0:
            inputs.append(_COUNTS[rng.integers(len(_COUNTS))])
            values = np.arange(40.0)
            variable = _listed(lambda x: x[:, 0], values[:, None], inputs[-1].pmf(values))
        elif kind == 1:
            words = list("abcdefgh"[: rng.integers(2, 9)])
            weights, effects = rng.dirichlet([4] * len(words)), rng.standard_normal(len(words))
            inputs.append(
                {"distribution": "choice", "values": words, "probabilities": weights.tolist()}
            )
            places = np.arange(float(len(words)))[:, None]
            variable = _listed(lambda x, e=effects: e[x[:, 0].astype(int)], places, weights)  # type: ignore[misc]
        else:
            inputs.append(_CONTINUOUS[rng.integers(len(_CONTINUOUS))])
            variable = axes(inputs[-1:]).variables[0]
        variables.append(_at([column], variable))
        same.append(stats.rv_discrete(values=(places[:, 0], weights)) if kind == 1 else inputs[-1])
    return Space(variables, Inputs(inputs, transform=Inputs(same).from_unit))


def correlated(rng: Generator, pairs: int, *, counts: bool = False) -> Space:
    """Each variable is a mixture of two correlated inputs. With `counts`, the first is whole."""
    inputs, correlations, variables, rhos = [], [], [], []
    for pair in range(pairs):
        first, second = (_CONTINUOUS[i] for i in rng.integers(len(_CONTINUOUS), size=2))
        first = _COUNTS[rng.integers(len(_COUNTS))] if counts else first
        rhos.append(rng.uniform(0.3, 0.9) * rng.choice([-1, 1]))
        x, weights = _pair(first, second, rhos[-1], counts)
        centred = x - weights @ x
        covariance = (centred.T * weights) @ centred
        sd, angle = np.sqrt(covariance.diagonal()), rng.uniform(0, np.pi)
        mixture = np.array([np.cos(angle), np.sin(angle)]) / sd
        columns = [2 * pair, 2 * pair + 1]
        inputs += [first, second]
        correlations.append({"between": columns, "pearson": covariance[0, 1] / sd.prod()})
        variables.append(_at(columns, _listed(lambda x, w=mixture: x @ w, x, weights)))  # type: ignore[misc]

    def from_unit(u: Floats) -> Floats:
        z, rho = special.ndtri(u), np.array(rhos)
        z[:, 1::2] = rho * z[:, ::2] + np.sqrt(1 - rho**2) * z[:, 1::2]
        return Inputs(inputs).from_unit(special.ndtr(z))

    return Space(variables, Inputs(inputs, correlations, transform=from_unit))


def _pair(first: Any, second: Any, rho: float, counts: bool) -> tuple[Floats, Floats]:
    """A fine grid of two inputs whose normal scores have the correlation ρ, and its weights."""
    z = np.linspace(-8, 8, 4001 if counts else 401)

    def at(given: Any, scores: Floats) -> Floats:
        return np.where(
            scores < 0, given.ppf(special.ndtr(scores)), given.isf(special.ndtr(-scores))
        )

    if counts:
        values = np.arange(30.0)
        edges = special.ndtri(first.cdf(np.arange(-1, 30)))[:, None]
        weights = np.diff(special.ndtr((edges - rho * z) / np.sqrt(1 - rho**2)), axis=0)
    else:
        values = at(first, z)
        weights = np.exp(-((z[:, None] - rho * z) ** 2) / (2 - 2 * rho**2))
    weights = (weights * np.exp(-(z**2) / 2)).ravel()
    x = np.stack(np.meshgrid(values, at(second, z), indexing="ij"), axis=-1).reshape(-1, 2)
    return x[weights > 1e-20], weights[weights > 1e-20] / weights.sum()


def records(rng: Generator, dimension: int) -> Space:
    """From 200 to 5,000 records in clusters, with curved dependence, skew and rounding."""
    count = int(np.exp(rng.uniform(np.log(200), np.log(5000))))
    centres = rng.standard_normal((3, dimension))
    mixing = np.eye(dimension) + 0.6 * np.tril(rng.standard_normal((dimension, dimension)), -1)
    rows = rng.standard_normal((count, dimension)) @ mixing.T + centres[rng.integers(3, size=count)]
    rows /= rows.std(axis=0)
    rows[:, 1:] += rng.uniform(0, 0.4, dimension - 1) * rows[:, :1] ** 2
    rows = np.where(rng.random(dimension) < 0.3, np.exp(0.4 * rows), rows)
    rows = np.where(rng.random(dimension) < 0.2, rows.round(1), rows)
    variables = [_listed(lambda x, j=j: x[:, j], rows, np.ones(count)) for j in range(dimension)]  # type: ignore[misc]
    return Space(variables, Inputs(population=rows, columns=dimension))


def _listed(value: Callable[[Floats], Floats], x: Floats, weights: Floats) -> Variable:
    """The function of a point, standardised over points with these weights."""
    t, weights = value(x), weights / weights.sum()
    centre = weights @ t
    scale = np.sqrt(weights @ (t - centre) ** 2)
    knots: Any = (t - centre) / scale
    return Listed(lambda x: (value(x) - centre) / scale, lambda _: weights, knots)


def _at(columns: Sequence[int], variable: Variable) -> Variable:
    return replace(variable, value=lambda x: variable.value(x[:, columns]))


@functools.lru_cache(64)
def _axis(given: Any) -> Variable:
    centre, scale = given.mean(), given.std()
    ends = np.array([*given.ppf(_TAILS), given.median(), *given.isf(_TAILS)])
    return Variable(
        lambda x: (x[:, 0] - centre) / scale,
        lambda t: given.pdf(centre + scale * t),
        ((ends - centre) / scale).tolist(),
    )


def _autoregression(rng: Generator, count: int, dimension: int, memory: float) -> Floats:
    """A stationary chain of standard normal vectors."""
    shocks = rng.standard_normal((count, dimension))
    shocks[1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks, axis=0)


def _normal(value: Callable[..., Floats]) -> Variable:
    return Variable(value, lambda t: np.exp(-(t**2) / 2), (-12, -3, 0, 3, 12))
