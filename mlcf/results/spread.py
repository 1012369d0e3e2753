"""What a result says without being asked: each output's spread, distribution and leading inputs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.results.charts import DARK, FEW, LIGHT, Chart, Plot
from mlcf.results.feature import Aside, Feature, Heading, Section, Variables
from mlcf.results.formatting import (
    PAGE_ROWS,
    PRINTED_ROWS,
    Table,
    charted_outputs,
    counted,
    shortened,
    text_array,
    to_interval,
    with_unit,
)
from mlcf.results.statistics import (
    FIGURES,
    figure_json,
    figures_of,
    index_labels,
    indices_of,
    named_rows,
)

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats
    from mlcf.inputs.model import InputModel
    from mlcf.results.result import Result
    from mlcf.statistics.overview import Overview
    from mlcf.statistics.source import Source

MOST_OVERVIEWS = 32
# A fit predicts all its outputs at once, so beyond this many the first are fitted by themselves.
_MOST_PREDICTED = 256
# Each chart's variables take a row for every output, so beyond this many there are none.
_MOST_WITH_CHARTS = 10_000
_DRAWN_POINTS = 160
SPREADS = ("sd", "q05", "q95")
_LEADING_SHOWN, _MOST_INPUTS = 3, 10
_READING = "An interval says how well a figure is known. The spread says how much single runs vary."
_ROUGH = "A figure marked ~ is rough, as too few runs reach that far."
_OF_SPREAD = (
    "The inputs are uncertain, so the output is too. This spread belongs to the problem, and more"
    " runs will not shrink it."
)
_OF_SHARES = (
    "An input's share is the part of the output's variance that it causes: alone (dark), and in"
    " total, with its interactions with other inputs (light). These are Sobol indices. Inputs that"
    " depend on each other share one figure."
)
_NO_SHARES = (
    "No shares are given. They need stated inputs and a fit of an output that varies, and have no"
    " meaning for a posterior or a population. Where they would take long, ask for them with"
    " `sensitivity` under `statistics`."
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
        return _variables(result, each)

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        spread = {
            name: {key: figure_json(row) for key, row in zip(SPREADS, rows, strict=True)}
            | {"leading_inputs": _leading(dataset, place)}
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
        leading = [[row[0], row[3]] for row in table if len(row) > 3]
        blocks = [_OF_SHARES, shortened(leading, PAGE_ROWS) if len(leading) > 4 else []]
        shares = list(_shares(dataset, charted))
        blocks = [*blocks, *shares] if shares else [_NO_SHARES]
        yield Section("inputs", blocks, "Which inputs matter?")


def _fitted_alone(result: Result, columns: list[int]) -> Source:
    from mlcf.inference.combination import estimate_runs
    from mlcf.statistics.source import Source

    assert result.basis is not None
    runs, options = result.basis.reduced.runs, result.basis.campaign.estimator.options()
    runs = replace(runs, values=runs.values[..., columns])
    means, terms = estimate_runs(runs, result.fit.inputs, **options)
    source = Source(means, terms.levels, runs, terms.used)
    return source if result.measure is result.fit.inputs else source.under(result.measure)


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
    if each[0].sensitivity is not None:
        names, columns, at, labels, means = zip(
            *(_leading_effects(it, inputs) for it in each), strict=True
        )
        indices = [indices_of(it.sensitivity, inputs) for it in each]
        variables |= {
            **index_labels(inputs),
            "indices": by_output(("order", "figure", "input"), indices),
            "leading_name": by_output(("rank",), names, ""),
            "leading_input": by_output(("rank",), columns, -1),
            "effect_at": by_output(("rank", "grid"), at),
            "effect_label": by_output(("rank", "grid"), labels, ""),
            "effect": by_output(("rank", "grid"), means),
        }
    return variables


def _leading_effects(overview: Overview, inputs: InputModel) -> tuple[Any, ...]:
    """The leading inputs' names and columns; their values, as numbers and words; their effects."""
    from mlcf.statistics.overview import GRID, LEADING

    names, columns = [""] * LEADING, [-1] * LEADING
    at, means = np.full((2, LEADING, GRID), np.nan)
    labels = np.full((LEADING, GRID), "", dtype=object)
    for rank, column in enumerate(overview.leading):
        group = next(it for it in inputs.groups or () if column in it)
        names[rank], columns[rank] = " + ".join(inputs.names[j] for j in group), column
        if column in overview.effects:
            values, effect = overview.effects[column]
            at[rank, : len(values)], means[rank, : len(values)] = values, effect
            if inputs.names[column] in inputs.layout.words:
                labels[rank, : len(values)] = [str(inputs.layout.cell(column, v)) for v in values]
    return names, columns, at, labels, means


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
        shares = list(_leading(dataset, place).items())[:_LEADING_SHOWN]
        # The inputs of a list have only their numbers for names.
        leading = ", ".join(
            f"{'input ' * it[0].isdecimal()}{it} {share:.0%}" for it, share in shares
        )
        table.append([name, own, f"{low} to {high}", leading])
    return table if any(row[-1] for row in table[1:]) else [row[:-1] for row in table]


def _leading(dataset: xr.Dataset, place: int) -> dict[str, float]:
    """The total index of each of an output's leading inputs, largest first."""
    if "leading_name" not in dataset:
        return {}
    total = dataset["indices"].values[place, 1, 0]
    pairs = zip(
        *(dataset[f"leading_{key}"].values[place] for key in ("name", "input")), strict=True
    )
    return {name: float(total[int(column)]) for name, column in pairs if column >= 0}


def _shares(dataset: xr.Dataset, charted: Sequence[int]) -> Iterator[Any]:
    """Blocks for these outputs, and for those whose indices were asked for, which are finer."""
    names = dataset["output"].values.tolist()
    indices = {names[it]: dataset["indices"].values[it] for it in charted if "indices" in dataset}
    if "sensitivities" in dataset:
        asked = (dataset[key].values for key in ("sensitivity_output", "sensitivities"))
        indices |= dict(zip(*asked, strict=True))
    for name, (first, total) in indices.items():
        if not (total[0] > 0).any():
            continue
        order = [j for j in np.argsort(-total[0], kind="stable") if np.isfinite(total[0, j])]
        table = [["input", "share", "alone", "in total", "95% interval"]]
        for j in order[:_MOST_INPUTS]:
            alone, (whole, _, lower, upper) = first[0, j], total[:, j]
            figures = f"{alone:.1%}", f"{whole:.1%}", f"{lower:.1%} to {upper:.1%}"
            table.append([dataset["input"].values[j], _bar(alone, whole), *figures])
        if len(names) > 1:
            yield Heading(name)
        yield table
        if (others := len(order) - _MOST_INPUTS) > 0:
            yield Aside(f"The other {counted(others, 'input')} matter{'s' * (others == 1)} less.")
        yield _effects(dataset.isel(output=names.index(name)))


class _Markup(str):
    """HTML of our own, which the page does not escape."""

    def __html__(self) -> str:
        return self


def _bar(alone: float, total: float) -> str:
    bar = '<span class="bar"><span style="width: {:.1%}"><span style="width: {:.1%}">'
    return _Markup(bar.format(total, min(alone / total, 1) if total > 0 else 0) + "</span>" * 3)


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


def _effects(result: xr.Dataset) -> list[Chart]:
    """One for each leading input, all on one scale."""
    if "effect" not in result:
        return []
    charts, everything = [], result["effect"].values
    keys = "leading_name", "effect_at", "effect_label", "effect"
    for name, at, labels, means in zip(*(result[key].values for key in keys), strict=True):
        if not (known := np.isfinite(means)).any():
            continue
        words = [label for label in labels[known] if isinstance(label, str) and label]
        at, means = np.arange(len(words)) if words else at[known], means[known]
        plot = Plot(name, _label(result), names=words)
        plot.include(at[0], np.nanmin(everything), np.nanmax(everything))
        plot.rule(float(result["estimate"]), dashed=True, label="overall mean")
        if not words:
            plot.line(at, means, DARK)
        if words or len(at) <= FEW:
            plot.points(at, means, DARK)
        output = result["output"].item()
        charts.append(plot.chart(f"The mean of {output} at each value of {name}, by the fit."))
    return charts


def _label(result: xr.Dataset) -> str:
    return with_unit(result["output"].item(), result["unit"].item())


FEATURE = Spread()
