"""A result's dataset as a JSON object, and as a few lines for the terminal."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mlcf.results.feature import features
from mlcf.results.formatting import (
    PRINTED_ROWS,
    SHORTENED,
    UNKNOWN,
    Table,
    aligned,
    brief,
    counted,
    digits_for,
    few_warnings,
    finite,
    listed,
    paragraphs,
    printable,
    rounded_interval,
    shortened,
    single_outputs,
    stored_warnings,
    to_error,
    with_unit,
)

if TYPE_CHECKING:
    import xarray as xr


_MOST_WARNINGS = 8
# The 48 drawn points that confirm a fit leave a missed event this chance.
_RARE_ENOUGH = 0.061
# A larger gain or saving is not given as a number.
CREDIBLE = 1000


@dataclass(frozen=True)
class Answer:
    """One output's result, rounded to the width of its interval."""

    name: str
    unit: str
    mean: str
    lower: str
    upper: str
    std_error: str
    bounded: bool


def as_json(dataset: xr.Dataset) -> dict[str, Any]:
    """The object that `--json` prints. What is unbounded or unknown is None."""
    singles = single_outputs(dataset)
    columns = [singles[key].values for key in ("output", "estimate", "std_error", "lower", "upper")]
    summary = {
        "outputs": {
            str(name): {
                "mean": finite(mean),
                "std_error": finite(std_error),
                "interval": [finite(lower), finite(upper)],
            }
            for name, mean, std_error, lower, upper in zip(*columns, strict=True)
        },
        "runs": dataset["runs"].values.tolist(),
        "failed": dataset["failed"].values.tolist(),
        "cost": finite(dataset.attrs["cost"]),
        "warnings": [*map(str, stored_warnings(dataset))],
    }
    if "stop" in dataset.attrs:
        summary["stop"] = dataset.attrs["stop"]
    if "forecast" in dataset.attrs:
        summary["forecast"] = finite(dataset.attrs["forecast"])
    if "runs_needed" in dataset:
        needed = dataset["runs_needed"].values
        summary["runs_needed"] = [int(n) if math.isfinite(n) else None for n in needed]
    if dataset.attrs["unpaired"]:
        summary["unpaired"] = int(dataset.attrs["unpaired"])
    if notes := listed(dataset, "notes"):
        summary["notes"] = notes
    if "rarest_seen" in dataset.attrs:
        summary["rarest_seen"] = float(dataset.attrs["rarest_seen"])
    for feature in features():
        summary |= feature.json(dataset)
    return summary


def as_text(dataset: xr.Dataset) -> str:
    """The answers, what they took, and any warnings."""
    tables, sentences = printed(dataset)
    return "\n\n".join([*("\n".join(aligned(table)) for table in tables), paragraphs(sentences)])


def printed(dataset: xr.Dataset) -> tuple[list[Table], list[str]]:
    """The tables and the sentences that a terminal or a notebook shows."""
    means = means_table(dataset)
    shown = shortened(means, PRINTED_ROWS)
    tables = [shown, *(table for feature in features() for table in feature.tables(dataset))]
    sentences = [sentence for feature in features() for sentence in feature.sentences(dataset)]
    sentences += [SHORTENED * (shown != means), *listed(dataset, "notes")]
    if "runs" in dataset:
        counts = [[key, *(f"{n:,}" for n in dataset[key].values)] for key in ("runs", "failed")]
        tables.append([["level", *dataset["level_name"].values], *counts])
        account = (
            spending(dataset),
            stopping(dataset),
            unseen(dataset) * _rests_on_few_points(dataset),
        )
        sentences += [" ".join(filter(None, account)), outlook(dataset)]
    else:
        tables.append(terms_table(dataset.isel(output=0)))
        sentences.append(f"The method is {dataset.attrs['method']}.")
    sentences += [f"Warning: {it}" for it in few_warnings(stored_warnings(dataset), _MOST_WARNINGS)]
    return [[[*map(printable, row)] for row in it] for it in tables if len(it) > 1], sentences


def terms_table(result: xr.Dataset) -> Table:
    """The terms of one output's sum."""
    result = result.isel(term=result["term_points"].values > 0)
    names = [str(term) for term in result["term"].values]
    if "level_name" in result:
        names = result["level_name"].values[result["term"].values].tolist()
    labels = [names[0], *(f"{fine} − {coarse}" for coarse, fine in itertools.pairwise(names))]
    keys = "points", "mean", "std_error", "gain", "model"
    rows = zip(labels, *(result[f"term_{key}"].values for key in keys), strict=True)
    return [["term", "points", "mean", "standard error", "gain", "fitted"]] + [
        [label, f"{points:,.0f}", to_error(mean, error), brief(error, 2), times(gain), model]
        for label, points, mean, error, gain, model in rows
    ]


def times(ratio: float) -> str:
    if math.isfinite(ratio) and ratio > CREDIBLE:
        return f"over {CREDIBLE:,}×"
    return f"{brief(ratio, 2)}×" if math.isfinite(ratio) else UNKNOWN


def answers(dataset: xr.Dataset) -> list[Answer]:
    keys = ("output", "unit", "estimate", "std_error", "lower", "upper")
    sds = dataset["spreads"][:, 0, 0] if "spreads" in dataset else 0 * dataset["estimate"]
    return [
        Answer(
            str(name),
            str(unit),
            *rounded_interval(mean, lower, upper, digits_for(mean, sd)),
            std_error=brief(std_error, 2),
            bounded=math.isfinite(upper - lower),
        )
        for name, unit, mean, std_error, lower, upper, sd in zip(
            *(dataset[key].values for key in keys), sds.values, strict=True
        )
    ]


def means_table(dataset: xr.Dataset) -> Table:
    """A row for each output that is a single number."""
    return [["output", "mean", "95% interval", "standard error"]] + [
        [
            with_unit(answer.name, answer.unit),
            answer.mean,
            f"{answer.lower} to {answer.upper}" if answer.bounded else "unbounded",
            answer.std_error,
        ]
        for answer in answers(single_outputs(dataset))
    ]


def cost_text(dataset: xr.Dataset, cost: float) -> str:
    return f"{brief(cost, 4)} {dataset.attrs['cost_unit']}".strip()


def spending(dataset: xr.Dataset) -> str:
    """What the result took."""
    sentence = counted(dataset["runs"].values.sum(), "simulator run")
    if math.isfinite(dataset.attrs["cost"]):
        sentence += f", at a cost of {cost_text(dataset, dataset.attrs['cost'])}"
    if "sampling_seconds" in dataset.attrs:
        sentence += f"; sampling took {brief(dataset.attrs['sampling_seconds'])} s"
    return f"{sentence}."


def stopping(dataset: xr.Dataset) -> str:
    """Why the campaign ended, if it is known."""
    stop = dataset.attrs.get("stop", "")
    if dataset.attrs.get("budget_saved"):
        return "Stopped within the budget, as more runs would not sharpen the posterior."
    if dataset.attrs.get("unconfirmed"):
        return "Stopped at the budget, within the tolerance but not yet confirmed by drawn points."
    return {
        "budget": "Stopped at the budget.",
        "tolerance": "Stopped at the tolerance.",
        "unreachable": "Stopped early, because the tolerance is out of reach.",
    }.get(stop, stop)


def unseen(dataset: xr.Dataset) -> str:
    """How rare an event the runs could have missed."""
    if "rarest_seen" not in dataset.attrs:
        return ""
    points = counted(dataset.attrs["drawn_points"], "randomly drawn point")
    chance = brief(100 * dataset.attrs["rarest_seen"], 2)
    return f"The {points} could have missed an event that occurs in up to {chance}% of runs."


def _rests_on_few_points(dataset: xr.Dataset) -> bool:
    """Whether few points have tested the fit, and a missed event of the size of an output's spread
    would move its mean out of its interval."""
    chance = dataset.attrs.get("rarest_seen", 0)
    if chance <= _RARE_ENOUGH or "spreads" not in dataset:
        return False
    halves = (dataset["upper"].values - dataset["lower"].values) / 2
    return bool((chance * dataset["spreads"].values[:, 0, 0] > halves).any())


def outlook(dataset: xr.Dataset) -> str:
    """What it would take to reach the tolerance, if one was given and is not reached."""
    sentences = []
    if "runs_needed" in dataset:
        needed = dataset["runs_needed"].values
        if not all(map(math.isfinite, needed)):
            return "These runs are too few to forecast how many would reach the tolerance."
        if not needed.any():
            return "The tolerance is reached."
        counts = ", ".join(
            f"{brief(count)} at level {name}"
            for count, name in zip(needed, dataset["level_name"].values, strict=True)
        )
        sentences.append(f"Further runs to reach the tolerance (estimated): {counts}.")
    forecast = dataset.attrs.get("forecast", math.nan)
    if math.isfinite(forecast) and dataset.attrs.get("stop") != "tolerance":
        total = cost_text(dataset, float(f"{forecast:.2g}"))
        sentences.append(f"Reaching the tolerance would cost about {total} in all.")
    return " ".join(sentences)
