"""`mlcf.Result`, which `mlcf.estimate`, `mlcf.run`, tables and the workflow all give.

`feature.py` says how a feature adds to it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.estimate import Estimate, PerOutput
from mlcf.core.level import Level
from mlcf.core.runs import Floats
from mlcf.curves.band import Curve
from mlcf.inference import means as inference
from mlcf.inference.estimate import LevelResult, Means
from mlcf.inputs.model import InputModel
from mlcf.results import designs
from mlcf.results.feature import features
from mlcf.statistics.events import Comparison, Joined, parse_event
from mlcf.statistics.functional import Functional
from mlcf.statistics.predictive import FULL, Effort, Predictive
from mlcf.statistics.probability import Probability
from mlcf.statistics.quantile import Quantile
from mlcf.statistics.requests import check_outputs, checked_chance, checked_range
from mlcf.statistics.route import statistic as estimated
from mlcf.statistics.sd import StandardDeviation
from mlcf.statistics.sensitivity import Sensitivity, sensitivities
from mlcf.statistics.source import Source
from mlcf.statistics.statistic import Statistic, stacked
from mlcf.statistics.tail_mean import TailMean
from mlcf.surrogates.surrogate import Surrogate

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.results.calibrated import Posterior
    from mlcf.results.fitting import Basis

_OF_FINEST = Diagnostic(
    "finest-level",
    "This is about the finest level that was run. Only the mean is the exact model's.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The estimate of the mean, and the source of the other statistics.

    `mlcf.run` and `mlcf.estimate` give one. No statistic needs a further run. Each figure is a
    float for one output, and an array for several; ``result["name"]`` or ``result[0]`` picks one
    output. A result can be pickled.

    Attributes
    ----------
    mean, std_error : float or array
        The finest level's mean, and its standard error. With a `limit`, the exact model's.
    outputs : list of str
        The outputs' names, in the order of `mean`.
    warnings : list of str
        Reasons to doubt the result. They are not raised as Python warnings.
    method : str
        The estimator's name.
    levels : list of LevelResult
        The estimate of each term.
    statistics : dict
        Those that a campaign asked for under `statistics`, by name.
    curves : dict
        A campaign's `curves` and `fields`, which are not among `outputs`. ``result["name"]``
        gives one too.
    optimum : dict or None
        With `optimize`: the best design, which the campaign's own figures are for.
    posterior : Posterior or None
        With `observations` or a file of draws: the inputs' posterior.
    runs, failed : list of int
        A campaign's runs at each level, and how many of them failed.
    cost : float
        What its runs cost, in the unit of `costs`, or in seconds.
    stop : str
        Why it ended: "budget", "tolerance" or "unreachable".

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> x = np.random.default_rng(0).normal(size=30)
    >>> result = mlcf.estimate([mlcf.Level(x, 2 + 3 * x)], [scipy.stats.norm()])
    >>> round(result.mean, 3), result.warnings
    (2.0, [])
    """

    # Of every column of the fit: the single outputs, and then the scores of the curves.
    means: Means
    source: Source
    # The distribution of the inputs that all figures are over.
    measure: InputModel
    outputs: list[str]
    # Where the `outputs` are among the columns of the fit, and whether their figures are floats.
    columns: list[int]
    flat: bool
    # The campaign and its runs. `mlcf.estimate` has none.
    basis: Basis | None = None
    # What features keep, each under its own name.
    extras: Mapping[str, Any] = field(default_factory=dict)
    # The result from which these outputs were picked.
    parent: Result | None = None

    @property
    def mean(self) -> PerOutput:
        return self._answer.mean

    @property
    def std_error(self) -> PerOutput:
        return self._answer.std_error

    @property
    def method(self) -> str:
        return self.means.method

    @property
    def levels(self) -> list[LevelResult]:
        return self._own_means.levels

    @property
    def fit(self) -> Surrogate:
        return self.means.fit

    @property
    def runs(self) -> list[int]:
        return list(self._campaign_basis.record.run_counts or ())

    @property
    def failed(self) -> list[int]:
        return list(self._campaign_basis.record.failed_counts or ())

    @property
    def cost(self) -> float:
        return self._campaign_basis.cost

    @property
    def stop(self) -> str:
        return self._campaign_basis.record.stop or ""

    @property
    def optimum(self) -> dict[str, Any] | None:
        return designs.optimum(self)

    @property
    def posterior(self) -> Posterior | None:
        return self.extras.get("posterior")

    @cached_property
    def warnings(self) -> list[str]:
        if self.parent:
            return self.parent.warnings
        if self.basis is None:
            return list(self.means.warnings)
        added = [warning for feature in features() for warning in feature.warnings(self)]
        own = [*self.basis.warnings, *self.means.warnings, *self.basis.diagnostics.warnings]
        return list(dict.fromkeys([*own, *added]))

    @cached_property
    def statistics(self) -> Mapping[str, Statistic | Sensitivity]:
        from mlcf.results.curves import asked_at_places
        from mlcf.results.statistics import asked

        return self.parent.statistics if self.parent else asked(self) | asked_at_places(self)

    @cached_property
    def curves(self) -> Mapping[str, Curve]:
        from mlcf.results.curves import curves_of

        return {} if self.parent else curves_of(self)

    def interval(self, confidence: float = 0.95) -> tuple[PerOutput, PerOutput]:
        """The lower and the upper end of the mean's interval.

        Quote it rather than two standard errors, as it is wider where a few points decide the
        error. It is unbounded if a level has a single run.

        Parameters
        ----------
        confidence : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf
        >>> result = mlcf.estimate([mlcf.Level(range(4), [3, 6, 4, 7])], method="mlmc")
        >>> lower, upper = result.interval(0.9)
        >>> lower < 5 < upper
        True
        """
        return self._answer.interval(confidence)

    def predict(self, points: ArrayLike, scores: ArrayLike | None = None) -> Floats:
        """The finest level's fitted output at new points.

        Parameters
        ----------
        points : (n, d) array
            The inputs, in their stated order. With one input, (n,) will do. A choice takes its
            words, and constants may be left out. A campaign takes a posterior's parameters as the
            simulator gets them.
        scores : (n, d) array, optional
            For a posterior: the gradient of its log density at the points. Without them, a
            second fit of the same runs is made, which needs none.

        Returns
        -------
        (n,) array, or (n, k) for k outputs
            A term that was only averaged contributes its mean.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=20)
        >>> result = mlcf.estimate([mlcf.Level(x, x**2)], [scipy.stats.norm()])
        >>> result.predict([0.5, 1.0]).round(3)
        array([0.25, 1.  ])
        """
        if curve := self._lone_curve:
            return curve.predict(points)
        if self.basis and self.basis.record.unconstrained:
            points, scores = self.basis.record.unconstrained(points)
        designs.name_strays(self, points)
        return self._own_means.predict(points, scores)

    def predict_interval(
        self, points: ArrayLike, confidence: float = 0.95
    ) -> tuple[Floats, Floats]:
        """The lower and the upper end for `predict`: what a run at each point may give.

        Both raise a Python warning that names an input in which a point has left the runs.

        Parameters
        ----------
        points : (n, d) array
            As for `predict`. Any design variables follow the inputs.
        confidence : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.linspace(0, 1, 8)
        >>> result = mlcf.estimate([mlcf.Level(x, np.sin(4 * x))], [scipy.stats.uniform()])
        >>> lower, upper = result.predict_interval([0.5])
        >>> bool(lower[0] < np.sin(2) < upper[0])
        True
        """
        return designs.predict_interval(self, points, confidence)

    def at(self, /, **design: Any) -> Result:
        """The result for one design, with no new run.

        Parameters
        ----------
        **design
            A value of each design variable. One that is left out stays as in this result, if that
            is for the optimum or came from `at`.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> keys = {"inputs": {"x": scipy.stats.norm(2)}, "costs": [1], "budget": 16}
        >>> sizes = {"d": {"low": 1, "high": 3}}
        >>> result = mlcf.run(lambda x, d: x * d, design_variables=sizes, **keys)
        >>> round(result.at(d=1.5).mean, 2)
        3.0
        """
        return designs.at(self, design)

    def compare(self, a: Mapping[str, Any], b: Mapping[str, Any]) -> Result:
        """The result for each output's difference, a less b, under the same inputs.

        Its ``probability(below=0)`` is the chance that design a gives less than design b.

        Parameters
        ----------
        a, b : mapping
            Two designs, as `at` takes them.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> keys = {"inputs": {"x": scipy.stats.norm(2)}, "costs": [1], "budget": 16}
        >>> sizes = {"d": {"low": 1, "high": 3}}
        >>> result = mlcf.run(lambda x, d: x * d, design_variables=sizes, **keys)
        >>> round(result.compare({"d": 2}, {"d": 1.5}).mean, 2)
        1.0
        """
        return designs.compare(self, a, b)

    def under(self, /, **inputs: Any) -> Result:
        """The result if these inputs had these distributions, with no new run.

        Parameters
        ----------
        **inputs
            Each as `mlcf.run` takes an input. Those of a list go by their number, as text.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=30)
        >>> result = mlcf.estimate([mlcf.Level(x, x**2)], {"x": scipy.stats.norm()})
        >>> round(result.under(x=scipy.stats.norm(0.5, 0.5)).mean, 2)
        0.5
        """
        return designs.under(self, inputs)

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
        return curve.sd() if (curve := self._lone_curve) else self._each(StandardDeviation)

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
        >>> round(result.quantile(0.95).value, 1)
        4.9
        """
        if curve := self._lone_curve:
            return curve.quantile(p)
        return self._each(Quantile, checked_chance(p))

    def tail_mean(self, p: float) -> Statistic:
        """The mean of the outcomes above the quantile at `p`, which is also called CVaR.

        Parameters
        ----------
        p : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=30)
        >>> result = mlcf.estimate([mlcf.Level(x, 3 * x)], [scipy.stats.norm()])
        >>> round(result.tail_mean(0.95).value, 2)
        6.19
        """
        return self._each(TailMean, checked_chance(p))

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
            check_outputs(parsed.outputs, self.outputs, "The event")
            predictive, places = self.predictive([*map(self.outputs.index, parsed.outputs)])
            places_of = dict(zip(parsed.outputs, places, strict=True))
            chance = estimated(Probability(predictive, places_of, parsed))
            return self._remarked(self._doubted(chance))
        if curve := self._lone_curve:
            return curve.probability(above=above, below=below)
        low, high = checked_range(above, below)
        ends = (Comparison("y", low), low), (Comparison(high, "y"), high)
        between = Joined(tuple(side for side, limit in ends if math.isfinite(limit)), every=True)
        return self._each(Probability, between)

    def sensitivity(self, groups: Mapping[str, Sequence[str]] | None = None) -> Sensitivity:
        """Each input's share of the variance: its Sobol indices and its Shapley effect.

        A posterior or a population has no shares, and raises `InputError`.

        Parameters
        ----------
        groups : mapping, optional
            Names for lists of inputs, such as ``{"shape": ["width", "depth"]}``. The shares are
            then those of these groups, in this order.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=(30, 2))
        >>> result = mlcf.estimate([mlcf.Level(x, x @ [1, 2])], [scipy.stats.norm()] * 2)
        >>> result.sensitivity().first.value.round(2)
        array([0.2, 0.8])
        """
        if curve := self._lone_curve:
            return curve.sensitivity(groups)
        each = [self._doubted(it) for it in sensitivities(*self.predictive(), groups)]
        each = [replace(it, first=self._remarked(it.first)) for it in each]
        each = [replace(it, total=self._remarked(it.total)) for it in each]
        return each[0] if self.flat else Sensitivity.stacked(each, self.outputs)

    def to_xarray(self) -> xr.Dataset:
        """The result as a dataset. A campaign's is what ``mlcf run`` writes to its result file.

        Examples
        --------
        >>> import mlcf
        >>> result = mlcf.estimate([mlcf.Level([0, 1, 2], [3, 4, 8])], method="mlmc")
        >>> result.to_xarray()["estimate"].values.round(6)
        array([5.])
        """
        return self.dataset.copy(deep=True)

    def __getitem__(self, output: str | int) -> Any:
        """The result for one output, by name or position, or a curve. An array's name gives all
        of its elements."""
        if isinstance(output, Integral):
            return self._picked([range(len(self.outputs))[int(output)]], flat=True)
        if output in self.outputs:
            return self._picked([self.outputs.index(output)], flat=True)
        if output in self.curves:
            return self.curves[str(output)]
        if elements := [j for j, name in enumerate(self.outputs) if name.startswith(f"{output}[")]:
            return self._picked(elements, flat=False)
        names = [*self.outputs, *self.curves]
        raise KeyError(f"There is no output {output!r}. The outputs are: {', '.join(names[:20])}.")

    def __repr__(self) -> str:
        from mlcf.results.summary import as_text

        return as_text(self.dataset)

    def _repr_html_(self) -> str:
        from mlcf.results.page import notebook_html

        return notebook_html(self.dataset)

    # What follows is for mlcf's own use.

    def derived(
        self,
        estimate: Estimate | None = None,
        measure: InputModel | None = None,
        *,
        extras: Mapping[str, Any] | None = None,
        warnings: Sequence[str] = (),
    ) -> Result:
        """The same runs and surrogate, with other means or another measure, or both.

        The `estimate` has an entry for each column of the fit, as `fit.integrate` gives it, and
        the `measure` is one that `Source.under` takes. The terms in `levels` stay as they were.
        """
        if self.parent:
            whole = self.parent.derived(estimate, measure, extras=extras, warnings=warnings)
            return whole._picked(self.columns, self.flat)
        means = replace(self.means, warnings=[*self.means.warnings, *warnings])
        if estimate is not None:
            figures = {each.name: getattr(estimate, each.name) for each in fields(Estimate)}
            means = replace(means, **figures, extrapolated=False)
        return replace(
            self,
            means=means,
            source=self.source if measure is None else self.source.under(measure),
            measure=self.measure if measure is None else measure,
            extras={**self.extras, **(extras or {})},
        )

    @property
    def shown_names(self) -> list[str]:
        """The dataset's outputs: the single ones, and then one place of each curve."""
        return self.basis.reduced.shown if self.curves and self.basis else self.outputs

    @property
    def shown_columns(self) -> list[int]:
        """Where those are among the columns of the fit."""
        return list(range(len(self.shown_names))) if self.curves else self.columns

    @cached_property
    def dataset(self) -> xr.Dataset:
        """It is computed only if someone looks at it, and must not be changed."""
        from mlcf.results.dataset import dataset_of

        return dataset_of(self)

    def predictive(
        self, outputs: Sequence[int] | None = None, effort: Effort = FULL
    ) -> tuple[Predictive, list[int]]:
        """What the statistics of these outputs rest on, and their places in it."""
        if not self.outputs:
            raise InputError(
                "This campaign has only curves and fields. Pick one for its statistics at every"
                ' place, as in result["name"].sd(), or have the simulator give a single number too.'
            )
        columns = [self.columns[j] for j in outputs] if outputs else self.columns
        return self.source.predictive(columns, effort)

    def _each(self, kind: Callable[..., Functional], *given: Any) -> Statistic:
        """A statistic of each output in turn, which an event calls "y"."""
        predictive, places = self.predictive()
        each = [estimated(kind(predictive, {"y": place}, *given)) for place in places]
        each = [self._doubted(it, j) for it, j in zip(each, self.columns, strict=True)]
        return self._remarked(each[0] if self.flat else stacked(each, self.outputs))

    def _doubted(self, statistic: Any, column: int | None = None) -> Any:
        """With a warning if runs failed at the statistic's edge, or anywhere if it has none.

        The edge is about the outputs that it names, or about the fit's `column`.
        """
        if isinstance(statistic, Sensitivity):
            first, total = self._doubted(statistic.first), self._doubted(statistic.total)
            return replace(statistic, first=first, total=total)
        if self.basis is None or not self.basis.runs.failed.any():
            return statistic
        columns = dict(zip(self.shown_names, self.shown_columns, strict=True))
        warnings = self.basis.failures_near(
            statistic.edge, columns if column is None else {"y": column}
        )
        return replace(statistic, warnings=[*statistic.warnings, *warnings])

    @property
    def remarks(self) -> list[str]:
        """The warnings that every statistic gets."""
        design = [text for text in self.means.warnings if getattr(text, "name", "") == "not-random"]
        return design + [_OF_FINEST] * self.means.extrapolated

    def _remarked(self, statistic: Statistic) -> Statistic:
        return replace(statistic, warnings=[*statistic.warnings, *self.remarks])

    def _picked(self, outputs: list[int], flat: bool) -> Result:
        names, columns = [self.outputs[j] for j in outputs], [self.columns[j] for j in outputs]
        return replace(self, outputs=names, columns=columns, flat=flat, parent=self.parent or self)

    @cached_property
    def _own_means(self) -> Means:
        return self.means._selected(self.columns, flat=self.flat)

    @property
    def _answer(self) -> Means | Curve:
        return self._lone_curve or self._own_means

    @property
    def _lone_curve(self) -> Curve | None:
        """A curve or a field that is the only output stands for the result."""
        alone = not self.outputs and len(self.curves) == 1
        return next(iter(self.curves.values())) if alone else None

    @property
    def _campaign_basis(self) -> Basis:
        if self.basis is None:
            raise AttributeError(
                "Only a campaign's result has `runs`, `failed`, `cost` and `stop`."
            )
        return self.basis


@functools.wraps(inference.estimate, assigned=("__doc__",))
def estimate(levels: Sequence[Level], inputs: Any = None, **options: Any) -> Result:
    given: Any = list(levels) if np.iterable(levels) else [levels]
    means = inference.estimate(given, inputs, **options)
    columns, flat = list(range(np.size(means.mean))), not np.ndim(means.mean)
    names = ["value"] if flat else [f"value[{j + 1}]" for j in columns]
    return Result(means, Source(means, given), means.fit.inputs, names, columns, flat)
