"""One chain of NUTS, started again if it stalls."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.core.runs import Floats, Mask, Points
from mlcf.inputs.designs import entropy
from mlcf.inputs.stan.backend import ChainError, Draws, Sampler, StanModel
from mlcf.inputs.stan.chain_process import sample_apart
from mlcf.inputs.stan.loading import check_inits, open_backend

# A chain that moves in fewer of its iterations than this has stalled.
_LEAST_MOVING_SHARE = 0.05


@dataclass(frozen=True)
class Chain:
    """The draws of one chain. `seconds` covers all of its `starts`, warm-up included."""

    points: Points
    divergent: Mask
    log_density: Floats
    seconds: float
    starts: int


def sample_chain(model: StanModel, sampler: Sampler, seed: Sequence[int], chain: int) -> Chain:
    """Run NUTS, and start again with another seed if the chain stalls or fails."""
    backend = open_backend(model)
    if sampler.inits is not None:
        check_inits(backend, sampler.inits)
    began = time.perf_counter()
    for attempt in range(sampler.retries + 1):
        try:
            draws = sample_apart(backend, sampler, entropy(*seed, chain, attempt) % 2**31)
            _check_moving(draws)
        except ChainError as error:
            reason = str(error)
            continue
        points = Points.group(
            draws.x, "mcmc", chain=chain, scores=draws.scores, natural=draws.natural
        )
        seconds = time.perf_counter() - began
        return Chain(points, draws.divergent, draws.log_density, seconds, attempt + 1)
    raise CampaignError(
        f"Chain {chain} of {model.stan.name} failed at each of its {sampler.retries + 1} starts. "
        f"At the last, {reason}\nGive `posterior.inits` near the posterior's bulk, or a larger "
        "`posterior.timeout`."
    )


def _check_moving(draws: Draws) -> None:
    if not (np.isfinite(draws.x).all() and np.isfinite(draws.scores).all()):
        raise ChainError("its draws or their scores were not finite")
    moved = np.count_nonzero(np.diff(draws.x, axis=0), axis=1) > 0
    if len(moved) * _LEAST_MOVING_SHARE >= 1 and moved.mean() < _LEAST_MOVING_SHARE:
        raise ChainError(f"it moved in only {moved.sum()} of {len(draws.x)} iterations")
