"""A replicate's streams of points, whose first n never change."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mlcf.campaign import identity
from mlcf.campaign.snapshot import Snapshot
from mlcf.config.input_kinds import PosteriorKind, input_kind
from mlcf.config.keys import Posterior
from mlcf.core.errors import CampaignError, MlcfError
from mlcf.core.runs import Points
from mlcf.inputs.stan import Chain, sample_chain
from mlcf.store.files import read_arrays, write_arrays

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel


_OF_POINTS = ("x", "scores", "natural")


def sample(snapshot: Snapshot, replicate: str, number: int) -> None:
    """Store one chain. Another campaign may have sampled the very same."""
    campaign, path = snapshot.campaign, snapshot.chain_path(replicate, number)
    for other in snapshot.elsewhere(path):
        with contextlib.suppress(FileNotFoundError, MlcfError):
            write_arrays(path, *read_arrays(other))
            return
    kind = PosteriorKind(campaign)
    chain = sample_chain(kind.stan_model, kind.sampler, snapshot.seed(replicate), number)
    if identity.stream_key(campaign) != snapshot.stream:
        raise CampaignError("The Stan model or its data changed on the way. Start again.")
    arrays = {name: getattr(chain.points, name) for name in _OF_POINTS}
    arrays |= {"divergent": chain.divergent, "log_density": chain.log_density}
    about = {"seconds": chain.seconds, "starts": chain.starts, "inputs": snapshot.layout.columns}
    write_arrays(path, arrays, about)


def first_block(snapshot: Snapshot, replicate: str) -> list[Path]:
    """The chains that are sampled before anything is planned; none for stated inputs."""
    chains = input_kind(snapshot.campaign).chains
    return [snapshot.chain_path(replicate, number) for number in range(chains)]


def source(snapshot: Snapshot, replicate: str) -> InputModel:
    """The campaign's inputs, with the replicate's draws if they have any."""
    kind = input_kind(snapshot.campaign)
    # Chains are checked as they are sampled. Other files are read anew for each round.
    if kind.designed and kind.files() and identity.stream_key(kind.campaign) != snapshot.stream:
        raise CampaignError("The file of the inputs changed on the way. Start again.")
    return kind.model(Chains(snapshot, replicate).first)


def first_draws(posterior: Posterior, chain: Callable[[int], Chain], count: int) -> Points:
    """A posterior's stream: blocks of chains, each block taken a draw of every chain at a time."""
    width = posterior.chains
    blocks = max(1, math.ceil(count / (width * int(posterior.draws))))
    points = Points.join([chain(number).points for number in range(blocks * width)])
    return points[np.lexsort((points.chain, points.draw, points.chain // width))[:count]]


class Chains:
    """A replicate's stored chains. Only a posterior has any."""

    def __init__(self, snapshot: Snapshot, replicate: str) -> None:
        self._snapshot = snapshot
        self._replicate = replicate
        self._read: dict[int, Chain] = {}

    def first(self, count: int) -> Points:
        """Samples any chain that is still missing."""
        return first_draws(PosteriorKind(self._snapshot.campaign).section, self._chain, count)

    def behind(self, points: Points) -> list[Chain]:
        """The stored chains of every block up to the last that these points come from."""
        width = input_kind(self._snapshot.campaign).chains
        numbers = range(width and (int(points.chain.max(initial=0)) // width + 1) * width)
        return [self._chain(number) for number in numbers if self._path(number).is_file()]

    def _path(self, number: int) -> Path:
        return self._snapshot.chain_path(self._replicate, number)

    def _chain(self, number: int) -> Chain:
        if number not in self._read:
            if not self._path(number).is_file():
                sample(self._snapshot, self._replicate, number)
            arrays, about = read_arrays(self._path(number))
            x, scores, natural = (arrays[name] for name in _OF_POINTS)
            points = Points.group(x, "mcmc", chain=number, scores=scores, natural=natural)
            sampled = arrays["divergent"], arrays["log_density"], about["seconds"], about["starts"]
            self._read[number] = Chain(points, *sampled)
        return self._read[number]
