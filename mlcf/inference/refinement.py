"""How far each level is from the exact model: its step h, from the settings that are refined."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlcf.core.runs import Floats, Mask

FEWEST_LEVELS = 3
_HALVING = np.log(2)
# Settings whose logarithms are proportional to within this share are refined as one.
_PROPORTIONAL = 0.02


@dataclass(frozen=True)
class Scale:
    """One reading of the settings as a step.

    logs     (levels,) log h.
    whole    whether h is a real step, whose order of convergence is likely to be a round number.
    parts    (settings, levels) each setting's own log h, if they are refined at unrelated rates.
    unit     an order in h, times this, is the order in the first setting.
    """

    logs: Floats
    whole: bool = True
    parts: Floats | None = None
    unit: float = 1.0

    def at(self, levels: Sequence[int]) -> Scale:
        """Keep only these levels, in this order."""
        parts = None if self.parts is None else self.parts[:, list(levels)]
        return replace(self, logs=self.logs[list(levels)], parts=parts)

    def coarsest_first(self, levels: Sequence[int]) -> list[int]:
        """Sort these levels by their steps. The last of them stays last, as it is the target."""
        keys = -np.vstack([self.steps, self.logs.round(9)])[:, list(levels[:-1])]
        return [*(levels[place] for place in np.lexsort(keys)), *levels[-1:]]

    @property
    def steps(self) -> Floats:
        """(settings, levels) each setting's log h. Settings that are refined as one share a row."""
        return self.logs[None] if self.parts is None else self.parts

    @property
    def is_chain(self) -> bool:
        """Whether no setting ever gets coarser from one level to the next."""
        return bool((np.diff(self.steps) <= 0).all())

    @property
    def fewest_values(self) -> int:
        """How many values the least refined setting takes."""
        return min(len(np.unique(row)) for row in self.steps)

    @property
    def lines(self) -> list[tuple[list[int], Floats]]:
        """For each setting, the most levels that differ in it alone, and its log h at those."""
        lines = []
        for setting, own in enumerate(self.steps):
            others = np.delete(self.steps, setting, axis=0).T
            alike = [np.flatnonzero((others == row).all(axis=1)) for row in others[::-1]]
            line = sorted(max(alike, key=len).tolist(), key=(-own).__getitem__)
            lines.append((line, own[line]))
        return lines


@dataclass(frozen=True)
class Refinement:
    """The (settings, levels) `values` of the settings with these `names`, and their `limits`."""

    names: tuple[str, ...]
    values: Floats
    limits: Floats

    @classmethod
    def of(cls, levels: Sequence[Mapping[str, Any]], limit: Mapping[str, float]) -> Refinement:
        values = np.array([[as_number(level[name]) for level in levels] for name in limit])
        return cls(tuple(limit), values, np.array(list(limit.values()), dtype=float))

    @classmethod
    def guessed(cls, levels: Sequence[Mapping[str, Any]]) -> Refinement | None:
        """Take the positive settings that rise or fall throughout, but no labels like 1, 2, 3."""
        limit = {}
        for name in levels[0] if len(levels) >= FEWEST_LEVELS else ():
            values = np.array([as_number(level.get(name)) for level in levels])
            changes = np.diff(values)
            steady = (changes > 0).all() or (changes < 0).all()
            if steady and (values > 0).all() and (np.abs(changes) != 1).any():
                limit[name] = np.inf if changes[0] > 0 else 0.0
        return cls.of(levels, limit) if limit else None

    @property
    def scales(self) -> list[Scale]:
        """A count that rises evenly, as 1, 2, 3 does, may be one of cells or one of halvings."""
        readings = [self._countless]
        if (self._even & ~self._countless).any():
            readings.append(self._even | self._countless)
        return [_joined(self._logs(halvings)) for halvings in readings]

    @property
    def ends(self) -> list[int]:
        """The numbers of first levels with which a campaign may end.

        Every setting must have changed among them, and none may be finer than at the last.
        """
        steps = self.scales[0].steps
        finest, coarsest = (pick.accumulate(steps, axis=1) for pick in (np.minimum, np.maximum))
        complete = ((steps == finest) & (finest < coarsest)).all(axis=0)
        return [int(count) for count in np.flatnonzero(complete) + 1 if count >= FEWEST_LEVELS]

    def extended(self, count: int) -> Refinement:
        """Add further levels, at which each setting goes on as its two finest values did."""
        steps = np.arange(1, count + 1)
        rows = []
        adds = self._even | self._countless
        for values, limit, added in zip(self.values, self.limits, adds, strict=True):
            origin, others = limit if np.isfinite(limit) else 0.0, values[values != values[-1]]
            before, last = (
                others[np.abs(others - values[-1]).argmin()] - origin,
                values[-1] - origin,
            )
            more = last + (last - before) * steps if added else last * (last / before) ** steps
            whole = np.isinf(limit) and (values == values.round()).all()
            rows.append(np.append(values, np.ceil(more - 1e-9) if whole else origin + more))
        return replace(self, values=np.array(rows))

    def costs(self, stated: Floats) -> Floats:
        """Fill in the NaNs. They go on as the two finest known costs did, but at least as 1 / h."""
        known, logs, power = np.flatnonzero(np.isfinite(stated)), self.scales[0].logs, 1.0
        last = known[-1]
        if len(coarser := known[logs[known] > logs[last] + 1e-9]):
            before = coarser[logs[coarser].argmin()]
            power = max(power, np.log(stated[last] / stated[before]) / (logs[before] - logs[last]))
        below = known[np.maximum(np.searchsorted(known, range(len(stated)), side="right") - 1, 0)]
        return stated[below] * np.exp(np.minimum(power * (logs[below] - logs), 100))

    def settings(self, level: int) -> dict[str, float]:
        """Return one level's settings, rounded as a user would write them."""
        values = self.values[:, level].tolist()
        written = [int(value) if value.is_integer() else float(f"{value:.6g}") for value in values]
        return dict(zip(self.names, written, strict=True))

    def text(self, level: int | None = None, sign: str = " = ") -> str:
        """Describe a level, as in "cells = 64", or else the limit, as in "cells = inf"."""
        limits = dict(zip(self.names, self.limits, strict=True))
        values = limits if level is None else self.settings(level)
        return ", ".join(f"{name}{sign}{value:.10g}" for name, value in values.items())

    @property
    def _even(self) -> Mask:
        """Whether each setting counts upwards in equal steps."""
        changes = [np.diff(np.unique(values)) for values in self.values]
        even = [len(own) > 1 and np.allclose(own, own[0], atol=0) for own in changes]
        return np.isinf(self.limits) & even

    @property
    def _countless(self) -> Mask:
        """A setting that starts at 0 cannot be a number of cells."""
        return np.isinf(self.limits) & (self.values.T * np.sign(self.limits) <= 0).any(axis=0)

    def _logs(self, halvings: Mask) -> Floats:
        rows = []
        for values, limit, halves in zip(self.values, self.limits, halvings, strict=True):
            if halves:
                rows.append(-_HALVING * np.sign(limit) * values / np.diff(np.unique(values)).mean())
            elif np.isinf(limit):
                rows.append(-np.log(np.abs(values)))
            else:
                rows.append(np.log(np.abs(values - limit)))
        return np.array(rows)


def unlabelled(costs: Sequence[float] | None, levels: int) -> list[Scale]:
    """Without settings, the step is taken to follow the cost, or else to halve at each level."""
    steps = np.diff(np.log(costs)) if costs is not None else np.zeros(levels - 1)
    steps = steps if (steps > 0.1).all() else np.full(levels - 1, _HALVING)
    steps *= np.clip(steps.mean(), _HALVING, 2 * _HALVING) / steps.mean()
    return [Scale(-np.append(0, np.cumsum(steps)), whole=False)]


def as_number(setting: Any) -> float:
    """Return a setting's value, or NaN. A program's settings are kept as text, as typed."""
    try:
        number = np.nan if isinstance(setting, bool) else float(setting)
    except (TypeError, ValueError, OverflowError):
        return np.nan
    return number if np.isfinite(number) else np.nan


def _joined(logs: Floats) -> Scale:
    """Join several settings into one step: their geometric mean, at the pace of the slowest."""
    spans = np.ptp(logs, axis=1)
    shapes = (logs - logs.max(axis=1, keepdims=True)) / spans[:, None]
    related = np.ptp(shapes, axis=0).max() < _PROPORTIONAL
    mean = shapes.mean(axis=0) * spans.min()
    return Scale(mean, related, None if related else logs, spans.min() / spans[0])
