"""A result at one design or under other inputs, the best design, and how they are shown."""

from __future__ import annotations

import itertools
import json
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.core.errors import Diagnostic, InputError
from mlcf.results.charts import DARK, LIGHT, Chart, Plot
from mlcf.results.feature import Aside, Feature, Section, Variables
from mlcf.results.formatting import Table, finite, rounded_interval, text_array, with_unit
from mlcf.results.statistics import FIGURES, figure_json, figures_of

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats
    from mlcf.designs.space import Designed
    from mlcf.designs.statement import Criterion
    from mlcf.inputs.model import InputModel
    from mlcf.results.result import Result

_STEPS, _MOST_ROWS, _MOST_MEANS = 7, 64, 6
# A chart of a probability shows this much below its limit, or else below its largest value.
_LOWEST_SHOWN = 1e-4


@dataclass(frozen=True)
class Case:
    """What a result's figures are for.

    whole     the result of the runs under the inputs that they were made for.
    inputs    the distributions now, which span any design variables.
    design    where the figures are taken; for a difference, that less the `other`.
    given     whether the design was asked for or is the best, and not merely the middle one.
    optimum   the best design for the stated inputs; the nearest, if it is not `feasible`.
    surveyed  whether the result also shows the other designs.
    """

    whole: Result
    inputs: InputModel
    design: Floats | None = None
    other: Floats | None = None
    given: bool = False
    optimum: Floats | None = None
    feasible: bool = True
    surveyed: bool = False

    @property
    def space(self) -> Designed:
        from mlcf.designs.space import Designed

        if not isinstance(self.inputs, Designed):
            raise InputError(
                "This result has no `design_variables`. To fix an input or change its"
                " distribution, use `under`."
            )
        return self.inputs


def at(result: Result, values: Mapping[str, Any]) -> Result:
    case = _case(result)
    design = case.space.design(values, case.design if case.given else None)
    return _like(result, replace(case, design=design, other=None, given=True, surveyed=False))


def compare(result: Result, first: Mapping[str, Any], second: Mapping[str, Any]) -> Result:
    case = _case(result)
    if not (isinstance(first, Mapping) and isinstance(second, Mapping)):
        raise InputError("Give two designs, as in compare({'radius': 1}, {'radius': 1.2}).")
    design, other = (
        case.space.design(values, case.design if case.given else None) for values in (first, second)
    )
    return _like(result, replace(case, design=design, other=other, given=True, surveyed=False))


def under(result: Result, changes: Mapping[str, Any]) -> Result:
    from mlcf.designs.what_if import restated

    case = _case(result)
    inputs = restated(case.inputs, case.whole.fit.inputs, changes)
    return _like(result, replace(case, inputs=inputs, surveyed=False))


def optimum(result: Result) -> dict[str, Any] | None:
    case = _case(result)
    return None if case.optimum is None else case.space.named(case.optimum)


def predict_interval(result: Result, points: Any, confidence: float) -> tuple[Floats, Floats]:
    if not result.outputs:
        raise InputError("`predict_interval` is for outputs that are single numbers.")
    fit, scores = result.source.fit, None
    if result.basis and result.basis.record.unconstrained:
        points, scores = result.basis.record.unconstrained(points)
    elif fit.samples[0].scores is not None:
        fit = fit.without_scores
    x = name_strays(result, points)
    # The band holds the method's own prediction too, where that is not the default fit's.
    ends = np.array(fit.prediction(x, scores).interval(confidence))[..., result.columns]
    own = result.means.predict(x, scores).reshape(len(x), -1)[:, result.columns]
    lower, upper = np.minimum(ends[0], own), np.maximum(ends[1], own)
    return (lower[:, 0], upper[:, 0]) if result.flat else (lower, upper)


def name_strays(result: Result, points: Any) -> Floats:
    """Read a user's points, and warn of those that have left the runs."""
    from mlcf.designs.what_if import point_doubts

    x = result.means.table("points", result.fit.inputs.numbered(points))
    for doubt in point_doubts(result.fit, x) if len(x) else ():
        warnings.warn(str(doubt), stacklevel=3)
    return x


def _case(result: Result) -> Case:
    return result.extras.get("designs") or Case(result.parent or result, result.measure)


def _like(result: Result, case: Case) -> Result:
    """Give the result of a case, for the outputs that were picked from this one."""
    whole = _result(case)
    return whole._picked(result.columns, result.flat) if result.parent else whole


def _result(case: Case) -> Result:
    from mlcf.designs.what_if import Difference, means_under, measure_doubts
    from mlcf.statistics.source import Source

    whole, fit = _with_remainders(case), case.whole.source.fit
    designs = [design for design in (case.design, case.other) if design is not None]
    measures: list[Any] = [case.space.given(design) for design in designs] or [case.inputs]
    doubts = [doubt for measure in measures for doubt in measure_doubts(fit, measure)]
    means = means_under(fit, *measures)
    if case.design is not None and case.other is not None and whole.basis:
        difference = Difference.of(fit, case.space, case.design, case.other)
        levels = zip(whole.means.levels, fit.samples, strict=True)
        own = replace(
            whole.means,
            fit=difference,
            levels=[replace(level, n=len(runs)) for level, runs in levels],
        )
        # A campaign's statistics are about the outputs, and mean nothing for their differences.
        campaign = whole.basis.campaign.model_copy(update={"statistics": {}, "optimize": None})
        source = Source(own, whole.basis.terms.levels)
        whole = replace(
            whole, means=own, source=source, basis=replace(whole.basis, campaign=campaign)
        )
    return whole.derived(means, measures[0], extras={"designs": case}, warnings=doubts)


def _with_remainders(case: Case) -> Result:
    """What a curve's components leave out is not fitted, so it counts as a difference's error."""
    if case.other is None or not (basis := case.whole.basis) or not basis.reduced.curves:
        return case.whole
    curves = []
    for curve in basis.reduced.curves:
        left = curve.components.remainder(curve.grid.values)
        doubt = 2 * (curve.grid.doubt + curve.remainder_spread)
        grid = replace(curve.grid, values=curve.grid.values - left, doubt=doubt)
        curves.append(replace(curve, grid=grid))
    return replace(case.whole, basis=replace(basis, reduced=replace(basis.reduced, curves=curves)))


def _statistic(result: Result, criterion: Criterion) -> Any:
    from mlcf.statistics.result import requested

    if criterion.request is None:
        return result[criterion.name]
    return requested(result.source, criterion.request, result.shown_names)


class Designs(Feature):
    def fitted(self, result: Result) -> Result:
        if not (result.basis and result.basis.campaign.design_variables):
            return result
        from mlcf.designs.search import Search
        from mlcf.designs.statement import check_names

        # A heavy tail over all the designs at once says nothing of any one.
        kept = [
            doubt for doubt in result.means.warnings if Diagnostic.read(doubt).name != "heavy-tail"
        ]
        whole, campaign = (
            replace(result, means=replace(result.means, warnings=kept)),
            result.basis.campaign,
        )
        case = Case(whole, result.measure, surveyed=True)
        if not (criteria := campaign.criteria):
            return _result(replace(case, design=case.space.middle))
        check_names(criteria, campaign.requests, result.outputs)
        there = cache(lambda *design: _result(replace(case, design=np.array(design))))
        search = Search(result.fit, criteria, result.outputs, campaign.seed, final=True)
        best = search.confirmed(lambda design, limit: _statistic(there(*design), limit).interval())
        case = replace(case, design=best.design, optimum=best.design, feasible=search.meets(best))
        case = replace(case, given=True)
        return there(*best.design).derived(extras={"designs": case})

    def warnings(self, result: Result) -> Iterator[str]:
        if (case := result.extras.get("designs")) and case.surveyed and not case.feasible:
            missed, hopeless = [], False
            for criterion in case.whole.basis.campaign.criteria[1:]:
                figure: Any = result.statistics.get(criterion.name) or result[criterion.name]
                better, worse = figure.interval()[:: criterion.sign]
                if criterion.sign * (worse - criterion.limit) > 0:
                    missed.append(f"{criterion} (it may be {worse:.3g})")
                    hopeless |= criterion.sign * (better - criterion.limit) > 0
            fix = "Widen the ranges, or loosen a limit" if hopeless else "More runs may find one"
            yield Diagnostic(
                "no-safe-design",
                "No design meets every limit with 95% confidence, so this is only the nearest. It"
                f" does not meet {' or '.join(missed)}. {fix}.",
            )

    def variables(self, result: Result) -> Variables:
        case = result.extras.get("designs")
        if case is None or case.design is None or result.basis is None:
            return {}
        named, criteria = case.space.named, result.basis.campaign.criteria
        about = {"design": named(case.design), "given": case.given}
        if case.other is not None:
            names = result.outputs[:_MOST_MEANS]
            chances = {name: figures_of(result[name].probability(below=0)) for name in names}
            about |= {"less": named(case.other), "lower": chances}
        if case.surveyed and criteria:
            about |= {"feasible": case.feasible, "aims": [*map(str, criteria)]}
            about |= {"limits": [(each.name, each.limit) for each in criteria[1:]]}
        return {"attrs": {"designs": json.dumps(about)}} | (
            _survey(result, case) if case.surveyed else {}
        )

    def json(self, dataset: xr.Dataset) -> dict[str, Any]:
        if not (about := _about(dataset)):
            return {}
        keys = {"design": about["design"]}
        if "feasible" in about:
            keys |= {"optimum": about["design"], "feasible": about["feasible"]}
        for design, figures in _rows(dataset, -1):
            row: dict[str, Any] = {"design": design, "outputs": {}, "statistics": {}}
            for name, kind, own in zip(*_judged(dataset)[:2], figures, strict=True):
                entry = figure_json(own)
                if kind == "mean":
                    entry = {"mean": entry.pop("value")} | entry
                row["outputs" if kind == "mean" else "statistics"][name] = entry
            keys["designs"] = [*keys.get("designs", ()), row]
        return keys

    def tables(self, dataset: xr.Dataset) -> Iterator[Table]:
        about = _about(dataset)
        if "feasible" in about:
            title = "best design" if about["feasible"] else "nearest design"
            yield [
                [title, "value"],
                *([name, _text(value)] for name, value in about["design"].items()),
            ]
        if "less" in about:
            names = [name for name in about["lower"] if name in dataset["output"].values]
            header = ["chance that the first design gives less", "value (95% interval)"]
            yield [header, *([name, _cell(about["lower"][name])] for name in names)]
        if rows := _rows(dataset, -1):
            yield [[", ".join(about["design"]), *_judged(dataset)[2]]] + [
                [", ".join(map(_text, design.values())), *map(_cell, figures)]
                for design, figures in rows
            ]

    def sentences(self, dataset: xr.Dataset) -> Iterator[str]:
        if not (about := _about(dataset)):
            return
        design = _described(about["design"])
        if "less" in about:
            yield f"Each figure is for {design}, less that for {_described(about['less'])}."
        elif about.get("feasible"):
            aim, *limits = about["aims"]
            within = f" that meets {' and '.join(limits)} with 95% confidence" * bool(limits)
            yield f"The figures are for the design with {aim}{within}: {design}."
        elif about["given"]:
            yield f"The figures are for the design {design}."
        else:
            yield f"Unless a figure names its design, it is for {design}. `at` gives any other."

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        yield Section("answer", [*self.sentences(dataset), *self.tables(dataset)])
        if "design_figures" in dataset:
            charts = [list(_charts(dataset, at)) for at in range(len(_about(dataset)["design"]))]
            reading = Aside(
                "Each chart varies one design variable, and holds the others at the design above."
                " A band or a bar is a 95% interval."
            )
            yield Section("designs", [reading, *charts], "How does the design matter?")


def _survey(result: Result, case: Case) -> Variables:
    """Take every figure along each variable, and at each combination of listed values."""
    from mlcf.designs.what_if import means_under
    from mlcf.statistics.predictive import FULL, QUICK
    from mlcf.statistics.result import requested

    assert result.basis and case.design is not None
    space, centre, campaign = case.space, case.design, result.basis.campaign
    requests = [asked for asked in campaign.requests if asked.kind != "sensitivity"]
    aimed = [each.name for each in campaign.criteria if each.request is None]
    means = list(dict.fromkeys([*aimed, *result.outputs]))[: max(_MOST_MEANS, len(aimed))]
    columns = [*map(result.outputs.index, means)]

    @cache
    def figures(design: tuple[float, ...], rough: bool) -> list[Any]:
        measure = space.given(np.array(design))
        source, effort = case.whole.source.under(measure), QUICK if rough else FULL
        estimate = means_under(result.fit, measure, count=2**11 if rough else 2**14)
        statistics = [requested(source, asked, result.shown_names, effort) for asked in requests]
        own = np.transpose([estimate.mean, estimate.std_error, *estimate.interval()])
        return [*own[columns], *map(figures_of, statistics)]

    each = [[own] if space.ranged[at] else space.values(at, 0) for at, own in enumerate(centre)]
    few = not space.ranged.all() and math.prod(map(len, each)) <= _MOST_ROWS
    rows = [(-1, design) for design in itertools.product(*each)] if few else []
    for at, own in enumerate(centre):
        values = space.values(at, _STEPS)
        for value in np.union1d(values[:: -(-len(values) // _MOST_ROWS)], own):
            rows.append((at, (*centre[:at], value, *centre[at + 1 :])))
    listed = {design for at, design in rows if at < 0}
    kinds = ["mean"] * len(means) + [asked.kind for asked in requests]
    titles = [f"mean of {with_unit(name, campaign.units.get(name, ''))}" for name in means]
    return {
        "figure": ("figure", text_array(FIGURES)),
        "judged": ("judged", text_array([*means, *(asked.name for asked in requests)])),
        "judged_kind": ("judged", text_array(kinds)),
        "judged_title": ("judged", text_array([*titles, *(asked.name for asked in requests)])),
        "design_varied": ("design", [at for at, _ in rows]),
        "design": (
            "design",
            text_array([json.dumps(space.named(np.array(row))) for _, row in rows]),
        ),
        "design_ranged": ("design_variable", space.ranged),
        "design_figures": (
            ("design", "judged", "figure"),
            np.reshape(
                [figures(row, row not in listed) for _, row in rows], (len(rows), -1, len(FIGURES))
            ),
        ),
    }


def _about(dataset: xr.Dataset) -> dict[str, Any]:
    return json.loads(dataset.attrs.get("designs", "{}"))


def _judged(dataset: xr.Dataset) -> list[list[str]]:
    """Give the names, kinds and titles of the figures that were taken at other designs."""
    return [dataset[f"judged{key}"].values.tolist() for key in ("", "_kind", "_title")]


def _rows(dataset: xr.Dataset, varied: int) -> list[tuple[dict[str, Any], Floats]]:
    """Give the designs along one variable, or for -1 the listed ones, with their figures."""
    if "design_figures" not in dataset:
        return []
    own = dataset["design_varied"].values == varied
    designs = map(json.loads, dataset["design"].values[own])
    return list(zip(designs, dataset["design_figures"].values[own], strict=True))


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _described(design: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_text(value)}" for name, value in design.items())


def _cell(figures: Any) -> str:
    value, lower, upper = rounded_interval(figures[0], figures[2], figures[3], 4)
    return f"{value} ({lower} to {upper})" if finite(figures[3]) is not None else f"{value} (?)"


def _charts(dataset: xr.Dataset, at: int) -> Iterator[Chart]:
    """Plot each figure against one design variable, with its band, its limits and the design."""
    about, (designs, figures) = _about(dataset), zip(*_rows(dataset, at), strict=True)
    variable, ranged = list(about["design"])[at], dataset["design_ranged"].values[at]
    values = [design[variable] for design in designs]
    x = np.array(values if ranged else range(len(values)), dtype=float)
    for name, kind, title, own in zip(*_judged(dataset), np.swapaxes(figures, 0, 1), strict=True):
        limits = [limit for limited, limit in about.get("limits", ()) if limited == name]
        rare = kind == "probability" and own[:, 3].max() > 0 and min([*limits, *own[:, 0]]) < 0.05
        floor = _LOWEST_SHOWN * min(limits, default=own[:, 3].max()) if rare else -np.inf
        value, _, lower, upper = np.maximum(own, floor).T
        plot = Plot(
            variable, title, names=() if ranged else [*map(_text, values)], logarithmic=rare
        )
        if ranged:
            plot.band(x, lower, upper, LIGHT)
            plot.line(x, value, DARK)
        else:
            plot.ranges(x, lower, upper, LIGHT, 6)
            plot.points(x, value, DARK)
        for number, limit in enumerate(limits):
            plot.rule(limit, label="" if number else "limit")
        if "feasible" in about:
            label = "best design" if about["feasible"] else "nearest design"
            plot.upright_rule(x[values.index(about["design"][variable])], label)
        cut = f" Values below {floor:.0e} are drawn there." * bool((own[:, 0] < floor).any())
        subject = f"The {title}" if kind == "mean" else f"The statistic {title}"
        yield plot.chart(f"{subject} against {variable}.{cut}")


FEATURE = Designs()
