"""A curve as a few numbers: its leading principal components, and what they leave out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats, Integers
from mlcf.estimators.gp.kriging import one_thread

# So few places are fitted as they are.
_FEW_PLACES = 4
# The usual number of components, and the most that a tolerance can ask for.
_USUAL, _MOST = 16, 128
_NEGLIGIBLE = 1e-9
_ROWS_PER_TERM = 256
_MOST_LEVERAGE = 0.8


@dataclass(frozen=True)
class Components:
    """A curve is its scores @ `shapes`, and a remainder, which holds all that never varies.

    probe     the place where the curve varies most. Its value there is the first score.
    weights   (places, k) take a curve to its scores.
    shapes    (k, places), each at most 1 in size, so that a score has the curve's unit.
    optimism  how much larger the remainder is in a run that did not shape the components.
    """

    probe: int
    weights: Floats
    shapes: Floats
    optimism: float = 1.0

    def scores(self, curves: Floats) -> Floats:
        return curves @ self.weights

    def remainder(self, curves: Floats) -> Floats:
        return curves - self.scores(curves) @ self.shapes


def components(curves: Floats, terms: list[Integers], tolerance: float) -> Components:
    """One set for all levels, so that the scores telescope as the curves do.

    Each of `terms` has the rows of `curves` at its finer level, and at its coarser one if it has
    one: (1 or 2, n). The remainder's plain mean should be within `tolerance`, if that is not 0.
    """
    unit = np.ldexp(1.0, np.frexp(np.abs(curves).max())[1] - 1)
    rows, varies = [], []
    for term in terms:
        values = curves[term[0]] - (curves[term[1]] if len(term) > 1 else 0)
        varies.append(np.ptp(values, axis=0) > 0)
        values = (values - values[0]) / unit
        picked = np.linspace(0, len(values) - 1, min(len(values), _ROWS_PER_TERM)).astype(int)
        # Their squares add up to the variance of the term's plain mean.
        rows.append((values[picked] - values.mean(axis=0)) / np.sqrt(len(picked) * len(values)))
    varying = np.flatnonzero(np.any(varies, axis=0))
    probe = int(np.square(rows[0]).sum(axis=0).argmax())
    if len(varying) <= _FEW_PLACES and varies[0][varying].all():
        places = [probe, *varying[varying != probe]]
        units = (np.arange(curves.shape[1]) == np.array(places)[:, None]).astype(float)
        return Components(probe, units.T, units)

    with one_thread():
        left, sizes, right = np.linalg.svd(np.vstack(rows)[:, varying], full_matrices=False)
    count = _USUAL
    if tolerance:
        beyond = np.cumsum(np.square(sizes[:, None] * right)[::-1], axis=0)[::-1].max(axis=1)
        count = int(np.clip(np.sum(6 * np.sqrt(beyond) > tolerance / unit), _USUAL, _MOST))
    count = min(count, int(np.sum(sizes > _NEGLIGIBLE * sizes[0])))
    peaks = right[np.arange(count), np.abs(right[:count]).argmax(axis=1)][:, None]
    weights, shapes = np.zeros((2, 1 + count, curves.shape[1]))
    weights[0, probe] = 1
    weights[1:, varying], shapes[1:, varying] = right[:count] * peaks, right[:count] / peaks
    return Components(probe, weights.T, shapes, _optimism(left, sizes, count))


def _optimism(left: Floats, sizes: Floats, count: int) -> float:
    """As in regression, leaving a run out divides its residual by 1 less its leverage."""
    squares = np.square(left[:, count:] * sizes[count:]).sum(axis=1)
    leverage = np.minimum(np.square(left[:, :count]).sum(axis=1), _MOST_LEVERAGE)
    return float(np.sqrt(squares @ (1 - leverage) ** -2 / squares.sum())) if squares.any() else 1.0
