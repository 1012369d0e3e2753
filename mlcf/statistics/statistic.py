"""A figure with its interval."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.errors import InputError
from mlcf.core.estimate import squared_quantiles
from mlcf.core.runs import TINY, Floats
from mlcf.statistics.events import Event
from mlcf.statistics.requests import Request

# Takes a confidence to the lower and upper end. It must be fit to pickle.
Bounds = Callable[[float], Any]

# The degrees of freedom of a variance that was not estimated from a sample.
KNOWN = 1e6
_NORMAL_WIDTH = 2 * special.ndtri(0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Statistic:
    """A statistic of the finest level's output, with its error.

    Attributes
    ----------
    value : float or array
        An array has an entry for each output, and for Sobol indices a last axis for the inputs.
    std_error : float or array
        The width of the 95% interval, over 3.92.
    warnings : list of str
        Reasons to doubt the value, such as a tail that the runs do not reach.

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> x = np.random.default_rng(0).normal(size=30)
    >>> sd = mlcf.estimate([mlcf.Level(x, 2 * x)], [scipy.stats.norm()]).sd()
    >>> round(sd.value, 2), sd.warnings
    (2.0, [])
    """

    value: Any
    _bounds: Bounds
    warnings: list[str] = field(default_factory=list)
    # For planning: the squared error's parts, of the nodes and then of each term.
    parts: Floats = field(default_factory=lambda: np.ones(1))
    # For a statistic of a tail: an event that begins at its edge, and the chance beyond that.
    edge: Event | None = None
    chance: float = 0.5

    @property
    def std_error(self) -> Any:
        lower, upper = self.interval()
        return (upper - lower) / float(_NORMAL_WIDTH)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """Lower and upper end, which need not be equally far from the value.

        Parameters
        ----------
        confidence : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=30)
        >>> sd = mlcf.estimate([mlcf.Level(x, 2 * x)], [scipy.stats.norm()]).sd()
        >>> [round(end, 1) for end in sd.interval(0.99)]
        [2.0, 2.0]
        """
        if not 0 < confidence < 1:
            raise InputError(f"confidence should be between 0 and 1, not {confidence!r}.")
        lower, upper = np.asarray(self._bounds(confidence), dtype=float)
        return (lower, upper) if np.ndim(self.value) else (float(lower), float(upper))

    def excess(self, request: Request) -> float:
        """For planning: the distance to the interval's further end, over the tolerance."""
        lower, upper = self.interval()
        reach = np.nan_to_num(np.maximum(upper - self.value, self.value - lower), posinf=np.inf)
        with np.errstate(over="ignore"):
            return float(np.max(reach / np.maximum(request.allowed(self.value), TINY)))

    def __repr__(self) -> str:
        value, lower, upper = (
            np.array2string(np.asarray(it), formatter={"float_kind": "{:.6g}".format})
            for it in (self.value, *self.interval())
        )
        lines = [f"{value}, 95% interval {lower} to {upper}"]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def stacked(each: Sequence[Statistic], names: Sequence[str]) -> Statistic:
    """One statistic with a first axis for the outputs. A warning says which outputs it is about."""
    about: dict[str, list[str]] = {}
    for name, statistic in zip(names, each, strict=True):
        for warning in statistic.warnings:
            about.setdefault(warning, []).append(name)
    warnings = [
        warning if len(some) == len(names) else f"{', '.join(some)}: {warning}"
        for warning, some in about.items()
    ]
    bounds = partial(_side_by_side, [it._bounds for it in each])
    return Statistic(np.array([it.value for it in each]), bounds, warnings)


def fixed(lower: Any, upper: Any, confidence: float) -> tuple[Any, Any]:
    """Bounds that hold at any confidence."""
    return lower, upper


def half_width(variances: Floats, dofs: Floats, confidence: float) -> Floats:
    """Of a sum of independent errors, which lie along the first axis."""
    total = variances.sum(axis=0)
    shares = variances / np.where(total > 0, total, 1)
    return np.sqrt(total * squared_quantiles(shares, dofs, confidence).sum(axis=0))


def _side_by_side(each: Sequence[Bounds], confidence: float) -> Floats:
    return np.stack([np.asarray(bounds(confidence), dtype=float) for bounds in each], axis=1)
