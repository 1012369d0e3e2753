"""Where a statistic stands against its tolerance, and what kind of run would help it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlcf.core.runs import Floats, Runs
from mlcf.inputs.kinds import Stated
from mlcf.statistics.events import Comparison, parse_event
from mlcf.statistics.evidence.importance import RARE, can_crowd
from mlcf.statistics.probability import Edge
from mlcf.statistics.requests import Request
from mlcf.statistics.result import Result, requested

# So many runs must have looked for a rare event before it counts as known, and more for each input.
_LEAST_CHOSEN, _CHOSEN_FOR_AN_INPUT = 28, 2
_MOST_CHOSEN, _MOST_IN_VAIN = 500, 120
_MOST_FAILED = 0.1
# Once the fit puts so many drawn runs on the wrong side, further drawn runs narrow the interval.
_TELLING_MISTAKES = 4
_NUMERICAL = 0.9
_MOST_EXCESS = 1e6


class Standing:
    """excess  the interval's half-width over the tolerance.
    drawn   (terms,) the effective number of drawn runs.
    """

    def __init__(
        self, request: Request, result: Result, outputs: Sequence[str], chooses: bool
    ) -> None:
        self.request, self._outputs = request, outputs
        self.found = requested(result, request, outputs)
        self.excess = min(self.found.excess(request), _MOST_EXCESS)
        self._named = request.outputs(outputs)
        self.evidence, self._places = result.evidence([*map(outputs.index, self._named)])
        self.drawn = np.maximum([runs.drawn for runs in self.evidence.runs], 1)
        has_edge = request.kind in ("probability", "quantile")
        self._chooses = chooses and has_edge and can_crowd(self.evidence)

    @property
    def exact(self) -> bool:
        """Every possible point has been run."""
        return not isinstance(self.evidence.inputs, Stated) and self.evidence.cheap.exact

    @cached_property
    def shares(self) -> Floats:
        """(terms,) of the squared error. The first term's runs are cheap points too."""
        found = np.zeros(len(self.drawn))
        found[: len(self.found.parts) - 1] = self.found.parts[1:]
        found[0] += self.found.parts[0] + np.finfo(float).tiny
        return found / found.sum()

    @property
    def is_beyond_runs(self) -> bool:
        """The error is that of the cheap points, which no affordable number of runs would beat."""
        parts = self.found.parts
        numerical = parts[0] > _NUMERICAL * parts.sum() and not self.found.warnings
        return bool(self.excess > 2 and numerical and can_crowd(self.evidence))

    @property
    def chance(self) -> float:
        """Of the rarer side of the edge; a half for a statistic that has none."""
        p = self.found.value if self.request.kind == "probability" else self.request.p
        return float(min(p, 1 - p))

    @property
    def is_rare(self) -> bool:
        return self.chance < RARE

    @property
    def shortfall(self) -> float:
        """The factor by which the drawn runs must grow. Plain Monte Carlo's is the most."""
        if self.request.kind != "probability":
            return self.excess**2
        allowed = max(float(self.request.allowed(self.found.value)), 1e-12)
        plain = (4 * self.chance / allowed + 4) / allowed / self.drawn[0]
        return plain if self.is_rare and self.excess > 2 else min(self.excess**2, plain)

    @cached_property
    def edge(self) -> Edge:
        places = dict(zip(self._named, self._places, strict=True))
        if self.request.kind == "probability":
            return Edge.of(self.evidence, parse_event(self.request.subject or ""), places)
        return Edge.of(self.evidence, Comparison(self._named[0], float(self.found.value)), places)

    def wants_edge_runs(self, runs: Runs) -> bool:
        if not self._chooses or not any(model.process for model in self.evidence.errors):
            return False
        chosen = runs.points.design == "chosen"
        edge, mistakes, reached = self.edge, 0.0, False
        for term in self.evidence.runs:
            before, after = (edge(it[:, edge.columns]) > 0 for it in (term.before, term.after))
            mistakes += float(term.weights @ (before != after))
            reached |= bool(after.any())
        return bool(
            chosen.sum() < (_MOST_CHOSEN if reached else _MOST_IN_VAIN)
            and runs.failed[chosen].any(axis=1).sum() <= _MOST_FAILED * chosen.sum()
            and mistakes < _TELLING_MISTAKES
        )

    def lacks_edge_runs(self, runs: Runs) -> bool:
        """Drawn runs are too few to meet a rare region of the event that the fit has missed."""
        least = _LEAST_CHOSEN + _CHOSEN_FOR_AN_INPUT * min(len(self.evidence.inputs.varying), 20)
        few = int(np.count_nonzero(runs.points.design == "chosen")) < least
        return self.is_rare and few and self.wants_edge_runs(runs)

    def has_moved_since(self, earlier: Result) -> bool:
        """By more than both the tolerance and the earlier interval."""
        before = requested(earlier, self.request, self._outputs)
        moved = np.abs(self.found.value - before.value)
        leeway = self.request.allowed(self.found.value) * np.clip(before.excess(self.request), 1, 2)
        return bool((moved > leeway).any())
