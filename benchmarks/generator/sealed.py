"""The sealed families. They give the published figures, and must never guide a change.

They share no shape with the development families. Once a change has been made because of them,
they are development families too, and new ones must be written.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from benchmarks.generator.family import (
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
    NORMAL,
    UNIFORM,
    among,
    bent_posterior,
    cube,
    discrete,
    log_ridges,
    ridges,
)

_EDGE = math.sqrt(3)


def _bessel(rng: Generator) -> Shape:
    rate, centre = rng.uniform(0.5, 1.6), rng.uniform(-1.5, 1.5)
    return Shape(lambda t: special.j0(rate * (t - centre)))


def _softplus(rng: Generator) -> Shape:
    rate, centre = rng.uniform(0.6, 1.5) * rng.choice([-1, 1]), rng.uniform(-1, 1)
    return Shape(lambda t: np.logaddexp(0, rate * (t - centre)))


def _dawson(rng: Generator) -> Shape:
    rate, centre = rng.uniform(0.2, 0.6), rng.uniform(-1, 1)
    return Shape(lambda t: 2 * special.dawsn(rate * (t - centre)))


def _hyperbola(rng: Generator) -> Shape:
    width, centre = rng.uniform(1.5, 3), rng.uniform(-2, 2)
    return Shape(lambda t: np.hypot(width, t - centre) - width)


def _analytic(rng: Generator) -> Shape:
    return (_bessel, _softplus, _dawson, _hyperbola)[rng.integers(4)](rng)


def _saturation(rng: Generator) -> Shape:
    low, high = rng.uniform(-1.4, -0.2), rng.uniform(0.2, 1.4)
    return Shape(lambda t: np.clip(t, low, high), [low, high])


def _contact(rng: Generator) -> Shape:
    gap, power = rng.uniform(-0.6, 1), rng.uniform(0.6, 1.6)
    return Shape(lambda t: np.maximum(-t - gap, 0) ** power, [-gap])


def _window(rng: Generator) -> Shape:
    low, width = rng.uniform(-1.4, 0.6), rng.uniform(0.4, 1.4)
    return Shape(lambda t: np.where((low < t) & (t < low + width), 1.0, 0.0), [low, low + width])


def _snap(rng: Generator) -> Shape:
    edge, slope = rng.uniform(-1.2, 1.2), rng.uniform(0.2, 0.8)
    return Shape(lambda t: np.where(t < edge, t, slope * t - 1), [edge])


def _catenary(rng: Generator) -> Shape:
    rate, shift = rng.uniform(0.7, 1.15), rng.uniform(-1, 1)
    return Shape(lambda t: np.cosh(rate * t + shift))


def _runaway(rng: Generator) -> Shape:
    rate = rng.uniform(0.5, 0.9)
    return Shape(lambda t: np.logaddexp(0, t) * np.exp(rate * t))


def _load(rng: Generator) -> Shape:
    power = rng.uniform(0.8, 1.3)
    return Shape(lambda t: np.hypot(1, t + 1) ** power)


def _chirp(rng: Generator) -> Shape:
    rate, sweep, phase = rng.uniform(0.7, 1.5), rng.uniform(-0.2, 0.2), rng.uniform(0.8, 2.3)
    return Shape(lambda t: np.sin(phase + rate * t + sweep * t**2))


def _aliasing(rng: Generator) -> Shape:
    rate, phase = rng.uniform(1.5, 4), rng.uniform(0, np.pi)
    return Shape(lambda t: np.exp(np.sin(rate * t + phase)), np.arange(-6.0, 7).tolist())


def _crack_tip(rng: Generator) -> Shape:
    """It is singular at both ends of a uniform variable."""
    power, tilt = rng.uniform(0.1, 0.3), rng.uniform(-0.3, 0.3)
    return Shape(lambda t: (1 + tilt * t) * (np.abs(_EDGE**2 - t**2) + 1e-15) ** -power)


def _root(rng: Generator) -> Shape:
    power = rng.uniform(0.2, 0.7)
    return Shape(lambda t: np.abs(_EDGE - t) ** power)


def _network(make: MakeShape) -> MakeTerms:
    """The main effects fall as a power of their rank, and a few variables act together."""

    def terms(rng: Generator, count: int) -> Terms:
        power, order = rng.uniform(0.6, 1.6), rng.permutation(count).tolist()
        mains = [{j: make(rng).scaled((1 + rank) ** -power)} for rank, j in enumerate(order)]
        groups = [rng.permutation(order[:6])[: rng.integers(2, 4)].tolist() for _ in range(3)]
        return mains + [{j: make(rng).scaled(0.6) for j in group} for group in groups]

    return terms


_varied = among(NORMAL, UNIFORM, stats.beta(3, 2), stats.weibull_min(2.5), stats.logistic())
_tailed = among(stats.lognorm(0.7), stats.gamma(1.5), stats.invgauss(0.6), stats.fisk(6))
_field = partial(ridges, decay=0.93)
_curved = bent_posterior(
    (stats.hypsecant(), lambda t: -np.tanh(t)),
    (stats.gennorm(4), lambda t: -4 * t**3),
    (stats.t(10), lambda t: -11 * t / (10 + t**2)),
    (stats.loggamma(1.5), lambda t: 1.5 - np.exp(t)),
)
_added = partial(Family, levels=(2, 5), rates=(1.4, 10), warp=False)
_warped = partial(Family, levels=(2, 5), rates=(1.4, 10))
_NETWORK, _PRODUCT = _network(_analytic), product_of(_analytic)
_MILD = scattered((_analytic, _analytic, _analytic), (_analytic,))

SEALED = {
    "network": Family(_varied, (2, 12), _NETWORK, smooth=True),
    "analytic_ridges": Family(ridges, (1, 10), leading((_softplus, _bessel)), smooth=True),
    "wide_network": Family(_varied, (20, 100), _NETWORK, smooth=True),
    "saturations": Family(_varied, (1, 8), _network(_saturation)),
    "windows": Family(ridges, (1, 6), leading((_window, _softplus), (_dawson,))),
    "catenary": Family(ridges, (1, 8), leading((_catenary,), (_dawson, _analytic))),
    "tailed_loads": Family(_tailed, (1, 6), product_of(_load)),
    "chirps": Family(cube, (3, 9), bare_product(_chirp)),
    "crack_tips": Family(cube, (1, 6), scattered((_crack_tip, _softplus), (_root, _root))),
    "noisy_network": Family(_varied, (1, 8), _NETWORK, noise=0.15, relative_noise=0.1),
    "curved_posterior": Family(_curved, (1, 7), _NETWORK, smooth=True),
    "ml_network": _warped(_varied, (1, 10), _NETWORK, smooth=True, error=_MILD),
    "ml_mixed_kinds": _added(discrete, (2, 6), _PRODUCT, smooth=True, error=_MILD, erratic=True),
    "ml_field": _warped(_field, (20, 100), leading((_softplus, _hyperbola), (_softplus,))),
    "ml_contact": _warped(ridges, (1, 8), leading((_contact,), (_dawson, _bessel)), error=_MILD),
    "ml_snap": _added(_varied, (1, 5), sum_of(_snap), error=scattered((_window, _analytic))),
    "ml_runaway": _warped(log_ridges, (1, 7), leading((_runaway,)), error=_MILD),
    "ml_tailed_gap": _added(ridges, (1, 6), _NETWORK, error=scattered((_catenary,)), erratic=True),
    "ml_chirps": _added(cube, (2, 7), bare_product(_chirp), error=sum_of(_aliasing), erratic=True),
    "ml_roots": _added(cube, (1, 6), product_of(_root), error=scattered((_crack_tip, _analytic))),
    "ml_seeded": _warped(_varied, (1, 7), _PRODUCT, error=_MILD, noise=0.2, common_noise=True),
    "ml_curved_posterior": _warped(_curved, (2, 6), _PRODUCT, error=scattered((_saturation,))),
}
