"""A quantile: the threshold that is exceeded with a given chance."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.core.runs import Floats, Mask
from mlcf.statistics.exceedance import Exceedance, Tail
from mlcf.statistics.importance import RARE, can_sample_importance, importance_nodes
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.statistic import Statistic

_TRIED_AT_ONCE = 48
_ROUNDING = 1e-9


def quantile(predictive: Predictive, output: int, p: float) -> Statistic:
    """The least value that the output stays at or below with probability `p`."""
    sign, chance = (1, 1 - p) if p >= 0.5 else (-1, p)

    def margin(values: Floats, weights: Floats) -> Floats:
        signed = sign * values[:, output]
        return signed - Tail(signed, weights).threshold(chance)

    nodes = (
        importance_nodes(predictive, margin)
        if chance < RARE and can_sample_importance(predictive)
        else predictive.nodes
    )
    curve = Exceedance(predictive, nodes, lambda values: sign * values[:, 0], [output])
    # The two tails break a tie in opposite ways, as both give the least such value.
    chance *= 1 + sign * _ROUNDING
    thresholds, scale = curve.thresholds(), sign * predictive.unit[output]
    found = min(_crossing(thresholds, lambda t: curve.at(t).mean > chance), thresholds[-1])
    resolved = curve.resolves(found, chance)
    bounds = partial(_bounds, curve, thresholds, chance, found, resolved, scale)
    statistic = Statistic(float(found * scale), bounds, [], curve.parts(found))
    lower, upper = (0, 0) if resolved else statistic.interval()
    # The runs alone pin down a quantile that falls on a value which many of them share.
    if lower < upper:
        bound = f"at least {lower:.4g}" if sign > 0 else f"at most {upper:.4g}"
        statistic.warnings.append(
            Diagnostic(
                "unresolved-tail",
                f"Too few runs reach the {100 * p:.10g}% quantile to resolve it"
                + (f". They show only that it is {bound}" if predictive.bounded else "")
                + ". A campaign with a `tolerance` for this quantile would put runs there.",
            )
        )
    return statistic


def _bounds(
    curve: Exceedance,
    thresholds: Floats,
    chance: float,
    value: float,
    resolved: bool,
    scale: float,
    confidence: float,
) -> Floats:
    """The thresholds at which `chance` is inside the interval for the chance of exceeding them."""

    def ends(at: Floats) -> Floats:
        return curve.interval(at, confidence, resolved)

    lower = _crossing(thresholds, lambda at: ends(at)[0] > chance)
    upper = _crossing(thresholds, lambda at: ends(at)[1] > chance)
    if not ends(np.nextafter(thresholds[:1], -np.inf))[0, 0] > chance:
        lower = -np.inf
    return np.sort(scale * np.array([min(lower, value), max(upper, value)]))


def _crossing(thresholds: Floats, is_below: Callable[[Floats], Mask]) -> float:
    """The first threshold that is not below the answer; infinity if all are.

    Noise may make `is_below` change more than once. Counting where it holds sorts that out.
    """
    first, last = 0, len(thresholds)
    while first < last:
        tried = np.unique(np.linspace(first, last - 1, _TRIED_AT_ONCE).round().astype(int))
        below = int(is_below(thresholds[tried]).sum())
        first = tried[below - 1] + 1 if below else first
        last = tried[below] if below < len(tried) else last
    return float(thresholds[first]) if first < len(thresholds) else np.inf
