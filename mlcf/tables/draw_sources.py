"""Where `mlcf suggest` gets a posterior's draws: from the user's files, or from Stan."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from mlcf.campaign.snapshot import MAIN, seed_of
from mlcf.campaign.streams import first_draws
from mlcf.config.input_kinds import PosteriorKind
from mlcf.config.keys import Campaign
from mlcf.core.runs import Points
from mlcf.formats.table import Table
from mlcf.inputs.stan import sample_chain
from mlcf.tables.coordinates import Coordinates, raw_points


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
            self._scored.append(self._coordinates.points(self._table, rows, self._raw[rows]))
        return Points.join(self._scored)[:count]


def sampled_draws(campaign: Campaign) -> Callable[[int], Points]:
    """The stream that `mlcf run` has for this campaign, sampled in memory as it is needed."""
    kind = PosteriorKind(campaign)
    chain = cache(partial(sample_chain, kind.stan_model, kind.sampler, seed_of(campaign, MAIN)))
    return partial(first_draws, kind.section, chain)
