"""The probability of an event."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.core.runs import Floats
from mlcf.statistics.events import Event
from mlcf.statistics.exceedance import Exceedance
from mlcf.statistics.importance import RARE, can_sample_importance, importance_nodes
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.statistic import Statistic

_FIRST_LOOK = 1024
_ZERO = np.zeros(1)


@dataclass(frozen=True)
class Edge:
    """The rarer of an event and its opposite, as a margin of the outputs in `columns`.

    The margin is positive inside it, and in units of the outputs' spread.
    """

    event: Event
    names: list[str]
    columns: list[int]
    unit: Floats
    scales: Floats
    sign: int = 1

    @classmethod
    def of(cls, predictive: Predictive, event: Event, places: Mapping[str, int]) -> Edge:
        columns = [places[name] for name in event.outputs]
        unit, first = predictive.unit[columns], predictive.runs[0]
        spreads = first.after[:, columns].std(axis=0)
        edge = cls(event, event.outputs, columns, unit, np.where(spreads > 0, spreads, 1) * unit)
        common = first.shares @ (edge(first.after[:, columns]) > 0) > 0.5
        return replace(edge, sign=-1 if common else 1)

    def __call__(self, values: Floats) -> Floats:
        return self.sign * self.event.margin(values * self.unit, self.names, self.scales)


def probability(predictive: Predictive, event: Event, places: Mapping[str, int]) -> Statistic:
    """`places` says where each of the event's outputs is in the predictive."""
    edge = Edge.of(predictive, event, places)
    if can_sample_importance(predictive) and _is_rare(predictive, edge):
        nodes = importance_nodes(predictive, lambda values, _: edge(values[:, edge.columns]))
    else:
        nodes = predictive.nodes
    curve = Exceedance(predictive, nodes, edge, edge.columns)
    chance = float(curve.at(_ZERO).mean[0])
    resolved = curve.resolves(0.0, chance)
    bounds = partial(_bounds, curve, resolved, edge.sign)
    found = Statistic(chance if edge.sign > 0 else 1 - chance, bounds, [], curve.parts(0.0))
    if not resolved:
        most = curve.interval(_ZERO, 0.95, resolved)[1, 0]
        side = "in" if edge.sign > 0 else "outside"
        found.warnings.append(
            Diagnostic(
                "unresolved-tail",
                f"Too few runs lie {side} this event to resolve it. They show only that the chance"
                f" of being {side} it is below {most:.2g}. A campaign with a `relative_tolerance`"
                " for this probability would put runs at its edge.",
            )
        )
    return found


def _is_rare(predictive: Predictive, edge: Edge) -> bool:
    """By the runs, with room for their luck, and by a first look at the fit."""
    first, inputs = predictive.runs[0], predictive.inputs
    if first.weights @ (edge(first.after[:, edge.columns]) > 0) > 2 + 3 * RARE * first.drawn:
        return False
    points = inputs.sample(_FIRST_LOOK)
    assert points is not None
    values = predictive.predict(predictive.fit.located(points.x))
    return bool(np.mean(edge(values[:, edge.columns]) > 0) < RARE)


def _bounds(curve: Exceedance, resolved: bool, sign: int, confidence: float) -> Floats:
    ends = curve.interval(_ZERO, confidence, resolved)[:, 0]
    return ends if sign > 0 else 1 - ends[::-1]
