"""Cosines of one input, each of mean zero: the basis for kinks and jumps."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from mlcf.core.runs import Floats
from mlcf.estimators.auto.polynomials import contrasts, recurrence
from mlcf.inputs.marginals import Discrete, Marginal

MOST_COSINES = 256
# The quantile itself would leave a tail without detail, so that of a wider input is used.
_WIDENING = 1.7
_VALUES_AT_ONCE = 8192


def cosines(marginal: Marginal, x: Floats, count: int) -> Floats:
    """(n, count), in order of frequency."""
    if isinstance(marginal, Discrete) and not marginal.ordered:
        return contrasts(marginal, x, count)
    if isinstance(marginal, Discrete):
        # There are no more different functions than values.
        distinct = np.arange(1, count + 1) < len(marginal.values)
        return (_waves(marginal.to_unit(x), count) - _means(marginal, count)) * distinct
    if marginal.bounded:
        return _waves(marginal.to_unit(x), count)
    found = _unbounded(marginal, marginal.standardized(x), marginal.to_normal(x), count)
    return found - _means(marginal, count)


def _waves(u: Floats, count: int) -> Floats:
    return np.sqrt(2) * np.cos(np.pi * u[:, None] * np.arange(1, count + 1))


def _unbounded(marginal: Marginal, t: Floats, scores: Floats, count: int) -> Floats:
    """They grow in a tail that is heavier than a normal one, as the output is likely to."""
    waves = _waves(special.ndtr(scores / _WIDENING), count)
    has_mean = len(recurrence(marginal).a) > 0
    return waves * np.hypot(1, (t - scores) / 2)[:, None] if has_mean else waves


@lru_cache(maxsize=1024)
def _means(marginal: Marginal, count: int) -> Floats:
    t, scores, weights = marginal.rule
    if isinstance(marginal, Discrete):
        parts = np.array_split(np.arange(len(t)), 1 + len(t) // _VALUES_AT_ONCE)
        u = marginal.to_unit(marginal.values)
        return np.sum([weights[part] @ _waves(u[part], count) for part in parts], axis=0)
    return weights @ _unbounded(marginal, t, scores, count)
