"""Hyperparameters, and what is believed of them before the runs are seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.runs import Floats

_TAIL = 4  # Student's degrees of freedom: an input that plays no part may lie far out


@dataclass(frozen=True)
class Prior:
    """A model's log variances and log rates are `effects @ θ`, with each θ near its `centre`."""

    effects: Floats
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, *groups: tuple[ArrayLike, ArrayLike, float]) -> Prior:
        """From (effects, centre, spread) of each hyperparameter, or of each set of columns."""
        columns = [np.asarray(group[0], dtype=float) for group in groups]
        columns = [c[:, None] if c.ndim == 1 else c for c in columns]
        centre, spread = (
            np.concatenate(
                [np.full(c.shape[1], g[i]) for c, g in zip(columns, groups, strict=True)]
            )
            for i in (1, 2)
        )
        return cls(np.hstack(columns), centre, spread)

    def __add__(self, other: Prior) -> Prior:
        rows, columns = self.effects.shape
        effects = np.zeros((rows + len(other.effects), columns + len(other.centre)))
        effects[:rows, :columns], effects[rows:, columns:] = self.effects, other.effects
        centre, spread = np.hstack([[self.centre, self.spread], [other.centre, other.spread]])
        return Prior(effects, centre, spread)

    def penalty(self, theta: Floats) -> tuple[float, Floats]:
        """−2 log of the density, and its gradient over 2 (θ − centre): a local precision."""
        squares = ((theta - self.centre) / self.spread) ** 2
        precision = (_TAIL + 1) / (_TAIL + squares) / self.spread**2
        return (_TAIL + 1) * np.log1p(squares / _TAIL).sum(), precision


NOTHING = Prior(np.empty((0, 0)), np.empty(0), np.empty(0))
