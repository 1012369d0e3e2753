"""What a campaign says of its designs, checked and read without loading SciPy."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mlcf.core.errors import InputError
from mlcf.core.wording import did_you_mean, listing
from mlcf.inputs.statement.reading import check_keys, is_number, number, read_input
from mlcf.statistics.requests import Request

_TAKES = "A design variable takes `low` and `high`, or `values`."
_SIGN = re.compile(r"(<=?|>=?|[≤≥])")


def as_input(name: str, given: Any) -> dict[str, Any]:
    """State a design variable as the input over which runs are spread evenly."""
    key = f"design_variables.{name}"
    if not isinstance(given, Mapping):
        raise InputError(
            f"`{key}` should be a range such as {{low: 1, high: 2}}, or a list such as"
            " {values: [steel, brass]}."
        )
    check_keys(key, given, ["values"] if "values" in given else ["low", "high"], (), _TAKES)
    if "values" in given:
        stated = {"distribution": "choice", **given}
        values = stated["values"]
        if isinstance(values, list | tuple) and len(set(map(repr, values))) < len(values):
            raise InputError(f"`{key}.values` has a value twice. List it once.")
        read_input(key, stated)
        return stated
    low, high = (number(f"{key}.{end}", given[end]) for end in ("low", "high"))
    if not low < high:
        raise InputError(
            f"`{key}` has an empty range: `high` should be above `low` ({low:g}), but is {high:g}."
        )
    return {"distribution": "uniform", "low": low, "high": high}


def links(inputs: Mapping[str, Any], variables: Mapping[str, Any]) -> dict[str, str]:
    """For each input whose `mean` names a design variable, give that name."""
    means = {
        name: entry.get("mean") for name, entry in inputs.items() if isinstance(entry, Mapping)
    }
    return {
        name: mean for name, mean in means.items() if isinstance(mean, str) and mean in variables
    }


def spanning(inputs: Mapping[str, Any], variables: Mapping[str, Any]) -> dict[str, Any]:
    """State the inputs and then the design variables, all as inputs.

    A mean that names a design variable is put in the middle of that variable's range.
    """
    if both := [name for name in variables if name in inputs]:
        raise InputError(
            f"`design_variables.{both[0]}` is also one of the `inputs`. Give them different names."
            f" For a value that is chosen but varies, give an input `mean: {both[0]}`."
        )
    stated = {**inputs, **{name: as_input(name, given) for name, given in variables.items()}}
    for name, variable in links(inputs, variables).items():
        own = stated[variable]
        values = list(own["values"]) if "values" in own else [own["low"], own["high"]]
        if not all(map(is_number, values)):
            raise InputError(
                f"`inputs.{name}.mean` names {variable}, whose values are not numbers."
            )
        for mean in (*values, (min(values) + max(values)) / 2):
            stated[name] = {**inputs[name], "mean": mean}
            try:
                laws = read_input(f"inputs.{name}", stated[name]).laws
            except InputError as error:
                raise InputError(f"{error} That is where {variable} is {mean:g}.") from None
        if "%" in str(inputs[name].get("sd")) and min(values) < 0 < max(values):
            raise InputError(
                f"`inputs.{name}.sd` is a share of {variable}, which may be 0. Give it as a number."
            )
        if laws[0].family == "listed":
            raise InputError(f"`inputs.{name}` does not vary. Use {variable} itself in its place.")
    return stated


@dataclass(frozen=True)
class Criterion:
    """A figure that a design is judged by: an output's mean, or the statistic of a `request`.

    sign   1 if smaller is better, and -1 if larger is.
    limit  the worst value that is allowed; None for the objective.
    """

    name: str
    request: Request | None = None
    sign: int = 1
    limit: float | None = None

    @property
    def kind(self) -> str:
        return "mean" if self.request is None else self.request.kind

    def outputs(self, known: Sequence[str]) -> list[str]:
        """Give those of the `known` outputs that the figure is about."""
        return [self.name] if self.request is None else self.request.outputs(known)

    def __str__(self) -> str:
        if self.limit is None:
            return f"the {'least' if self.sign > 0 else 'greatest'} {self.name}"
        return f"{self.name} {'<' if self.sign > 0 else '>'} {self.limit:g}"


def criteria(
    minimize: str | None, maximize: str | None, limits: Sequence[str], requests: Sequence[Request]
) -> list[Criterion]:
    """Read the objective, and then the limits."""
    if (minimize is None) == (maximize is None):
        raise InputError("`optimize` needs exactly one of `minimize` and `maximize`.")
    statistics = {request.name: request for request in requests}
    objective = minimize or maximize or ""
    read = [Criterion(objective, statistics.get(objective), 1 if minimize else -1)]
    for text in limits:
        read += [
            Criterion(name, statistics.get(name), sign, limit)
            for name, sign, limit in _limits(text)
        ]
    for criterion in read:
        if criterion.kind == "sensitivity":
            raise InputError(f"`optimize` names {criterion.name}, which is not one number.")
        limit = criterion.limit
        if criterion.kind == "probability" and limit is not None and not 0 < limit < 1:
            raise InputError(
                f"`optimize.subject_to` has {criterion}, but a limit on a probability should be"
                " above 0 and below 1, such as 0.001."
            )
    return read


def check_names(
    criteria: Sequence[Criterion], requests: Sequence[Request], outputs: Sequence[str]
) -> None:
    """Refuse a criterion that names neither a statistic nor one of the outputs."""
    names = [*(request.name for request in requests), *outputs]
    for name in [criterion.name for criterion in criteria if criterion.name not in names][:1]:
        raise InputError(
            f"`optimize` names {name!r}, which is neither a statistic nor an output that is one"
            f" number.{did_you_mean(name, names)} The names are: {listing(names)}."
        )


def _limits(text: str) -> list[tuple[str, int, float]]:
    """Read `fails < 0.001`, `0.1% > fails` or `2 < gap < 3` as names, signs and limits."""
    parts = [part.strip() for part in _SIGN.split(text)]
    read = []
    for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        below = 1 if sign[0] in "<≤" else -1
        if _limit(left) is not None:
            left, right, below = right, left, -below
        if left and _limit(left) is None and (limit := _limit(right)) is not None:
            read.append((left.strip("\"'`"), below, limit))
    if not read or len(read) < len(parts) // 2:
        raise InputError(
            f"`optimize.subject_to` has {text!r}. A limit compares a statistic or an output with a"
            " number, as in `fails < 0.001`."
        )
    return read


def _limit(text: str) -> float | None:
    try:
        value = float(text.removesuffix("%").replace("−", "-"))
    except ValueError:
        return None
    return value / (100 if text.endswith("%") else 1) if math.isfinite(value) else None
