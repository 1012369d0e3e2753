"""Which inputs matter, in a result: the quick shares of each output, and those asked for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.results.charts import DARK, FEW, Chart, Plot
from mlcf.results.feature import Aside, Feature, Heading, Section, Variables
from mlcf.results.formatting import (
    PAGE_ROWS,
    Table,
    brief,
    charted_outputs,
    counted,
    shortened,
    text_array,
    with_unit,
)
from mlcf.results.statistics import FIGURES, figure_json, figures_of, named_rows

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats
    from mlcf.inputs.model import InputModel
    from mlcf.statistics.overview import Overview
    from mlcf.statistics.requests import Request
    from mlcf.statistics.sensitivity import Sensitivity

ORDERS = ("first", "total")
SHARES = (*ORDERS, "shapley")
NOISE = ("noise", "input_sd", "noise_sd")
_LEADING_SHOWN, _MOST_ROWS, _MOST_NOISY = 3, 12, 4
_OF_SOBOL = (
    "An input's share is the part of the output's variance that it causes: alone (dark), and in"
    " total, with its interactions with other inputs (light). These are Sobol indices."
)
_OF_SHAPLEY = (
    "Some inputs are correlated, so the shares are Shapley effects. They split what inputs have in"
    " common equally, so an input can have a share only because it moves with one that matters."
)
_NO_SHARES = (
    "No shares are given. They need stated inputs and a fit of an output that varies, and have no"
    " meaning for a posterior or a population. Where they would take long, ask for them with"
    " `sensitivity` under `statistics`."
)


def quick_variables(each: Sequence[Overview], inputs: InputModel) -> dict[str, Any]:
    """Give the coordinates, and for every other variable its dimensions, rows and fill value."""
    shown = [overview.shares for overview in each if overview.shares]
    if not shown:
        return {}
    variables = {
        **_labels(inputs),
        "group": ("group", text_array(shown[0].inputs)),
        "shares": (("share", "figure", "group"), [_shares(one, one.correlated) for one in shown]),
        "noises": (("noise", "figure"), [_noise(one) for one in shown]),
    }
    if each[0].indices:
        rows = [_shares(overview.indices, shapley=False)[:2] for overview in each]
        variables["indices"] = ("order", "figure", "input"), rows
    leading = (_leading_effects(overview, inputs) for overview in each)
    names, columns, shares, at, labels, means = zip(*leading, strict=True)
    return variables | {
        "leading_name": (("rank",), names, ""),
        "leading_input": (("rank",), columns, -1),
        "leading_share": (("rank",), shares),
        "effect_at": (("rank", "grid"), at),
        "effect_label": (("rank", "grid"), labels, ""),
        "effect": (("rank", "grid"), means),
    }


def asked_indices(
    requests: Sequence[Request], statistics: Mapping[str, Any], inputs: InputModel
) -> Variables:
    """Give the variables of the `sensitivity` entries. Each has its own groups, padded with ""."""
    each = [statistics.get(request.name) for request in requests]
    shown = [one and one.grouped for one in each]
    width = max((len(one.inputs) for one in shown if one), default=1)
    columns = np.full((len(each), len(SHARES), len(FIGURES), len(inputs.names)), np.nan)
    shares = np.full((*columns.shape[:-1], width), np.nan)
    noises = np.full((len(each), len(NOISE), len(FIGURES)), np.nan)
    names = np.full((len(each), width), "", dtype=object)
    for place, (request, own, grouped) in enumerate(zip(requests, each, shown, strict=True)):
        if own and grouped:
            count = len(grouped.inputs)
            names[place, :count], shares[place, ..., :count] = grouped.inputs, _shares(grouped)
            columns[place], noises[place] = np.nan if request.groups else _shares(own), _noise(own)
    return {
        **_labels(inputs),
        "sensitivity": ("sensitivity", text_array([request.name for request in requests])),
        "sensitivity_output": ("sensitivity", text_array([one.subject for one in requests])),
        "sensitivity_named": ("sensitivity", _flags(one.groups for one in requests)),
        "sensitivity_correlated": ("sensitivity", _flags(one and one.correlated for one in shown)),
        "sensitivities": (("sensitivity", "order", "figure", "input"), columns[:, :2]),
        "sensitivity_shapley": (("sensitivity", "figure", "input"), columns[:, 2]),
        "sensitivity_group": (("sensitivity", "member"), names),
        "sensitivity_shares": (("sensitivity", "share", "figure", "member"), shares),
        "sensitivity_noises": (("sensitivity", "noise", "figure"), noises),
    }


def _flags(each: Iterable[Any]) -> Any:
    return np.array([bool(one) for one in each], dtype=np.int8)


def _labels(inputs: InputModel) -> Variables:
    labels = {"figure": FIGURES, "order": ORDERS, "share": SHARES, "noise": NOISE}
    labels["input"] = tuple(inputs.names)
    return {name: (name, text_array(words)) for name, words in labels.items()}


def _shares(indices: Any, shapley: bool = True) -> Floats:
    """(share, figure, input) with NaN for the Shapley effects unless they are wanted."""
    sobol = np.array([figures_of(indices.first), figures_of(indices.total)])
    return np.array([*sobol, figures_of(indices.shapley) if shapley else sobol[0] * np.nan])


def _noise(indices: Sensitivity) -> Floats:
    return np.array([figures_of(getattr(indices, name)) for name in NOISE])


def _leading_effects(overview: Overview, inputs: InputModel) -> tuple[Any, ...]:
    """The leading inputs' names, columns and shares; their values as numbers and as words; and
    the output's mean at those."""
    from mlcf.statistics.overview import GRID, LEADING

    names, columns, shares = [""] * LEADING, [-1] * LEADING, [np.nan] * LEADING
    at, means = np.full((2, LEADING, GRID), np.nan)
    labels = np.full((LEADING, GRID), "", dtype=object)
    for rank, (name, column, share) in enumerate(overview.leading):
        names[rank], columns[rank], shares[rank] = name, column, share
        if column in overview.effects:
            values, effect = overview.effects[column]
            at[rank, : len(values)], means[rank, : len(values)] = values, effect
            if inputs.names[column] in inputs.layout.words:
                labels[rank, : len(values)] = [str(inputs.layout.cell(column, v)) for v in values]
    return names, columns, shares, at, labels, means


def leading_inputs(dataset: xr.Dataset, place: int) -> dict[str, float]:
    """Give the share of each of an output's leading inputs, largest first."""
    if "leading_name" not in dataset:
        return {}
    names, columns = (dataset[f"leading_{key}"].values[place] for key in ("name", "input"))
    known = columns >= 0
    if "leading_share" in dataset:
        shares = dataset["leading_share"].values[place, known]
    else:  # Release 0.2 always showed the total indices.
        shares = dataset["indices"].values[place, 1, 0, columns[known].astype(int)]
    return dict(zip(names[known].tolist(), shares.tolist(), strict=True))


def leading_text(dataset: xr.Dataset, place: int) -> str:
    """Name an output's first few leading inputs. Those of a list have only numbers for names."""
    shares = list(leading_inputs(dataset, place).items())[:_LEADING_SHOWN]
    return ", ".join(f"{'input ' * name[0].isdecimal()}{name} {it:.0%}" for name, it in shares)


def noise_json(dataset: xr.Dataset, place: int) -> dict[str, Any]:
    """Give the keys that split an output's spread, if it shows noise."""
    if "noises" not in dataset or not _shows(noise := dataset["noises"].values[place]):
        return {}
    return dict(zip(NOISE, map(figure_json, noise), strict=True))


def asked_json(dataset: xr.Dataset) -> dict[str, Any]:
    """Give the JSON of each `sensitivity` entry."""

    def by_name(names: Sequence[str], shares: Floats) -> dict[str, Any]:
        return {
            share: {name: figure_json(row) for name, row in zip(names, table.T, strict=False)}
            for share, table in zip(SHARES, shares, strict=False)
        }

    entries = {}
    for place, (name, shown) in enumerate(_asked(dataset).items()):
        entry = by_name(shown.names, shown.figures)
        if shown.noise is not None:
            own, inputs = dataset.isel(sensitivity=place), dataset["input"].values.tolist()
            if not own["sensitivity_named"] and shown.names != inputs:
                columns = np.array(
                    [*own["sensitivities"].values, own["sensitivity_shapley"].values]
                )
                entry = by_name(inputs, columns) | ({"grouped": entry} if shown.names else {})
            entry |= dict(zip(NOISE, map(figure_json, shown.noise), strict=True))
        entries[name] = entry
    return entries


@dataclass(frozen=True)
class _Shown:
    """One output's shares as they are stored. Release 0.2 has no Shapley effects and no noise.

    figures  (share, figure, input)
    noise    (noise, figure)
    """

    output: str
    names: list[str]
    figures: Floats
    correlated: bool = False
    noise: Floats | None = None

    @property
    def ranked(self) -> list[int]:
        """The inputs that have shares, with the largest first."""
        values = self.figures[2 if self.correlated else 1, 0, : len(self.names)]
        return [j for j in np.argsort(-values, kind="stable") if np.isfinite(values[j])]

    @property
    def noise_sentence(self) -> str:
        if self.noise is None or not _shows(self.noise):
            return ""
        share, *spreads = self.noise
        by_inputs, by_noise = (brief(spread[0], 2) for spread in spreads)
        return (
            f"Noise makes {share[0]:.0%} of the variance of {self.output} ({share[2]:.0%} to"
            f" {share[3]:.0%}). The inputs cause a spread (sd) of {by_inputs}, and the noise one of"
            f" {by_noise}."
        )


def _shows(noise: Floats) -> bool:
    """Whether the interval of the noise's share is clear of zero."""
    return bool(noise[0, 2] > 0 and noise[0, 0] > 0.005)


def _quick(dataset: xr.Dataset, place: int) -> _Shown | None:
    output = str(dataset["output"].values[place])
    if "shares" in dataset:
        figures, noise = dataset["shares"].values[place], dataset["noises"].values[place]
        correlated = bool(np.isfinite(figures[2]).any())
        return _Shown(output, dataset["group"].values.tolist(), figures, correlated, noise)
    if "indices" in dataset:
        return _Shown(output, dataset["input"].values.tolist(), dataset["indices"].values[place])
    return None


def _asked(dataset: xr.Dataset) -> dict[str, _Shown]:
    each = {}
    for place, (name, indices) in enumerate(named_rows(dataset, "sensitivity", "sensitivities")):
        output = str(dataset["sensitivity_output"].values[place])
        each[name] = _Shown(output, dataset["input"].values.tolist(), indices)
        if "sensitivity_shares" in dataset:
            keys = "group", "shares", "correlated", "noises"
            names, figures, correlated, noise = (
                dataset[f"sensitivity_{key}"].values[place] for key in keys
            )
            each[name] = _Shown(output, [*filter(None, names)], figures, bool(correlated), noise)
    return each


def _all_shown(dataset: xr.Dataset) -> list[_Shown]:
    """Those of the charted outputs, but those that were asked for in their place, being finer."""
    asked = list(_asked(dataset).values())
    quick = filter(None, (_quick(dataset, place) for place in charted_outputs(dataset)))
    each = [one for one in quick if all(one.output != other.output for other in asked)] + asked
    outputs = dataset["output"].values.tolist()
    each = [one for one in each if one.output in outputs and (one.figures[1, 0] > 0).any()]
    return sorted(each, key=lambda one: outputs.index(one.output))


class Shares(Feature):
    def tables(self, dataset: xr.Dataset) -> Iterator[Table]:
        for name, shown in _asked(dataset).items():
            kinds = {"Shapley effect": 2} if shown.correlated else {"alone": 0, "in total": 1}
            table = [[f"{name}: variance of {shown.output} due to"]]
            table[0] += [cell for kind in kinds for cell in (kind, "95% interval")]
            for j in shown.ranked:
                figures = shown.figures[list(kinds.values()), :, j]
                table.append([shown.names[j], *(cell for row in figures for cell in _cells(row))])
            yield shortened(table, _MOST_ROWS)

    def sentences(self, dataset: xr.Dataset) -> list[str]:
        each = _all_shown(dataset)
        noises = {one.output: one.noise_sentence for one in each if one.noise_sentence}
        return [_OF_SHAPLEY * any(one.correlated for one in each), *noises.values()][
            : _MOST_NOISY + 1
        ]

    def sections(self, dataset: xr.Dataset) -> Iterator[Section]:
        each, outputs = _all_shown(dataset), dataset["output"].values.tolist()
        blocks: list[Any] = [] if each else [_NO_SHARES]
        blocks += dict.fromkeys(_OF_SHAPLEY if one.correlated else _OF_SOBOL for one in each)
        leading = [[name, leading_text(dataset, place)] for place, name in enumerate(outputs)]
        if len(leading := [row for row in leading if row[1]]) > 3:
            blocks.append(shortened([["output", "leading inputs"], *leading], PAGE_ROWS))
        for place, name in enumerate(outputs):
            if own := [shown for shown in each if shown.output == name]:
                blocks += [Heading(name)] * (len(outputs) > 1)
                blocks += [block for shown in own for block in _page_table(shown)]
                blocks += [own[0].noise_sentence, _effects(dataset.isel(output=place))]
        yield Section("inputs", blocks, "Which inputs matter?")


def _page_table(shown: _Shown) -> Iterator[Any]:
    kinds = ["Shapley effect"] if shown.correlated else ["alone", "in total"]
    table = [["input", "share", *kinds, "95% interval"]]
    for j in shown.ranked[:_MOST_ROWS]:
        alone, whole = shown.figures[[2, 2] if shown.correlated else [0, 1], :, j]
        cells = [f"{alone[0]:.1%}"] * (not shown.correlated) + _cells(whole)
        table.append([shown.names[j], _bar(alone[0], whole[0]), *cells])
    yield table
    if (others := len(shown.ranked) - _MOST_ROWS) > 0:
        yield Aside(f"The other {counted(others, 'input')} matter{'s' * (others == 1)} less.")


def _cells(figures: Floats) -> list[str]:
    return [f"{figures[0]:.1%}", f"{figures[2]:.1%} to {figures[3]:.1%}"]


class _Markup(str):
    """HTML of our own, which the page does not escape."""

    def __html__(self) -> str:
        return self


def _bar(alone: float, total: float) -> str:
    bar = '<span class="bar"><span style="width: {:.1%}"><span style="width: {:.1%}">'
    return _Markup(bar.format(total, min(alone / total, 1) if total > 0 else 0) + "</span>" * 3)


def _effects(result: xr.Dataset) -> list[Chart]:
    """A chart for each leading input, all on one scale."""
    if "effect" not in result:
        return []
    charts, everything, output = [], result["effect"].values, result["output"].item()
    keys = "leading_name", "effect_at", "effect_label", "effect"
    for name, at, labels, means in zip(*(result[key].values for key in keys), strict=True):
        if not (known := np.isfinite(means)).any():
            continue
        words = [label for label in labels[known] if isinstance(label, str) and label]
        at, means = np.arange(len(words)) if words else at[known], means[known]
        plot = Plot(name, with_unit(output, result["unit"].item()), names=words)
        plot.include(at[0], np.nanmin(everything), np.nanmax(everything))
        plot.rule(float(result["estimate"]), dashed=True, label="overall mean")
        if not words:
            plot.line(at, means, DARK)
        if words or len(at) <= FEW:
            plot.points(at, means, DARK)
        charts.append(plot.chart(f"The mean of {output} at each value of {name}, by the fit."))
    return charts


FEATURE = Shares()
