"""Nested runs: a point that is run at one level in use is run at every coarser one in use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import ANY_TERM, Integers, Mask, Runs


@dataclass(frozen=True)
class Tally:
    """Which runs have been made, with a row for each kind of point and `count` such points."""

    tried: Mask
    failed: Mask
    term: Integers
    count: Integers

    @classmethod
    def of(cls, runs: Runs) -> Tally:
        """Count the kinds of point among these runs."""
        failed = runs.failed
        kind = runs.points.term - ANY_TERM
        for state in (runs.tried.astype(np.int8) + failed).T:
            kind = np.unique(3 * kind + state, return_inverse=True)[1]
        _, first, count = np.unique(kind, return_index=True, return_counts=True)
        return cls(runs.tried[first], failed[first], runs.points.term[first], count)

    def successes(self, *levels: int) -> int:
        """Points that succeeded at all of `levels`, and may serve the term of the last."""
        succeeded = (self.tried & ~self.failed)[:, list(levels)].all(axis=1)
        return int(self.count[succeeded & np.isin(self.term, (ANY_TERM, levels[-1]))].sum())

    def nested(self, used: Sequence[int]) -> tuple[Integers, Integers]:
        """The size of each term once the runs are nested, and the runs that nesting takes."""
        usable = usable_rows(self.failed, self.term, used)
        missing = missing_runs(self.tried, usable, used)
        held = (self.tried | missing)[:, used] & usable[:, None]
        reserved = (self.term[:, None] == used) & ~self.failed.any(axis=1, keepdims=True)
        return self.count @ (held | reserved & self.tried[:, used]), self.count @ missing[:, used]


def usable_rows(failed: Mask, term: Integers, used: Sequence[int]) -> Mask:
    """The points that can be run at further levels."""
    return (term == ANY_TERM) & ~failed[:, list(used)].any(axis=1)


def missing_runs(tried: Mask, usable: Mask, used: Sequence[int]) -> Mask:
    """The runs that usable points lack at levels below their finest."""
    downwards = list(used)[::-1]
    missing = np.zeros_like(tried)
    missing[:, downwards] = np.logical_or.accumulate(tried[:, downwards], axis=1)
    return missing & ~tried & usable[:, None]
