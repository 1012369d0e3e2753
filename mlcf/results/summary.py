"""A result as a JSON object, and as a few lines for the terminal."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mlcf.results.curves import bands, curves_json, single_outputs
from mlcf.results.limit import limit_json, limit_sentences, limit_table
from mlcf.results.numbers import brief, counted, digits_for, rounded_interval, with_unit
from mlcf.results.shortening import SHORTENED, few_warnings, shortened
from mlcf.results.statistics import (
    ROUGH,
    Table,
    has_rough_figures,
    statistics_json,
    statistics_tables,
)

if TYPE_CHECKING:
    import xarray as xr

_READING = "An interval says how well a figure is known. The spread says how much single runs vary."
_WIDTH = 100
_MOST_ROWS, _MOST_WARNINGS = 40, 8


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
                "mean": _finite(mean),
                "std_error": _finite(std_error),
                "interval": [_finite(lower), _finite(upper)],
            }
            for name, mean, std_error, lower, upper in zip(*columns, strict=True)
        },
        "runs": dataset["runs"].values.tolist(),
        "failed": dataset["failed"].values.tolist(),
        "cost": _finite(dataset.attrs["cost"]),
        "warnings": listed(dataset, "warnings"),
    }
    if "stop" in dataset.attrs:
        summary["stop"] = dataset.attrs["stop"]
    if "forecast" in dataset.attrs:
        summary["forecast"] = _finite(dataset.attrs["forecast"])
    if "runs_needed" in dataset:
        needed = dataset["runs_needed"].values
        summary["runs_needed"] = [int(n) if math.isfinite(n) else None for n in needed]
    if dataset.attrs["unpaired"]:
        summary["unpaired"] = int(dataset.attrs["unpaired"])
    if notes := listed(dataset, "notes"):
        summary["notes"] = notes
    if "rarest_seen" in dataset.attrs:
        summary["rarest_seen"] = float(dataset.attrs["rarest_seen"])
    return summary | statistics_json(dataset) | curves_json(dataset) | limit_json(dataset)


def as_text(dataset: xr.Dataset) -> str:
    """The answers, what they took, and any warnings."""
    tables, sentences = sections(dataset)
    return "\n\n".join([*("\n".join(aligned(table)) for table in tables), paragraphs(sentences)])


def sections(dataset: xr.Dataset) -> tuple[list[Table], list[str]]:
    """The tables and the sentences that a terminal or a notebook shows."""
    means = means_table(dataset)
    levels = [["level", *dataset["level_name"].values]] + [
        [key, *(f"{count:,}" for count in dataset[key].values)] for key in ("runs", "failed")
    ]
    shown = shortened(means, _MOST_ROWS)
    tables = [
        shown,
        shortened(limit_table(dataset), _MOST_ROWS),
        *(band.table() for band in bands(dataset)),
        *(shortened(table, _MOST_ROWS) for table in statistics_tables(dataset)),
        levels,
    ]
    sentences = [
        *limit_sentences(dataset),
        _READING * ("spreads" in dataset),
        ROUGH * has_rough_figures(dataset),
        SHORTENED * (shown != means),
        *listed(dataset, "notes"),
        " ".join(filter(None, [spending(dataset), stopping(dataset), unseen(dataset)])),
        outlook(dataset),
        *(
            f"Warning: {warning}"
            for warning in few_warnings(listed(dataset, "warnings"), _MOST_WARNINGS)
        ),
    ]
    return [[[*map(_printable, row)] for row in it] for it in tables if len(it) > 1], sentences


def paragraphs(sentences: Sequence[str]) -> str:
    """Each on lines of its own, wrapped for a terminal."""
    return "\n".join(
        textwrap.fill(_printable(sentence), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for sentence in sentences
        if sentence
    )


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


def listed(dataset: xr.Dataset, attribute: str) -> list[Any]:
    """An attribute that holds a list."""
    return json.loads(dataset.attrs[attribute])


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


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _printable(text: str) -> str:
    """Users' text, without the control characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines: the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
