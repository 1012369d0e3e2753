"""What a Stan back end is given, and what it must provide."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from mlcf.core.runs import Floats, Mask
from mlcf.inputs.layout import Layout


@dataclass(frozen=True)
class StanModel:
    """A Stan model's files, and which Stan runs it.

    Parameters
    ----------
    stan : Path
        The model's file.
    data : Path, optional
        Its data, as JSON.
    backend : {"stanli", "cmdstan"}
        Which Stan runs it.
    executable : Path, optional
        For CmdStan: the model, already compiled.
    build : Path, optional
        The folder that keeps what CmdStan compiles. Left out, the model's own folder.
    inits : dict, optional
        A value for each parameter. CmdStan describes a model only from a point where it is
        defined, and otherwise tries a random one.

    Examples
    --------
    >>> StanModel(Path("counts.stan"), data=Path("counts.json")).backend
    'stanli'
    """

    stan: Path
    data: Path | None = None
    backend: str = "stanli"
    executable: Path | None = None
    build: Path | None = None
    inits: dict[str, Any] | None = field(default=None, compare=False)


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


class ChainKilled(Exception):
    """A signal ended a chain's process."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal = signal


class Backend(Protocol):
    """A model with its data. Densities are on the unconstrained scale, Jacobian included.

    Where Stan refuses a row, a method raises `ValueError` or `RuntimeError` with its message.
    """

    @property
    def layout(self) -> Layout:
        """The parameters block."""

    def sample(self, sampler: Sampler, seed: int) -> Draws:
        """One chain, however long it takes. Raises `ChainError` or `ChainKilled`."""

    def unconstrain(self, natural: Floats) -> Floats:
        """The points with these rows of the layout's columns."""

    def log_densities_and_scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Of each row, up to a constant."""
