"""The standard deviation: the fit's, corrected by what each term's residuals add to it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.core.runs import TINY, Floats
from mlcf.statistics.held_out import HeldOut
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.statistic import KNOWN, Statistic, fixed, half_width

# If fewer runs than this carry the error, and it is more than this share, the tail is unresolved.
_FEW_CARRIERS, _LARGE_ERROR = 3, 0.2
_ROUNDING = 1e-9
# A fit errs most in the gaps between runs, and the same way throughout a gap of a few runs' room.
# Noise does not.
_COHERENCE = 3
# A fit counts as poor once it leaves this share of the plain estimate's variance.
_POOR = 0.25


@dataclass(frozen=True)
class Variance:
    """An output's variance in the predictive's unit, and the (parts,) of that figure's error.

    The first part is the nodes', and one for each term follows.
    """

    value: float
    variances: Floats
    dofs: Floats

    def bounds(self, confidence: float) -> Floats:
        """A factor to either side, as the error grows with the value."""
        half = half_width(self.variances[:, None], self.dofs[:, None], confidence)[0]
        width = min(half / max(self.value, TINY), 1e50)
        factor = 1 + width + width**2 / 2
        return np.array([self.value / factor, max(self.value * factor, self.value + half)])


def sd(predictive: Predictive, output: int) -> Statistic:
    found, unit = variance(predictive, output), predictive.unit[output]
    value = float(np.sqrt(found.value) * unit)
    if not predictive.bounded:
        warning = Diagnostic(
            "single-point",
            "A level has a single run, so the standard deviation's error is unknown.",
        )
        return Statistic(value, partial(fixed, 0.0, np.inf), [warning])
    statistic = Statistic(
        value, partial(_bounds, found, unit), [], found.variances[: len(predictive.runs) + 1]
    )
    first, widest = predictive.runs[0], found.variances.argmax()
    if not np.ptp(first.after[:, output]) and not predictive.nodes.exact:
        statistic.warnings.append(
            Diagnostic(
                "constant-output",
                f"The output is the same in all {len(first.after):,} runs. It may still differ"
                f" with a chance of up to {min(3 / len(first.after), 1):.2g}.",
            )
        )
    elif (
        found.dofs[widest] < _FEW_CARRIERS < len(first.after) / 8
        and widest == 1
        and np.sqrt(found.variances.sum()) > _LARGE_ERROR * found.value
    ):
        statistic.warnings.append(
            Diagnostic(
                "heavy-tail",
                "The standard deviation rests on a few extreme runs. The output may have a heavy"
                " tail, and a larger spread than the interval allows.",
            )
        )
    return statistic


def variance(predictive: Predictive, output: int) -> Variance:
    nodes = predictive.nodes
    weights, fitted = nodes.weights, nodes.values[:, output]
    centre = fitted[0] + weights @ (fitted - fitted[0])
    squares = (fitted - centre) ** 2
    value = weights @ squares
    sums = np.array([weights[part] @ (squares[part] - value) for part in nodes.parts])
    single = weights @ (squares - value) ** 2
    of_nodes = float(nodes.error(sums, single)) + (_ROUNDING * value) ** 2
    parts: list[tuple[float, float]] = []
    unknown: list[float] = []
    first, shift, coarser = predictive.runs[0], 0.0, np.zeros(len(fitted))
    coherence = 1 + (_COHERENCE - 1) * (1 - predictive.noise[output] ** 2)
    for runs, model, sizes in zip(predictive.runs, predictive.errors, nodes.sizes, strict=False):
        size, shares = sizes[:, output], runs.shares
        after, before = runs.after[:, output] - centre, runs.before[:, output] - centre
        gains, squared = after**2 - before**2, (after - before) ** 2
        # Few drawn runs among many chosen ones would add more noise than they take away.
        drawn = np.count_nonzero(runs.weights) / len(after)
        value += shares @ (drawn * gains + (1 - drawn) * squared)
        shift += drawn * shares @ (after - before)
        # The runs may have missed where the fit errs most, so the error model has a say too.
        expected = coherence * weights @ (size**2 * (4 * (squares + coarser**2) + 2 * size**2))
        if runs is first and runs.drawn > 1:
            trust = _trust(after**2, gains, shares, of_nodes * runs.drawn / max(single, TINY))
            trust *= nodes.points is not runs.points
            plain = _spread(after, shares) * runs.drawn / (runs.drawn - 1)
            value, shift = trust * value + (1 - trust) * plain, trust * shift
            gains = trust * gains + (1 - trust) * after**2
            expected, of_nodes = trust**2 * expected, trust**2 * of_nodes
        scatter = max(_spread(gains, shares), expected)
        parts.append(
            (scatter / max((runs.drawn or len(after)) - 1, 1), _dof(gains, runs, model.dof))
        )
        if runs.quiet[output]:
            unknown.append(np.ptp(first.after[:, output]) ** 2 / len(after))
        if not runs.paired:
            # Errors of terms with no points in common may add or cancel, for all that is known.
            unknown.append(weights @ (coarser * size))
        coarser = np.hypot(coarser, size)
    parts = [(of_nodes, nodes.dof), *parts, *((error**2, KNOWN) for error in unknown)]
    return Variance(float(max(value - shift**2, value / 2, 0)), *np.array(parts).T)


def _trust(squares: Floats, gains: Floats, shares: Floats, of_nodes: float) -> float:
    """The fit's weight beside the plain estimate, by which their blend has the least variance.

    A good fit keeps all the weight, as runs that miss a tail make the plain estimate look better
    than it is. `of_nodes` is the nodes' error, as a share of that estimate's.
    """
    plain, own = _spread(squares, shares), _spread(gains, shares)
    shared = (_spread(squares + gains, shares) - plain - own) / 2
    own += of_nodes * plain
    best = np.clip((own - shared) / max(plain + own - 2 * shared, TINY), 0, 1)
    return float(1 - best * min(own / max(_POOR * plain, TINY), 1))


def _spread(values: Floats, shares: Floats) -> float:
    return float(shares @ (values - shares @ values) ** 2)


def _dof(values: Floats, runs: HeldOut, of_model: float) -> float:
    """Of their spread: n / (kurtosis − 1). That is half the usual, as a sample hides its tail."""
    squares = (values - runs.shares @ values) ** 2
    squares /= np.maximum(runs.shares @ squares, TINY)
    seen = np.count_nonzero(runs.weights) / max(_spread(squares, runs.shares), 1)
    # Chosen runs have tested the error model too.
    chosen = 1 - np.count_nonzero(runs.weights) / len(values)
    return max(min(seen, runs.drawn - 1), chosen * of_model / 2, 1)


def _bounds(found: Variance, unit: float, confidence: float) -> Floats:
    return np.sqrt(found.bounds(confidence)) * unit
