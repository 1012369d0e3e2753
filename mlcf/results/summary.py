"""A result as a JSON object, and as a few lines for the terminal."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mlcf.results.numbers import brief, counted, to_error
from mlcf.results.statistics import ROUGH, has_rough_figures, statistics_json, statistics_tables

if TYPE_CHECKING:
    import xarray as xr

_WIDTH = 100


@dataclass(frozen=True)
class Answer:
    """One output's result, rounded to the width of its interval."""

    name: str
    unit: str
    mean: str
    half_width: str
    lower: str
    upper: str
    std_error: str
    bounded: bool


def as_json(dataset: xr.Dataset) -> dict[str, Any]:
    """The object that `--json` prints. What is unbounded or unknown is None."""
    columns = [dataset[key].values for key in ("output", "estimate", "std_error", "lower", "upper")]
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
    return summary | statistics_json(dataset)


def as_text(dataset: xr.Dataset) -> str:
    """The answers, what they took, and any warnings."""
    tables, sentences = sections(dataset)
    return "\n\n".join([*("\n".join(aligned(table)) for table in tables), paragraphs(sentences)])


def sections(dataset: xr.Dataset) -> tuple[list[list[list[str]]], list[str]]:
    """The tables and the sentences that a terminal or a notebook shows."""
    estimates = [["output", "mean", "95% interval", "standard error"]] + [
        [
            _printable(answer.name + (f" ({answer.unit})" if answer.unit else "")),
            answer.mean,
            f"{answer.lower} to {answer.upper}" if answer.bounded else "unbounded",
            answer.std_error,
        ]
        for answer in answers(dataset)
    ]
    levels = [["level", *map(_printable, dataset["level_name"].values)]] + [
        [key, *(f"{count:,}" for count in dataset[key].values)] for key in ("runs", "failed")
    ]
    others = [[[*map(_printable, row)] for row in table] for table in statistics_tables(dataset)]
    sentences = [
        ROUGH * has_rough_figures(dataset),
        *listed(dataset, "notes"),
        " ".join(filter(None, [spending(dataset), stopping(dataset)])),
        outlook(dataset),
        *(f"Warning: {warning}" for warning in listed(dataset, "warnings")),
    ]
    return [estimates, *others, levels], sentences


def paragraphs(sentences: Sequence[str]) -> str:
    """Each on lines of its own, wrapped for a terminal."""
    return "\n".join(
        textwrap.fill(_printable(sentence), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for sentence in sentences
        if sentence
    )


def answers(dataset: xr.Dataset) -> list[Answer]:
    keys = ("output", "unit", "estimate", "std_error", "lower", "upper")
    found = []
    for name, unit, mean, std_error, lower, upper in zip(
        *(dataset[key].values for key in keys), strict=True
    ):
        half = (upper - lower) / 2
        found.append(
            Answer(
                name=str(name),
                unit=str(unit),
                mean=to_error(mean, half),
                half_width=to_error(half, half),
                lower=to_error(lower, half),
                upper=to_error(upper, half),
                std_error=brief(std_error, 2),
                bounded=math.isfinite(half),
            )
        )
    return found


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
    return {
        "budget": "Stopped at the budget.",
        "tolerance": "Stopped at the tolerance.",
        "unreachable": "Stopped early, because the tolerance is out of reach.",
    }.get(stop, stop)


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
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
