"""The finest level's bias where no limit is asked for, if the levels behave like refinements.

They may as well be different models, whose differences say nothing of an exact one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlcf.core.runs import TINY, Floats, Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inference.estimate import Means
from mlcf.inference.extrapolation import seen_order
from mlcf.inference.limit import Convergence, Limit, ladder
from mlcf.inference.refinement import FEWEST_LEVELS, Refinement, unlabelled

MOST_OUTPUTS = 32
_LEAST_ORDER = 0.3
# Two differences with one leading term agree in shape: in their cosine and in their correlation.
_COSINE, _CORRELATION = 0.99, 0.9
# Or the sizes of three fall at orders within this factor of each other.
_STEADY = 1.3
_FEWEST_POINTS = 3


def finest_bias(
    runs: Runs,
    result: Means,
    used: tuple[int, ...],
    costs: Sequence[float] | None,
    settings: Sequence[Mapping[str, Any]] = (),
) -> Floats:
    """Return the size of each output's bias, or NaN. `result` has terms at the `used` levels."""
    count, levels = runs.tried.shape[1], ladder(runs)
    bias = np.full(runs.values.shape[2], np.nan)
    if len(levels) < FEWEST_LEVELS or levels[-1] != used[-1]:
        return bias
    refinement = Refinement.guessed(settings) if len(settings) == count else None
    scales = refinement.scales if refinement else unlabelled(costs, count)
    names = {name for level in settings for name in level}
    varying = {name for name in names if len({repr(level.get(name)) for level in settings}) > 1}
    values, logs = runs.rescaled()[0].values[:, levels], scales[0].at(levels).logs
    same = np.nansum(np.abs(np.diff(values[:, -FEWEST_LEVELS:], axis=1)), axis=(0, 1)) == 0
    bias[same & (np.nansum(np.abs(np.diff(values, axis=1)), axis=(0, 1)) == 0)] = 0
    trusted = refinement is not None and varying == set(refinement.names)
    outputs = np.flatnonzero(~same)[:MOST_OUTPUTS].tolist()
    outputs = [j for j in outputs if trusted or _refined_at_points(values[:, :, j], logs)]
    if not outputs:
        return bias
    fitted = result._selected(outputs, flat=False)
    if levels != used:
        paired = replace(runs, values=runs.values[:, :, outputs])[runs.succeeded.sum(axis=1) > 1]
        fitted, terms = estimate_runs(paired, result.fit.inputs, used=levels, method=result.method)
        levels = terms.used
    bias[outputs] = [_size(output) for output in Limit.of(fitted, levels, scales).outputs]
    return bias


def _size(output: Convergence | None) -> float:
    if output is None or not output.regular or output.differences.clear[output.strays :].sum() < 2:
        return np.nan
    return abs(output.bias[0])


def _refined_at_points(values: Floats, logs: Floats) -> bool:
    """Whether the last differences shrink at each point as one method's do."""
    steps = np.diff(values, axis=1)[:, -3:]
    logs, orders = logs[-steps.shape[1] - 1 :], []
    for first in range(steps.shape[1] - 1):
        pair = steps[:, first : first + 2]
        shared = pair[np.isfinite(pair).all(axis=1)]
        columns = shared.T if len(shared) >= _FEWEST_POINTS else pair.T
        sizes = np.array([np.nanmean(np.abs(column)) for column in columns])
        orders.append(seen_order(sizes, logs[: first + 3]) if sizes.all() else 0.0)
    if orders[-1] < _LEAST_ORDER:
        return False
    if len(orders) > 1 and max(orders) < _STEADY * min(orders):
        return True
    if len(shared) < _FEWEST_POINTS:
        return False
    shared = shared / np.abs(shared).max(axis=0).clip(TINY)
    constant = (np.ptp(shared, axis=0) < 1e-6).all()
    return _cosine(shared) > _COSINE and (
        constant or _cosine(shared - shared.mean(axis=0)) > _CORRELATION
    )


def _cosine(pair: Floats) -> float:
    lengths = np.linalg.norm(pair, axis=0).prod()
    return float(pair[:, 0] @ pair[:, 1] / lengths) if lengths else 0.0
