"""What a Stan back end is given, and what it must provide."""

from __future__ import annotations

import signal
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from mlcf.errors import CampaignError
from mlcf.estimators.runs import Floats, Mask
from mlcf.inputs.layout import Layout


@dataclass(frozen=True)
class StanModel:
    """A model's files. `build` is the folder that keeps what CmdStan compiles."""

    stan: Path
    data: Path | None = None
    backend: str = "stanli"
    executable: Path | None = None
    build: Path | None = None


@dataclass(frozen=True)
class Sampler:
    """The settings of one NUTS chain, named as in a campaign's `posterior`."""

    warmup: int = 1000
    draws: int = 1000
    metric: str = "dense"
    adapt_delta: float = 0.8
    inits: dict[str, Any] | None = None
    timeout: float = 600
    retries: int = 2

    @property
    def stan_metric(self) -> str:
        return {"dense": "dense_e", "diagonal": "diag_e"}[self.metric]


@dataclass(frozen=True)
class Draws:
    """One chain as a back end gives it. `natural` has the layout's columns."""

    x: Floats
    scores: Floats
    natural: Floats
    log_density: Floats
    divergent: Mask


class ChainError(Exception):
    """A chain stalled or failed, and another start may not."""


def limit_processor_time(seconds: float) -> None:
    """End this process after so much work, which a busy machine does not make any longer."""
    for number in (signal.SIGPROF, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, min(seconds, 1e8))


def death(number: int, sampler: Sampler) -> Exception:
    """What it means that a signal ended a chain.

    Only the chain's own faults earn a start with another seed: anything else would make the
    draws depend on what else the machine was doing.
    """
    if number == signal.SIGPROF:
        return ChainError(f"it was not done after {sampler.timeout:g} seconds of processor time")
    if number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        return CampaignError(
            f"Stan was stopped from outside ({signal.strsignal(number)}), perhaps for lack of "
            "memory. Run the same command to go on."
        )
    return ChainError("Stan crashed")


class Backend(Protocol):
    """A model with its data. Densities are on the unconstrained scale, Jacobian included."""

    @property
    def layout(self) -> Layout:
        """The parameters block."""

    def sample(self, sampler: Sampler, seed: int) -> Draws:
        """One chain, within the sampler's time limit. Raises `ChainError`."""

    def unconstrain(self, values: dict[str, Any]) -> Floats:
        """The point with these parameters. Raises `ValueError` with Stan's message."""

    def log_density_gradient(self, x: Floats) -> tuple[float, Floats]:
        """Raises `RuntimeError` where Stan cannot evaluate the density."""
