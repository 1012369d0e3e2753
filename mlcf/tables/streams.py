"""Where `mlcf suggest` gets a posterior's draws: from the user's files, or from Stan."""

from __future__ import annotations

import math

import numpy as np

from mlcf.campaign import parts
from mlcf.campaign.config import Campaign
from mlcf.estimators.runs import Points
from mlcf.inputs.stan import sample_chain
from mlcf.tables.coordinates import Coordinates
from mlcf.tables.draws import raw_points
from mlcf.tables.table import Table


class GivenDraws:
    """The files' draws, one of every chain at a time. Scores are computed as they are needed."""

    def __init__(self, draws: Table, coordinates: Coordinates) -> None:
        self._table, self._coordinates = draws, coordinates
        self._raw = raw_points(draws, coordinates)
        self._order = np.lexsort((self._raw.chain, self._raw.draw))
        self._scored: list[Points] = []

    def __call__(self, count: int) -> Points:
        rows = self._order[sum(map(len, self._scored)) : count]
        if len(rows):
            self._scored.append(self._coordinates.points(self._table[rows], self._raw[rows]))
        return Points.join(self._scored)[:count]


class SampledDraws:
    """The stream that `mlcf run` has for this campaign, sampled in memory a block at a time."""

    def __init__(self, campaign: Campaign) -> None:
        assert campaign.posterior is not None
        self._campaign = campaign
        self._width, self._length = campaign.posterior.chains, campaign.posterior.draws
        self._chains: list[Points] = []

    def __call__(self, count: int) -> Points:
        model, sampler = parts.stan_model(self._campaign), parts.sampler(self._campaign)
        blocks = max(1, math.ceil(count / (self._width * self._length)))
        for number in range(len(self._chains), blocks * self._width):
            chain = sample_chain(model, sampler, [0, self._campaign.seed], number)
            self._chains.append(chain.points)
        points = Points.join(self._chains)
        return points[np.lexsort((points.chain, points.draw, points.chain // self._width))[:count]]
