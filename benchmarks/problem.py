"""What a benchmark problem is, and how it is put to `mlcf.estimate` and `mlcf.run`.

Only NumPy, SciPy and the public names of mlcf are used, so any release can be measured.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

import mlcf

Floats = NDArray[np.float64]

_SCRAMBLINGS, _REFERENCE_POINTS = 8, 2**15


class Draws(NamedTuple):
    """Points, the design that made them and, for a posterior, their scores."""

    x: Floats
    design: str
    scores: Floats | None = None


class Reference(NamedTuple):
    """A value that was found by sampling, and its standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Inputs:
    """Stated `marginals` with their `correlations`, a `population` of records, or a posterior.

    `transform` maps the unit cube to the inputs, where the marginals' quantiles do not. A posterior
    has `scores` at any points, and a `chain` that gives the first draws for a seed. Or it has only
    a `stream`, which gives a replicate's first draws whatever the design.
    """

    marginals: Sequence[Any] | None = None
    correlations: Sequence[Mapping[str, Any]] = ()
    population: Floats | None = None
    transform: Callable[[Floats], Floats] | None = None
    scores: Callable[[Floats], Floats] | None = None
    chain: Callable[[np.random.Generator, int], Floats] | None = None
    stream: Callable[[int, int], Draws] | None = None
    columns: int = 0

    @property
    def posterior(self) -> bool:
        return self.marginals is None and self.population is None

    @property
    def dimension(self) -> int:
        return self.columns or len(self.marginals or ())

    def draw(self, rng: np.random.Generator, count: int, design: str = "iid") -> Draws:
        """Make points by the design "iid", "sobol", "lhs" or "mcmc"."""
        if design == "mcmc":
            assert self.chain is not None
            x = self.chain(rng, count)
        elif self.population is not None:
            x, design = self.population[rng.integers(len(self.population), size=count)], "iid"
        else:
            x = self.from_unit(_unit_points(rng, count, self.dimension, design))
        return Draws(x, design, self.scores(x) if self.scores else None)

    def from_unit(self, u: Floats) -> Floats:
        if self.transform is not None:
            return self.transform(u)
        assert self.marginals is not None
        return np.column_stack([m.ppf(v) for m, v in zip(self.marginals, u.T, strict=True)])


@dataclass(frozen=True)
class Problem:
    """A simulator with a known mean.

    `function` takes points (n, d) and a level, and `costs` are those of one run at each level.
    `answer` computes the finest level's mean, and `spread` its standard deviation, by a formula or
    by quadrature. A `smooth` function is analytic and free of noise. A fixed problem also has the
    `sizes` of its terms, and may have a `budget` and a `tolerance` for a campaign.
    """

    name: str
    function: Callable[[Floats, int], Floats]
    answer: Callable[[], SupportsFloat]
    smooth: bool
    inputs: Inputs
    costs: tuple[float, ...] = (1.0,)
    sizes: tuple[int, ...] = (120,)
    budget: float | None = None
    tolerance: float | None = None
    spread: Callable[[], SupportsFloat] | None = None

    @functools.cached_property
    def mean(self) -> float:
        return float(self.answer())

    @functools.cached_property
    def sd(self) -> float:
        return float(self.spread() if self.spread else self._outputs.std())

    def quantile(self, probability: float) -> Reference:
        """Find a quantile of the finest level from many Sobol points."""
        return _reference(np.quantile(self._outputs, probability, axis=1))

    def probability(self, above: float) -> Reference:
        """Find the chance that the finest level exceeds a value, from many Sobol points."""
        return _reference((self._outputs > above).mean(axis=1))

    @functools.cached_property
    def _outputs(self) -> Floats:
        rows, finest = self.inputs.population, len(self.costs) - 1
        if rows is not None:
            return np.tile(self.function(rows, finest), (2, 1))
        groups = (self.draw(0, _REFERENCE_POINTS, "sobol", 100 + k) for k in range(_SCRAMBLINGS))
        return np.array([self.function(group.x, finest) for group in groups])

    @property
    def term_costs(self) -> Floats:
        """The cost of a point of each term: a run at its level, and one at the level below."""
        return np.add(self.costs, (0.0, *self.costs[:-1]))

    def draw(self, replicate: int, count: int, design: str = "iid", group: int = 0) -> Draws:
        """Make points that are independent of those of any other replicate or group."""
        if self.inputs.stream is not None:
            return self.inputs.stream(replicate, count)
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), replicate, group])
        return self.inputs.draw(rng, count, design)

    def term(self, x: Floats, level: int) -> Floats:
        return self.function(x, level) - (self.function(x, level - 1) if level else 0)

    def levels(
        self,
        replicate: int,
        design: str = "iid",
        sizes: Sequence[int] | None = None,
        *,
        nested: bool = False,
        told: bool = False,
    ) -> list[mlcf.Level]:
        """Run each term. If `nested`, all start from the same points; if `told`, they say how the
        points were made."""
        sizes = self.sizes if sizes is None else sizes
        levels, streamed = [], self.inputs.stream is not None
        for term, count in enumerate(sizes):
            # The terms take one stretch of a stream after another.
            start = sum(sizes[:term]) if streamed and not nested else 0
            group = 0 if nested else term
            draws = self.draw(replicate, max(sizes) if nested else start + count, design, group)
            rows = slice(start, start + count)
            x, scores = draws.x[rows], None if draws.scores is None else draws.scores[rows]
            stated, chain = (draws.design, group) if told else (None, None)
            levels.append(mlcf.Level(x, self.term(x, term), scores, design=stated, chain=chain))
        return levels

    def estimate(self, levels: Sequence[mlcf.Level], **options: Any) -> mlcf.Result:
        """Call `mlcf.estimate` with this problem's inputs."""
        given = self.inputs
        return mlcf.estimate(
            levels,
            given.marginals,
            correlations=given.correlations or None,
            population=given.population,
            **options,
        )

    def run(self, **keys: Any) -> Any:
        """Call `mlcf.run` with further keys, such as `budget` and `seed`. It takes no posterior."""
        given, names = self.inputs, [f"x{j}" for j in range(self.inputs.dimension)]
        marginals = given.marginals or [None] * len(names)

        def simulator(level: int, **values: Any) -> Floats:
            columns = [_numbers(values[n], m) for n, m in zip(names, marginals, strict=True)]
            return self.function(np.column_stack(columns), level)

        if given.population is not None:
            keys["population"] = dict(zip(names, given.population.T, strict=True))
        else:
            keys["inputs"] = dict(zip(names, marginals, strict=True))
            keys["correlations"] = [
                {**pair, "between": [names[j] for j in pair["between"]]}
                for pair in given.correlations
            ]
        levels = [{"level": level} for level in range(len(self.costs))]
        return mlcf.run(
            simulator, vectorized=True, levels=levels, costs=self.costs, progress=False, **keys
        )


def gauss_mean(
    function: Callable[[Floats], Floats], inputs: Sequence[Any], orders: Sequence[int]
) -> float:
    """Integrate by a tensor rule: Gauss-Legendre on uniform inputs, Gauss-Hermite on others."""
    nodes, weights = [], np.ones(1)
    for marginal, order in zip(inputs, orders, strict=True):
        if marginal.dist.name == "uniform":
            at, weight = np.polynomial.legendre.leggauss(order)
            nodes.append(marginal.ppf((at + 1) / 2))
        else:
            at, weight = np.polynomial.hermite_e.hermegauss(order)
            tail = special.ndtr(-np.abs(at))
            nodes.append(np.where(at < 0, marginal.ppf(tail), marginal.isf(tail)))
        weights = np.outer(weights, weight / weight.sum()).ravel()
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(len(weights), -1)
    return float(weights @ function(grid))


def noise(x: Floats, salt: int = 0) -> Floats:
    """Make standard normal noise from the bits of each point, so that a run can be repeated."""
    state = np.full(len(x), salt + 1, dtype=np.uint64)
    for column in np.ascontiguousarray(x.T).view(np.uint64):
        # The mixing step of SplitMix64 (Steele, Lea and Flood, 2014).
        state = (state * np.uint64(0x9E3779B97F4A7C15)) ^ column
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return special.ndtri(((state >> np.uint64(12)) + 0.5) / 2.0**52)


def _unit_points(rng: np.random.Generator, count: int, dimension: int, design: str) -> Floats:
    if design == "sobol":
        sobol = stats.qmc.Sobol(dimension, bits=52, rng=rng)
        return sobol.random_base2((count - 1).bit_length())[:count]
    if design == "lhs":
        return stats.qmc.LatinHypercube(dimension, rng=rng).random(count)
    return rng.random((count, dimension))


def _numbers(values: Any, marginal: Any) -> Floats:
    """A problem's function knows the words of a choice by their places."""
    if isinstance(marginal, Mapping) and "values" in marginal:
        values = [marginal["values"].index(word) for word in values]
    return np.asarray(values, dtype=float)


def _reference(values: Floats) -> Reference:
    return Reference(float(values.mean()), float(stats.sem(values)))
