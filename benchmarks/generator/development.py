"""The development families, on which the estimator may be tuned. Half have several levels."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from benchmarks.generator.family import (
    LINE,
    Family,
    MakeShape,
    MakeTerms,
    Shape,
    Terms,
    bare_product,
    leading,
    product_of,
    scattered,
    sum_of,
)
from benchmarks.generator.spaces import (
    MIXED,
    among,
    bent_posterior,
    correlated,
    cube,
    data_sheets,
    diagonal,
    discrete,
    log_ridges,
    posterior,
    records,
    ridges,
)

_CUBE_EDGE = -math.sqrt(3)
_HEAVY = (stats.lognorm(0.6), stats.lognorm(0.9), stats.t(5), stats.expon())


def wave(rng: Generator) -> Shape:
    rate, phase = rng.uniform(0.3, 1.3), rng.uniform(0, 2 * np.pi)
    return Shape(lambda t: np.cos(rate * t + phase))


def growth(rng: Generator) -> Shape:
    rate = rng.uniform(-0.4, 0.2)
    return Shape(lambda t: np.exp(rate * t))


def cubic(rng: Generator) -> Shape:
    coefficients = rng.standard_normal(4) * [0.05, 0.3, 1, 0]
    return Shape(lambda t: np.polyval(coefficients, t).astype(float))


def sigmoid(rng: Generator) -> Shape:
    rate, centre = rng.uniform(0.3, 0.9), rng.uniform(-1, 1)
    return Shape(lambda t: np.tanh(rate * (t - centre)))


def hill(rng: Generator) -> Shape:
    width, centre = rng.uniform(1.5, 4), rng.uniform(-1.5, 1.5)
    return Shape(lambda t: 1 / (1 + ((t - centre) / width) ** 2))


def smooth(rng: Generator) -> Shape:
    return (wave, growth, cubic, sigmoid)[rng.integers(4)](rng)


def fold(rng: Generator, centred: bool = False) -> Shape:
    centre = 0.0 if centred else rng.uniform(-0.8, 0.8)
    return Shape(lambda t: np.abs(t - centre), [centre])


def hinge(rng: Generator) -> Shape:
    centre = rng.uniform(-0.5, 1.3)
    return Shape(lambda t: np.maximum(t - centre, 0), [centre])


def cusp(rng: Generator) -> Shape:
    rate, centre = rng.uniform(0.2, 1.2), rng.uniform(-1, 1)
    return Shape(lambda t: np.exp(-rate * np.abs(t - centre)), [centre])


def step(rng: Generator, least: float = 0.05, most: float = 0.5) -> Shape:
    """Of an event whose chance, for a normal variable, lies between `least` and `most`."""
    edge = -special.ndtri(rng.uniform(least, most))
    return Shape(lambda t: 1.0 * (t > edge), [edge])


def stairs(rng: Generator) -> Shape:
    edges = np.sort(rng.uniform(-1.6, 1.6, rng.integers(2, 6)))
    return Shape(lambda t: np.searchsorted(edges, t).astype(float), edges.tolist())


def bell(rng: Generator) -> Shape:
    width, centre = rng.uniform(0.4, 1), rng.uniform(-1, 1)
    return Shape(lambda t: np.exp(-(((t - centre) / width) ** 2) / 2), [centre])


def spike(rng: Generator) -> Shape:
    width, centre = rng.uniform(0.1, 0.5), rng.uniform(-1, 1)
    return Shape(lambda t: 1 / (1 + ((t - centre) / width) ** 2), [centre])


def exponential(rng: Generator, least: float = 0.9, most: float = 1.3) -> Shape:
    rate = rng.uniform(least, most)
    return Shape(lambda t: np.exp(rate * t))


def pole(rng: Generator, at: float | None = None) -> Shape:
    """An integrable singularity with a finite variance: a logarithm, or a power."""
    centre, power = rng.uniform(-1, 1) if at is None else at, rng.uniform(0.1, 0.35)
    if rng.random() < 0.4:
        return Shape(lambda t: -np.log(np.abs(t - centre) + 1e-15), [centre])
    return Shape(lambda t: (np.abs(t - centre) + 1e-15) ** -power, [centre])


def _g_function(rng: Generator, count: int) -> Terms:
    """Sobol's, whose kinks line up with the cells of a Sobol sequence."""
    offsets = np.arange(count) * rng.choice([0, 0, 0.5])
    kink = fold(rng, centred=True).scaled(2 / math.sqrt(3))
    return [{j: kink.scaled(1 / (1 + a), a / (1 + a)) for j, a in enumerate(offsets)}]


def _jump_on_trend(rng: Generator, count: int) -> Terms:
    angle = rng.uniform(0, np.pi)
    trend = [{0: LINE.scaled(np.cos(angle))}, {1: LINE.scaled(np.sin(angle))}]
    return [*trend, {0: step(rng, 0.05, 0.15).scaled(2)}]


def _cut_off(rng: Generator, count: int) -> Terms:
    """Genz's discontinuous family."""
    product = {j: growth(rng) for j in range(count)}
    for j in range(2):
        edge, inside = step(rng, 0.1, 0.6), product[j].function
        product[j] = Shape(lambda t, e=edge, g=inside: (1 - e.function(t)) * g(t), edge.breaks)  # type: ignore[misc]
    return [product]


def _pairs(make: MakeShape, partner: MakeShape = smooth) -> MakeTerms:
    def terms(rng: Generator, count: int) -> Terms:
        return [
            {j: make(rng).scaled(0.7**j), (j + 1) % count: partner(rng).scaled(0.5, 1)}
            for j in range(count)
        ]

    return terms


def _line(rng: Generator) -> Shape:
    return LINE.scaled(rng.uniform(0.3, 1), rng.uniform(0, 2))


def _edge_pole(rng: Generator) -> Shape:
    return pole(rng, _CUBE_EDGE if rng.random() < 0.7 else None)


def _steep_edge(rng: Generator) -> Shape:
    return pole(rng, _CUBE_EDGE).scaled(3)


def _gentle(rng: Generator) -> Shape:
    return LINE.scaled(rng.uniform(0.1, 0.4), 1)


def _steep(rng: Generator) -> Shape:
    return exponential(rng, 0.5, 0.9)


def _sine(rng: Generator) -> Shape:
    """Over a uniform variable, it makes from half a wave to a whole one."""
    rate = rng.uniform(0.9, 1.8)
    return Shape(lambda t: np.sin(rate * (t - _CUBE_EDGE)))


def _ripple(rng: Generator) -> Shape:
    rate, phase = rng.uniform(2, 6), rng.uniform(0, 2 * np.pi)
    return Shape(lambda t: np.cos(rate * t + phase))


def _rare_step(rng: Generator) -> Shape:
    return step(rng, 0.02, 0.1)


_mixed, _skewed = among(*MIXED), among(*_HEAVY)
_lognormal = among(stats.lognorm(0.5), stats.lognorm(0.8), stats.lognorm(1))
_dense = partial(ridges, decay=0.97)
_bent = bent_posterior(
    (stats.logistic(), lambda t: -np.tanh(t / 2)),
    (stats.t(7), lambda t: -8 * t / (7 + t**2)),
    (stats.loggamma(3), lambda t: 3 - np.exp(t)),
    (stats.gumbel_r(), lambda t: np.exp(-t) - 1),
)
# Coarse levels that only add an error, and those that distort the variables too.
_added = partial(Family, levels=(2, 5), rates=(1.5, 8), warp=False)
_warped = partial(Family, levels=(2, 5), rates=(1.5, 8))
_SUM, _PRODUCT, _PAIRS = sum_of(smooth), product_of(smooth), _pairs(smooth)
_FEW = scattered((smooth, smooth), (smooth,))
_TAIL = scattered((exponential,))

# Release 0.2.0 fitted its interval to these.
_FITTED = {
    "smooth_sum": Family(_mixed, (1, 30), sum_of(smooth), smooth=True),
    "smooth_product": Family(_mixed, (2, 20), product_of(smooth), smooth=True),
    "smooth_ridge": Family(ridges, (2, 12), leading((smooth,)), smooth=True),
    "smooth_diagonal": Family(diagonal, (2, 6), leading((smooth,), (wave,)), smooth=True),
    "g_function": Family(cube, (3, 8), _g_function),
    "hinge_ridge": Family(ridges, (1, 16), leading((hinge,))),
    "jump_on_trend": Family(ridges, (2, 4), _jump_on_trend),
    "cut_off": Family(cube, (2, 6), _cut_off),
    "event": Family(ridges, (1, 8), leading((step,))),
    "bell_product": Family(cube, (2, 5), bare_product(bell)),
    "exponential_ridge": Family(ridges, (1, 8), leading((exponential,), (_line,))),
    "heavy_inputs": Family(_skewed, (2, 6), _pairs(fold, sigmoid)),
    "heavy_sum": Family(_skewed, (1, 3), sum_of(fold)),
    "pole_sum": Family(cube, (1, 6), sum_of(_edge_pole)),
    "steep_edge": Family(cube, (1, 4), leading((_steep_edge, _gentle), (_line,))),
    "noisy": Family(_mixed, (1, 8), sum_of(smooth), noise=0.3),
    "smooth_posterior": Family(posterior, (1, 6), sum_of(smooth), smooth=True),
    "hinge_posterior": Family(posterior, (2, 6), leading((hinge, _line))),
    "smooth_levels": Family(_mixed, (1, 6), product_of(smooth), smooth=True, levels=(3, 3)),
    "event_levels": Family(ridges, (1, 4), leading((step,), (_line,)), levels=(2, 2)),
}
# It published its coverage on these.
HELD_OUT_IN_0_2 = {
    "smooth_pairs": Family(_mixed, (2, 12), _pairs(smooth), smooth=True),
    "hill_product": Family(cube, (1, 10), bare_product(hill), smooth=True),
    "two_ridges": Family(ridges, (2, 30), leading((growth, wave), (cubic,)), smooth=True),
    "cusp_product": Family(cube, (1, 8), bare_product(cusp)),
    "fold_product": Family(_mixed, (2, 6), bare_product(fold)),
    "hinge_diagonal": Family(diagonal, (2, 6), leading((hinge,), (fold,))),
    "stairs": Family(_mixed, (1, 20), sum_of(stairs)),
    "gated_ridge": Family(ridges, (2, 10), leading((step, growth), (wave,))),
    "spike_ridge": Family(ridges, (1, 6), leading((spike, hill))),
    "heavy_product": Family(ridges, (2, 10), leading((_steep, _line, _steep))),
    "pole_product": Family(cube, (1, 6), product_of(_edge_pole)),
    "relative_noise": Family(_mixed, (1, 10), product_of(smooth), relative_noise=0.4),
    "product_posterior": Family(posterior, (2, 8), product_of(smooth), smooth=True),
    "event_posterior": Family(posterior, (1, 5), leading((step,), (sigmoid, hill))),
    "pairs_levels": Family(cube, (2, 8), _pairs(smooth), smooth=True, levels=(2, 2)),
    "hinge_levels": Family(ridges, (1, 8), leading((hinge, growth)), levels=(3, 3), noise=0.05),
    "data_sheets": Family(data_sheets, (1, 10), _pairs(smooth), smooth=True),
    "discrete_pairs": Family(discrete, (2, 10), _pairs(smooth), smooth=True),
    "discrete_kinks": Family(discrete, (2, 6), product_of(hinge), levels=(2, 2)),
    "correlated_product": Family(correlated, (1, 4), product_of(smooth), smooth=True),
    "correlated_kinks": Family(correlated, (1, 3), sum_of(fold)),
    "correlated_counts": Family(partial(correlated, counts=True), (1, 2), _pairs(smooth)),
    "records_pairs": Family(records, (2, 10), _pairs(smooth), smooth=True),
    "records_event": Family(records, (2, 5), leading((step, hill), (wave,)), levels=(2, 2)),
}
_ONE_LEVEL = {
    "sine_product": Family(cube, (4, 10), bare_product(_sine)),
    "lognormal_product": Family(_lognormal, (2, 6), product_of(_line)),
    "wide_sum": Family(_mixed, (20, 100), sum_of(smooth, 0.9), smooth=True),
    "bent_posterior": Family(_bent, (2, 6), _pairs(sigmoid, hill), smooth=True),
}
_SEVERAL_LEVELS = {
    "ml_sum": _added(_mixed, (1, 12), _SUM, smooth=True, error=_FEW),
    "ml_product": _warped(_mixed, (2, 8), _PRODUCT, smooth=True, error=_SUM),
    "ml_pairs_erratic": _added(cube, (2, 8), _PAIRS, smooth=True, error=_FEW, erratic=True),
    "ml_ridge": _warped(ridges, (2, 12), leading((growth, wave)), smooth=True),
    "ml_diagonal": _added(diagonal, (2, 6), leading((smooth,)), smooth=True, error=_SUM),
    "ml_slow": _warped(_mixed, (1, 5), _PRODUCT, smooth=True, rates=(1.2, 1.6), error=_FEW),
    "ml_fast": _warped(cube, (1, 5), bare_product(hill), smooth=True, rates=(8, 16), error=_SUM),
    "ml_ripples": _added(cube, (1, 5), _PRODUCT, error=scattered((_ripple, _ripple)), erratic=True),
    "ml_kinked_error": _added(_mixed, (1, 6), _SUM, error=scattered((hinge, _line), (fold,))),
    "ml_jumping_error": _added(ridges, (1, 5), _PAIRS, error=scattered((step,)), erratic=True),
    "ml_rare_error": _added(ridges, (1, 4), _SUM, error=scattered((_rare_step,))),
    "ml_tailed_error": _added(ridges, (1, 6), _SUM, error=_TAIL),
    "ml_heavy_error": _added(_skewed, (2, 5), sum_of(sigmoid), error=scattered((fold, _line))),
    "ml_singular_error": _added(cube, (1, 5), _PRODUCT, error=scattered((_edge_pole,))),
    "ml_exponential": _warped(ridges, (1, 8), leading((exponential,))),
    "ml_lognormal": _warped(_lognormal, (2, 6), product_of(_line), error=sum_of(sigmoid)),
    "ml_power_law": _warped(log_ridges, (2, 8), leading((_steep,)), error=_FEW),
    "ml_folds": _warped(_mixed, (2, 5), product_of(fold), error=_FEW),
    "ml_hinge": _added(ridges, (1, 10), leading((hinge,)), error=_FEW),
    "ml_cusps": _warped(cube, (1, 6), bare_product(cusp)),
    "ml_jump": _warped(ridges, (2, 4), _jump_on_trend),
    "ml_stairs": _added(_mixed, (1, 8), sum_of(stairs), error=_SUM),
    "ml_sines": _warped(cube, (2, 8), bare_product(_sine), error=_FEW),
    "ml_bells": _warped(cube, (2, 4), bare_product(bell)),
    "ml_poles": _added(cube, (1, 5), sum_of(_edge_pole), error=_FEW),
    "ml_noisy": _added(_mixed, (1, 6), _SUM, error=_FEW, noise=0.1),
    "ml_common_noise": _warped(_mixed, (1, 6), _PAIRS, noise=0.3, common_noise=True),
    "ml_relative_noise": _warped(cube, (1, 6), _PRODUCT, relative_noise=0.2, common_noise=True),
    "ml_wide_sum": _added(_mixed, (20, 100), sum_of(smooth, 0.85), smooth=True, error=_SUM),
    "ml_wide_ridge": _warped(_dense, (20, 100), leading((growth,)), smooth=True),
    "ml_wide_tail": _added(_dense, (20, 60), leading((_steep,)), error=leading((wave, _line))),
    "ml_posterior": _warped(posterior, (1, 6), _PRODUCT, smooth=True, error=_FEW),
    "ml_bent_posterior": _added(_bent, (2, 5), sum_of(_line), smooth=True, error=sum_of(hill)),
    "ml_kinked_posterior": _warped(_bent, (2, 4), leading((hinge, sigmoid), (_line,))),
    "ml_data_sheets": _warped(data_sheets, (1, 8), _PAIRS, smooth=True, error=_FEW),
    "ml_correlated": _added(correlated, (1, 3), _PRODUCT, smooth=True, error=_SUM),
}
DEVELOPMENT = _FITTED | HELD_OUT_IN_0_2 | _ONE_LEVEL | _SEVERAL_LEVELS
