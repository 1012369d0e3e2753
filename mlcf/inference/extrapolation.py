"""The ways in which a level's error may depend on its step h, each with a prior weight.

Under every hypothesis the error is σ hᵖ z(h), where z is a Gaussian process near a constant, as in
Gauss-Richardson extrapolation (arXiv 2401.07562). They differ in the order p and in the kind of z:

series   1 + a₁ρh^q + a₂(ρh^q)² + …, the expansion of a smooth problem, with q = 1 or 2.
drift    a further term of any higher order, as beside a singularity, or a logarithmic factor.
erratic  a part that is new at each level, as when a kink falls between the grid's points.

Here h is 1 at the coarsest level that follows the hypothesis. If several settings are refined at
unrelated rates, each may have such an error of its own, and each pair a product of the two, as in
the combination technique of Griebel, Schneider and Zenger (1992).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from mlcf.core.runs import Floats, Mask
from mlcf.inference.refinement import Scale
from mlcf.inputs.designs import unit_points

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
_SHAPE_SIZES, _SHAPE_WEIGHTS = np.array([shape[2:] for shape in _SHAPES]).T
_ERRATIC = np.array([kind == "erratic" and size > 0.1 for kind, _, size, _ in _SHAPES])

# For errors of several settings: how many hypotheses are drawn, and the share of plain ones.
_CHAINED, _UNCHAINED, _STREAM = (512, 0.95), (4096, 0.5), 12
_COMMON = np.array([1.0, 2.0, 4.0])
# The relative spread that a drawn order stands for, and the spread of a size's logarithm.
_ORDER_WIDTH, _SIZE_SPREAD = 0.07, 1.5
# The most that a stray exceeds its setting's error, and the least that a product is of the smaller.
_STRAY_SIZE, _LEAST_PRODUCT = 100.0, 0.003
_HALF_ORDERS = 0.25

# Only the finest levels count: this many of a chain, and this many of any other set.
MOST_LEVELS, _MOST_UNCHAINED = 7, 16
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
class Hypotheses:
    """The ways in which some levels may converge.

    covariance     (hypotheses, levels, levels) of the levels' errors, for σ = 1.
    weight, order  (hypotheses,) the prior probability, and the order in the scale's step.
    first_order    (hypotheses,) the order in the first setting.
    erratic        (hypotheses,) whether much of the error is new at each level.
    """

    covariance: Floats
    weight: Floats
    order: Floats
    first_order: Floats
    erratic: Mask


def hypotheses(scale: Scale, differences: Floats, after_a_stray: bool) -> Hypotheses:
    """List the hypotheses for some levels. Only a chain of levels can have one common step."""
    shares = _SHAPE_WEIGHTS * np.where(
        after_a_stray & (_SHAPE_SIZES < _LEAST_AFTER_A_STRAY), _UNLIKELY, 1
    )
    shares /= shares.sum()
    if not scale.is_chain:
        return _of_each_setting(scale, shares)
    common = _of_one_step(scale, shares, seen_order(differences, scale.logs))
    if scale.parts is None:
        return common
    separate = _of_each_setting(scale, shares)
    both = Hypotheses(
        *map(np.concatenate, zip(vars(common).values(), vars(separate).values(), strict=True))
    )
    return replace(both, weight=both.weight / 2, first_order=both.order * scale.unit)


def _of_one_step(scale: Scale, shares: Floats, seen: float) -> Hypotheses:
    """The orders lie densest around the `seen` one, where precise levels leave little room."""
    logs = scale.logs - scale.logs[-1]
    orders, widths, weights = _orders(seen, scale.whole)
    kept = orders * logs[0] < _LARGEST_EXPONENT
    covariance = _powers(logs, orders[kept], widths[kept])[:, None] * _shapes(logs)
    orders = np.repeat(orders[kept], len(_SHAPES))
    return Hypotheses(
        covariance.reshape(-1, len(logs), len(logs)),
        np.outer(weights[kept], shares).ravel(),
        orders,
        orders * scale.unit,
        np.tile(_ERRATIC, kept.sum()),
    )


def _of_each_setting(scale: Scale, shares: Floats) -> Hypotheses:
    """Draw errors that are a sum over the settings and their pairs, as a grid would be too large.

    In a plain draw the settings' errors have common orders, one shape and like sizes. Otherwise
    each has its own, and its coarsest value may be a stray, with a large error at each such level.
    A chain cannot show a product apart from a sum, so its plain draws have none.
    """
    steps, own = scale.steps - scale.steps.max(axis=1, keepdims=True), np.eye(len(scale.logs))
    count, plain_share = _CHAINED if scale.is_chain else _UNCHAINED
    if not scale.is_chain:
        # It takes three values of a setting to show an order, and four to test it.
        plain_share *= np.clip(scale.fewest_values / 2 - 1, 0, 1)
    draws = unit_points("sobol", 3 + 4 * len(steps), 0, count, [_STREAM]).T
    plain, halved, of_settings = draws[0] < plain_share, draws[1] < _HALF_ORDERS, draws[3:]
    covariance, erratic = np.zeros((count, *own.shape)), np.zeros(count, dtype=bool)
    orders, factors = [], []
    for logs, own_draws in zip(steps, of_settings.reshape(-1, 4, count), strict=True):
        of_order, of_shape, of_size, of_stray = own_draws
        order, widths = _drawn_orders(of_order, plain)
        shape = np.searchsorted(shares.cumsum(), np.where(plain, of_settings[1], of_shape))
        size = np.exp(2 * (~plain * _SIZE_SPREAD * special.ndtri(of_size) - order * logs.mean()))
        shapes = _shapes(logs)[shape]
        covariance += size[:, None, None] * _powers(logs, order, widths) * shapes
        stray = (~plain & (of_stray < _STRAY)) * _STRAY_SIZE ** (2 * of_stray / _STRAY)
        covariance += (size * stray)[:, None, None] * own * (logs == 0)
        # A mixed derivative may give the product half the orders, as in h·dt beside h² and dt².
        factors.append((size, _powers(logs, order / (1 + halved), widths) * shapes))
        orders.append(order)
        erratic |= _ERRATIC[shape]
    product = _LEAST_PRODUCT ** (2 * draws[2]) * ~(plain & scale.is_chain)
    for (size, one), (other_size, other) in itertools.combinations(factors, 2):
        covariance += (product * np.minimum(size, other_size))[:, None, None] * one * other
    spans = np.ptp(steps, axis=1)
    rates = np.where(spans > 0, np.transpose(orders) * spans / np.ptp(scale.logs), np.inf)
    # Two levels may share one setting, but their errors must not be taken as exactly related.
    covariance *= 1 + _ROUNDING * own
    return Hypotheses(covariance, np.full(count, 1 / count), rates.min(axis=1), orders[0], erratic)


def _drawn_orders(draws: Floats, plain: Mask) -> tuple[Floats, Floats]:
    """Take uniform draws to orders, and to how far around it each one stands for."""
    whole = np.cumsum(list(_WHOLE.values()))
    score = special.ndtri(np.clip((draws - whole[-1]) / (1 - whole[-1]), 0.01, 0.98))
    fractional = (draws > whole[-1]) & ~plain
    orders = np.array([*_WHOLE, 0])[np.searchsorted(whole, draws)]
    orders = np.where(plain, _COMMON[(draws * len(_COMMON)).astype(int)], orders)
    orders = np.where(fractional, _TYPICAL_ORDER * np.exp(_ORDER_SPREAD * score), orders)
    return orders, _ORDER_WIDTH * orders * fractional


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


def _powers(logs: Floats, orders: Floats, widths: Floats) -> Floats:
    """(orders, levels, levels) the covariance of hᵖ, where each order stands for its neighbours."""
    centred = logs - logs.mean()
    around = np.multiply.outer(widths**2, np.outer(centred, centred))
    return np.exp(np.multiply.outer(orders, np.add.outer(logs, logs)) + around)


def _shapes(logs: Floats) -> Floats:
    """(shapes, levels, levels) the covariance of z."""
    steps, own = np.exp(logs - logs.max()), np.eye(len(logs))
    products = np.outer(steps, steps)
    near = np.exp(-(np.subtract.outer(logs, logs) ** 2) / 18)

    def series(q: float, size: float) -> Floats:
        terms = np.arange(1, _SERIES_TERMS + 1)[:, None, None]
        return (size**2 * min(size, 1) ** (2 * terms - 2) * products ** (q * terms)).sum(axis=0)

    shapes = []
    for kind, q, size, _ in _SHAPES:
        if kind == "series":
            shapes.append(series(q, size))
        elif kind == "drift":
            shapes.append(size**2 * products**q * near + series(1, min(size, 0.3)))
        else:
            shapes.append(size**2 * own + series(1, 0.3))
    return (1 + np.array(shapes)) * (1 + _ROUNDING * own)


@dataclass(frozen=True)
class Mixture:
    """A mixture of normal distributions, whose weights sum to 1."""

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
    """The Bayesian average over all hypotheses, for one output.

    `differences` (n,) are between the means of n + 1 levels, in a unit that keeps them near 1.
    `covariance` (n + 1, n + 1) is of their sampling errors and, last, that of the finest mean.
    """

    def __init__(self, differences: Floats, covariance: Floats, scales: Sequence[Scale]) -> None:
        self._count = count = len(differences)
        sizes = np.sqrt(differences**2 + np.diag(covariance)[:-1])
        self._windows: list[_Window] = []
        chain = scales[0].is_chain
        odds, first = 0.0, max(count + 1 - (MOST_LEVELS if chain else _MOST_UNCHAINED), 0)
        # Only in a chain do the strays come first. Otherwise the hypotheses allow for them.
        for start in range(first, count if chain else first + 1):
            going_on = _STRAY if start == first else _FURTHER_STRAY
            for number, scale in enumerate(scales):
                own, stray = scale.at(range(start, count + 1)), start > first
                window = _Window(differences[start:], covariance[start:, start:], own, stray)
                window.start, window.scale = start, number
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
        """What the squared half-width would gain if all sampling variances doubled."""
        noisier = self._mixture(self._posterior(2.0), 2.0, with_sampling=True)
        return noisier.half_width**2 - self.correction.half_width**2

    @cached_property
    def gradient(self) -> Floats:
        """(n,) how the correction moves with each difference, through the order too."""
        gradient, centre, half = np.zeros(self._count), self.bias.median, self.bias.half_width
        moved = [(each.moments(1.0, False)[0] - centre).clip(-half, half) for each in self._windows]
        mean = sum(np.vdot(*pair) for pair in zip(self._weights, moved, strict=True))
        for window, weights, own in zip(self._windows, self._weights, moved, strict=True):
            gradient[window.start :] += window.gradient(weights, own - mean)
        return gradient

    @cached_property
    def scale(self) -> int:
        """The likeliest of the scales."""
        numbers = [window.scale for window in self._windows]
        return int(np.bincount(numbers, [weights.sum() for weights in self._weights]).argmax())

    @cached_property
    def orders(self) -> tuple[float, float]:
        """The median orders of convergence, in the step of that scale and in the first setting."""
        pairs = zip(self._windows, self._weights, strict=True)
        each = [
            (window.order, window.first_order, weights.sum(axis=1))
            for window, weights in pairs
            if window.scale == self.scale
        ]
        in_step, in_first, weights = np.concatenate(each, axis=1)
        return _median(in_step, weights), _median(in_first, weights)

    @cached_property
    def strays(self) -> int:
        """How many of the coarsest levels that were looked at are more likely strays than not."""
        starts = np.array([window.start for window in self._windows])
        start = int(_median(starts, np.array([weights.sum() for weights in self._weights])))
        return start if start > starts[0] else 0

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
        total = special.logsumexp([special.logsumexp(own) for own in logs])
        return [np.exp(own - total) for own in logs]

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

    start: int
    scale: int

    def __init__(
        self, differences: Floats, noise: Floats, scale: Scale, after_a_stray: bool
    ) -> None:
        prior = hypotheses(scale, differences, after_a_stray)
        count = len(differences)
        # From the levels' errors to their differences and, last, what is left beyond the finest.
        change = np.eye(count + 1, k=1) - np.eye(count + 1)
        signal = change @ prior.covariance @ change.T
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
        self.prior = np.log(prior.weight[:, None] * self._signal / (self._signal + least))
        diagonal = np.einsum("hii->hi", factor)[:, :-1] * sizes[:, :-1]
        self.prior -= np.log(diagonal * np.sqrt(2 * np.pi)).sum(axis=1, keepdims=True)
        self.order, self.first_order, self.erratic = prior.order, prior.first_order, prior.erratic

    def evidence(self, noise: float) -> Floats:
        """The logarithm of prior times likelihood, with sampling variances `noise` times theirs."""
        total = self._signal[:, :, None] + noise * self._noise
        return self.prior - (np.log(total) + self._seen**2 / total).sum(axis=2) / 2

    def moments(self, noise: float, with_sampling: bool) -> tuple[Floats, Floats]:
        """The mean and the variance of the correction under each hypothesis."""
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
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
