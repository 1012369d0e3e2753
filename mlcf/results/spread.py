"""What a result says without being asked: each output's spread, distribution and leading inputs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.results.charts import DARK, FEW, LIGHT, Chart, Plot
from mlcf.results.feature import Aside, Feature, Section, Variables
from mlcf.results.formatting import (
    PAGE_ROWS,
    PRINTED_ROWS,
    Table,
    charted_outputs,
    shortened,
    text_array,
    to_interval,
    with_unit,
)
from mlcf.results.sensitivity import leading_inputs, leading_text, noise_json, quick_variables
from mlcf.results.statistics import (
    FIGURES,
    figure_json,
    figures_of,
    named_rows,
)

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats
    from mlcf.results.result import Result
    from mlcf.statistics.overview import Overview
    from mlcf.statistics.source import Source

MOST_OVERVIEWS = 32
_FIT_ROUNDING = 1e-7
# A fit predicts all its outputs at once, so beyond this many the first are fitted by themselves.
_MOST_PREDICTED = 256
# Each chart's variables take a row for every output, so beyond this many there are none.
_MOST_WITH_CHARTS = 10_000
_DRAWN_POINTS = 160
SPREADS = ("sd", "q05", "q95")
_READING = "An interval says how well a figure is known. The spread says how much single runs vary."
_ROUGH = "A figure marked ~ is rough, as too few runs reach that far."
_OF_SPREAD = (
    "The inputs are uncertain, so the output is too. This spread belongs to the problem, and more"
    " runs will not shrink it."
)


class Spread(Feature):
    follows_selection = True

    def variables(self, result: Result) -> Variables:
        from mlcf.statistics.overview import overviews
        from mlcf.statistics.predictive import QUICK

        source, columns = result.source, result.shown_columns[:MOST_OVERVIEWS]
        try:
            if len(result.fit.unit) > _MOST_PREDICTED:
                if result.basis is None:
                    return {}
                source, columns = _fitted_alone(result, columns), list(range(len(columns)))
            with np.errstate(all="ignore"):
                each = overviews(*source.predictive(columns, QUICK))
        except Exception as error:  # Nobody asked for these, so they must not cost the result.
            note = f"The outputs' spread could not be computed ({type(error).__name__}: {error})."
            return {"notes": [note]}
        if not result.fit.inputs.averaged:
            each = [
                _if_constant(overview, result.fit.unit[j])
                for overview, j in zip(each, result.shown_columns, strict=False)
            ]
        return _variables(result, each)

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        spread = {
            name: {key: figure_json(row) for key, row in zip(SPREADS, rows, strict=True)}
            | {"leading_inputs": leading_inputs(dataset, place)}
            | noise_json(dataset, place)
            for place, (name, rows) in enumerate(named_rows(dataset, "output", "spreads"))
            if not math.isnan(rows[0, 0])
        }
        return {"spread": spread} if spread else {}

    def tables(self, dataset: xr.Dataset) -> Iterator[Table]:
        yield shortened(spread_table(dataset), PRINTED_ROWS)

    def sentences(self, dataset: xr.Dataset) -> list[str]:
        return [_READING, _ROUGH * bool(_doubted(dataset).any())] if "spreads" in dataset else []

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        table, charted = spread_table(dataset), charted_outputs(dataset)
        blocks: list[Any] = ["This result does not hold the outputs' spread."]
        if len(table) > 1:
            blocks = [
                _OF_SPREAD,
                shortened([row[:3] for row in table], PAGE_ROWS),
                Aside(_ROUGH * bool(_doubted(dataset).any())),
                [chart for j in charted if (chart := _distribution(dataset.isel(output=j)))],
            ]
        if len(charted) < dataset.sizes["output"]:
            blocks.append(Aside(f"Only the first {len(charted)} outputs have charts."))
        yield Section("spread", blocks, "How much does it vary?")


def _fitted_alone(result: Result, columns: list[int]) -> Source:
    from mlcf.inference.combination import estimate_runs
    from mlcf.statistics.source import Source

    assert result.basis is not None
    runs, options = result.basis.reduced.runs, result.basis.campaign.estimator.options()
    runs = replace(runs, values=runs.values[..., columns])
    means, terms = estimate_runs(runs, result.fit.inputs, **options)
    source = Source(means, terms.levels, terms.coarser)
    return source if result.measure is result.fit.inputs else source.under(result.measure)


def _if_constant(overview: Overview, unit: float) -> Overview:
    """An output that only the design moves, such as a mass, shows no spread of the fit's errors."""
    from mlcf.statistics.statistic import Statistic, fixed

    if not overview.sd.value < _FIT_ROUNDING * unit:
        return overview
    sd = Statistic(0.0, partial(fixed, 0.0, overview.sd.interval()[1]))
    return replace(overview, sd=sd, edges=0 * overview.edges + overview.low.value, leading=[])


def _variables(result: Result, each: Sequence[Overview]) -> Variables:
    inputs = result.measure

    def by_output(dims: tuple[str, ...], rows: Sequence[Any], fill: Any = np.nan) -> Any:
        table = np.full((len(result.shown_names), *np.shape(rows[0])), fill, dtype=type(fill))
        if isinstance(fill, str):
            table = table.astype(object)
        table[: len(rows)] = rows
        return ("output", *dims), table

    spreads = [(it.sd, it.low, it.high) for it in each]
    variables: Variables = {
        "figure": ("figure", text_array(FIGURES)),
        "spread": ("spread", text_array(SPREADS)),
        "spreads": by_output(("spread", "figure"), [[*map(figures_of, it)] for it in spreads]),
        "spread_doubted": by_output(
            ("spread",), [[len(one.warnings) for one in it] for it in spreads], np.int8(0)
        ),
    }
    if len(result.shown_names) > _MOST_WITH_CHARTS:
        return variables
    variables["distribution_at"] = by_output(("edge",), [it.edges for it in each])
    for row, suffix in enumerate(("", "_lower", "_upper")):
        rows = [it.cumulative[row] for it in each]
        variables[f"distribution{suffix}"] = by_output(("edge",), rows)
    for name, (dims, *rows) in quick_variables(each, inputs).items():
        variables[name] = (dims, *rows) if dims == name else by_output(dims, *rows)
    if reason := next(filter(None, (overview.why_no_shares for overview in each)), None):
        variables["notes"] = [f"No leading inputs are given, as {reason}."]
    return variables


def _doubted(dataset: xr.Dataset) -> Floats:
    """(outputs, 3) An output that has not varied has a warning of its own."""
    return dataset["spread_doubted"].values * (dataset["spreads"].values[:, :1, 0] > 0)


def spread_table(dataset: xr.Dataset) -> Table:
    table = [["output", "spread (sd)", "5% to 95% of outcomes", "leading inputs"]]
    for place, (name, rows) in enumerate(named_rows(dataset, "output", "spreads")):
        if math.isnan(sd := rows[0, 0]):
            continue
        own, low, high = (
            "~" * bool(doubted) + to_interval(value, lower, upper, sd)
            for doubted, (value, _, lower, upper) in zip(
                _doubted(dataset)[place], rows, strict=True
            )
        )
        table.append([name, own, f"{low} to {high}", leading_text(dataset, place)])
    return table if any(row[-1] for row in table[1:]) else [row[:-1] for row in table]


def _distribution(result: xr.Dataset) -> Chart | None:
    """One output's density, if it varies; or the chances of its values, if these are few."""
    if "distribution" not in result or not np.ptp(result["distribution_at"].values) > 0:
        return None
    edges, name = result["distribution_at"].values, result["output"].item()
    # The outer steps take in the little that lies beyond them.
    shares = np.diff([0, *result["distribution"].values[1:-1], 1])
    held = np.flatnonzero(shares > 0.25 / len(shares))
    if len(held) <= FEW and np.diff(held).max(initial=0) > 2 and shares[held].sum() > 0.9:
        plot = Plot(_label(result), "share of outcomes (%)")
        places = np.linspace(edges[0], edges[-1], len(shares))
        plot.ranges(places[held], 0, 100 * shares[held], DARK, width=6)
        caption = f"The distribution of {name}."
    else:
        along = np.linspace(0, 1, _DRAWN_POINTS)
        x, y = edges[0] + along * np.ptp(edges), _smoothed(shares, along)
        low, high = np.sort(result["spreads"].values[1:, 0].clip(x[0], x[-1]))
        inside = np.array([low, *x[(low < x) & (x < high)], high])
        plot = Plot(_label(result), "density (% of its peak)")
        plot.band(x, 0, y, LIGHT)
        plot.band(inside, 0, np.interp((inside - x[0]) / np.ptp(x), along, y), DARK)
        caption = f"The distribution of {name}. The dark part holds 9 in 10 outcomes."
    plot.upright_rule(float(result["estimate"]), "mean")
    return plot.chart(caption)


def _smoothed(shares: Floats, along: Floats) -> Floats:
    """The density on [0, 1] of shares in equal steps, by a normal kernel, with its peak at 100.

    The kernel is reflected at both ends, so that a bounded output keeps its edges.
    """
    middles = (np.arange(len(shares)) + 0.5) / len(shares)
    quartiles = np.interp([0.25, 0.75], np.cumsum(shares), middles)
    width = np.clip(np.ptp(quartiles) / 5, 0.7 / len(shares), 2 / len(shares))
    gaps = along[:, None, None] - np.array([middles, -middles, 2 - middles])
    density = np.exp(-0.5 * (gaps / width) ** 2).sum(axis=1) @ shares
    return 100 * density / density.max()


def _label(result: xr.Dataset) -> str:
    return with_unit(result["output"].item(), result["unit"].item())


FEATURE = Spread()
