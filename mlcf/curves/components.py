"""A curve as a few numbers: its leading principal components, and what they leave out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats, Integers, binary_unit
from mlcf.surrogates.kriging import one_thread

# So few places are fitted as they are.
_FEW_PLACES = 4
# The usual number of components, and the most that a tolerance can ask for.
_USUAL, _MOST = 16, 128
_NEGLIGIBLE = 1e-9
_ROWS_PER_TERM, _SPARE = 256, 12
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
    unit = binary_unit(np.abs(curves).max())
    rows, shifts, varies = [], [], []
    for term in terms:
        values = curves[term[0]] - (curves[term[1]] if len(term) > 1 else 0)
        varies.append(np.ptp(values, axis=0) > 0)
        if len(term) > 1:
            # A change between levels needs a shape even if no input moves it, to be extrapolated.
            varies.append(values[0] != 0)
            shifts.append(values.mean(axis=0) / unit / len(values))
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

    table, count = np.vstack([*rows, *shifts])[:, varying], _USUAL + len(shifts)
    with one_thread():
        while True:
            left, right = _leading(table, count)
            squares = np.square(table - (table @ right.T) @ right)
            # Three times the half-width, so that the fit has most of the room.
            wide = 6 * np.sqrt(squares.sum(axis=0).max()) > tolerance / unit > 0
            if not wide or len(right) < count or count >= _MOST:
                break
            count = min(2 * count, _MOST)
    peaks = right[np.arange(len(right)), np.abs(right).argmax(axis=1)][:, None]
    weights, shapes = np.zeros((2, 1 + len(right), curves.shape[1]))
    weights[0, probe] = 1
    weights[1:, varying], shapes[1:, varying] = right * peaks, right / peaks
    return Components(probe, weights.T, shapes, _optimism(left, squares.sum(axis=1)))


def _leading(table: Floats, count: int) -> tuple[Floats, Floats]:
    """Up to `count` left and right singular vectors, by the randomised method of Halko et al."""
    sketch = table @ np.random.default_rng(0).standard_normal((table.shape[1], count + _SPARE))
    span = np.linalg.qr(sketch)[0].T
    right, sizes, left = np.linalg.svd((span @ table).T, full_matrices=False)
    count = min(count, int(np.sum(sizes > _NEGLIGIBLE * sizes[0])))
    return (left[:count] @ span).T, right.T[:count]


def _optimism(left: Floats, squares: Floats) -> float:
    """As in regression, leaving a run out divides its residual by 1 less its leverage."""
    leverage = np.minimum(np.square(left).sum(axis=1), _MOST_LEVERAGE)
    return float(np.sqrt(squares @ (1 - leverage) ** -2 / squares.sum())) if squares.any() else 1.0
