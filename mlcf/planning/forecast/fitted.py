"""What the planner reads from an estimate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.result import Result
from mlcf.estimators.terms import Terms


@dataclass(frozen=True)
class Fitted:
    result: Result
    terms: Terms

    @property
    def sizes(self) -> Floats:
        return np.array([level.n for level in self.result.levels], dtype=float)

    @property
    def shares(self) -> Floats:
        """(terms, outputs) of the squared half-width."""
        return np.array([level.share for level in self.result.levels])

    @property
    def widest_size(self) -> Floats:
        """For each output, the size of the term that adds most to its interval."""
        return self.sizes[self.shares.argmax(axis=0)]

    @cached_property
    def half_width(self) -> Floats:
        lower, upper = self.result.interval()
        return (upper - lower) / 2

    @cached_property
    def unexplained(self) -> Floats:
        """(terms, outputs) the spread of the held-out errors, over that of the term's values."""
        found = []
        for term, fit in zip(self.terms.levels, self.result.levels, strict=True):
            errors = term.values if fit.held_out is None else term.values - fit.held_out
            spread = _spread(term.values)
            found.append(_spread(errors) / np.where(spread > 0, spread, np.inf))
        return np.array(found)


def _spread(values: Floats) -> Floats:
    """In any unit, as no square can overflow or vanish."""
    return np.hypot.reduce(values - values.mean(axis=0), axis=0)
