"""The keys of one entry of `statistics`."""

from __future__ import annotations

from typing import get_args

from mlcf.config.keys.section import Finite, Positive, Section
from mlcf.statistics.requests import Kind, Request


class Statistic(Section):
    """A statistic to report: exactly one of `sd`, `quantile`, `probability` and `sensitivity`."""

    sd: str | None = None
    """The output whose standard deviation is wanted."""
    quantile: Finite | None = None
    """The probability of a quantile: between 0 and 1, such as 0.99."""
    of: str | None = None
    """For `quantile`: its output. It may be left out if there is only one."""
    probability: str | None = None
    """An event, such as `deflection > 0.02 or stress > 3e8`."""
    sensitivity: str | None = None
    """The output whose Sobol indices are wanted."""
    tolerance: Positive | None = None
    """The wanted half-width of its 95% interval. The campaign goes on until that is reached."""
    relative_tolerance: Positive | None = None
    """The wanted half-width, as a share of the statistic's size. With both tolerances, the looser
    counts. Sobol indices take only `tolerance`."""

    def request(self, name: str) -> Request:
        kind = next(kind for kind in get_args(Kind) if getattr(self, kind) is not None)
        subject = self.of if kind == "quantile" else getattr(self, kind)
        aims = self.tolerance, self.relative_tolerance
        return Request(name, kind, subject, self.quantile or 0.5, *aims)
