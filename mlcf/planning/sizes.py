"""Which levels to use, and how many points for each term, from the terms' learning curves."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import ANY_TERM, Floats, Integers
from mlcf.planning.learning_curves import SIZES, Curves
from mlcf.planning.nesting import Tally

_TINY = 1e-300
_REWEIGHTINGS = 6
_ALL_SUBSETS = 6  # of up to this many cheap models


@dataclass(frozen=True)
class Path:
    """A choice of levels, with what it would take to go on with them.

    used      (m,) the levels, coarsest first; the last is the finest of all.
    costs     (m,) of one run at each.
    have      (m,) the size of each term once the runs so far are nested.
    least     (m,) the smallest sizes to go on with.
    entry     the cost of nesting the runs so far.
    variance  (m, SIZES, outputs) that each term adds to the estimate: its learning curve.
    """

    used: tuple[int, ...]
    costs: Floats
    have: Integers
    least: Integers
    entry: float
    variance: Floats

    def cost(self, sizes: Floats | Integers) -> Floats:
        """Of growing the terms to `sizes`."""
        return self.entry + (sizes - self.have) @ self.costs

    def predicted(self, sizes: Floats | Integers) -> Floats:
        """The variance of each output's estimate."""
        at = np.interp(np.log(np.maximum(sizes, 1)), np.log(SIZES), np.arange(len(SIZES)))
        below = np.minimum(at.astype(int), len(SIZES) - 2)
        share, terms = (at - below)[:, None], np.arange(len(sizes))
        ends = self.variance[terms, below] ** (1 - share) * self.variance[terms, below + 1] ** share
        return ends.sum(axis=0)


@dataclass(frozen=True)
class Plan:
    path: Path
    sizes: Floats

    @property
    def cost(self) -> float:
        return float(self.path.cost(self.sizes))

    @property
    def variance(self) -> Floats:
        return self.path.predicted(self.sizes)


def paths(
    tally: Tally, curves: Curves, order: Sequence[int], costs: Floats, fewest: int
) -> Iterator[Path]:
    """The choices among the models that have been measured, each nested in the given `order`."""
    kept = {order[-1], *tally.term[tally.term != ANY_TERM].tolist()}.intersection(curves.known)
    free = [level for level in order if level in curves.known and level not in kept]
    if len(free) <= _ALL_SUBSETS:
        subsets = {
            own for size in range(len(free) + 1) for own in itertools.combinations(free, size)
        }
    else:
        # Leave out a first stretch and at most one more, or take every second, third, … model.
        starts = range(len(free) + 1)
        subsets = {(*free[a:b], *free[b + 1 :]) for a in starts for b in starts[a:]}
        subsets |= {tuple(free[a::step]) for a in starts for step in starts[2:]}
        subsets |= set(itertools.combinations(free, 2))
    for subset in sorted(subsets):
        used = tuple(level for level in order if level in kept or level in subset)
        (have, missing), own = tally.nested(used), costs[list(used)]
        yield Path(used, own, have, np.maximum(have, fewest), float(missing @ own), curves.of(used))


def within_budget(path: Path, weights: Floats, budget: float, most: Integers) -> Plan | None:
    """The sizes, none above `most`, that make Σ weights · variance least for a further `budget`."""
    sizes, _ = _frontier(path, weights)
    sizes = np.minimum(sizes, np.maximum(most, path.have))
    costs = path.cost(sizes)
    if costs[0] > budget:
        return None
    return Plan(path, np.array([np.interp(budget, costs, column) for column in sizes.T]))


def within_variance(path: Path, allowed: Floats) -> Plan:
    """The cheapest sizes at which no output's variance is above what it is allowed.

    Where no tabulated size is enough, the largest.
    """
    allowed = np.maximum(allowed, _TINY)
    emphasis = np.ones(len(allowed))
    plans = []
    for _ in range(_REWEIGHTINGS if len(allowed) > 1 else 1):
        sizes, steps = _frontier(path, emphasis * allowed.min() / allowed)
        variance = sum(curve[column] for curve, column in zip(path.variance, steps.T, strict=True))
        with np.errstate(over="ignore"):
            excess = np.clip(variance / allowed, _TINY, 1 / _TINY)
        enough = min(int(np.sum(excess.max(axis=1) > 1)), len(sizes) - 1)
        plans.append(Plan(path, sizes[enough]))
        emphasis *= np.maximum(excess[enough] / excess[enough].max(), 1e-3)
    return min(plans, key=lambda plan: plan.cost)


def whole_sizes(plan: Plan, budget: float) -> Integers:
    """Round down, then spend what that leaves of `budget` on the finest terms that it can buy."""
    path = plan.path
    sizes = np.maximum(np.floor(plan.sizes + 1e-9), path.have)
    for term in range(len(sizes) - 1, 0, -1):
        larger = sizes.copy()
        larger[: term + 1] = np.maximum(sizes[: term + 1], np.ceil(plan.sizes[term] - 0.3))
        if path.cost(larger) <= budget:
            sizes = larger
    rest = (min(budget, plan.cost * (1 + 1e-12)) - path.cost(sizes)) // path.costs[0]
    sizes[0] += np.clip(rest, 0, 4 * sizes[0])
    return sizes.astype(np.int64)


def rounded_up(plan: Plan, budget: float) -> Integers:
    """The next whole sizes, if `budget` pays for them."""
    sizes = np.ceil(plan.sizes - 1e-9).astype(np.int64)
    return sizes if plan.path.cost(sizes) <= budget else whole_sizes(plan, budget)


def _frontier(path: Path, weights: Floats) -> tuple[Floats, Integers]:
    """Ever larger nested sizes, each step going where the variance falls most for its cost.

    Also gives the position in `SIZES` that each term has reached.
    """
    least = path.least
    first = np.searchsorted(SIZES, least, side="right") - 1
    gains = -np.diff(path.variance @ weights, axis=1) / np.outer(path.costs, np.diff(SIZES))
    # A curve may be flat before it falls, so a step is worth as much as the best one after it.
    gains = np.maximum.accumulate(np.maximum(gains, 0)[:, ::-1], axis=1)[:, ::-1]
    terms, at = np.nonzero(np.arange(len(SIZES) - 1) >= first[:, None])
    order = np.lexsort((SIZES[at] * path.costs[terms], -gains[terms, at]))
    taken = np.zeros((len(order) + 1, len(least)), dtype=np.int64)
    taken[np.arange(1, len(taken)), terms[order]] = 1
    steps = first + taken.cumsum(axis=0)
    sizes = np.maximum(SIZES[steps], least)
    return np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1], steps
