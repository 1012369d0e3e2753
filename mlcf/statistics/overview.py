"""What a result says without being asked: each output's spread, distribution and leading inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated
from mlcf.inputs.marginals import Discrete
from mlcf.statistics.functional import Functional, Outcomes, Transform
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.quadrature import Quadrature
from mlcf.statistics.quantile import Quantile
from mlcf.statistics.route import Analysis, statistic
from mlcf.statistics.sd import StandardDeviation
from mlcf.statistics.sensitivity import (
    LEAST_PAIRS,
    Sensitivity,
    pairs_affordable,
    sensitivities,
    whole_inputs,
    why_no_indices,
)
from mlcf.statistics.statistic import Statistic

EDGES, LEADING, GRID = 41, 4, 17
_LEAST_SHARE = 0.01
_DRAWN_TAIL = 0.002
_MOST_EFFECTS, _AVERAGED = 8, 32
# The shares of whole inputs, and the indices of a vector's elements, are left out if they would
# take this many times their part of the work.
_OVERRUN, _ELEMENTS_OVERRUN = 64, 4
_BAND_NODES = 2048
_STREAM = 11


@dataclass(frozen=True)
class Overview:
    """low, high    the 5% and 95% quantiles.
    edges        (EDGES,) evenly spaced values of the output.
    cumulative   (3, EDGES) the chance of being at or below each, and its 95% interval.
    shares       of each input, with a vector as one. None if they have no meaning or are too dear.
    why_no_shares  the reason, if the output varies and has no leading inputs.
    indices      the same of each column, unless that would take too long.
    leading      the name, first column and share of each of the inputs that matter most.
    effects      for such a column, (2, m): its values, and the output's mean at each.
    """

    sd: Statistic
    low: Statistic
    high: Statistic
    edges: Floats
    cumulative: Floats
    shares: Sensitivity | None
    why_no_shares: str
    indices: Sensitivity | None
    leading: list[tuple[str, int, float]]
    effects: dict[int, Floats]


def overviews(predictive: Predictive, places: list[int]) -> list[Overview]:
    """For the outputs at these places of the predictive."""
    inputs, whole = predictive.inputs, whole_inputs(predictive.inputs)
    shares: Sequence[Sensitivity | None] = [None] * len(places)
    indices, reason = shares, _why_no_shares(predictive)
    if reason is None:
        elements = pairs_affordable(predictive, len(inputs.groups or ())) * _ELEMENTS_OVERRUN
        if len(whole) == len(inputs.names) or elements > LEAST_PAIRS:
            indices = each = sensitivities(predictive, places)
        else:
            each = sensitivities(predictive, places, {name: name for name in whole})
        shares = [one.grouped if len(whole) > 1 else one for one in each]
        # A lone vector would always have all the share, so its elements are ranked.
        whole = {name: [j] for j, name in enumerate(inputs.names)} | whole
        reason = "the fit is too poor to tell which matter. Make more runs"
    leading = [_leading(one, whole) if one else [] for one in shares]
    by_rank = [own[rank] for rank in range(LEADING) for own in leading if rank < len(own)]
    alone = [j for name, j, _ in by_rank if whole[name] == [j] and [j] in (inputs.groups or [])]
    effects = {j: _main_effect(predictive, j) for j in list(dict.fromkeys(alone))[:_MOST_EFFECTS]}
    few = predictive.nodes
    if len(few.weights) > _BAND_NODES and not few.of_runs:
        few = predictive.nodes_of(_BAND_NODES)
    return [
        Overview(
            statistic(StandardDeviation(predictive, {"y": place})),
            statistic(Quantile(predictive, {"y": place}, 0.05)),
            statistic(Quantile(predictive, {"y": place}, 0.95)),
            *_distribution(predictive, place, few),
            shares[row],
            reason * bool(not leading[row] and np.ptp(predictive.runs[0].after[:, place])),
            indices[row],
            leading[row],
            {j: effects[j][[0, 1 + place]] for _, j, _ in leading[row] if j in effects},
        )
        for row, place in enumerate(places)
    ]


def _why_no_shares(predictive: Predictive) -> str | None:
    """Return None if the shares can be had quickly, and no words if nobody would miss them."""
    inputs, way_out = predictive.inputs, "Ask for them with `sensitivity`"
    count = len(whole_inputs(inputs))
    if why_no_indices(inputs):
        return ""
    if not predictive.fitted:
        return f"the runs were only averaged. {way_out}, or make more runs" * (count > 1)
    if pairs_affordable(predictive, count) * _OVERRUN < LEAST_PAIRS:
        return f"they would take long for {count:,} inputs. {way_out}"
    return None


def _leading(shares: Sensitivity, whole: dict[str, list[int]]) -> list[tuple[str, int, float]]:
    """Rank the inputs by total index, or by Shapley effect if some are correlated."""
    ranked = shares.shapley if shares.correlated else shares.total
    values, lower = ranked.value, ranked.interval()[0]
    if ranked.warnings and not (lower > 0).any():
        return []
    least = min(_LEAST_SHARE, values.max() / 2)
    order = [j for j in np.argsort(-values, kind="stable")[:LEADING] if values[j] > least]
    return [(shares.inputs[j], whole[shares.inputs[j]][0], float(values[j])) for j in order]


class _Cumulative(Functional):
    """The chance that an output is at or below each of some `edges`."""

    is_chance = True
    limits = (0, 1)

    def __init__(self, predictive: Predictive, place: int, edges: Floats) -> None:
        super().__init__(predictive, {"y": place})
        self.edges = edges

    def value(self, outcomes: Outcomes) -> Floats:
        return outcomes.mean(self.influence(outcomes)(outcomes.values)).clip(0, 1)

    def influence(self, outcomes: Outcomes) -> Transform:
        return lambda values: (values <= self.edges).astype(float)

    def link(self, outcomes: Outcomes, mean: Floats) -> Transform:
        return np.asarray


def _distribution(predictive: Predictive, place: int, few: Quadrature) -> tuple[Floats, Floats]:
    """The correction and the band come from a `few` nodes, and the surrogate's share from all."""
    first, nodes = predictive.runs[0], predictive.nodes
    tails = [_DRAWN_TAIL, 1 - _DRAWN_TAIL]
    ends = [
        np.quantile(it[:, place], tails) for it in (first.after[first.shares > 0], nodes.values)
    ]
    edges = np.linspace(np.min(ends), np.max(ends), EDGES)

    def share_below(of: Quadrature) -> Floats:
        cells = np.searchsorted(edges, of.values[:, place])
        return np.bincount(cells, of.weights, minlength=EDGES)[:EDGES].cumsum()

    analysis = Analysis(_Cumulative(predictive, place, edges), few)
    below = (
        np.array([analysis.value, *analysis.bounds(0.95)]) + share_below(nodes) - share_below(few)
    )
    return edges * predictive.unit[place], np.sort(below.clip(0, 1), axis=1)


def _main_effect(predictive: Predictive, column: int) -> Floats:
    """(1 + k, m): values of an input, and the fit's mean over the other inputs at each."""
    inputs = predictive.inputs
    assert isinstance(inputs, Stated)
    marginal = inputs.columns[column]
    if isinstance(marginal, Discrete) and len(marginal.values) <= GRID:
        grid = np.asarray(marginal.values, dtype=float)
    else:
        grid = np.unique(marginal.from_unit(np.linspace(0.02, 0.98, GRID)))
    others = inputs.from_unit(unit_points("sobol", inputs.dimension, 0, _AVERAGED, [_STREAM]))
    x = np.tile(others, (len(grid), 1))
    x[:, column] = np.repeat(grid, _AVERAGED)
    values = predictive.predict(predictive.fit.located(np.vstack([others, x])))
    means = values.reshape(len(grid) + 1, _AVERAGED, -1).mean(axis=1)
    # The few other points are off by much the same at every value, which the nodes show.
    means = means[1:] - means[0] + predictive.nodes.weights @ predictive.nodes.values
    return np.vstack([grid, (means * predictive.unit).T])
