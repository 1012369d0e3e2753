"""Inputs as data sheets and records give them. No answer here comes from mlcf's own code."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from benchmarks.generator.variables import NORMAL, UNIFORM, Space, Variable, axes
from mlcf.core.runs import Floats
from mlcf.inputs.kinds import Population, Stated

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
class Listed(Variable):
    """It takes the values `knots`, with the weights that `density` gives them."""

    def mean(self, function: Callable[[Floats], Floats], breaks: Sequence[float]) -> float:
        t = np.asarray(self.knots)
        return float(self.density(t) @ function(t))


def _listed(value: Callable[[Floats], Floats], x: Floats, weights: Floats) -> Variable:
    """The function of a point, standardised over points with these weights."""
    t, weights = value(x), weights / weights.sum()
    centre = weights @ t
    scale = np.sqrt(weights @ (t - centre) ** 2)
    knots: Any = (t - centre) / scale
    return Listed(lambda x: (value(x) - centre) / scale, lambda _: weights, knots)


def _at(columns: Sequence[int], variable: Variable) -> Variable:
    return replace(variable, value=lambda x: variable.value(x[:, columns]))


def data_sheets(rng: Generator, dimension: int) -> Space:
    """Cut, triangular and skewed inputs."""
    stated, same = zip(
        *(_SHEETS[i] for i in rng.integers(len(_SHEETS), size=dimension)), strict=True
    )
    return replace(axes(list(same)), inputs=Stated(stated))


def discrete(rng: Generator, dimension: int) -> Space:
    """Whole numbers and choices, whose words have effects in no order. One input in three is
    continuous."""
    inputs: list[Any] = []
    variables = []
    for column in range(dimension):
        kind = rng.integers(3 if column else 2)
        if kind == 0:
            inputs.append(_COUNTS[rng.integers(len(_COUNTS))])
            values = np.arange(40.0)
            variable = _listed(lambda x: x[:, 0], values[:, None], inputs[-1].pmf(values))
        elif kind == 1:
            words = list("abcdefgh"[: rng.integers(2, 9)])
            weights, effects = rng.dirichlet([4] * len(words)), rng.standard_normal(len(words))
            inputs.append({"distribution": "choice", "values": words, "probabilities": weights})
            places = np.arange(float(len(words)))[:, None]
            variable = _listed(lambda x, e=effects: e[x[:, 0].astype(int)], places, weights)  # type: ignore[misc]
        else:
            inputs.append(_CONTINUOUS[rng.integers(len(_CONTINUOUS))])
            variable = axes(inputs[-1:]).variables[0]
        variables.append(_at([column], variable))
    return Space(variables, Stated(inputs))


def correlated(rng: Generator, pairs: int, *, counts: bool = False) -> Space:
    """Each variable is a mixture of two correlated inputs. With `counts`, the first is whole."""
    inputs, correlations, variables = [], [], []
    for pair in range(pairs):
        first, second = (_CONTINUOUS[i] for i in rng.integers(len(_CONTINUOUS), size=2))
        first = _COUNTS[rng.integers(len(_COUNTS))] if counts else first
        x, weights = _pair(first, second, rng.uniform(0.3, 0.9) * rng.choice([-1, 1]), counts)
        centred = x - weights @ x
        covariance = (centred.T * weights) @ centred
        sd, angle = np.sqrt(covariance.diagonal()), rng.uniform(0, np.pi)
        mixture = np.array([np.cos(angle), np.sin(angle)]) / sd
        columns = [2 * pair, 2 * pair + 1]
        inputs += [first, second]
        correlations.append({"between": columns, "pearson": covariance[0, 1] / sd.prod()})
        variables.append(_at(columns, _listed(lambda x, w=mixture: x @ w, x, weights)))  # type: ignore[misc]
    return Space(variables, Stated(inputs, correlations))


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
    return Space(variables, Population(rows, repeatable=True), rows=rows)
