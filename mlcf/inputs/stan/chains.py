"""Chains of NUTS, each started again if it stalls, and whether they can be trusted.

A chain runs in a process of its own, as one that stalls inside a solver can only be ended whole.
ArviZ computes the rank-normalised split R-hat and the bulk effective sample size, after Vehtari,
Gelman, Simpson, Carpenter and Bürkner (2021), doi:10.1214/20-BA1221.
"""

from __future__ import annotations

import math
import multiprocessing
import resource
import signal
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

import numpy as np

from mlcf.core.errors import CampaignError, Diagnostic, MlcfError
from mlcf.core.runs import Floats, Mask, Points
from mlcf.inputs.designs import entropy
from mlcf.inputs.stan.density import check_inits, open_backend
from mlcf.inputs.stan.model import Backend, ChainError, ChainKilled, Draws, Sampler, StanModel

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
            draws = _sample_with_limit(backend, sampler, entropy(*seed, chain, attempt) % 2**31)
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


_INTERRUPTS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGKILL)


def _sample_with_limit(backend: Backend, sampler: Sampler, seed: int) -> Draws:
    """Sample one chain within the time limit. Only its own faults raise `ChainError`.

    Those earn a start with another seed. So the limit is on processor time, and a signal from
    outside is no such fault: the draws must not depend on what else the machine was doing.
    """
    try:
        return _sample_in_child(backend, sampler, seed)
    except ChainKilled as killed:
        if killed.args[0] == signal.SIGXCPU:
            raise ChainError(
                f"it was not done after {sampler.timeout:g} seconds of processor time"
            ) from None
        if killed.args[0] in _INTERRUPTS:
            raise CampaignError(
                f"Stan was stopped from outside ({signal.strsignal(killed.args[0])}), perhaps for "
                "lack of memory. Run the same command to go on."
            ) from None
        raise ChainError("Stan crashed") from None


def _sample_in_child(backend: Backend, sampler: Sampler, seed: int) -> Draws:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_chain, args=(receiver, sender, backend, sampler, seed))
    process.start()
    sender.close()
    try:
        answer = receiver.recv()
    except (EOFError, OSError):
        process.join()
        raise ChainKilled(-int(process.exitcode or 0)) from None
    finally:
        process.kill()
        process.join()
        receiver.close()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _send_chain(
    receiver: Connection, sender: Connection, backend: Backend, sampler: Sampler, seed: int
) -> None:
    receiver.close()  # Or, once orphaned, we would wait for ever for ourselves to read.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    _lower_limit(resource.RLIMIT_CPU, math.ceil(min(sampler.timeout, 1e9)))
    _lower_limit(resource.RLIMIT_CORE, 0)
    try:
        answer: Draws | Exception = backend.sample(sampler, seed)
    except (ChainError, ChainKilled, MlcfError, OSError) as error:
        answer = error
    sender.send(answer)


def _lower_limit(kind: int, value: int) -> None:
    hard = resource.getrlimit(kind)[1]
    resource.setrlimit(kind, (value if hard == resource.RLIM_INFINITY else min(value, hard), hard))


_LARGEST_R_HAT = 1.05
_LEAST_ESS = 100
_LEAST_DRAWS = 8
# A chain is named when its typical log density is this many spreads below the best chain's.
_STRAY_SPREADS = 4


@dataclass(frozen=True)
class SamplerDiagnostics:
    """`r_hat` and `ess` have one entry a column, which is NaN for a constant one."""

    r_hat: Floats
    ess: Floats
    divergences: int
    draws: int
    warnings: list[str]


def diagnose(chains: Sequence[Chain], columns: Sequence[str]) -> SamplerDiagnostics:
    """Diagnose the parameters on their own scale, over the length that all chains share."""
    length = min(len(chain.points) for chain in chains)
    values = np.array([np.asarray(chain.points.natural)[:length] for chain in chains])
    r_hat, ess = np.full((2, len(columns)), np.nan)
    if length >= _LEAST_DRAWS:
        for j in np.flatnonzero(np.ptp(values, axis=(0, 1)) > 1e-12 * abs(values).max(axis=(0, 1))):
            r_hat[j], ess[j] = _r_hat_and_ess(values[:, :, j])

    divergences = sum(int(chain.divergent.sum()) for chain in chains)
    draws = sum(len(chain.points) for chain in chains)
    figures = SamplerDiagnostics(r_hat, ess, divergences, draws, [])
    return replace(figures, warnings=list(_warnings(figures, chains, columns)))


def _warnings(
    figures: SamplerDiagnostics, chains: Sequence[Chain], columns: Sequence[str]
) -> Iterator[str]:
    if (length := min(len(chain.points) for chain in chains)) < _LEAST_DRAWS:
        yield Diagnostic(
            "few-draws", f"Chains of {length} draws are too short to check. Raise posterior.draws."
        )
    if ((r_hat := figures.r_hat) > _LARGEST_R_HAT).any():
        worst = int(np.nanargmax(r_hat))
        yield Diagnostic(
            "r-hat",
            f"The chains disagree: R-hat is {r_hat[worst]:.2f} for {columns[worst]}, where at most"
            f" {_LARGEST_R_HAT} is sound. The result cannot be trusted. Raise posterior.warmup, or"
            " give posterior.inits.",
        )
    if ((ess := figures.ess) < _LEAST_ESS).any():
        worst = int(np.nanargmin(ess))
        yield Diagnostic(
            "few-draws",
            f"The draws of {columns[worst]} are worth only {ess[worst]:.0f} independent ones. "
            "Raise posterior.draws, or reparameterise the model.",
        )
    if figures.divergences:
        yield Diagnostic(
            "divergences",
            f"{figures.divergences} of {figures.draws} draws followed a divergence, so the sampler"
            " may miss part of the posterior. Raise posterior.adapt_delta, or reparameterise the"
            " model.",
        )
    best = max((chain.log_density for chain in chains), key=np.median)
    for chain in chains:
        gap = float(np.median(best) - np.median(chain.log_density))
        if len(best) >= _LEAST_DRAWS and gap > _STRAY_SPREADS * best.std():
            yield Diagnostic(
                "minor-mode",
                f"Chain {chain.points.chain[0]} stayed where the log density is {gap:.3g} below the"
                " best chain's, probably in a minor mode. Give posterior.inits near the main one.",
            )


def _r_hat_and_ess(values: Floats) -> tuple[float, float]:
    """Return R-hat and the effective sample size of one parameter's (chains, draws)."""
    from arviz_stats.base import array_stats

    # ArviZ has no R-hat for a single chain, so that chain's halves are compared.
    half = values.shape[1] // 2
    compared = values if len(values) > 1 else np.vstack([values[:, :half], values[:, -half:]])
    with np.errstate(divide="ignore", invalid="ignore"):  # Chains that never move.
        return float(array_stats.rhat(compared)), float(array_stats.ess(values, method="bulk"))
