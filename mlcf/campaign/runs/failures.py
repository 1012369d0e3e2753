"""These rules say when failed runs stop a campaign."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from mlcf.campaign.runs.stored import Reading
from mlcf.campaign.snapshot import Snapshot
from mlcf.core.errors import CampaignError
from mlcf.store.files import read_json, write_json

# Before its end, a campaign stops only if the allowed share would fail so often this rarely.
# That is judged after every failure, but between rounds only a few times.
_CHANCE, _CHANCE_BETWEEN_ROUNDS = 2e-5, 0.02
_LONGEST_STREAK = 50
_FEWEST_FOR_A_LEVEL = 3


class Watch:
    """This follows one job's runs, and stops the campaign if too many fail.

    `planned` and `succeeded` count runs at each level: all in the ledger, and those done well.
    """

    def __init__(self, snapshot: Snapshot, planned: list[int], succeeded: list[int]) -> None:
        self._snapshot = snapshot
        self._planned = planned
        self._succeeded = succeeded
        self._made = [0] * len(planned)
        self._failed = [0] * len(planned)
        self._stop = snapshot.next_stop

    def check_others(self) -> None:
        """Stop if another job has."""
        if self._stop.exists():
            raise CampaignError(read_json(self._stop)["message"])

    def count(self, level: int, failure: Mapping[str, Any] | None) -> None:
        self._made[level] += 1
        if failure is None:
            return
        self._failed[level] += 1
        made, failed = self._made[level], self._failed[level]
        allowed = self._snapshot.simulator.max_failed_share
        if failed == made and not self._succeeded[level]:
            if allowed**made < _CHANCE or made >= _LONGEST_STREAK:
                stop(self._snapshot, f"The first {made} runs at level {level} all failed.", failure)
        # At this share, the level alone would take the whole campaign past the allowed one.
        elif _too_many(failed, made, allowed * sum(self._planned) / self._planned[level]):
            reason = f"{failed} of a batch's {made} runs at level {level} failed"
            stop(self._snapshot, _over_share(self._snapshot, reason), failure)


def check_failures(snapshot: Snapshot, reading: Reading, *, final: bool) -> None:
    made, failed = int(reading.made.sum()), int(reading.failed.sum())
    if not failed:
        return
    if failed == made:
        stop(snapshot, f"All {made} runs failed.", reading.failures[0])
    enough = np.full(len(reading.made), _FEWEST_FOR_A_LEVEL)
    enough[-1] = 1 if final else enough[-1]
    for level in np.flatnonzero((reading.failed == reading.made) & (reading.made >= enough)):
        example = next(failure for failure in reading.failures if failure["level"] == level)
        stop(snapshot, f"All {reading.made[level]} runs at level {level} failed.", example)
    allowed = snapshot.simulator.max_failed_share
    chance = _CHANCE_BETWEEN_ROUNDS if snapshot.kind == "estimate" else _CHANCE
    if failed > allowed * made if final else _too_many(failed, made, allowed, chance):
        stop(
            snapshot, _over_share(snapshot, f"{failed} of {made} runs failed"), reading.failures[0]
        )


def stop(snapshot: Snapshot, reason: str, failure: Mapping[str, Any]) -> NoReturn:
    """End the campaign's other jobs too. The next start tries the failed runs again."""
    message = (
        f"{reason}\n{describe(failure)}\n"
        "Every finished run is kept. Remove the cause, and start the campaign again."
    )
    share = snapshot.simulator.max_failed_share
    write_json(
        snapshot.next_stop, {"number": snapshot.stops + 1, "share": share, "message": message}
    )
    raise CampaignError(message)


def describe(failure: Mapping[str, Any]) -> str:
    shown = list(failure["inputs"].items())[:8]
    values = (
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in shown
    )
    inputs = ", ".join(values) or "no inputs"
    log = [line for line in failure["log"].splitlines()[-8:] if line not in failure["message"]]
    words = textwrap.indent("\n".join([failure["message"], *log]), "    ")
    return f"The run at level {failure['level']} with {inputs} failed:\n{words}"


def _over_share(snapshot: Snapshot, reason: str) -> str:
    allowed = snapshot.simulator.max_failed_share
    return f"{reason}, and `simulator.max_failed_share` allows {100 * allowed:g}%."


def _too_many(failed: int, made: int, share: float, chance: float = _CHANCE) -> bool:
    """Decide by Chernoff's bound on the binomial tail, exp(−n KL)."""
    seen = failed / made
    if seen <= share or share == 0:
        return seen > share
    divergence = seen * math.log(seen / share)
    if seen < 1:
        divergence += (1 - seen) * math.log((1 - seen) / (1 - share))
    return made * divergence > -math.log(chance)
