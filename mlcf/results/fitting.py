"""From a campaign's runs to its `Result`, and from a stored result back to the same."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.config import convert
from mlcf.config.input_kinds import input_kind
from mlcf.config.keys import Campaign
from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Floats, Points, Runs
from mlcf.curves.grids import CurveRuns, Trace
from mlcf.curves.reduction import Reduced, reduced
from mlcf.inference.combination import Terms, estimate_runs
from mlcf.inference.diagnostics import Diagnostics, diagnose
from mlcf.inference.estimate import Means
from mlcf.inference.limit import Limit, extrapolate, up_to_finest_run
from mlcf.results.feature import Variables, features
from mlcf.results.formatting import counted, listed, stored_warnings, text_array
from mlcf.results.result import Result
from mlcf.statistics.events import Event
from mlcf.statistics.source import Source

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.inputs.stan.chains import SamplerDiagnostics

FAILURES_KEPT = 50
# A result file holds its runs, unless they are more numbers than this.
MOST_STORED = 2**23
# At least so many runs, and this share of them, count as next to an event.
_NEAR_RUNS, _NEAR_SHARE = 3, 0.1


@dataclass(frozen=True)
class Record:
    """What the runs alone do not say. Every field may be left out.

    costs, seconds      of one run at each level: as charged, and as measured.
    level_names         where a table has others than the campaign.
    run_counts,
    failed_counts       at each level, where they differ from those in the runs.
    cost                the total, where it is more than the runs' own.
    sampler, parameters a posterior's diagnostics, and the names of its parameters.
    stop, forecast      why the planner stopped, and the total cost to reach the tolerance.
    rounds              after earlier rounds: the cost so far, the means and the half-widths.
    needed              further runs at each level that would reach the tolerance.
    failures            failed runs, each with `level`, `inputs`, `message` and `log`.
    history             how the runs came to be, in sentences.
    notes               how a table of runs was read, in sentences.
    source, command     the table that the runs came from, and the command that read it.
    fingerprint         a checksum of the simulator, or of that table.
    attrs               further attributes of the dataset.
    unconstrained       takes a posterior's parameters to the fit's points and their scores.
    """

    costs: Sequence[float] | None = None
    seconds: Sequence[float] | None = None
    level_names: Sequence[str] | None = None
    run_counts: Sequence[int] | None = None
    failed_counts: Sequence[int] | None = None
    cost: float | None = None
    sampling_seconds: float | None = None
    sampler: SamplerDiagnostics | None = None
    parameters: Sequence[str] = ()
    stop: str | None = None
    forecast: float | None = None
    rounds: Sequence[tuple[float, Floats, Floats]] = ()
    needed: Sequence[float] | None = None
    failures: Sequence[Mapping[str, Any]] = ()
    history: Sequence[str] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    source: str | None = None
    command: str | None = None
    fingerprint: str | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    unconstrained: Callable[[Any], tuple[Floats, Floats]] | None = None


@dataclass(frozen=True, eq=False)
class Basis:
    """What a campaign's result rests on, under whatever measure its figures are taken.

    runs, outputs, curves  as they were given to `fit_runs`.
    reduced                the runs with each curve replaced by its scores, which are fitted.
    means, terms           the estimate under the inputs' own distribution, and its terms.
    limit                  the extrapolation, if the campaign asks for one.
    """

    name: str
    campaign: Campaign
    record: Record
    runs: Runs
    outputs: Sequence[str]
    curves: Sequence[CurveRuns]
    reduced: Reduced
    means: Means
    terms: Terms
    limit: Limit | None

    @property
    def run_costs(self) -> Floats:
        """The cost of one run at each level, or NaN."""
        return np.full(self.runs.tried.shape[1], self.record.costs or np.nan, dtype=float)

    @property
    def cost(self) -> float:
        if self.record.cost is not None:
            return self.record.cost
        return float(self.run_costs @ np.array(self.record.run_counts))

    @property
    def unpaired(self) -> int:
        """A planner that drops a level leaves runs over, which is nothing for the user to mend."""
        return self.terms.unpaired if self.record.source else self.terms.stranded

    @property
    def warnings(self) -> list[str]:
        """Those about the runs themselves."""
        record = self.record
        return [
            *record.warnings,
            *_lost_runs(np.array(record.run_counts), np.array(record.failed_counts), self.unpaired),
            *(record.sampler.warnings if record.sampler else ()),
        ]

    def failures_near(self, event: Event | None, columns: Mapping[str, int]) -> list[str]:
        """Warn of the failed runs that bear on an event; with none, of all.

        They bear on it if the fit ranks them among the runs on its rarer side, or next to those.
        `columns` has the fit's column of each output that the event names.
        """
        runs = self.reduced.runs[np.flatnonzero(self.reduced.runs.tried.any(axis=1))]
        failed = runs.failed.any(axis=1)
        if event is not None:
            values = self.means.fit.predict(runs.points.x, runs.points.scores)
            values = values[:, [columns[name] for name in event.outputs]]
            spreads = np.ptp(values, axis=0)
            margins = event.margin(values, event.outputs, np.where(spreads > 0, spreads, 1))
            margins = -margins if np.median(margins) > 0 else margins
            near = 2 * np.count_nonzero(margins > 0) + max(_NEAR_RUNS, _NEAR_SHARE * len(runs))
            failed &= margins >= np.quantile(margins, max(1 - near / len(runs), 0))
        if not failed.any():
            return []
        return [
            Diagnostic(
                "failed-runs",
                f"The simulator failed at {counted(failed.sum(), 'point')} in the region that this"
                " figure is about. What it would give there is the fit's guess, and the interval"
                " does not count that.",
            )
        ]

    @cached_property
    def shown(self) -> tuple[Runs, Means, Terms]:
        """Without the curves' further scores, which mean nothing to a user."""
        count, runs, terms = len(self.reduced.shown), self.reduced.runs, self.terms
        levels = [replace(level, values=level.values[:, :count]) for level in terms.levels]
        return (
            replace(runs, values=runs.values[..., :count]),
            self.means._selected(list(range(count)), flat=False),
            replace(terms, levels=levels),
        )

    @cached_property
    def diagnostics(self) -> Diagnostics:
        (runs, means, terms), names = self.shown, self.reduced.shown
        costs, settings = self.record.costs, self.campaign.levels
        diagnostics = diagnose(runs, means, terms, costs, names, settings, self.limit)
        # Its warnings are about the terms' means under the stated inputs, which priors are not.
        return replace(diagnostics, warnings=[]) if self.campaign.observations else diagnostics


def fit_runs(
    campaign: Campaign,
    runs: Runs,
    outputs: Sequence[str],
    *,
    name: str,
    inputs: Any,
    record: Record | None = None,
    curves: Sequence[CurveRuns] = (),
) -> Result:
    """Fit the runs with the campaign's estimator. The last `outputs` stand for the `curves`."""
    reduction = reduced_runs(campaign, runs, outputs, curves, inputs)
    options, refinement = campaign.estimator.options(), convert.refinement(campaign)
    fitted = up_to_finest_run(reduction.runs) if refinement else reduction.runs
    means, terms = estimate_runs(fitted, inputs, reduction.names, **options)
    limit = (
        extrapolate(fitted, (means, terms), refinement.scales, **options) if refinement else None
    )
    record = _completed(record or Record(), campaign, runs)
    means = limit.result if limit else means
    given = name, campaign.without_function(), record, runs, outputs, curves
    basis = Basis(*given, reduction, means, terms, limit)
    source, count = Source(means, terms.levels, terms.coarser), len(reduction.outputs)
    singles = reduction.outputs, list(range(count)), count == 1
    result = Result(means, source, means.fit.inputs, *singles, basis)
    for feature in features():
        result = feature.fitted(result)
    # This computes the statistics now, while the files behind a posterior's draws still exist.
    _ = result.warnings
    return result


def reduced_runs(
    campaign: Campaign, runs: Runs, outputs: Sequence[str], curves: Sequence[CurveRuns], inputs: Any
) -> Reduced:
    return reduced(runs, outputs, curves, inputs, campaign.tolerance, campaign.relative_tolerance)


def _completed(record: Record, campaign: Campaign, runs: Runs) -> Record:
    costs = campaign.costs if record.costs is None else record.costs
    numbers = [str(level) for level in range(runs.tried.shape[1])]
    return replace(
        record,
        costs=None if costs is None else tuple(map(float, costs)),
        level_names=record.level_names or campaign.level_names or numbers,
        run_counts=record.run_counts or runs.tried.sum(axis=0).tolist(),
        failed_counts=record.failed_counts or runs.failed.sum(axis=0).tolist(),
    )


def _lost_runs(runs: Any, failed: Any, unpaired: int) -> list[str]:
    warnings: list[str] = []
    if failed.any():
        warnings.append(
            Diagnostic(
                "failed-runs",
                f"{failed.sum()} of {runs.sum()} runs failed, and the estimate leaves them out. "
                "Failures that depend on the inputs can bias the result.",
            )
        )
    if unpaired:
        warnings.append(
            Diagnostic(
                "unpaired-runs",
                f"{unpaired} of {runs.sum()} runs are unpaired: the run at the coarser level with"
                " the same inputs is missing or failed, so the estimate cannot use them.",
            )
        )
    return warnings


_POINT_DIMS = {"x": "column", "scores": "column", "natural": "natural_column"}


def run_variables(runs: Runs, outputs: Sequence[str], curves: Sequence[CurveRuns]) -> Variables:
    """The runs as variables of a dataset, from which `refitted` reads them."""
    traces = [trace for curve in curves for trace in curve.traces]
    size = runs.tried.sum() * len(outputs) + runs.points.x.size
    axes = [np.empty(0) if trace.axis is None else trace.axis for trace in traces]
    arrays = [*axes, *(trace.values for trace in traces)]
    if size + sum(array.size for array in arrays) > MOST_STORED:
        return {}
    variables: Variables = {
        f"site_{key}": (("site", _POINT_DIMS.get(key))[: column.ndim], column)
        for key, column in runs.points.columns().items()
    }
    variables |= {
        "site_design": ("site", text_array(runs.points.design)),
        "site_tried": (("site", "level"), runs.tried),
        "run_output": ("run_output", text_array(outputs)),
        "run_value": (("run", "run_output"), runs.values[runs.tried]),
    }
    if curves:
        firsts = np.cumsum([0, *(len(curve.traces) for curve in curves)])
        places = [
            np.where(curve.which < 0, -1, curve.which + first)[runs.tried]
            for curve, first in zip(curves, firsts, strict=False)
        ]
        variables |= {
            "run_trace": (("run", "run_curve"), np.column_stack(places)),
            "trace_shape": ("trace_array", text_array([json.dumps(it.shape) for it in arrays])),
            "trace_value": ("trace_point", np.concatenate([it.ravel() for it in arrays])),
        }
    return variables


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result file, and fit its runs again. The simulator is not needed.

    Parameters
    ----------
    path : path
        A file that ``mlcf run`` or ``mlcf estimate`` wrote, such as
        ``results/beam_estimate.nc``, or a saved `Result.to_xarray`.

    Examples
    --------
    >>> import mlcf, scipy.stats, tempfile
    >>> result = mlcf.run(lambda x: x**2, inputs={"x": scipy.stats.norm()}, costs=[1], budget=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = result.to_xarray().to_netcdf(f"{folder}/square.nc")
    ...     round(mlcf.load(f"{folder}/square.nc").under(x=scipy.stats.norm(0, 0.5)).mean, 2)
    0.25
    """
    from mlcf.results.netcdf import read_dataset

    return refitted(read_dataset(Path(path)))


def refitted(dataset: xr.Dataset, inputs: Any = None) -> Result:
    """Fit a stored result's runs again. Left out, the `inputs` are as its campaign states them."""
    if "run_value" not in dataset:
        raise InputError(
            "This result file does not hold its runs, as it is from an earlier release, they are"
            " too many, or its outputs are missing in different runs. Make it again, or work from"
            " Python."
        )
    campaign = Campaign.model_validate_json(dataset.attrs["config"])
    stored = {str(key): variable.values for key, variable in dataset.variables.items()}
    columns = {key[5:]: it for key, it in stored.items() if key.startswith("site_")}
    tried, outputs = columns.pop("tried").astype(bool), stored["run_output"].tolist()
    values = np.full((*tried.shape, len(outputs)), np.nan)
    values[tried] = stored["run_value"]
    runs = Runs(Points(**columns | {"design": columns["design"].astype(str)}), values, tried)
    attrs, costs = dataset.attrs, stored["run_cost"]
    record = Record(
        costs=costs.tolist() if np.isfinite(costs).all() else None,
        seconds=stored["run_seconds"].tolist(),
        level_names=stored["level_name"].tolist(),
        run_counts=stored["runs"].tolist(),
        failed_counts=stored["failed"].tolist(),
        cost=float(attrs["cost"]),
        failures=listed(dataset, "failures"),
        history=listed(dataset, "history"),
        warnings=stored_warnings(dataset, "run_warnings"),
        **{key: attrs[key] for key in ("stop", "source", "command", "fingerprint") if key in attrs},
    )
    inputs = input_kind(campaign).model() if inputs is None else inputs
    curves = _stored_curves(stored, campaign, tried) if "run_trace" in stored else []
    about = {"name": attrs["name"], "inputs": inputs, "record": record, "curves": curves}
    return fit_runs(campaign, runs, outputs, **about)


def _stored_curves(stored: Mapping[str, Any], campaign: Campaign, tried: Any) -> list[CurveRuns]:
    """The file has the grids of all traces, and then their values."""
    shapes = [json.loads(shape) for shape in stored["trace_shape"]]
    parts = np.split(stored["trace_value"], np.cumsum([*map(math.prod, shapes)])[:-1])
    arrays = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    pairs = zip(arrays, arrays[len(arrays) // 2 :], strict=False)
    traces = [Trace(axis if axis.size else None, values) for axis, values in pairs]
    curves = []
    for (name, stated), places in zip(campaign.gridded.items(), stored["run_trace"].T, strict=True):
        which = np.full(tried.shape, -1)
        which[tried] = places
        curves.append(
            CurveRuns(name, stated.over, stated.at, traces, which, name in campaign.fields)
        )
    return curves
