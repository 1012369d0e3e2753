"""The ways in which a level's error may depend on its step h, each with a prior weight.

Under every hypothesis the error is σ hᵖ z(h), where z is a Gaussian process near a constant, as in
Gauss-Richardson extrapolation (arXiv 2401.07562). They differ in the order p and in the kind of z:

series   1 + a₁ρh^q + a₂(ρh^q)² + …, the expansion of a smooth problem, with q = 1 or 2.
drift    a further term of any higher order, as beside a singularity, or a logarithmic factor.
erratic  a part that is new at each level, as when a kink falls between the grid's points.

Here h is 1 at the coarsest level that follows the hypothesis.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from mlcf.core.runs import Floats, Mask
from mlcf.inference.refinement import Scale

LEAST_ORDER, _MOST_ORDER = 0.2, 10.0
# The orders that methods are designed to have, and their prior weights. The rest is fractional.
_WHOLE = {0.5: 0.04, 1.0: 0.2, 1.5: 0.03, 2.0: 0.22, 3.0: 0.04, 4.0: 0.08, 5.0: 0.005, 6.0: 0.005}
# A fractional order is lognormal, with this median and this spread.
_TYPICAL_ORDER, _ORDER_SPREAD = 1.4, 0.65
_RARE_BELOW = 0.4
# Fractional orders are tried at these logarithms of their ratio to the one that the levels show.
_OFFSETS = 0.004 * np.sinh(0.5 * np.arange(-9, 10))
_OFFSETS = np.sort(np.r_[_OFFSETS, np.outer([-1, 1], np.arange(0.33, 4, 0.22)).ravel()])
_SERIES_TERMS = 6
_ROUNDING = 1e-12
_LARGEST_EXPONENT = 150

# The kind, its q, its ρ, and the prior weight.
_SHAPES = [
    ("series", 1, 0.03, 0.03),
    ("series", 1, 0.1, 0.07),
    ("series", 1, 0.3, 0.12),
    ("series", 1, 1.0, 0.10),
    ("series", 2, 0.01, 0.03),
    ("series", 2, 0.1, 0.08),
    ("series", 2, 0.5, 0.08),
    ("series", 2, 2.0, 0.03),
    ("drift", 0.5, 0.02, 0.02),
    ("drift", 0.5, 0.2, 0.07),
    ("drift", 0.75, 1.0, 0.10),
    ("drift", 0.75, 5.0, 0.05),
    ("erratic", 0, 0.005, 0.02),
    ("erratic", 0, 0.05, 0.04),
    ("erratic", 0, 0.3, 0.04),
    ("erratic", 0, 2.0, 0.05),
]
# A level that follows one too coarse to converge is hardly far into convergence itself.
_LEAST_AFTER_A_STRAY, _UNLIKELY = 0.3, 0.1


@dataclass(frozen=True)
class Hypotheses:
    """covariance  (hypotheses, levels, levels) of the levels' errors, for σ = 1.
    weight, order  (hypotheses,) the prior probability, and the order in the scale's step.
    erratic        (hypotheses,) whether much of the error is new at each level.
    """

    covariance: Floats
    weight: Floats
    order: Floats
    erratic: Mask


def hypotheses(scale: Scale, seen_order: float, after_a_stray: bool) -> Hypotheses:
    """The orders lie densest around `seen_order`, where precise levels leave little room."""
    logs = scale.logs - scale.logs[-1]
    orders, widths, weights = _orders(seen_order, scale.whole)
    kept = orders * logs[0] < _LARGEST_EXPONENT
    orders, widths, weights = orders[kept], widths[kept], weights[kept]
    centred = logs - logs.mean()
    # This factor lets each order stand for those around it.
    around = np.exp(np.multiply.outer(widths**2, np.outer(centred, centred)))
    covariance = (_powers(logs, orders) * around)[:, None] * _shapes(logs)
    if scale.parts is not None and len(scale.parts) <= 3:
        sums, slowest = _sums(scale.parts, logs[0])
        covariance, orders = np.concatenate([covariance, sums]), np.append(orders, slowest)
        weights = np.append(weights, np.full(len(sums), 1 / len(sums))) / 2
    kinds, _, sizes, shares = map(np.array, zip(*_SHAPES, strict=True))
    if after_a_stray:
        shares = shares * np.where(sizes < _LEAST_AFTER_A_STRAY, _UNLIKELY, 1)
    return Hypotheses(
        covariance.reshape(-1, len(logs), len(logs)),
        np.outer(weights, shares / shares.sum()).ravel(),
        np.repeat(orders, len(_SHAPES)),
        np.tile((kinds == "erratic") & (sizes > 0.1), len(orders)),
    )


def _orders(seen: float, whole: bool) -> tuple[Floats, Floats, Floats]:
    """The orders, how far around it each one stands for, and their prior weights."""
    logs = np.log(np.clip(seen, LEAST_ORDER, _MOST_ORDER)) + _OFFSETS
    spacing = np.gradient(logs)
    weights = spacing * np.exp(-(((logs - np.log(_TYPICAL_ORDER)) / _ORDER_SPREAD) ** 2) / 2)
    weights *= np.where(logs < np.log(_RARE_BELOW), _UNLIKELY, 1)
    kept = (logs >= np.log(LEAST_ORDER)) & (logs <= np.log(_MOST_ORDER))
    orders, weights = np.exp(logs[kept]), weights[kept] / weights[kept].sum()
    widths = orders * spacing[kept] / 2
    if not whole:
        return orders, widths, weights
    return (
        np.append(orders, list(_WHOLE)),
        np.append(widths, np.zeros(len(_WHOLE))),
        np.append(weights * (1 - sum(_WHOLE.values())), list(_WHOLE.values())),
    )


def _powers(logs: Floats, orders: Floats) -> Floats:
    return np.exp(np.multiply.outer(orders, np.add.outer(logs, logs)))


def _shapes(logs: Floats) -> Floats:
    """(shapes, levels, levels) the covariance of z."""
    steps, own = np.exp(logs - logs[0]), np.eye(len(logs))
    products = np.outer(steps, steps)
    near = np.exp(-(np.subtract.outer(logs, logs) ** 2) / 18)

    def series(q: float, size: float) -> Floats:
        terms = np.arange(1, _SERIES_TERMS + 1)[:, None, None]
        return (size**2 * min(size, 1) ** (2 * terms - 2) * products ** (q * terms)).sum(axis=0)

    found = []
    for kind, q, size, _ in _SHAPES:
        if kind == "series":
            found.append(series(q, size))
        elif kind == "drift":
            found.append(size**2 * products**q * near + series(1, min(size, 0.3)))
        else:
            found.append(size**2 * own + series(1, 0.3))
    return (1 + np.array(found)) * (1 + _ROUNDING * own)


def _sums(parts: Floats, span: float) -> tuple[Floats, Floats]:
    """Errors that are a sum over the settings, each of its own order, and their lowest order."""
    parts = parts - parts[:, -1:]
    orders = np.array(list(itertools.product((1.0, 2.0, 4.0), repeat=len(parts))))
    covariance = sum(
        _powers(logs - logs.mean(), own)[:, None] * _shapes(logs)
        for logs, own in zip(parts, orders.T, strict=True)
    )
    # Two levels may share one setting, but their errors must not be taken as exactly related.
    covariance = covariance * (1 + _ROUNDING * np.eye(parts.shape[1]))
    slowest = np.where(parts[:, 0] > 0, orders * parts[:, 0] / span, np.inf).min(axis=1)
    return covariance, slowest


MOST_LEVELS = 7
# The prior probability that the coarsest level is a stray, and that a stray is followed by another.
_STRAY, _FURTHER_STRAY = 0.15, 0.4
# A further factor on the chance that all levels are strays but the last two.
_ONLY_TWO = 0.2
# And on a stray whose difference looks like any other: of the next one's sign, and a little larger.
_ORDERLY = 0.3
_SIZES = np.geomspace(0.2, 60, 11)
# The interval holds 95%, and three times the interval holds this much.
_NEARLY_ALL = 0.985
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Mixture:
    """Of normal distributions. The weights sum to 1."""

    weights: Floats
    means: Floats
    sds: Floats

    @cached_property
    def median(self) -> float:
        reach = np.abs(self.means).max() + self.sds.max()
        precision = 1e-3 * self.sds.min()
        return optimize.brentq(lambda x: self._below(x) - 0.5, -reach, reach, xtol=precision)

    @cached_property
    def half_width(self) -> float:
        return max(self._holding(0.95), self._holding(_NEARLY_ALL) / 3)

    def _below(self, x: float) -> float:
        return float(self.weights @ special.ndtr((x - self.means) / self.sds))

    def _holding(self, share: float) -> float:
        def excess(log: float) -> float:
            half = np.exp(log)
            return self._below(self.median + half) - self._below(self.median - half) - share

        ends = np.log([self.sds.min() / 10, np.ptp(self.means) + 10 * self.sds.max()])
        return float(np.exp(optimize.brentq(excess, *ends, xtol=1e-3)))


class Extrapolation:
    """`differences` (n,) are between the means of n + 1 levels, in a unit that keeps them near 1.

    `covariance` (n + 1, n + 1) is of their sampling errors and, last, that of the finest mean.
    """

    def __init__(self, differences: Floats, covariance: Floats, scales: Sequence[Scale]) -> None:
        self._count = count = len(differences)
        sizes = np.sqrt(differences**2 + np.diag(covariance)[:-1])
        self._windows: list[_Window] = []
        odds, first = 0.0, max(count + 1 - MOST_LEVELS, 0)
        for start in range(first, count):
            going_on = _STRAY if start == first else _FURTHER_STRAY
            for number, scale in enumerate(scales):
                own, stray = scale.at(range(start, count + 1)), start > first
                window = _Window(differences[start:], covariance[start:, start:], own, stray)
                window.label = start, number
                window.prior += odds + np.log((1 - going_on) * _ONLY_TWO ** (start == count - 1))
                self._windows.append(window)
            if start + 1 < count:
                odds += np.log(going_on) + _stray_density(*sizes[start : start + 2])
                coarse, fine = differences[start : start + 2] * np.sign(differences[start + 1])
                odds += np.log(_ORDERLY) * (1.2 * fine < coarse < 20 * fine)

    @cached_property
    def correction(self) -> Mixture:
        """What to add to the finest level's estimated mean, whose sampling error it includes."""
        return self._mixture(self._weights, 1.0, with_sampling=True)

    @cached_property
    def bias(self) -> Mixture:
        """The exact model's mean less the finest level's true mean."""
        return self._mixture(self._weights, 1.0, with_sampling=False)

    @cached_property
    def sampling_part(self) -> float:
        """Of the squared half-width: what it would gain if all sampling variances doubled."""
        noisier = self._mixture(self._posterior(2.0), 2.0, with_sampling=True)
        return noisier.half_width**2 - self.correction.half_width**2

    @cached_property
    def gradient(self) -> Floats:
        """(n,) how the correction moves with each difference, through the order too."""
        found, centre, half = np.zeros(self._count), self.bias.median, self.bias.half_width
        moved = [np.clip(it.moments(1.0, False)[0] - centre, -half, half) for it in self._windows]
        mean = sum((w * it).sum() for w, it in zip(self._weights, moved, strict=True))
        for window, weights, own in zip(self._windows, self._weights, moved, strict=True):
            found[window.label[0] :] += window.gradient(weights, own - mean)
        return found

    @cached_property
    def scale(self) -> int:
        """The likeliest of the scales."""
        numbers = [window.label[1] for window in self._windows]
        return int(np.bincount(numbers, [weights.sum() for weights in self._weights]).argmax())

    @cached_property
    def order(self) -> float:
        """The median order of convergence, in the step of that scale."""
        pairs = zip(self._windows, self._weights, strict=True)
        each = [(it.order, w.sum(axis=1)) for it, w in pairs if it.label[1] == self.scale]
        return _median(*map(np.concatenate, zip(*each, strict=True)))

    @cached_property
    def strays(self) -> int:
        """How many of the coarsest levels that were looked at are more likely strays than not."""
        starts = np.array([window.label[0] for window in self._windows])
        found = int(_median(starts, np.array([weights.sum() for weights in self._weights])))
        return found if found > starts[0] else 0

    @cached_property
    def erratic(self) -> float:
        """The probability that much of the error is new at each level."""
        pairs = zip(self._windows, self._weights, strict=True)
        return float(sum(weights[window.erratic].sum() for window, weights in pairs))

    @cached_property
    def _weights(self) -> list[Floats]:
        return self._posterior(1.0)

    def _posterior(self, noise: float) -> list[Floats]:
        logs = [window.evidence(noise) for window in self._windows]
        largest = max(it.max() for it in logs)
        weights = [np.exp(it - largest) for it in logs]
        total = sum(it.sum() for it in weights)
        return [it / total for it in weights]

    def _mixture(self, weights: list[Floats], noise: float, with_sampling: bool) -> Mixture:
        parts = []
        for window, own in zip(self._windows, weights, strict=True):
            if (kept := own > _NEGLIGIBLE).any():
                means, variances = window.moments(noise, with_sampling)
                parts.append([own[kept], means[kept], np.sqrt(variances[kept])])
        shares, means, sds = np.concatenate(parts, axis=1)
        return Mixture(shares / shares.sum(), means, sds)


class _Window:
    """The hypotheses for the levels from one onwards. Arrays are (hypotheses, σ, directions).

    In the directions that it finds, both the signal and the sampling errors are independent.
    """

    label: tuple[int, int]

    def __init__(
        self, differences: Floats, noise: Floats, scale: Scale, after_a_stray: bool
    ) -> None:
        found = hypotheses(scale, seen_order(differences, scale.logs), after_a_stray)
        count = len(differences)
        # From the levels' errors to their differences and, last, what is left beyond the finest.
        change = np.eye(count + 1, k=1) - np.eye(count + 1)
        signal = change @ found.covariance @ change.T
        sizes = np.sqrt(np.einsum("hii->hi", signal))
        signal /= sizes[:, :, None] * sizes[:, None]
        factor = np.linalg.cholesky(signal + 1e-13 * np.eye(count + 1))
        whiten = np.linalg.inv(factor[:, :-1, :-1]) / sizes[:, None, :-1]
        spectrum, directions = np.linalg.eigh(whiten @ noise[:-1, :-1] @ whiten.swapaxes(1, 2))
        self._project = directions.swapaxes(1, 2) @ whiten
        self._noise = np.maximum(spectrum, 1e-15 * spectrum[:, -1:])[:, None]
        self._seen = (self._project @ differences)[:, None]
        self._loading = (factor[:, -1:, :-1] * sizes[:, -1, None, None]) @ directions
        self._unseen = (factor[:, -1, -1] * sizes[:, -1])[:, None] ** 2
        self._shared, self._sampling = (self._project @ noise[:-1, -1])[:, None], noise[-1, -1]
        least = self._noise[:, :, 0]
        clear = np.maximum(self._seen**2 - 9 * self._noise, 0).mean(axis=2)
        self._signal = (least + clear) * _SIZES**2
        # No size is favoured, but for those too small to show, which would claim too much.
        self.prior = np.log(found.weight[:, None] * self._signal / (self._signal + least))
        diagonal = np.einsum("hii->hi", factor)[:, :-1] * sizes[:, :-1]
        self.prior -= np.log(diagonal * np.sqrt(2 * np.pi)).sum(axis=1, keepdims=True)
        self.order, self.erratic = found.order, found.erratic

    def evidence(self, noise: float) -> Floats:
        """The logarithm of prior times likelihood, with sampling variances `noise` times theirs."""
        total = self._signal[:, :, None] + noise * self._noise
        return self.prior - (np.log(total) + self._seen**2 / total).sum(axis=2) / 2

    def moments(self, noise: float, with_sampling: bool) -> tuple[Floats, Floats]:
        signal, own = self._signal[:, :, None], noise * self._noise
        shared, total = noise * with_sampling * self._shared, signal + own
        means = ((signal * self._loading - shared) * self._seen / total).sum(axis=2)
        left = (signal * self._loading * (self._loading * own + 2 * shared) - shared**2) / total
        left = left.sum(axis=2) + noise * with_sampling * self._sampling
        return means, self._signal * self._unseen + np.maximum(left, 0)

    def gradient(self, weights: Floats, moved: Floats) -> Floats:
        """A difference moves each hypothesis's answer, and the weights of the `moved` ones."""
        signal = self._signal[:, :, None]
        each = (signal * self._loading - moved[:, :, None] * self._seen) / (signal + self._noise)
        return np.einsum("hi,hij->j", (weights[:, :, None] * each).sum(axis=1), self._project)


def seen_order(differences: Floats, logs: Floats) -> float:
    """The order that the sizes of the last two differences show, or the least one if none does."""
    if len(differences) < 2 or not differences[-2:].all():
        return 1.0
    coarse, fine = logs[-3] - logs[-2], logs[-2] - logs[-1]
    ratio = np.log(abs(differences[-2])) - np.log(abs(differences[-1]))

    def excess(order: float) -> float:
        shape = np.log(-np.expm1(-order * coarse)) - np.log(-np.expm1(-order * fine))
        return float(order * coarse + shape - ratio)

    if excess(LEAST_ORDER) >= 0:
        return LEAST_ORDER
    return 100.0 if excess(100) <= 0 else optimize.brentq(excess, LEAST_ORDER, 100)


def _stray_density(size: float, next_size: float) -> float:
    """The logarithm of the density of a stray's difference: of either sign and nearly any size."""
    spread = 1.5
    distance = (np.log(size / next_size) - 1) / spread
    return float(-np.log(2 * size * np.pi * spread * (1 + distance**2)))


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
