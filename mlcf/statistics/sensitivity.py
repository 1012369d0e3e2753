"""Sobol indices: the fit's own, with room for the variance that the fit leaves unexplained."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.estimate import effective_count
from mlcf.core.runs import TINY, Floats
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import InputModel
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.quadrature import BLOCKS
from mlcf.statistics.requests import Request
from mlcf.statistics.route import Analysis
from mlcf.statistics.sd import StandardDeviation
from mlcf.statistics.statistic import Statistic, fixed, half_width

LEAST_PAIRS = 128
_WORK = 2  # times that of the nodes
_STREAM = 10
_POOR = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The shares of the output's variance that are due to each input.

    Attributes
    ----------
    inputs : list of str
        The inputs' names, in the order of the indices.
    first, total : Statistic
        The share due to each input alone, and the share in which it has any part.
    warnings : list of str
        Reasons to doubt the indices, such as a poor fit.

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> x = np.random.default_rng(0).normal(size=(30, 2))
    >>> result = mlcf.estimate([mlcf.Level(x, x @ [1, 2])], [scipy.stats.norm()] * 2)
    >>> result.sensitivity().total.value.round(2)
    array([0.2, 0.8])
    """

    inputs: list[str]
    first: Statistic
    total: Statistic

    @property
    def warnings(self) -> list[str]:
        return self.total.warnings

    @property
    def value(self) -> Floats:
        """The total indices."""
        return self.total.value

    @property
    def parts(self) -> Floats:
        return self.total.parts

    def excess(self, request: Request) -> float:
        return max(self.first.excess(request), self.total.excess(request))

    def __repr__(self) -> str:
        width = max(map(len, ["input", *self.inputs]))
        columns = [np.atleast_2d(end) for it in (self.first, self.total) for end in _ends(it)]
        lines = []
        for output in np.stack(columns, axis=2):
            lines.append(f"{'input':{width}}  first  95% interval    total  95% interval")
            lines += [
                f"{name:{width}}" + ("  {:.3f}  {:.3f} to {:.3f}" * 2).format(*row)
                for name, row in zip(self.inputs, output, strict=True)
            ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def why_no_indices(inputs: InputModel) -> str | None:
    """None if the inputs have Sobol indices."""
    if inputs.groups is None:
        return (
            "Sobol indices have no meaning here. They need inputs that are stated to be"
            " independent, and the parameters of a posterior or the columns of a population depend"
            " on each other."
        )
    return None if inputs.groups else "Sobol indices have no meaning here, as no input varies."


def pairs_affordable(predictive: Predictive) -> float:
    return predictive.affordable(_WORK * predictive.effort.work) / (
        len(predictive.inputs.groups or ()) + 2
    )


def sensitivities(predictive: Predictive, places: list[int]) -> list[Sensitivity]:
    """For each of these outputs. Every input of a dependent group has the group's indices."""
    inputs = predictive.inputs
    if reason := why_no_indices(inputs):
        raise InputError(reason)
    assert isinstance(inputs, Stated) and inputs.groups
    names = list(inputs.names)
    member = np.zeros((len(inputs.groups), len(names)))
    for row, group in zip(member, inputs.groups, strict=True):
        row[group] = 1
    shared: list[str] = [
        Diagnostic(
            "dependent-inputs",
            f"The inputs {', '.join(names[j] for j in group)} depend on each other, so they count"
            " as one group. Each shows the indices of the whole group.",
        )
        for group in inputs.groups
        if len(group) > 1
    ]
    found = []
    for output, blocks in zip(places, _of_fit(predictive, inputs)[places], strict=True):
        if not np.ptp(np.concatenate([runs.after[:, output] for runs in predictive.runs])):
            none = np.full(len(names), np.nan)
            warning = Diagnostic(
                "no-indices", "Sobol indices have no meaning here, as the output has not varied."
            )
            empty = Statistic(none, partial(fixed, none, none), [warning])
            found.append(Sensitivity(names, empty, empty))
            continue
        left = _Unexplained.of(predictive, output)
        warnings = shared + [
            Diagnostic(
                "poor-fit",
                f"The fit leaves about {min(left.share, 1):.0%} of the variance unexplained, so the"
                " indices are rough. That part is noise, or detail that needs more runs.",
            )
        ] * (left.share > _POOR)
        first, total = blocks.mean(axis=0).clip(0, 1)
        values = np.minimum(first, total) * (1 - left.share), total * (1 - left.share * left.noise)
        errors = blocks.var(axis=0, ddof=1) / BLOCKS
        parts = np.append(errors.max(), left.parts / left.runs + left.parts**2)
        indices = [
            Statistic(value @ member, partial(_bounds, value, error, left, member), warnings, parts)
            for value, error in zip(values, errors, strict=True)
        ]
        found.append(Sensitivity(names, *indices))
    return found


@dataclass(frozen=True)
class _Unexplained:
    """share  of the output's variance that is in the held-out residuals.
    noise  the part of that which the fit smooths over, and so takes for no input's doing.
    parts  (terms,) each term's share, of which `runs` are the effective numbers of residuals.
    """

    share: float
    noise: float
    parts: Floats
    runs: Floats

    @classmethod
    def of(cls, predictive: Predictive, output: int) -> _Unexplained:
        nodes = predictive.nodes
        whole = max(Analysis(StandardDeviation(predictive, {"y": output}), nodes).mean[0], TINY)
        squares = [runs.shares * runs.residuals[:, output] ** 2 for runs in predictive.runs]
        seen = np.array([it.sum() for it in squares]) / whole
        runs = np.array([effective_count(it[:, None])[0] for it in squares])
        expected = 0 if nodes.exact else nodes.sizes[:, :, output] ** 2 @ nodes.weights / whole
        parts = np.maximum(seen, np.sqrt(seen * expected))
        noise = predictive.noise[output] * (not predictive.inputs.repeatable)
        if not predictive.bounded:
            parts = np.ones_like(parts)
        return cls(float(min(seen.sum(), 1)), float(noise), parts, runs)

    def most(self, confidence: float) -> float:
        dofs = 2 * self.runs
        return float(self.parts @ (special.chdtri(dofs, 1 - confidence) / dofs))


def _bounds(
    value: Floats, error: Floats, left: _Unexplained, member: Floats, confidence: float
) -> Floats:
    """An index is |P (fit + residual)|² for a projection P, over the variance. The residual's own
    part is at most its variance, and the cross term is an average over the runs."""
    cross = 4 * np.outer(left.parts / left.runs, value * (1 - value))
    dofs = np.append(BLOCKS - 1, 4 * left.runs)[:, None] + 0 * value
    half = half_width(np.vstack([error, cross]), dofs, confidence) + left.most(confidence) + 1e-12
    return np.clip([value - half, value + half], 0, 1) @ member


def _of_fit(predictive: Predictive, inputs: Stated) -> Floats:
    """(k, blocks, 2, groups) first-order and total indices, by the estimators of Saltelli and
    Jansen. The blocks' mean is the estimate, and their spread shows its error."""
    d, groups = inputs.dimension, inputs.groups or []
    count = min(pairs_affordable(predictive), predictive.effort.points / 8)
    count = 2 ** int(np.log2(max(count, predictive.effort.least / 32, LEAST_PAIRS)))
    # The pairs are too few to split into scramblings, so blocks of one sequence stand in.
    unit = unit_points("sobol", 2 * d, 0, count, (_STREAM, predictive.seed))
    a, b = (inputs.from_unit(half) for half in (unit[:, :d], unit[:, d:]))
    at_a, at_b = (predictive.predict(predictive.fit.located(x)) for x in (a, b))
    centre = (at_a + at_b).mean(axis=0) / 2

    def by_block(values: Floats) -> Floats:
        return values.reshape(BLOCKS, count // BLOCKS, -1).mean(axis=1).T

    sums = np.empty((len(centre), BLOCKS, 2, len(groups)))
    for place, group in enumerate(groups):
        mixed = np.where(np.isin(np.arange(a.shape[1]), group), b, a)
        move = predictive.predict(predictive.fit.located(mixed)) - at_a
        sums[:, :, 0, place] = by_block((at_b - centre) * move)
        sums[:, :, 1, place] = by_block(move**2 / 2)
    spreads = by_block((at_a - centre) ** 2 + (at_b - centre) ** 2)[:, :, None, None] / 2
    whole = np.maximum(spreads.mean(axis=1, keepdims=True), TINY)
    indices = sums.mean(axis=1, keepdims=True) / whole
    return indices + (sums - indices * spreads) / whole


def _ends(statistic: Statistic) -> tuple[Floats, Floats, Floats]:
    return statistic.value, *statistic.interval()
