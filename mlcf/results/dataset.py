"""A result as a dataset: what `NAME_estimate.nc` holds, and all that is ever shown."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mlcf.core.runs import Floats, Runs
from mlcf.inference.checks import rarest_seen
from mlcf.inference.combination import Terms, designs
from mlcf.inference.estimate import Means
from mlcf.inference.limit import ladder
from mlcf.inference.refinement import FEWEST_LEVELS
from mlcf.planning.allocation import term_costs
from mlcf.results.curves import shown_means
from mlcf.results.feature import Variables, features
from mlcf.results.fitting import FAILURES_KEPT, Basis, Record, run_variables
from mlcf.results.formatting import listed, text_array
from mlcf.results.netcdf import provenance
from mlcf.results.result import Result

HELD_OUT_KEPT = 300  # leave-one-out predictions for each term
_SAVINGS = ("mlmc_saving", "mc_saving", "mc_runs")
_NORMAL_QUANTILE = 1.959964
_ENOUGH_FOR_A_VARIANCE = 10
_EXACT = (
    "Every possible set of inputs has been run, so the mean is exact, provided that the same inputs"
    " always give the same output. If the simulator is random, set `simulator.seed: true`."
)


def dataset_of(result: Result) -> xr.Dataset:
    whole = result.parent or result
    dataset = _core(whole)
    for feature in features():
        if not feature.follows_selection:
            dataset = with_variables(dataset, feature.variables(whole))
    if result.parent:
        dataset = dataset.isel(output=result.columns)
        dataset = dataset.drop_dims(["run"], errors="ignore")
    for feature in features():
        if feature.follows_selection:
            dataset = with_variables(dataset, feature.variables(result))
    return dataset


def with_variables(dataset: xr.Dataset, variables: Variables) -> xr.Dataset:
    """Add what `Feature.variables` gave. A list under "notes" joins the dataset's notes."""
    variables = dict(variables)
    attrs = variables.pop("attrs", {})
    if notes := variables.pop("notes", None):
        attrs = attrs | {"notes": json.dumps([*listed(dataset, "notes"), *notes])}
    return dataset.assign(variables).assign_attrs(attrs)


def _core(result: Result) -> xr.Dataset:
    means, basis, names = shown_means(result), result.basis, result.shown_names
    lower, upper = means.interval()
    about = "mean of the exact model" if means.extrapolated else "mean at the finest level"
    units = basis.campaign.units if basis else {}
    variables = {
        "estimate": ("output", means.mean, {"long_name": about}),
        "std_error": ("output", means.std_error),
        "lower": ("output", lower, {"confidence": 0.95}),
        "upper": ("output", upper, {"confidence": 0.95}),
        "unit": ("output", text_array([units.get(name, "") for name in names])),
        **_terms(means),
    }
    notes = [note for feature in features() for note in feature.notes(result)]
    attrs = {"method": result.method, "warnings": json.dumps(result.warnings)}
    used = np.array(basis.terms.used) if basis else np.arange(len(means.levels))
    dataset = xr.Dataset(variables, {"output": text_array(names), "term": used}, attrs)
    if basis is None:
        return dataset.assign_attrs(notes=json.dumps(notes))
    exact = [_EXACT] if result.fit.exact and not basis.limit else []
    record = replace(basis.record, notes=[*basis.record.notes, *exact, *notes])
    # The other methods' costs are known only under the inputs that the runs were drawn from.
    unknown = dict.fromkeys(_SAVINGS, ("output", np.full(len(names), np.nan)))
    variables = {
        **_levels(basis),
        **_held_out(*basis.shown[1:]),
        **_diagnostics(basis),
        **(_savings(basis) if result.measure is result.fit.inputs else unknown),
        **_rounds(record, (basis.cost, means.mean, (upper - lower) / 2)),
        **_sampler(record),
        **run_variables(basis.runs, basis.outputs, basis.curves),
    }
    campaign = basis.campaign
    return dataset.assign(variables).assign_attrs(
        **provenance(campaign),
        name=basis.name,
        cost=basis.cost,
        cost_unit=(campaign.cost_unit or "") if campaign.costs or not record.costs else "s",
        unpaired=basis.unpaired,
        **_recorded(record),
        **_why_no_bias(basis),
        **_unseen(basis.means, basis.terms),
    )


def _unseen(means: Means, terms: Terms) -> dict[str, Any]:
    """How rare an event the first term's drawn points could have missed, unless all were run."""
    drawn = int(np.count_nonzero(np.asarray(terms.levels[0].design) != "chosen"))
    if means.fit.fits[0].exact or not drawn:
        return {}
    # A chain's draws are worth fewer independent ones.
    worth = max(drawn / means.fit.samples[0].memory, 1)
    return {"drawn_points": drawn, "rarest_seen": rarest_seen(worth)}


def _why_no_bias(basis: Basis) -> dict[str, str]:
    if basis.limit or np.isfinite(basis.diagnostics.bias).any():
        return {}
    runs, means, terms = basis.shown
    count, joined = runs.tried.shape[1], ladder(runs)
    if count < FEWEST_LEVELS:
        reason = f"That takes {FEWEST_LEVELS} levels or more, and these runs have {count}."
    elif len(joined) < FEWEST_LEVELS or joined[-1] != terms.used[-1]:
        reason = (
            f"That takes {FEWEST_LEVELS} levels up to the finest, each run at two or more of the"
            " next one's points, and too few of these runs are paired so."
        )
    elif any((abs(term.mean) < term.half_width()).all() for term in means.levels[1:][-2:]):
        reason = "The mean's changes between the last levels are within their own sampling error."
    else:
        reason = (
            "The changes between the last levels do not shrink steadily, as those between"
            " refinements of one model do."
        )
    return {"why_no_bias": reason}


def _levels(basis: Basis) -> Variables:
    record, count = basis.record, len(basis.run_costs)
    columns = {
        "level": np.arange(count),
        "level_name": text_array(record.level_names),
        "runs": record.run_counts,
        "failed": record.failed_counts,
        "run_cost": basis.run_costs,
        "run_seconds": record.seconds or np.full(count, np.nan),
        "runs_needed": record.needed,
    }
    return {name: ("level", np.asarray(it)) for name, it in columns.items() if it is not None}


def _diagnostics(basis: Basis) -> Variables:
    diagnostics = basis.diagnostics
    return {
        "bias": ("output", diagnostics.bias),
        "alpha": ("output", diagnostics.alpha),
        "beta": ("output", diagnostics.beta),
        "gamma": diagnostics.gamma,
        "difference_mean": (("level", "output"), diagnostics.term_means),
        "difference_variance": (("level", "output"), diagnostics.term_variances),
        "kurtosis": (("level", "output"), diagnostics.kurtosis),
        "consistency": (("level", "output"), diagnostics.consistency),
    }


def _terms(means: Means) -> Variables:
    outputs = np.size(means.mean)

    def table(values: Sequence[Any]) -> tuple[tuple[str, str], Any]:
        return ("term", "output"), np.array([np.broadcast_to(row, outputs) for row in values])

    fits = means.levels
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


def _held_out(means: Means, terms: Terms) -> Variables:
    """Each term's values beside their leave-one-out predictions, evenly thinned."""
    labels, values, predictions = [], [], []
    for term, level, fit in zip(terms.used, terms.levels, means.levels, strict=True):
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
        "run_warnings": [*record.warnings, *(record.sampler.warnings if record.sampler else ())],
        "failures": record.failures[:FAILURES_KEPT],
    }
    single = {**record.attrs} | {
        key: getattr(record, key)
        for key in ("stop", "forecast", "sampling_seconds", "source", "command", "fingerprint")
    }
    return {key: json.dumps(list(items), default=_plain) for key, items in lists.items()} | {
        key: value for key, value in single.items() if value is not None
    }


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()


def _savings(basis: Basis) -> Variables:
    """What MLMC and plain Monte Carlo would need for an interval as narrow; NaN where unknown.

    They get a normal quantile and independent points, which favours them. With no costs, MLMC is
    compared at this result's own sizes.
    """
    (runs, means, terms), costs = basis.shown, basis.record.costs
    if basis.limit:
        means = basis.limit.finest._selected(means.fitted_columns, flat=False)
    lower, upper = means.interval()
    runs, unit = runs.rescaled()
    wanted = ((upper / unit - lower / unit) / (2 * _NORMAL_QUANTILE)) ** 2
    wanted = np.where(np.isfinite(wanted) & (wanted > 0), wanted, np.nan)
    # In an extreme unit, the fit's own figure may have overflowed or vanished.
    variances = np.array(
        [
            np.where(unit == 1, fit.variance, np.var(level.values / unit, axis=0))
            for fit, level in zip(means.levels, terms.levels, strict=True)
        ]
    )
    mc_runs = _output_variance(runs, terms.used) / wanted
    if costs is None:
        sizes = np.array([fit.n for fit in means.levels])
        mlmc, mc = (1 / sizes) @ variances / wanted, np.full_like(wanted, np.nan)
    else:
        # MLMC reaches the variance v at the cost (Σ √(V_l C_l))² / v, on all levels or on ours.
        ours = np.sqrt(term_costs([costs[level] for level in terms.used])) @ np.sqrt(variances)
        every = np.sqrt(term_costs(costs)) @ (basis.diagnostics.term_sds / unit)
        mlmc = np.fmin(ours, every) ** 2 / wanted / basis.cost
        mc = mc_runs * costs[terms.used[-1]] / basis.cost
    return {name: ("output", it) for name, it in zip(_SAVINGS, (mlmc, mc, mc_runs), strict=True)}


def _output_variance(runs: Runs, used: Sequence[int]) -> Floats:
    """The variance of the output, from the last of the `used` levels with enough runs to tell.

    Chosen points spread wider than their distribution, so they count only where others lack.
    """
    runs = replace(runs, values=runs.values[:, list(used)], tried=runs.tried[:, list(used)])
    succeeded = runs.succeeded
    drawn = [designs(runs.points, tried) != "chosen" for tried in runs.tried.T]
    unchosen = succeeded & np.column_stack(drawn)
    usable = unchosen if unchosen.sum(axis=0).max() >= 4 else succeeded
    counts = usable.sum(axis=0)
    if counts.max() < 2:
        return np.full(runs.values.shape[2], np.nan)
    level = np.flatnonzero(counts >= min(_ENOUGH_FOR_A_VARIANCE, counts.max()))[-1]
    variance = runs.values[usable[:, level], level].var(axis=0, ddof=1)
    # That model may be on another scale than the target, as their shared points show.
    shared = runs.values[succeeded[:, level] & succeeded[:, -1]]
    if len(shared) < 2:
        return variance
    own, target = shared[:, level].var(axis=0), shared[:, -1].var(axis=0)
    return variance * np.divide(target, own, out=np.ones_like(own), where=own > 0)
