"""Every form of simulator takes these requests and gives these outcomes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, Self

from mlcf.simulators.watching import Uses

Levels = Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Spec:
    """This is a campaign's `simulator` section, with the folder that its paths start from."""

    folder: Path
    python: str | None = None
    command: str | Sequence[str] | None = None
    umbridge: str | None = None
    model: str = "forward"
    vectorized: bool = False
    templates: Mapping[str, str] = field(default_factory=dict)
    result_file: str | None = None
    outputs: Sequence[str] | None = None
    patterns: Mapping[str, str] = field(default_factory=dict)
    fails_if: str | Sequence[str] = ()
    spellings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    seed: bool = False
    depends_on: Sequence[str] = ()
    timeout: float | None = None
    # The outputs that are curves, fields or their grids, and the grids alone.
    lists: Sequence[str] = ()
    grids: Sequence[str] = ()
    # For each field, the output that holds its nodes.
    meshes: Mapping[str, str | None] = field(default_factory=dict)
    # The settings that are not whole numbers at some level.
    reals: Sequence[str] = ()
    # From `mlcf.run`, in place of `python`.
    function: Callable[..., Any] | None = None

    def arguments(self, inputs: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
        """Name all that a run is given at a level with these settings."""
        return [*inputs, *settings, *["seed"] * self.seed]


def how_to_pass(name: str) -> str:
    return "Set `simulator.seed: true`." if name == "seed" else "Add it to `inputs` or `levels`."


@dataclass(frozen=True)
class Request:
    """This holds one run's inputs by name, and its seed if the simulator takes one."""

    arguments: dict[str, Any]
    seed: int | None = None

    def keywords(self, settings: dict[str, Any]) -> dict[str, Any]:
        return self.arguments | settings | ({} if self.seed is None else {"seed": int(self.seed)})


@dataclass(frozen=True)
class Outcome:
    """This holds a run's finite outputs, or None and the reason. `log` is the last it printed.

    `rounded` holds, by column, the inputs that a program was given with fewer digits.
    `symptoms` may show, beside those of other runs, that the run gave up.
    `uses` holds the files that a function was seen to use since the outcome before.
    """

    outputs: dict[str, Any] | None
    seconds: float
    message: str = ""
    log: str = ""
    rounded: dict[str, float] | None = None
    symptoms: dict[str, Any] | None = None
    uses: Uses = field(default_factory=dict)


def first_alone(requests: Sequence[Request]) -> list[Sequence[Request]]:
    """Split off the first request, so that set-up is not charged to all rows of a call."""
    return [part for part in (requests[:1], requests[1:]) if part]


class RunError(Exception):
    """The run failed, for the reason given."""


class Simulator(Protocol):
    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        """Try each request once, in order, and give its outcome as soon as it is known.

        A failed run is an outcome. A run cut short by an interrupt or a full disk is not: those
        raise, so that it is made again later. Nor is a simulator that cannot be started or
        reached, whatever the inputs: that raises `CampaignError`.
        """

    def close(self) -> None:
        """End whatever the simulator started."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
