"""How far each level is from the exact model: its step h, from the settings that are refined."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlcf.core.runs import Floats

FEWEST_LEVELS = 3
_HALVING = np.log(2)
# Settings whose logarithms are proportional to within this share are refined as one.
_PROPORTIONAL = 0.02


@dataclass(frozen=True)
class Scale:
    """One reading of the settings as a step.

    logs     (levels,) log h, which falls from level to level.
    whole    whether h is a real step, whose order of convergence is likely to be a round number.
    parts    (settings, levels) each setting's own log h, if they are refined at unrelated rates.
    unit     an order in h, times this, is the order in the first setting.
    """

    logs: Floats
    whole: bool = True
    parts: Floats | None = None
    unit: float = 1.0

    def at(self, levels: Sequence[int]) -> Scale:
        parts = None if self.parts is None else self.parts[:, list(levels)]
        return replace(self, logs=self.logs[list(levels)], parts=parts)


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
        """From the positive settings that rise or fall throughout. Labels such as 1, 2, 3 don't."""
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

    def extended(self, count: int) -> Refinement:
        """With further levels, which go on as the last two did."""
        steps = np.arange(1, count + 1)
        rows = []
        adds = self._even | self._countless
        for values, limit, added in zip(self.values, self.limits, adds, strict=True):
            origin = limit if np.isfinite(limit) else 0.0
            before, last = values[values != values[-1]][-1] - origin, values[-1] - origin
            more = last + (last - before) * steps if added else last * (last / before) ** steps
            whole = np.isinf(limit) and (values == values.round()).all()
            rows.append(np.append(values, np.ceil(more - 1e-9) if whole else origin + more))
        return replace(self, values=np.array(rows))

    def costs(self, stated: Floats) -> Floats:
        """Those that are NaN go on as the last two known ones did, but at least as 1 / h."""
        known, logs, power = np.flatnonzero(np.isfinite(stated)), self.scales[0].logs, 1.0
        if len(known) > 1:
            before, last = known[-2:]
            power = max(power, np.log(stated[last] / stated[before]) / (logs[before] - logs[last]))
        below = known[np.maximum(np.searchsorted(known, range(len(stated)), side="right") - 1, 0)]
        return stated[below] * np.exp(np.minimum(power * (logs[below] - logs), 100))

    def settings(self, level: int) -> dict[str, float]:
        """Of one level, rounded as a user would write them."""
        values = self.values[:, level].tolist()
        written = [int(it) if it == round(it) else float(f"{it:.6g}") for it in values]
        return dict(zip(self.names, written, strict=True))

    def text(self, level: int | None = None, sign: str = " = ") -> str:
        """Such as "cells = 64", or with no level "cells = inf"."""
        limits = dict(zip(self.names, self.limits, strict=True))
        values = limits if level is None else self.settings(level)
        return ", ".join(f"{name}{sign}{value:.10g}" for name, value in values.items())

    @property
    def _even(self) -> Any:
        changes = np.diff(self.values)
        return np.isinf(self.limits) & np.isclose(changes, changes[:, :1], atol=0).all(axis=1)

    @property
    def _countless(self) -> Any:
        """A setting that starts at 0 cannot be a number of cells."""
        return np.isinf(self.limits) & (self.values[:, 0] * np.sign(self.limits) <= 0)

    def _logs(self, halvings: Any) -> Floats:
        rows = []
        for values, limit, halves in zip(self.values, self.limits, halvings, strict=True):
            if halves:
                rows.append(-_HALVING * (values - values[0]) / np.diff(values).mean())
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
    """NaN if it is none. A program's settings are kept as they were typed, and so may be text."""
    try:
        number = np.nan if isinstance(setting, bool) else float(setting)
    except (TypeError, ValueError, OverflowError):
        return np.nan
    return number if np.isfinite(number) else np.nan


def _joined(logs: Floats) -> Scale:
    """One step for several settings: their geometric mean, at the pace of the slowest."""
    spans = logs[:, 0] - logs[:, -1]
    shapes = (logs - logs[:, :1]) / spans[:, None]
    related = np.ptp(shapes, axis=0).max() < _PROPORTIONAL
    mean = shapes.mean(axis=0) * spans.min()
    return Scale(mean, related, None if related else logs, spans.min() / spans[0])
