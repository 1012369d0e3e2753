"""What a statistic must say of itself: its value on weighted outcomes, and their influence."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from mlcf.core.runs import Floats, Mask
    from mlcf.statistics.events import Event
    from mlcf.statistics.predictive import Predictive
    from mlcf.statistics.route import Analysis
    from mlcf.statistics.statistic import Bounds

Transform = Callable[["Floats"], "Floats"]


@dataclass(frozen=True)
class Outcomes:
    """A distribution of m outcomes, as (n, m) `values` with (n, m) or (n, 1) `weights`.

    A correction makes some weights negative. `count` is the number of independent draws that the
    values are worth, if they are only a sample.
    """

    values: Floats
    weights: Floats
    count: float = np.inf

    def mean(self, terms: Floats | Mask) -> Floats:
        """(m,) the weighted mean of (n, m) terms."""
        return np.einsum("ij,ij->j", np.broadcast_to(self.weights, terms.shape), terms)

    def exceeded(self, chances: Floats | float) -> Floats:
        """(chances, m) the least values that have no more than these weights above them."""
        values, above = self._descending
        rows = [np.searchsorted(column, np.atleast_1d(chances), "right") for column in above.T]
        return np.take_along_axis(values, np.column_stack(rows).clip(max=len(values) - 1), axis=0)

    @cached_property
    def _descending(self) -> tuple[Floats, Floats]:
        """The values, and the weight down to each. That is sorted, as negative weights unsort it.

        Chernozhukov, Fernández-Val and Galichon (2010), doi:10.3982/ECTA7880.
        """
        order = np.argsort(-self.values, axis=0)
        weights = np.take_along_axis(np.broadcast_to(self.weights, order.shape), order, axis=0)
        above = np.sort(weights.cumsum(axis=0), axis=0, kind="stable")
        return np.take_along_axis(self.values, order, axis=0), above


class Functional(ABC):
    """A statistic of some outputs. `places` gives the column of each in the `predictive`.

    Outcomes are in the outputs' `unit`, and values in the user's. Every method takes m outcomes at
    once, which are one for each output unless `outcomes` says otherwise.

    is_chance  whether the influence lies between 0 and 1, as an indicator's does.
    limits     the least and the greatest value that it can have.
    """

    is_chance = False
    limits = (-np.inf, np.inf)

    def __init__(self, predictive: Predictive, places: Mapping[str, int]) -> None:
        self.predictive, self.names, self.columns = predictive, list(places), list(places.values())
        self.unit = predictive.unit[self.columns]

    def outcomes(self, outputs: Floats) -> Floats:
        """(n, m) what the statistic is of, from (n, k) outputs."""
        return outputs

    @abstractmethod
    def value(self, outcomes: Outcomes) -> Floats:
        """(m,) the statistic of this distribution."""

    @abstractmethod
    def influence(self, outcomes: Outcomes) -> Transform:
        """Return the function ψ ≥ 0 of an outcome whose mean moves the statistic.

        It is the influence function at this distribution, but for a constant and the `link`.
        """

    def link(self, outcomes: Outcomes, mean: Floats) -> Transform:
        """Return the statistic as a monotone function of the influence's mean, here `mean`.

        An interval keeps this function, so it must be small and fit to pickle.
        """
        return partial(_line, self.value(outcomes), self.unit, mean)

    def warnings(self, analysis: Analysis) -> list[str]:
        """Any reasons of its own to doubt the statistic of a single outcome."""
        return []


class TailFunctional(Functional):
    """A statistic that the outcomes beyond an edge decide.

    It gets importance sampling if they are rare, and a bound if the runs cannot resolve them.
    """

    @abstractmethod
    def margin(self, outcomes: Outcomes) -> Transform:
        """Return the function of an outcome that is positive beyond the edge."""

    @abstractmethod
    def chance(self, outcomes: Outcomes) -> float:
        """The chance of lying beyond the edge."""

    @abstractmethod
    def edge(self, outcomes: Outcomes) -> Event:
        """An event of the named outputs that begins at the edge."""

    @abstractmethod
    def fallback(self, analysis: Analysis) -> Bounds:
        """Return the bounds that an unresolved tail's interval must hold."""


def clopper_pearson(inside: Floats, trials: float, confidence: float) -> Floats:
    """The exact bounds on a chance, from counts that need not be whole.

    Clopper and Pearson (1934), doi:10.1093/biomet/26.4.404.
    """
    outside, tail = np.maximum(trials - inside, 1e-9), (1 - confidence) / 2
    least = special.betaincinv(np.maximum(inside, 1e-9), outside + 1, tail) * (inside > 0)
    return np.array([least, special.betainccinv(inside + 1, outside, tail)])


def _line(value: Floats, slope: Floats, centre: Floats, mean: Floats) -> Floats:
    return value + slope * (mean - centre)
