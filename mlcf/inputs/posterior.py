"""A posterior: a stream of draws, each with its score."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Integers, Points
from mlcf.inputs.model import InputModel


class Posterior(InputModel):
    """draws    gives the first n draws of the stream, which never change. Without it, runs can
             be fitted but none planned.
    at_hand  how many draws it gives without further sampling.
    """

    streamed = True
    used_up = "The posterior's draws are used up."

    def __init__(self, draws: Callable[[int], Points] | None = None, at_hand: int = 0) -> None:
        self._draws, self._at_hand = draws, at_hand

    def __getstate__(self) -> dict[str, Any]:
        """A pickle keeps the draws at hand, and not the sampler or the files behind them."""
        kept = self.sample(self._at_hand)
        return {**vars(self), "_draws": None if kept is None else partial(_first, kept)}

    def no_points(self) -> Points:
        return self.first(1)[:0]

    def first(self, count: int) -> Points:
        if self._draws is None:
            raise InputError("New points need the campaign's `inputs` or its `posterior`.")
        return self._draws(count)

    def following(self, known: Points, count: int, seed: int) -> Points:
        draws = self.first(len(known) + count)
        return draws[np.flatnonzero(~np.isin(_keys(draws), _keys(known)))[:count]]

    def candidates(self, known: Points, count: int, seed: int) -> Points:
        return known[:0]

    def for_term(
        self, known: Points, term: int, count: int, design: str, seed: Sequence[int]
    ) -> Points:
        new = self.following(known, count, 0)
        return replace(new, term=np.full(len(new), term))

    def sample(self, count: int, seed: int = 0) -> Points | None:
        return self.first(min(count, self._at_hand)) if self._draws and self._at_hand else None


def _first(points: Points, count: int) -> Points:
    return points[:count]


def _keys(points: Points) -> Integers:
    return (points.chain << 32) + points.draw
