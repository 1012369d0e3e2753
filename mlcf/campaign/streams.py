"""A replicate's streams of points, whose first n never change."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mlcf.campaign import identity
from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Posterior
from mlcf.campaign.snapshot import Snapshot
from mlcf.core.errors import CampaignError, MlcfError
from mlcf.core.runs import Points
from mlcf.inputs.stan import Chain, sample_chain
from mlcf.store.files import read_arrays, write_arrays

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel


def sample(snapshot: Snapshot, replicate: str, number: int) -> None:
    """Store one chain. Another campaign may have sampled the very same."""
    campaign, path = snapshot.campaign, snapshot.chain_path(replicate, number)
    for other in snapshot.elsewhere(path):
        with contextlib.suppress(FileNotFoundError, MlcfError):
            write_arrays(path, *read_arrays(other))
            return
    model, sampler = convert.stan_model(campaign), convert.sampler(campaign)
    chain = sample_chain(model, sampler, snapshot.seed(replicate), number)
    if identity.stream_key(campaign) != snapshot.stream:
        raise CampaignError("The Stan model or its data changed on the way. Start again.")
    arrays = {name: getattr(chain.points, name) for name in ("x", "scores", "natural")}
    arrays |= {"divergent": chain.divergent, "log_density": chain.log_density}
    about = {"seconds": chain.seconds, "starts": chain.starts, "inputs": snapshot.layout.columns}
    write_arrays(path, arrays, about)


def first_block(snapshot: Snapshot, replicate: str) -> list[Path]:
    """The chains that are sampled before anything is planned; none for stated inputs."""
    posterior = snapshot.campaign.posterior
    return [snapshot.chain_path(replicate, n) for n in range(posterior.chains if posterior else 0)]


def source(snapshot: Snapshot, replicate: str) -> InputModel:
    """The campaign's inputs, with the replicate's draws if they are a posterior."""
    from mlcf.inputs import posterior

    campaign = snapshot.campaign
    if (stated := campaign.posterior) is not None:
        return posterior.Posterior(Chains(snapshot, replicate).first, stated.chains * stated.draws)
    if campaign.population and identity.stream_key(campaign) != snapshot.stream:
        raise CampaignError("The population's file changed on the way. Start again.")
    return convert.input_model(campaign)


def first_draws(posterior: Posterior, chain: Callable[[int], Chain], count: int) -> Points:
    """A posterior's stream: blocks of chains, each block taken a draw of every chain at a time."""
    width = posterior.chains
    blocks = max(1, math.ceil(count / (width * posterior.draws)))
    points = Points.join([chain(number).points for number in range(blocks * width)])
    return points[np.lexsort((points.chain, points.draw, points.chain // width))[:count]]


class Chains:
    """A replicate's stored chains."""

    def __init__(self, snapshot: Snapshot, replicate: str) -> None:
        assert snapshot.campaign.posterior is not None
        self._snapshot = snapshot
        self._replicate = replicate
        self._posterior = snapshot.campaign.posterior
        self._read: dict[int, Chain] = {}

    def first(self, count: int) -> Points:
        """Samples any chain that is still missing."""
        return first_draws(self._posterior, self._chain, count)

    def behind(self, points: Points) -> list[Chain]:
        """The stored chains of every block up to the last that these points come from."""
        width = self._posterior.chains
        numbers = range((int(points.chain.max(initial=0)) // width + 1) * width)
        return [self._chain(number) for number in numbers if self._path(number).is_file()]

    def _path(self, number: int) -> Path:
        return self._snapshot.chain_path(self._replicate, number)

    def _chain(self, number: int) -> Chain:
        if number not in self._read:
            if not self._path(number).is_file():
                sample(self._snapshot, self._replicate, number)
            arrays, about = read_arrays(self._path(number))
            points = Points.group(
                arrays["x"],
                "mcmc",
                chain=number,
                scores=arrays["scores"],
                natural=arrays["natural"],
            )
            self._read[number] = Chain(
                points,
                arrays["divergent"],
                arrays["log_density"],
                about["seconds"],
                about["starts"],
            )
        return self._read[number]
