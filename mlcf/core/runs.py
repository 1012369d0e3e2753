"""Simulator runs at any mix of levels: the record that campaigns, tables and planners share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

DESIGNS = ("iid", "sobol", "lhs", "mcmc", "chosen")
ANY_TERM = -1
TINY = float(np.finfo(float).tiny)
_ORDINARY_EXPONENT = 200  # of 2


@dataclass(frozen=True)
class Points:
    """Input points, and how each was made.

    x        (n, d) on the scale of the stated distributions, or Stan's unconstrained scale.
    design   (n,) one of `DESIGNS`.
    chain    (n,) the independent group: a Markov chain, a Sobol scrambling, a Latin hypercube.
    draw     (n,) the position in that group.
    term     (n,) the one term that the point serves, or `ANY_TERM` for every term it can.
    scores   (n, d) gradient of the log density, for a posterior.
    natural  (n, p) a posterior's parameters on their own scale, as the simulator gets them.
    """

    x: Floats
    design: NDArray[np.str_]
    chain: Integers
    draw: Integers
    term: Integers
    scores: Floats | None = None
    natural: Floats | None = None

    @classmethod
    def group(
        cls,
        x: Floats,
        design: str = "iid",
        *,
        chain: int = 0,
        start: int = 0,
        term: int = ANY_TERM,
        scores: Floats | None = None,
        natural: Floats | None = None,
    ) -> Points:
        """Consecutive points of one group, the first at position `start`."""
        n = len(x)
        draw = np.arange(start, start + n)
        return cls(
            x, np.full(n, design), np.full(n, chain), draw, np.full(n, term), scores, natural
        )

    @classmethod
    def join(cls, parts: Sequence[Points]) -> Points:
        filled = [part.columns() for part in parts if len(part)] or [parts[0].columns()]
        return cls(**{name: np.concatenate([part[name] for part in filled]) for name in filled[0]})

    def columns(self) -> dict[str, NDArray[Any]]:
        """The fields that are present, by name."""
        present = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: column for name, column in present.items() if column is not None}

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Integers | Mask) -> Points:
        return Points(**{name: column[rows] for name, column in self.columns().items()})


@dataclass(frozen=True)
class Runs:
    """What the simulator gave at each point and level.

    values  (n, levels, outputs) f_l itself, not a difference; NaN where not run or failed.
    tried   (n, levels) where a run was made, and so paid for, whether or not it failed.
    """

    points: Points
    values: Floats
    tried: Mask

    @property
    def succeeded(self) -> Mask:
        return self.tried & np.isfinite(self.values).all(axis=2)

    @property
    def failed(self) -> Mask:
        return self.tried & ~self.succeeded

    def rescaled(self) -> tuple[Runs, Floats]:
        """These runs in units in which squares neither overflow nor vanish, and those units.

        An output's unit is a power of two, and is 1 unless its values are extremely large or small.
        """
        sizes = np.abs(self.values).max(axis=(0, 1), initial=0, where=np.isfinite(self.values))
        exponent = np.frexp(sizes)[1]
        unit = np.ldexp(1.0, np.where(np.abs(exponent) > _ORDINARY_EXPONENT, exponent - 1, 0))
        return self if (unit == 1).all() else Runs(
            self.points, self.values / unit, self.tried
        ), unit

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Integers | Mask) -> Runs:
        return Runs(self.points[rows], self.values[rows], self.tried[rows])


def binary_unit(size: Floats | float) -> Floats:
    """The power of two just below each size. Dividing by it changes no digit, and keeps squares
    from overflowing or vanishing."""
    return np.ldexp(1.0, np.frexp(size)[1] - 1)
