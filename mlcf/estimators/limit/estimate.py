"""The exact model's mean, extrapolated over the levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlcf.core.runs import Floats, Runs
from mlcf.estimators.limit.convergence import Convergence
from mlcf.estimators.limit.ladder import differences, ladder
from mlcf.estimators.limit.refinement import FEWEST_LEVELS, Scale
from mlcf.estimators.result import Result
from mlcf.estimators.terms import Terms, estimate_runs

# The error of an extrapolation has about the tails of Student's t with these degrees of freedom.
_DEGREES = 3.0


@dataclass(frozen=True)
class Limit:
    """finest   the estimate of the finest level's mean.
    levels   those that the extrapolation is over.
    outputs  how each converges; None if there are too few levels or runs to tell.
    mean, half_width, discretisation  (outputs,) as in `Convergence`.
    """

    finest: Result
    levels: tuple[int, ...]
    outputs: list[Convergence | None]
    mean: Floats
    half_width: Floats
    discretisation: Floats

    @classmethod
    def of(cls, fitted: Result, levels: tuple[int, ...], scales: Sequence[Scale]) -> Limit:
        """From a fit whose terms are those of the `levels`."""
        sampled, scales = _half_width(fitted), [scale.at(levels) for scale in scales]
        each = differences(fitted) if len(levels) >= FEWEST_LEVELS else [None] * len(sampled)
        outputs = [
            Convergence(it, scales, own) if it else None
            for it, own in zip(each, sampled, strict=True)
        ]
        figures = [
            (it.correction, it.half_width, it.discretisation) if it else (0, np.inf, np.inf)
            for it in outputs
        ]
        correction, half_width, discretisation = np.array(figures).T
        return cls(fitted, levels, outputs, fitted.mean + correction, half_width, discretisation)

    @property
    def sampling(self) -> Floats:
        with np.errstate(invalid="ignore"):
            share = np.sqrt(np.maximum(1 - (self.discretisation / self.half_width) ** 2, 0))
        return np.where(np.isfinite(share), self.half_width * share, _half_width(self.finest))

    @cached_property
    def result(self) -> Result:
        """`finest`, with the exact model's mean and interval. Its terms and its fit stay."""
        result = self.finest
        with np.errstate(invalid="ignore"):
            own = np.nan_to_num((self.discretisation / self.half_width) ** 2)
        shares = np.vstack([result._shares * (1 - own), own])
        dofs = np.vstack([result._dofs, np.full_like(own, _DEGREES)])
        ones = replace(result, mean=0 * own, std_error=1 + 0 * own, _shares=shares, _dofs=dofs)
        errors = self.half_width / _half_width(ones)
        return replace(ones, mean=self.mean, std_error=errors, extrapolated=True)

    def on(self, other: Result) -> Limit:
        """Where another fit knows the finest level's mean better, that mean less the bias."""
        bias, doubt = np.array([it.bias if it else (0, np.inf) for it in self.outputs]).T
        half_width = np.hypot(_half_width(other), doubt)
        better = (half_width < self.half_width) | np.isinf(self.half_width)
        half_width = np.where(better, half_width, self.half_width)
        mean = np.where(better, other.mean + bias, self.mean)
        left = np.minimum(self.discretisation, half_width)
        return Limit(other, self.levels, self.outputs, mean, half_width, left)


def extrapolate(
    runs: Runs, fitted: tuple[Result, Terms], scales: Sequence[Scale], **options: Any
) -> Limit:
    """`fitted` is what `estimate_runs` gave with these options. It may have skipped levels."""
    (result, terms), levels = fitted, ladder(runs)
    if levels == terms.used or len(levels) < FEWEST_LEVELS:
        return Limit.of(result, terms.used if levels == terms.used else (), scales)
    every, used = estimate_runs(runs, result.fit.inputs, used=levels, **options)
    limit = Limit.of(every, used.used, scales)
    return limit.on(result) if used.used[-1] == terms.used[-1] else replace(limit, finest=result)


def _half_width(result: Result) -> Floats:
    """Not from the interval's ends, which are rounded to the digits of the mean."""
    return replace(result, mean=np.zeros_like(result.mean)).interval()[1]
