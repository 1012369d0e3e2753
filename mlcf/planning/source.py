"""Where new points come from: a scrambled Sobol sequence, or a posterior's stream of draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.errors import InputError
from mlcf.core.runs import ANY_TERM, Integers, Points
from mlcf.inputs.designs import unit_points
from mlcf.inputs.marginals import dimension, from_unit

# Keeps the planner's scramblings apart from other streams of the same seed.
_STREAM = 6
_CANDIDATES = 7
# Quadrature rules reach further into the tails than draws do, so candidates' normal scores are
# stretched. They end where one draw in 10,000 lies beyond, as a simulator may break further out.
_WIDENING = 1.2
_FURTHEST = 3.7


@dataclass(frozen=True)
class Source:
    """inputs  frozen SciPy distributions, or None for a posterior.
    draws   gives the first n draws of a posterior's stream, which never change.
    """

    inputs: Sequence[Any] | None = None
    draws: Callable[[int], Points] | None = None

    def no_points(self) -> Points:
        if self.inputs is None:
            return self._first_draws(1)[:0]
        return Points.group(np.empty((0, dimension(self.inputs))), "sobol")

    def following(self, known: Points, count: int, seed: int) -> Points:
        """The stream's next points after those in `known`."""
        if self.inputs is None:
            draws = self._first_draws(len(known) + count)
            return draws[np.flatnonzero(~np.isin(_keys(draws), _keys(known)))[:count]]
        sobol = (known.design == "sobol") & (known.term == ANY_TERM)
        # A table may have lost the columns that mark earlier points of ours. Numbering the
        # scrambling by the count of unmarked points then avoids asking for those again.
        chain = int(np.count_nonzero(~sobol & (known.design != "chosen")))
        start = int(known.draw[sobol & (known.chain == chain)].max(initial=-1)) + 1
        unit = unit_points("sobol", dimension(self.inputs), start, count, (seed, _STREAM, chain))
        return Points.group(from_unit(self.inputs, unit), "sobol", chain=chain, start=start)

    def candidates(self, known: Points, count: int, seed: int) -> Points:
        """Fresh points to choose among. A posterior has none but its draws."""
        if self.inputs is None:
            return known[:0]
        seeds = seed, _CANDIDATES, len(known)
        unit = unit_points("sobol", dimension(self.inputs), 0, count, seeds)
        tail = special.ndtr(-_FURTHEST / _WIDENING)
        unit = special.ndtr(_WIDENING * special.ndtri(tail + (1 - 2 * tail) * unit))
        return Points.group(from_unit(self.inputs, unit), "chosen")

    def _first_draws(self, count: int) -> Points:
        if self.draws is None:
            raise InputError("New points need the campaign's `inputs` or its `posterior`.")
        return self.draws(count)


def _keys(points: Points) -> Integers:
    return (points.chain << 32) + points.draw
