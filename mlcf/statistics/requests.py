"""The kinds of statistic, and one that a campaign asks for by name."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.core.wording import did_you_mean, listing
from mlcf.statistics.events import Comparison, Event, Joined, parse_event


@dataclass(frozen=True)
class Kind:
    """A kind of statistic. Its key in a campaign file, its label and its planning follow from this.

    takes       what its key is given: an output, an event, or a probability and an output `of`.
    functional  where its `Functional` is, which is imported only when needed. Indices have none.
    runs_at     where runs tell the most: at the edge of its tail, in the whole tail, or anywhere.
    """

    takes: Literal["output", "probability", "event"]
    label: str
    about: str
    functional: str | None
    runs_at: Literal["edge", "tail"] | None = None


KINDS = {
    "sd": Kind(
        "output",
        "standard deviation of {subject}",
        "The output whose standard deviation is wanted.",
        "mlcf.statistics.sd:StandardDeviation",
    ),
    "quantile": Kind(
        "probability",
        "{percent}% quantile of {subject}",
        "The probability of a quantile: between 0 and 1, such as 0.99.",
        "mlcf.statistics.quantile:Quantile",
        runs_at="edge",
    ),
    "tail_mean": Kind(
        "probability",
        "mean above the {percent}% quantile of {subject}",
        "The probability of the quantile above which the outcomes are averaged, such as 0.99.",
        "mlcf.statistics.tail_mean:TailMean",
        runs_at="tail",
    ),
    "probability": Kind(
        "event",
        "probability of {subject}",
        "An event, such as `deflection > 0.02 or stress > 3e8`.",
        "mlcf.statistics.probability:Probability",
        runs_at="edge",
    ),
    "sensitivity": Kind(
        "output",
        "Sobol indices of {subject}",
        "The output whose Sobol indices and Shapley effects are wanted.",
        None,
    ),
}


@dataclass(frozen=True)
class Request:
    """A named statistic, of a `kind` that is a key of `KINDS`.

    subject  the text of its event, or its output's name, which is None for the only one.
    p        the probability, for a kind that takes one.
    """

    name: str
    kind: str
    subject: str | None
    p: float = 0.5
    tolerance: float | None = None
    relative_tolerance: float | None = None
    groups: Mapping[str, Sequence[str]] | None = field(default=None, hash=False)

    @property
    def steers(self) -> bool:
        return self.tolerance is not None or self.relative_tolerance is not None

    @property
    def event(self) -> Event | None:
        """The event, for a kind that takes one. Such a statistic has no unit."""
        return parse_event(self.subject or "") if KINDS[self.kind].takes == "event" else None

    @property
    def named(self) -> list[str]:
        """The outputs that it names."""
        if self.subject is None:
            return []
        return event.outputs if (event := self.event) else [self.subject]

    @property
    def limits(self) -> tuple[float, float] | None:
        """Those of an event that one output lies above, below or between numbers."""
        event = parse_event(self.subject or "")
        parts = event.parts if isinstance(event, Joined) and event.every else (event,)
        sides = [(it.smaller, it.larger) for it in parts if isinstance(it, Comparison)]
        lows, highs = ([it[j] for it in sides if not isinstance(it[j], str)] for j in (0, 1))
        if len(event.outputs) > 1 or len(lows) + len(highs) != len(parts):
            return None
        low, high = (
            max(map(float, lows), default=-math.inf),
            min(map(float, highs), default=math.inf),
        )
        # A limit that may be met lies one step further out.
        closed = [it for it in parts if isinstance(it, Comparison) and it.or_equal]
        met = {side for it in closed for side in (it.smaller, it.larger)}
        low = math.nextafter(low, -math.inf) if low in met else low
        return low, math.nextafter(high, math.inf) if high in met else high

    @property
    def fits_places(self) -> bool:
        """Whether it can be given at every place of a curve or a field."""
        plain = self.kind in ("sd", "quantile", "sensitivity")
        return plain or (self.kind == "probability" and self.limits is not None)

    def allowed(self, value: Floats | float) -> Floats:
        """The widest half-width that meets the tolerance. With both kinds, the looser counts."""
        return np.maximum(self.tolerance or 0.0, (self.relative_tolerance or 0.0) * np.abs(value))

    def outputs(self, known: Sequence[str]) -> list[str]:
        """Those of the `known` outputs that it is about."""
        if self.subject is None:
            if len(known) > 1:
                raise InputError(
                    f"`statistics.{self.name}` should say which output it is `of`, as there are"
                    f" several: {listing(known)}."
                )
            return list(known)
        check_outputs(self.named, known, f"`statistics.{self.name}`")
        return self.named

    def label(self, known: Sequence[str]) -> str:
        subject, percent = self.subject or known[0], f"{100 * self.p:.10g}"
        return KINDS[self.kind].label.format(subject=subject, percent=percent)


def checked_chance(p: Any) -> float:
    """The probability of a quantile, as a user gave it."""
    if not 0 < (chance := _number("p", p)) < 1:
        raise InputError(f"p should be between 0 and 1, such as 0.95 for 95%, not {chance:g}.")
    return chance


def checked_range(above: Any, below: Any) -> tuple[float, float]:
    """The limits of a probability as a user gave them, with infinity for one that is left out."""
    low = -math.inf if above is None else _number("above", above)
    high = math.inf if below is None else _number("below", below)
    if not low < high or (math.isinf(low) and math.isinf(high)):
        raise InputError(
            f"above={above} and below={below} leave no range for the output to lie in, or no"
            " finite limit. For the chance of lying outside a range, add its two tails."
        )
    return low, high


def _number(name: str, given: Any) -> float:
    value = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} should be a single number, not {given!r}.")
    return float(value)


def check_outputs(named: Sequence[str], known: Sequence[str], who: str) -> None:
    for name in named:
        if name not in known:
            like = [it for it in known if it.startswith(f"{name}[")]
            raise InputError(
                f"{who} names {name!r}, which is not an output."
                + did_you_mean(like[0] if like else name, known)
                + f" The outputs are: {listing(known)}."
            )


def group_columns(groups: Any, columns: Sequence[str], key: str = "groups") -> dict[str, list[int]]:
    """Return the columns of each group of inputs. A vector's name stands for all its elements."""
    example = 'such as {"shape": ["width", "depth"]}'
    if not isinstance(groups, Mapping) or not groups:
        raise InputError(f"`{key}` should give names to lists of inputs, {example}.")
    known: dict[str, list[int]] = {}
    for column, name in enumerate(columns):
        for each in {name, name.partition("[")[0]}:
            known.setdefault(each, []).append(column)
    named, owners = {}, dict[int, str]()
    for group, given in groups.items():
        members = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        if not members or not str(group):
            raise InputError(f"`{key}.{group}` needs a name and at least one input, {example}.")
        for member in map(str, members):
            if member not in known:
                raise InputError(
                    f"`{key}.{group}` names {member!r}, which is not an input."
                    f"{did_you_mean(member, known)} The inputs are: {listing(columns)}."
                )
            for column in known[member]:
                if owners.setdefault(column, group) != group:
                    raise InputError(
                        f"`{key}` has {columns[column]!r} in both {owners[column]!r} and {group!r}."
                        " Put each input in one group, or ask for the two groups separately."
                    )
        named[str(group)] = [column for column, owner in owners.items() if owner == group]
    return named
