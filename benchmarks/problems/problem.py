"""What a benchmark problem is, and the quadrature that gives most of them their answers."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, SupportsFloat

import numpy as np
from scipy import special

from mlcf.core.level import Level
from mlcf.core.runs import Floats, Mask, Points
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Posterior, input_model
from mlcf.inputs.model import CubeModel, InputModel
from mlcf.planning.goal import Goal


@dataclass(frozen=True)
class Problem:
    """function   (points (n, d), level) -> (n,)
    answer     computes the finest level's mean, by a formula or by quadrature.
    smooth     the function is analytic and free of noise.
    inputs     frozen distributions, or None for a posterior, which has
    draws      (replicate, n) -> the first n draws of that replicate's stream.
    costs      of one run at each level.
    sizes      points for each term, about 120 in all, to compare estimators on the same runs.
    budget     and `tolerance` are goals for a planner; `draw_cost` is that of a draw never run.
    """

    name: str
    function: Callable[[Floats, int], Floats]
    answer: Callable[[], SupportsFloat]
    smooth: bool
    inputs: Any = None
    draws: Callable[[int, int], Points] | None = None
    costs: tuple[float, ...] = (1.0,)
    sizes: tuple[int, ...] = (120,)
    budget: float | None = None
    tolerance: float | None = None
    draw_cost: float = 0.0

    @functools.cached_property
    def mean(self) -> float:
        return float(self.answer())

    @property
    def dimension(self) -> int:
        return self.points(0, 1).x.shape[1]

    def points(self, replicate: int, count: int, design: str = "iid", group: int = 0) -> Points:
        """Of the design, or a posterior's first draws. Groups are independent of each other."""
        if self.draws is not None:
            return self.draws(replicate, count)
        model = input_model(self.inputs)
        assert isinstance(model, CubeModel)
        seed = (zlib.crc32(self.name.encode()), replicate, group)
        unit = unit_points(design, model.dimension, 0, count, seed)
        return Points.group(model.from_unit(unit), design, chain=group)

    def term(self, x: Floats, level: int) -> Floats:
        return self.function(x, level) - (self.function(x, level - 1) if level else 0)

    def levels(
        self, replicate: int, design: str = "iid", sizes: Sequence[int] | None = None
    ) -> list[Level]:
        """Disjoint terms, ready for `mlcf.estimate(levels, problem.inputs)`."""
        sizes = self.sizes if sizes is None else sizes
        if self.draws is None:
            parts = [self.points(replicate, n, design, term) for term, n in enumerate(sizes)]
        else:
            stream, ends = self.draws(replicate, sum(sizes)), np.cumsum(sizes)
            parts = [stream[end - n : end] for n, end in zip(sizes, ends, strict=True)]
        return [
            Level(p.x, self.term(p.x, term), p.scores, design=p.design, chain=p.chain, draw=p.draw)
            for term, p in enumerate(parts)
        ]

    def simulate(self, points: Points, wanted: Mask) -> Floats:
        """The simulator, as `mlcf.planning.adaptive.adapt` calls it."""
        values = np.full((*wanted.shape, 1), np.nan)
        for level in np.flatnonzero(wanted.any(axis=0)):
            rows = wanted[:, level]
            values[rows, level, 0] = self.function(points.x[rows], int(level))
        return values

    def source(self, replicate: int) -> InputModel:
        if self.draws is None:
            return input_model(self.inputs)
        return Posterior(functools.partial(self.draws, replicate))

    def goal(self, replicate: int, **aims: Any) -> Goal:
        """`aims` are a `budget`, a `tolerance` or both."""
        return Goal(len(self.costs), self.costs, draw_cost=self.draw_cost, seed=replicate, **aims)


def gauss_mean(
    function: Callable[[Floats], Floats], inputs: Sequence[Any], orders: Sequence[int]
) -> float:
    """By a tensor rule: Gauss-Legendre on uniform inputs, Gauss-Hermite on (log)normal ones."""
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
    """Standard normal noise, from the bits of each point, so that a run can be repeated."""
    state = np.full(len(x), salt + 1, dtype=np.uint64)
    for column in np.ascontiguousarray(x.T).view(np.uint64):
        # The mixing step of SplitMix64 (Steele, Lea and Flood, 2014).
        state = (state * np.uint64(0x9E3779B97F4A7C15)) ^ column
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return special.ndtri(((state >> np.uint64(12)) + 0.5) / 2.0**52)
