"""From runs to `NAME_estimate.nc`: the fit, its diagnostics, and all that the report shows."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from mlcf.campaign.config import convert
from mlcf.campaign.curves import reduced_runs, shown_part, with_curves
from mlcf.campaign.limit import with_limit
from mlcf.campaign.netcdf import provenance, text_array
from mlcf.campaign.statistics import compute, with_overview, with_statistics
from mlcf.core.errors import Diagnostic
from mlcf.inference.checks import rarest_seen
from mlcf.inference.combination import estimate_runs
from mlcf.inference.diagnostics import diagnose
from mlcf.inference.limit import extrapolate, up_to_finest_run
from mlcf.results.savings import savings
from mlcf.statistics.result import Result, of_runs

if TYPE_CHECKING:
    from mlcf.campaign.config.keys import Campaign
    from mlcf.core.runs import Floats, Runs
    from mlcf.curves.grids import CurveRuns
    from mlcf.inference.combination import Terms
    from mlcf.inputs.stan.chains import SamplerDiagnostics

HELD_OUT_KEPT = 300  # leave-one-out predictions for each term
FAILURES_KEPT = 50

Variables = dict[str, Any]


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


_NOTHING_RECORDED = Record()
_EXACT = (
    "Every possible set of inputs has been run, so the mean is exact, provided that the same inputs"
    " always give the same output. If the simulator is random, set `simulator.seed: true`."
)


def estimate_dataset(
    campaign: Campaign, runs: Runs, outputs: Sequence[str], **about: Any
) -> xr.Dataset:
    """The dataset of `fit_runs`, with each output's overview."""
    result, dataset = fit_runs(campaign, runs, outputs, **about)
    return with_overview(dataset, result)


def fit_runs(
    campaign: Campaign,
    runs: Runs,
    outputs: Sequence[str],
    *,
    name: str,
    inputs: Any,
    record: Record = _NOTHING_RECORDED,
    curves: Sequence[CurveRuns] = (),
) -> tuple[Result, xr.Dataset]:
    """Fit the runs with the campaign's estimator, and gather the result."""
    reduced = reduced_runs(campaign, runs, outputs, curves, inputs)
    options, refinement = campaign.estimator.options(), convert.refinement(campaign)
    fitted = up_to_finest_run(reduced.runs) if refinement else reduced.runs
    mean, terms = estimate_runs(fitted, inputs, reduced.names, **options)
    limit = extrapolate(fitted, (mean, terms), refinement.scales, **options) if refinement else None
    if mean.fit.exact and not limit:
        record = replace(record, notes=[*record.notes, _EXACT])
    result = of_runs(limit.result if limit else mean, terms, fitted)
    if curves:
        result, runs, terms = shown_part(reduced, result, terms)
        outputs = reduced.shown
    result = replace(result, statistics=compute(campaign.requests, result, outputs))
    stated = campaign.costs if record.costs is None else record.costs
    costs = None if stated is None else tuple(float(cost) for cost in stated)
    diagnostics = diagnose(runs, result, terms, costs, outputs, campaign.levels, limit)
    levels = _levels(campaign, runs, costs, record)
    cost = float(levels["runs"][1] @ levels["run_cost"][1]) if record.cost is None else record.cost
    finest = mean._selected(result.fitted_columns, flat=False)
    saved = savings(runs, finest, terms, diagnostics.term_sds, costs, cost)
    lower, upper = result.interval()
    variables = {
        "estimate": ("output", result.mean, {"long_name": "mean at the finest level"}),
        "std_error": ("output", result.std_error),
        "lower": ("output", lower, {"confidence": 0.95}),
        "upper": ("output", upper, {"confidence": 0.95}),
        "unit": ("output", text_array([campaign.units.get(output, "") for output in outputs])),
        **levels,
        **_terms(result, terms),
        **_held_out(result, terms),
        "bias": ("output", diagnostics.bias),
        "alpha": ("output", np.broadcast_to(diagnostics.alpha, len(outputs))),
        "beta": ("output", np.broadcast_to(diagnostics.beta, len(outputs))),
        "gamma": diagnostics.gamma,
        "difference_mean": (("level", "output"), diagnostics.term_means),
        "difference_variance": (("level", "output"), diagnostics.term_variances),
        "kurtosis": (("level", "output"), diagnostics.kurtosis),
        "consistency": (("level", "output"), diagnostics.consistency),
        "mlmc_saving": ("output", saved.mlmc),
        "mc_saving": ("output", saved.mc),
        "mc_runs": ("output", saved.mc_runs),
        **_rounds(record, (cost, result.mean, (upper - lower) / 2)),
        **_sampler(record),
    }
    # A planner that drops a level leaves runs over, which is nothing for the user to mend.
    unpaired = terms.unpaired if record.source else terms.stranded
    warnings = [
        *record.warnings,
        *_lost_runs(levels["runs"][1], levels["failed"][1], unpaired),
        *(record.sampler.warnings if record.sampler else ()),
        *result.warnings,
        *diagnostics.warnings,
    ]
    attrs = {
        **provenance(campaign),
        "name": name,
        "method": result.method,
        "cost": cost,
        "cost_unit": (campaign.cost_unit or "") if campaign.costs or not costs else "s",
        "unpaired": unpaired,
        "warnings": json.dumps(list(dict.fromkeys(warnings))),
        **_recorded(record),
    }
    coords = {
        "output": text_array(outputs),
        "level": np.arange(runs.tried.shape[1]),
        "term": np.array(terms.used),
    }
    dataset = xr.Dataset(variables, coords, attrs | _unseen(result, terms))
    dataset = with_curves(dataset, campaign, reduced, list(result.curves.values()))
    if refinement and limit:
        dataset = with_limit(dataset, campaign, refinement, limit)
    return result, with_statistics(dataset, campaign, result.statistics, result.fit.inputs)


def _unseen(result: Result, terms: Terms) -> dict[str, Any]:
    """How rare an event the first term's drawn points could have missed, unless all were run."""
    drawn = int(np.count_nonzero(np.asarray(terms.levels[0].design) != "chosen"))
    if result.fit.fits[0].exact or not drawn:
        return {}
    # A chain's draws are worth fewer independent ones.
    worth = max(drawn / result.fit.samples[0].memory, 1)
    return {"drawn_points": drawn, "rarest_seen": rarest_seen(worth)}


def _levels(
    campaign: Campaign, runs: Runs, costs: Sequence[float] | None, record: Record
) -> Variables:
    count = runs.tried.shape[1]

    def by_level(values: Any, default: Any) -> tuple[str, Any]:
        return "level", np.asarray(default if values is None else values)

    unknown = np.full(count, np.nan)
    names = record.level_names or campaign.level_names or [str(i) for i in range(count)]
    variables = {
        "level_name": ("level", text_array(names)),
        "runs": by_level(record.run_counts, runs.tried.sum(axis=0)),
        "failed": by_level(record.failed_counts, runs.failed.sum(axis=0)),
        "run_cost": by_level(costs, unknown),
        "run_seconds": by_level(record.seconds, unknown),
    }
    if record.needed is not None:
        variables["runs_needed"] = by_level(record.needed, unknown)
    return variables


def _terms(result: Result, terms: Terms) -> Variables:
    outputs = np.size(result.mean)

    def table(values: Sequence[Any]) -> tuple[tuple[str, str], Any]:
        return ("term", "output"), np.array([np.broadcast_to(row, outputs) for row in values])

    fits = result.levels
    intervals = [fit.interval() for fit in fits]
    return {
        "term_points": ("term", [fit.n for fit in fits]),
        "term_mean": table([fit.mean for fit in fits]),
        "term_std_error": table([fit.std_error for fit in fits]),
        "term_lower": table([lower for lower, _ in intervals]),
        "term_upper": table([upper for _, upper in intervals]),
        "term_variance": table([fit.variance for fit in fits]),
        "term_gain": table([fit.gain for fit in fits]),
        "term_model": table([text_array(fit.model) for fit in fits]),
    }


def _held_out(result: Result, terms: Terms) -> Variables:
    """Each term's values beside their leave-one-out predictions, evenly thinned."""
    labels, values, predictions = [], [], []
    for term, level, fit in zip(terms.used, terms.levels, result.levels, strict=True):
        if fit.held_out is None:
            continue
        count = len(level.values)
        rows = np.linspace(0, count - 1, min(count, HELD_OUT_KEPT)).round().astype(int)
        labels.append(np.full(len(rows), term))
        values.append(level.values[rows])
        predictions.append(fit.held_out[rows])
    if not labels:
        return {}
    return {
        "point_term": ("point", np.concatenate(labels)),
        "point_value": (("point", "output"), np.concatenate(values)),
        "point_held_out": (("point", "output"), np.concatenate(predictions)),
    }


def _rounds(record: Record, final: tuple[float, Floats, Floats]) -> Variables:
    if not record.rounds:
        return {}
    costs, means, half_widths = zip(
        *(it for it in record.rounds if it[0] < final[0]), final, strict=True
    )

    def padded(rows: Sequence[Floats]) -> Floats:
        """A curve's probe may move between rounds, so only its last round is kept."""
        return np.array([[*row, *[np.nan] * (len(final[1]) - len(row))] for row in rows])

    return {
        "round_cost": ("round", np.array(costs, dtype=float)),
        "round_estimate": (("round", "output"), padded(means)),
        "round_half_width": (("round", "output"), padded(half_widths)),
    }


def _sampler(record: Record) -> Variables:
    if record.sampler is None:
        return {}
    return {
        "parameter": ("parameter", text_array(record.parameters)),
        "r_hat": ("parameter", record.sampler.r_hat),
        "ess": ("parameter", record.sampler.ess),
        "divergences": record.sampler.divergences,
        "draws": record.sampler.draws,
    }


def _recorded(record: Record) -> dict[str, Any]:
    """Attributes: lists as JSON, and single values where they are known."""
    lists = {
        "history": record.history,
        "notes": record.notes,
        "failures": record.failures[:FAILURES_KEPT],
    }
    single = {
        key: getattr(record, key)
        for key in ("stop", "forecast", "sampling_seconds", "source", "command", "fingerprint")
    }
    return {key: json.dumps(list(items), default=_plain) for key, items in lists.items()} | {
        key: value for key, value in single.items() if value is not None
    }


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()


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
