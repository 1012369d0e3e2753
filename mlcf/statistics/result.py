"""`mlcf.Result`: the estimate of the mean, which gives the other statistics on request."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.level import Level
from mlcf.core.runs import TINY, Runs
from mlcf.curves.band import Curve
from mlcf.inference import display
from mlcf.inference import means as api
from mlcf.inference.combination import Terms
from mlcf.inference.estimate import Means
from mlcf.statistics.events import Comparison, Joined, parse_event
from mlcf.statistics.predictive import FINE, FULL, Effort, Predictive
from mlcf.statistics.probability import probability
from mlcf.statistics.quantile import quantile
from mlcf.statistics.requests import Request, check_outputs
from mlcf.statistics.sd import sd
from mlcf.statistics.sensitivity import Sensitivity, sensitivities
from mlcf.statistics.source import Source
from mlcf.statistics.statistic import Statistic, stacked

if TYPE_CHECKING:
    import xarray as xr

_OF_FINEST = Diagnostic(
    "finest-level",
    "This is about the finest level that was run. Only the mean is the exact model's.",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Means):
    """The estimate of the mean, and the source of the other statistics.

    `mlcf.run` and `mlcf.estimate` give one. No statistic needs a further run. Each figure is a
    float for one output, and an array for several; ``result["name"]`` or ``result[0]`` picks one
    output. A result can be pickled.

    Attributes
    ----------
    mean, std_error : float or array
        The finest level's mean, and its standard error. With a `limit`, the exact model's.
    warnings : list of str
        Reasons to doubt the result. They are not raised as Python warnings.
    method : str
        The estimator's name.
    levels : list of LevelResult
        The estimate of each term.
    statistics : dict
        Those that a campaign asked for under `statistics`, by name.
    curves : dict
        A campaign's `curves`, by name.

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> x = np.random.default_rng(0).normal(size=30)
    >>> result = mlcf.estimate([mlcf.Level(x, 2 + 3 * x)], [scipy.stats.norm()])
    >>> round(result.mean, 3), result.warnings
    (2.0, [])
    """

    _source: Source
    statistics: Mapping[str, Statistic | Sensitivity] = field(default_factory=dict)
    curves: Mapping[str, Curve] = field(default_factory=dict)

    def sd(self) -> Statistic:
        """The output's standard deviation: how much it varies with the inputs.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=30)
        >>> result = mlcf.estimate([mlcf.Level(x, 3 * x)], [scipy.stats.norm()])
        >>> round(result.sd().value, 2)
        3.0
        """
        return self._each(sd)

    def quantile(self, p: float) -> Statistic:
        """The value that the output stays at or below with probability `p`.

        Parameters
        ----------
        p : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=30)
        >>> result = mlcf.estimate([mlcf.Level(x, 3 * x)], [scipy.stats.norm()])
        >>> round(result.quantile(0.95).value, 2)
        4.93
        """
        if not 0 < (p := _number("p", p)) < 1:
            raise InputError(f"p should be between 0 and 1, such as 0.95 for 95%, not {p:g}.")
        return self._each(functools.partial(quantile, p=p))

    def probability(
        self, event: str | None = None, *, above: float | None = None, below: float | None = None
    ) -> Statistic:
        """The chance that the output is above or below a limit, or that an event happens.

        Parameters
        ----------
        event : str, optional
            Comparisons of named outputs, such as ``"stress > 3e8 or gap < 0"``.
        above, below : float, optional
            In place of an event. With both, the chance of lying between them.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=30)
        >>> result = mlcf.estimate([mlcf.Level(x, 3 * x)], [scipy.stats.norm()])
        >>> round(result.probability(above=3).value, 3)
        0.159
        """
        limited = above is not None or below is not None
        if isinstance(event, str) == limited or not isinstance(event, str | None):
            raise InputError(
                "Give either limits, as in probability(above=2), or an event, as in"
                " probability('stress > 3e8')."
            )
        if event is not None:
            parsed = parse_event(event)
            check_outputs(parsed.outputs, self._names(), "The event")
            predictive, places = self.predictive([*map(self._names().index, parsed.outputs)])
            places_of = dict(zip(parsed.outputs, places, strict=True))
            return self._remarked(probability(predictive, parsed, places_of))
        low = -math.inf if above is None else _number("above", above)
        high = math.inf if below is None else _number("below", below)
        if not low < high or (math.isinf(low) and math.isinf(high)):
            raise InputError(
                f"above={above} and below={below} leave no range for the output to lie in, or no"
                " finite limit. For the chance of lying outside a range, add its two tails."
            )
        ends = (Comparison("y", low), low), (Comparison(high, "y"), high)
        between = Joined(tuple(side for side, limit in ends if math.isfinite(limit)), every=True)
        return self._each(lambda predictive, place: probability(predictive, between, {"y": place}))

    def sensitivity(self) -> Sensitivity:
        """The first-order and total Sobol index of each input.

        Inputs that depend on each other count as one group. A posterior or a population has no
        indices, and raises `InputError`.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=(30, 2))
        >>> result = mlcf.estimate([mlcf.Level(x, x @ [1, 2])], [scipy.stats.norm()] * 2)
        >>> result.sensitivity().first.value.round(2)
        array([0.2, 0.8])
        """
        each = sensitivities(*self.predictive())
        each = [replace(it, first=self._remarked(it.first)) for it in each]
        each = [replace(it, total=self._remarked(it.total)) for it in each]
        if not np.ndim(self.mean):
            return each[0]
        first, total = zip(*((it.first, it.total) for it in each), strict=True)
        names = self._names()
        return Sensitivity(each[0].inputs, stacked(first, names), stacked(total, names))

    def to_xarray(self) -> xr.Dataset:
        """The estimate and its terms, with a dimension `output` and a dimension `term`.

        Examples
        --------
        >>> import mlcf
        >>> result = mlcf.estimate([mlcf.Level([0, 1, 2], [3, 4, 8])], method="mlmc")
        >>> result.to_xarray()["estimate"].values.round(6)
        array([5.])
        """
        return display.as_dataset(self, self._names())

    def __getitem__(self, output: str | int) -> Self:
        """The result for one output, by its name or position. An array's name gives all of it."""
        names = self._names()
        if isinstance(output, Integral):
            return self._selected([range(len(names))[int(output)]], flat=True)
        if output in names:
            return self._selected([names.index(output)], flat=True)
        if found := [j for j, name in enumerate(names) if name.startswith(f"{output}[")]:
            return self._selected(found, flat=False)
        raise KeyError(f"There is no output {output!r}. The outputs are: {', '.join(names[:20])}.")

    def _names(self) -> list[str]:
        count = np.size(self.mean)
        return [f"value[{j + 1}]" for j in range(count)] if np.ndim(self.mean) else ["value"]

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def predictive(
        self, outputs: Sequence[int] | None = None, effort: Effort = FULL
    ) -> tuple[Predictive, list[int]]:
        """For mlcf's own use: what the statistics of these outputs rest on, and their places."""
        columns = self.fitted_columns
        return self._source.predictive(
            [columns[j] for j in outputs] if outputs else columns, effort
        )

    def _each(self, compute: Callable[[Predictive, int], Statistic]) -> Statistic:
        predictive, places = self.predictive()
        each = [compute(predictive, place) for place in places]
        return self._remarked(stacked(each, self._names()) if np.ndim(self.mean) else each[0])

    def _remarked(self, found: Statistic) -> Statistic:
        return (
            replace(found, warnings=[*found.warnings, _OF_FINEST]) if self.extrapolated else found
        )


@functools.wraps(api.estimate, assigned=("__doc__",))
def estimate(levels: Sequence[Level], inputs: Any = None, **options: Any) -> Result:
    given: Any = list(levels) if np.iterable(levels) else [levels]
    mean = api.estimate(given, inputs, **options)
    return _extended(mean, Source(mean, given))


def of_runs(mean: Means, terms: Terms, runs: Runs) -> Result:
    """From what `estimate_runs` gave for these runs."""
    return _extended(mean, Source(mean, terms.levels, runs, terms.used))


def requested(result: Result, request: Request, outputs: Sequence[str]) -> Statistic | Sensitivity:
    """`outputs` are the names of the result's outputs."""
    found = _requested(result, request, outputs, FULL)
    if request.steers and found.excess(request) > 1:
        left = 1 - found.parts[0] / max(found.parts.sum(), TINY)
        # More nodes help, if they make most of the error or all of the excess.
        if left < max(0.2, 0.8 * min(found.excess(request), 10) ** -2) and not found.warnings:
            return _requested(result, request, outputs, FINE)
    return found


def _requested(
    result: Result, request: Request, outputs: Sequence[str], effort: Effort
) -> Statistic | Sensitivity:
    named = request.outputs(outputs)
    predictive, places = result.predictive([outputs.index(name) for name in named], effort)
    if request.kind == "probability":
        event = parse_event(request.subject or "")
        return probability(predictive, event, dict(zip(named, places, strict=True)))
    if request.kind == "quantile":
        return quantile(predictive, places[0], request.p)
    return (
        sd(predictive, places[0]) if request.kind == "sd" else sensitivities(predictive, places)[0]
    )


def _extended(mean: Means, source: Source) -> Result:
    return Result(**{it.name: getattr(mean, it.name) for it in fields(Means)}, _source=source)


def _number(name: str, given: Any) -> float:
    value = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} should be a single number, not {given!r}.")
    return float(value)
