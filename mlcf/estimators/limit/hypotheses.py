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
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats, Mask
from mlcf.estimators.limit.refinement import Scale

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
