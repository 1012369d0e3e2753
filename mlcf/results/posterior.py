"""A posterior in a result: each input before and after, the pairs, and the measurements."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.core.wording import listing
from mlcf.results.charts import DARK, FAINT, FEW, INK, LIGHT, Chart, Plot
from mlcf.results.feature import Aside, Feature, Heading, Section, Variables
from mlcf.results.formatting import (
    PAGE_ROWS,
    PRINTED_ROWS,
    Table,
    brief,
    finite,
    rounded_interval,
    shortened,
    text_array,
    to_error,
)

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.results.calibrated import Posterior
    from mlcf.results.result import Result

_STORED_DRAWS, _DOTS, _MOST_CHARTS, _MOST_PAIRS = 2**14, 600, 12, 6
_PRIOR_LEVELS = np.linspace(0.002, 0.998, 167)
_FIGURES = ("mean", "std_error", "lower", "upper", "sd", "q05", "q95", "prior_sd")
_ABOUT = (
    "An input's interval says how well its posterior mean is known. Its 5% to 95% range says what"
    " the measurements leave open, and more runs will not shrink that."
)


class Calibrated(Feature):
    def fitted(self, result: Result) -> Result:
        from mlcf.inputs.draws import Sampled, looks_like_a_chain
        from mlcf.inputs.kinds import Population
        from mlcf.results.calibrated import under_chain, under_observations

        if result.basis and result.basis.campaign.observations:
            return under_observations(result)
        if isinstance(result.measure, Sampled):
            return under_chain(result, result.measure)
        if not (isinstance(result.measure, Population) and looks_like_a_chain(result.measure)):
            return result
        warning = Diagnostic(
            "population-is-chain",
            "The population's rows look like a Markov chain, and the interval leaves out the error"
            " of that chain. If they are a sampler's draws, write `posterior: {draws: FILE}`.",
        )
        return result.derived(warnings=[warning])

    def notes(self, result: Result) -> Iterator[str]:
        if result.posterior and (names := result.posterior.uninformed):
            yield f"The measurements did not inform {listing(names)}: the posterior is the prior."

    def variables(self, result: Result) -> Variables:
        if not (posterior := result.posterior):
            return {}
        chains, means = posterior.chains, posterior.means
        rows, priors = chains.reshape(-1, chains.shape[2]), posterior.priors
        spreads = [prior.moments[1] for prior in priors] if priors else np.nan * means.mean
        ends = np.quantile(rows, [0.05, 0.95], axis=0, method="inverted_cdf")
        figures = means.mean, means.std_error, *means.interval(), rows.std(axis=0), *ends, spreads
        thinned = chains[:, :: -(-len(rows) // _STORED_DRAWS)]
        variables: Variables = {
            "unknown": ("unknown", text_array(posterior.names)),
            "posterior_draws": (("chain", "draw", "unknown"), thinned),
            **{f"posterior_{k}": ("unknown", it) for k, it in zip(_FIGURES, figures, strict=True)},
            "attrs": {"posterior_inputs": len(posterior.layout.columns)},
        }
        if not (priors and (found := posterior.calibration) and result.basis):
            return variables
        budget, costs = result.basis.campaign.budget, result.basis.run_costs
        left = (budget or 0) - result.cost
        variables["attrs"]["budget_saved"] = int(
            result.stop == "budget" and found.settled and left > costs.sum()
        )
        # These compare with plain means over the stated inputs, and say nothing of a posterior.
        for name in ("mlmc_saving", "mc_saving", "mc_runs", "bias"):
            variables[name] = "output", np.full(len(result.shown_names), np.nan)
        quantiles = [prior.from_unit(_PRIOR_LEVELS) for prior in priors]
        return (
            variables
            | _measured(posterior)
            | {
                "posterior_informed": ("unknown", ~np.isin(posterior.names, posterior.uninformed)),
                "prior_quantiles": (("unknown", "prior_level"), quantiles),
            }
        )

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        entries = []
        for name, own in _unknowns(dataset):
            entry: dict[str, Any] = {key: finite(own[key]) for key in _FIGURES}
            entry["interval"] = [entry.pop("lower"), entry.pop("upper")]
            entries.append(
                (name, entry | ({"informed": bool(own["informed"])} if "informed" in own else {}))
            )
        count = dataset.attrs.get("posterior_inputs", 0)
        parts = {"posterior": dict(entries[:count]), "noise": dict(entries[count:])}
        return {key: part for key, part in parts.items() if part}

    def tables(self, dataset: xr.Dataset) -> Iterator[Table]:
        yield shortened(_table(dataset), PRINTED_ROWS)

    def sentences(self, dataset: xr.Dataset) -> Iterator[str]:
        if "posterior_draws" in dataset:
            yield "Every figure is over the posterior of the inputs."

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        if "posterior_draws" not in dataset:
            return
        draws = dataset["posterior_draws"].values.reshape(-1, dataset.sizes["unknown"])
        varying = np.flatnonzero(np.ptp(draws, axis=0) > 0).tolist()
        blocks: list[Any] = [_ABOUT, shortened(_table(dataset), PAGE_ROWS)]
        blocks.append([_marginal(dataset.isel(unknown=j)) for j in varying[:_MOST_CHARTS]])
        if pairs := _pairs(draws[:, varying], dataset["unknown"].values[varying]):
            blocks += [Heading("Which inputs go together?"), pairs]
            if len(varying) * (len(varying) - 1) > 2 * len(pairs):
                blocks.append(Aside("Only the most strongly correlated pairs are shown."))
        if "measured_value" in dataset:
            names = list(dict.fromkeys(dataset["measured_output"].values))[:_MOST_CHARTS]
            charts = [_comparison(dataset, name) for name in names]
            blocks += [Heading("Does the model reproduce the measurements?"), charts]
        yield Section("posterior", blocks, "What is known of the inputs?")


def _measured(posterior: Posterior) -> Variables:
    """Each measurement and its noise, beside the posterior's 5%, 50% and 95% prediction of it."""
    assert posterior.calibration is not None
    measurements, count = posterior.calibration.measurements, len(posterior.layout.columns)
    draws, sds = posterior.chains[0, :1024], measurements.unit.copy()
    predicted = posterior.calibration.predict(draws[:, :count]) * measurements.unit
    for group, noises in enumerate(draws.T[count:], start=1):
        sds[measurements.groups == group] = np.median(noises)
    each = measurements.observations
    places = [np.arange(1, len(o.values) + 1) if o.places is None else o.places for o in each]
    columns = {
        "output": text_array([each[owner].name for owner in measurements.owners]),
        "at": np.concatenate([at[o.present] for at, o in zip(places, each, strict=True)]),
        "placed": np.array([each[owner].places is not None for owner in measurements.owners]),
        "value": measurements.values * measurements.unit,
        "sd": sds,
        **dict(
            zip(
                ("q05", "median", "q95"),
                np.quantile(predicted, [0.05, 0.5, 0.95], axis=0),
                strict=True,
            )
        ),
    }
    return {f"measured_{name}": ("measurement", column) for name, column in columns.items()}


def _unknowns(dataset: xr.Dataset) -> Iterator[tuple[str, dict[str, Any]]]:
    keys = [key for key in (*_FIGURES, "informed") if f"posterior_{key}" in dataset]
    for j, name in enumerate(dataset["unknown"].values if keys else ()):
        yield str(name), {key: dataset[f"posterior_{key}"].values[j] for key in keys}


def _table(dataset: xr.Dataset) -> Table:
    rows = [["input", "posterior mean", "95% interval", "sd", "5% to 95%", "prior's sd"]]
    for name, own in _unknowns(dataset):
        if own["sd"] > 1e-12 * abs(own["mean"]):
            mean, lower, upper = rounded_interval(own["mean"], own["lower"], own["upper"])
            ends = " to ".join(to_error(own[key], own["sd"]) for key in ("q05", "q95"))
            spreads = brief(own["sd"]), ends, brief(own["prior_sd"])
            rows.append([name, mean, f"{lower} to {upper}", *spreads])
    return rows if "prior_quantiles" in dataset else [row[:-1] for row in rows]


def _marginal(own: xr.Dataset) -> Chart:
    """One input's posterior and prior, each as a share of its own highest density."""
    name, draws = str(own["unknown"].values), own["posterior_draws"].values.ravel()
    plot = Plot(name, "density, over its peak")
    values, counts = np.unique(draws, return_counts=True)
    prior = own["prior_quantiles"].values if "prior_quantiles" in own else None
    if len(values) <= 2 * FEW:
        plot.ranges(values, 0, counts / counts.max(), DARK, width=8)
    else:
        heights, edges = np.histogram(draws, 40, tuple(np.quantile(draws, [5e-4, 1 - 5e-4])))
        x, y = np.repeat(edges, 2), np.pad(np.repeat(heights / heights.max(), 2), 1)
        plot.band(x, 0, y, LIGHT)
        plot.line(x, y, DARK, label="posterior")
    if prior is not None and np.diff(prior).all():
        density = 1 / np.diff(prior)
        plot.line(
            (prior[1:] + prior[:-1]) / 2, density / density.max(), FAINT, dashed=True, label="prior"
        )
    elif prior is not None:
        values, counts = np.unique(prior, return_counts=True)
        plot.points(values, counts / counts.max(), FAINT)
    return plot.chart(
        f"The posterior of {name}" + ("." if prior is None else ", and its prior in grey.")
    )


def _pairs(draws: Any, names: Any) -> list[Chart]:
    shown = draws[:: -(-len(draws) // _DOTS)]
    correlations = np.atleast_2d(np.corrcoef(draws.T)) if len(names) > 1 else np.ones((1, 1))
    pairs = sorted(
        itertools.combinations(range(len(names)), 2), key=lambda it: -abs(correlations[it])
    )
    charts = []
    for a, b in pairs[:_MOST_PAIRS]:
        plot = Plot(names[a], names[b])
        plot.points(shown[:, a], shown[:, b], DARK, small=True)
        charts.append(
            plot.chart(f"{names[a]} and {names[b]}: a correlation of {correlations[a, b]:.2f}.")
        )
    return charts


def _comparison(dataset: xr.Dataset, name: str) -> Chart:
    """The predictions of one output, against its measurements."""
    own = dataset.isel(measurement=dataset["measured_output"].values == name).sortby("measured_at")
    keys = "at", "value", "sd", "q05", "median", "q95"
    at, value, sd, low, median, high = (own[f"measured_{key}"].values for key in keys)
    axis = "element"
    if own["measured_placed"].values.any() and "curve" in dataset.dims:
        axis = str(dataset["curve_over"].sel(curve=name).values) or "place"
    plot = Plot(axis if len(at) > 1 else "", name, names=[""] * (len(at) == 1))
    if len(at) == 1:
        at = 0 * at
        plot.ranges(at, low, high, LIGHT, width=40)
    else:
        plot.band(at, low, high, LIGHT)
        plot.line(at, median, DARK)
    plot.ranges(at, value - 2 * sd, value + 2 * sd, INK if len(at) < 50 else FAINT, width=1)
    plot.points(at, value, INK, small=True)
    return plot.chart(
        f"{name}: the measurements with twice their noise either side, and in blue the 5% to 95%"
        " range of the prediction."
    )


FEATURE = Calibrated()
