"""A statistic that a campaign asks for by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.core.wording import did_you_mean, listing
from mlcf.statistics.events import parse_event

Kind = Literal["sd", "quantile", "probability", "sensitivity"]


@dataclass(frozen=True)
class Request:
    """subject  the event's text for a probability, else the output's name; None for the only one.
    p        the probability of a quantile.
    """

    name: str
    kind: Kind
    subject: str | None
    p: float = 0.5
    tolerance: float | None = None
    relative_tolerance: float | None = None

    @property
    def steers(self) -> bool:
        return self.tolerance is not None or self.relative_tolerance is not None

    @property
    def named(self) -> list[str]:
        """The outputs that it names."""
        if self.subject is None:
            return []
        return parse_event(self.subject).outputs if self.kind == "probability" else [self.subject]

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
        subject = self.subject or known[0]
        return {
            "sd": f"standard deviation of {subject}",
            "quantile": f"{100 * self.p:.10g}% quantile of {subject}",
            "probability": f"probability of {subject}",
            "sensitivity": f"Sobol indices of {subject}",
        }[self.kind]


def check_outputs(named: Sequence[str], known: Sequence[str], who: str) -> None:
    for name in named:
        if name not in known:
            like = [it for it in known if it.startswith(f"{name}[")]
            raise InputError(
                f"{who} names {name!r}, which is not an output."
                + did_you_mean(like[0] if like else name, known)
                + f" The outputs are: {listing(known)}."
            )
