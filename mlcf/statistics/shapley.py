"""Sobol indices and Shapley effects of a cheap function, by redrawing some of its inputs.

All of them come from pairs of points that share the other inputs. The pairs are drawn in normal
scores, where the Gaussian copula gives exact conditional draws. Nothing here knows of runs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from mlcf.core.runs import TINY, Floats, Integers, Mask
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated
from mlcf.inputs.marginals import Discrete

# It takes (n, d) inputs to (n, k) outputs.
Function = Callable[[Floats], Floats]

SCRAMBLINGS = 8
# Up to this many players, every coalition is evaluated. With more, their orders are sampled.
_MOST_ENUMERATED = 6
_MOST_ORDERS, _ORDER_WORK = 1024, 2**23
_PILOT, _MOST_TILTS = 1024, 3
_GIBBS_SWEEPS = 6
# Sobol points need no control variate in few dimensions, and gain nothing from a poor one.
_FEW_INPUTS, _LEAST_EXPLAINED, _DEGREE = 4, 0.75, 3
_STREAM = 10


class PickFreeze:
    """`count` pairs of points in independent scramblings, whose spread shows the error.

    Its figures are (scramblings, sets, k) variances, to be divided by its `variance`. If an
    output's variance lies far out in one tail, some of the first points are shifted there. A pair
    is exchangeable, so it is weighted by the mean of its members' density ratios.

    A sum of Hermite polynomials in single scores is carried along as a control variate, since its
    own figures are known exactly. So evaluations have 2k columns: the function's, and then its.
    """

    def __init__(self, function: Function, inputs: Stated, count: int, seed: int) -> None:
        self._function, self._inputs, self._count = function, inputs, count
        self._seed, self._random = seed, np.random.default_rng(seed)
        self._varying = np.array(inputs.varying)
        self._correlation = inputs.score_correlation[np.ix_(self._varying, self._varying)]
        self._factor = np.linalg.cholesky(self._correlation)
        self._dependent = np.flatnonzero(np.count_nonzero(self._correlation, axis=0) > 1)
        marginals = [inputs.columns[column] for column in self._varying[self._dependent]]
        self._hidden = [(j, each) for j, each in enumerate(marginals) if isinstance(each, Discrete)]
        d, size = inputs.dimension, count // SCRAMBLINGS
        seeds = [(_STREAM, seed, block) for block in range(SCRAMBLINGS)]
        unit = np.vstack([unit_points("sobol", 2 * d, 0, size, each) for each in seeds])
        self._a, self._b = (special.ndtri(unit[:, half::2]) @ self._factor.T for half in (0, 1))
        white = special.ndtri(unit_points("sobol", d, 0, _PILOT, (_STREAM, seed)))
        pilot = function(self._inputs_at(white @ self._factor.T))
        self._tilts = np.linalg.solve(self._factor.T, _shifts_to_tails(white, pilot).T).T
        self._control = self._control_variate(white @ self._factor.T, pilot)
        tilted = np.arange(count) % size * len(self._tilts) // size
        self._a += (self._tilts @ self._correlation)[tilted]
        self._x_a, self._x_b = self._inputs_at(self._a), self._inputs_at(self._b)
        self._at_a = self._evaluated(self._x_a, self._a)
        self._at_b = self._evaluated(self._x_b, self._b)
        everything = np.ones((1, d), dtype=bool)
        self.variance = self._controlled(self._half_square(self._at_b), everything)

    def sobol(self, sets: Mask) -> tuple[Floats, Floats]:
        """The first-order and total variances of (sets, d) inputs that depend on no others.

        The total is Jansen's (1999) estimator. The first-order one is a product of two differences
        as in Owen (2013), doi:10.1145/2457459.2457460, so that a small index has a small error.
        """
        (at_a, ratio_a), (at_b, ratio_b), first, total = self._at_a, self._at_b, [], []
        for members in sets[:, None, self._varying]:
            (ab, ratio_ab), (ba, ratio_ba) = self._redrawn(members), self._redrawn(~members)
            weights = 4 / (ratio_a + ratio_b + ratio_ab + ratio_ba)
            from_a, from_b = at_a - ab, ba - at_b
            first.append(self._controlled(weights * from_a * from_b / 2, members))
            total.append(self._controlled(weights * (from_a**2 + from_b**2) / 4, members))
        return np.hstack(first), np.hstack(total)

    def shapley(self, players: Mask) -> Floats:
        """The Shapley values of (players, d) disjoint sets of inputs, which must cover all.

        A coalition is worth the mean variance that is left when all other inputs are known, as in
        Song, Nelson and Staum (2016), doi:10.1137/15M1048070.
        """
        players = players[:, self._varying]
        if len(players) <= _MOST_ENUMERATED:
            return self._over_coalitions(players)
        most = np.clip(_ORDER_WORK / (len(self._dependent) + 1) ** 3, SCRAMBLINGS, _MOST_ORDERS)
        count = min(2 ** int(np.log2(most)), self._count)
        seeds = [(_STREAM, self._seed, block, 1) for block in range(SCRAMBLINGS)]
        keys = [unit_points("sobol", len(players), 0, count // SCRAMBLINGS, it) for it in seeds]
        orders = np.vstack([self._random.permutation(each) for each in keys]).argsort(axis=1)
        # An order and its reverse together are exact for all that involves only two players.
        return (self._along(orders, players) + self._along(orders[:, ::-1], players)) / 2

    @staticmethod
    def shapley_evaluations(players: int) -> int:
        """How often `shapley` evaluates the function for each pair."""
        return 2**players if players <= _MOST_ENUMERATED else 2 * players

    def _over_coalitions(self, players: Mask) -> Floats:
        count = len(players)
        values = np.repeat(self.variance / count, count, axis=1)
        for code in range(1, 2**count - 1):
            inside = (code >> np.arange(count)) % 2 == 1
            size = inside.sum()
            weights = np.where(inside, 1 / size, -1 / (count - size)) / special.comb(count, size)
            values += weights[:, None] * self._worth(players[inside].any(axis=0)[None])
        return values

    def _along(self, orders: Integers, players: Mask) -> Floats:
        """Each player's gain as it joins, with one of the `orders` for each stretch of pairs."""
        count = len(orders)
        gains = np.zeros((count, len(players), self.variance.shape[-1]))
        members, before = np.zeros((count, players.shape[1]), dtype=bool), np.zeros(1)
        for joining in orders.T:
            members |= players[joining]
            after = self._worth(members)[:, 0]
            gains[np.arange(count), joining], before = after - before, after
        return gains.reshape(SCRAMBLINGS, -1, *gains.shape[1:]).mean(axis=1)

    def _worth(self, members: Mask) -> Floats:
        return self._controlled(self._half_square(self._redrawn(members)), members)

    def _half_square(self, other: tuple[Floats, Floats]) -> Floats:
        """Half the weighted squared distance between the outputs at the first points and others."""
        (values, ratios), (others, other_ratios) = self._at_a, other
        return (values - others) ** 2 / (ratios + other_ratios)

    def _controlled(self, terms: Floats, members: Mask) -> Floats:
        """The mean of the `terms` over each scrambling or stretch, less the control's error.

        By Mehler's formula, Hermite polynomials of degree p correlate as their scores do, to the
        power p. That gives the variance which the control has when the `members` are redrawn.
        """
        parts, dependent = max(len(members), SCRAMBLINGS), self._dependent
        own, control = np.split(terms.reshape(parts, -1, terms.shape[1]).mean(axis=1), 2, axis=1)
        alone = members & ~np.isin(np.arange(members.shape[1]), dependent)
        exact = alone @ (self._control**2).sum(axis=0)
        if len(dependent) and self._control.any():
            correlation = self._correlation[np.ix_(dependent, dependent)]
            shared = correlation @ self._precision(~members[:, dependent]) @ correlation
            for power, weights in enumerate(self._control[:, dependent], start=1):
                exact += ((correlation**power - shared**power) @ weights * weights).sum(axis=1)
        return (own - control + exact)[:, None]

    def _redrawn(self, members: Mask) -> tuple[Floats, Floats]:
        """The outputs and density ratios at the first points, with some inputs drawn again given
        the others. Each row of `members` names those inputs for an equal stretch of the points."""
        fresh = np.repeat(members, self._count // len(members), axis=0)
        scores, x = np.where(fresh, self._b, self._a), self._x_a.copy()
        x[:, self._varying] = np.where(fresh, self._x_b[:, self._varying], x[:, self._varying])
        dependent = self._dependent
        split = members[:, dependent] @ (self._correlation[np.ix_(dependent, dependent)] != 0)
        if (split & ~members[:, dependent]).any():
            scores[:, dependent] = self._conditional(~members[:, dependent])
            for j, column in zip(dependent, self._varying[dependent], strict=True):
                rows = fresh[:, j]
                x[rows, column] = self._inputs.columns[column].from_normal(scores[rows, j])
        return self._evaluated(x, scores)

    def _conditional(self, kept: Mask) -> Floats:
        """The dependent inputs' scores given the `kept` ones, by Matheron's rule.

        A discrete input reveals only the range in which its score lies. So that score is first
        drawn again within its range, by Gibbs sampling if there are several.
        """
        dependent = self._dependent
        correlation = self._correlation[np.ix_(dependent, dependent)]
        precision = self._precision(kept)
        a, b = (z[:, dependent].reshape(len(kept), -1, len(dependent)) for z in (self._a, self._b))
        for j, marginal in self._hidden * (_GIBBS_SWEEPS if len(self._hidden) > 1 else 1):
            sd = np.where(kept[:, j], precision[:, j, j], 1)[:, None] ** -0.5
            mean = a[..., j] - sd**2 * np.einsum("gnd,gd->gn", a, precision[:, j])
            edges = np.concatenate([[-np.inf], special.ndtri(marginal.cumulative[:-1]), [np.inf]])
            step = np.searchsorted(edges[1:-1], a[..., j], side="right")
            low, high = (special.ndtr((edges[step + end] - mean) / sd) for end in (0, 1))
            drawn = mean + sd * special.ndtri(self._random.uniform(low, high))
            a[..., j] = np.where(np.isfinite(drawn), drawn, a[..., j])
        return (b + (a - b) @ (precision @ correlation)).reshape(self._count, -1)

    def _precision(self, kept: Mask) -> Floats:
        """For each row, the inverse of the `kept` dependent scores' correlations, amid zeros."""
        both = kept[:, :, None] & kept[:, None]
        correlation = self._correlation[np.ix_(self._dependent, self._dependent)]
        return np.linalg.inv(np.where(both, correlation, np.eye(len(correlation)))) * both

    def _inputs_at(self, scores: Floats) -> Floats:
        x = np.tile([marginal.support[0] for marginal in self._inputs.columns], (len(scores), 1))
        x = x.astype(float)
        for column, z in zip(self._varying, scores.T, strict=True):
            x[:, column] = self._inputs.columns[column].from_normal(z)
        return x

    def _evaluated(self, x: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """The (n, 2k) outputs and controls, and the (n, 1) ratio of the first points' density to
        that of the inputs."""
        values = self._function(x)
        terms = zip(_hermite(scores, len(self._control)), self._control, strict=True)
        control = sum((basis @ weights for basis, weights in terms), np.zeros_like(values))
        halves = ((self._tilts @ self._correlation) * self._tilts).sum(axis=1) / 2
        ratios = np.exp(scores @ self._tilts.T - halves).mean(axis=1, keepdims=True)
        return np.hstack([values, control]), ratios

    def _control_variate(self, scores: Floats, values: Floats) -> Floats:
        """(degree, d, k) the polynomials' coefficients, by least squares."""
        count, d = scores.shape
        degree = min(count // (2 * d), _DEGREE) * (d > _FEW_INPUTS and not self._hidden)
        basis = np.hstack([*_hermite(scores, degree), np.ones((count, 1))])
        weights = np.linalg.solve(basis.T @ basis + 1e-9 * np.eye(basis.shape[1]), basis.T @ values)
        left = ((values - basis @ weights) ** 2).sum(axis=0) / (count - basis.shape[1])
        useful = left < (1 - _LEAST_EXPLAINED) * values.var(axis=0)
        return (weights[:-1] * useful).reshape(degree, d, values.shape[1])


def _hermite(scores: Floats, degree: int) -> list[Floats]:
    """The orthonormal Hermite polynomials of each score, from degree 1."""
    each = [np.ones_like(scores), scores]
    for p in range(1, degree):
        each.append((scores * each[p] - p**0.5 * each[p - 1]) / (p + 1) ** 0.5)
    return each[1 : degree + 1]


def _shifts_to_tails(white: Floats, values: Floats) -> Floats:
    """(1, 2 or 4, d) shifts of independent scores, of which the first is none.

    Each points the way in which an output grows, as far as the centre of its variance.
    """
    directions = white.T @ (values.argsort(axis=0).argsort(axis=0) / len(values) - 0.5)
    directions /= np.linalg.norm(directions, axis=0)
    squares = (values - values.mean(axis=0)) ** 2
    reach = (squares * (white @ directions)).sum(axis=0) / (squares.sum(axis=0) + TINY)
    heavy = [j for j in np.argsort(-np.abs(reach))[:_MOST_TILTS] if abs(reach[j]) > 1]
    shifts = np.zeros((2 ** len(heavy).bit_length(), len(directions)))
    shifts[1 : len(heavy) + 1] = (directions * reach).T[heavy]
    return shifts


def as_masks(sets: Sequence[Sequence[int]], columns: int) -> Mask:
    """(sets, columns) whether each column is in each set."""
    masks = np.zeros((len(sets), columns), dtype=bool)
    for mask, members in zip(masks, sets, strict=True):
        mask[list(members)] = True
    return masks
