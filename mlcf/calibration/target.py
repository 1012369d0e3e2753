"""The planner's target for a posterior: find it with the cheapest model, and then sharpen it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlcf.calibration import sampling
from mlcf.calibration.likelihood import Measurements, fit_for_prediction
from mlcf.calibration.posterior import LOST, Calibration
from mlcf.core.runs import TINY, Floats, Integers, Runs
from mlcf.curves.grids import CurveRuns
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import unseen
from mlcf.planning.batch import as_round, at_points, stopped
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import LEAST_RUNS, Decision, Round
from mlcf.planning.target import Target, check_budget
from mlcf.surrogates.kriging import one_thread
from mlcf.surrogates.surrogate import Measure

# With an error of this share of a standard deviation, further runs change nothing that matters.
EXACT = 0.02
# A level is used if it is this many times cheaper than the next finer one that is.
_CHEAPER = 2.5
# The shares of a budget for finding the posterior, and for the first runs of finer levels.
_SEARCH, _FIRST_FINER = 0.4, 0.4
_FEWEST, _CANDIDATES, _MOST_POINTS = 3, 400, 600


@dataclass(frozen=True)
class PosteriorTarget(Target):
    """`outputs` and `curves` say what the runs hold.

    excess  takes the runs to the widest interval of their result, over its tolerance.
    probe   asks for a single run first, whose outputs show a mistake in the observations.
    """

    measurements: Measurements
    outputs: Sequence[str] = ()
    curves: Sequence[CurveRuns] = ()
    excess: Callable[[Runs], float] | None = None
    probe: bool = False

    def pilot(self, forecaster: Forecaster, number: int) -> Round | None:
        """Draws of the prior, at the cheapest level alone."""
        runs, goal, ladder = forecaster.runs, forecaster.goal, _ladder(forecaster)
        check_budget(runs, goal)
        if runs.succeeded.any():
            self.measurements.simulated(runs, self.outputs, self.curves)
        first, d = ladder[0], len(forecaster.inputs.varying)
        have, cost = runs.succeeded.sum(axis=0), forecaster.costs[first]
        size = int(
            np.clip(forecaster.budget / cost / 8, d + 2, (5 if len(ladder) == 1 else 8) * d + 4)
        )
        size = int(min(size, forecaster.budget / cost * (1 if len(ladder) == 1 else _SEARCH)))
        if self.probe and not len(runs):
            assert isinstance(forecaster.inputs, Stated)
            median, term = forecaster.inputs.from_unit(np.full((1, d), 0.5)), np.zeros(1, dtype=int)
            return at_points(forecaster, median, (first,), term, "One run shows the outputs")
        if goal.costs is None and goal.budget is not None and not runs.tried.any(axis=0).all():
            levels = tuple(range(goal.levels))
            decided = Decision("A run times each level", None, levels, np.ones(goal.levels, int))
        elif have.max() < max(size // 2, LEAST_RUNS) and runs.tried[:, first].sum() < 4 * size:
            decided = Decision("A pilot covers the prior", None, (first,), np.array([size]))
        else:
            decided = Decision("Too few runs succeeded to plan any further.", "unreachable")
        planned = as_round(forecaster, decided)
        return None if planned.stop and have.max() >= LEAST_RUNS else planned

    def step(self, forecaster: Forecaster, number: int) -> Round:
        runs, prior, ladder = forecaster.runs, forecaster.inputs, _ladder(forecaster)
        assert isinstance(prior, Stated)
        costs, have = forecaster.costs, runs.succeeded.sum(axis=0)
        if self.excess is None and forecaster.left < costs.min():
            return stopped(runs, "budget", f"The budget is spent: {forecaster.spent:.4g} in all.")
        # The levels whose turn has not come are left out of the fit.
        waiting = [level for level in ladder[1:] if have[level] < _FEWEST]
        if waiting and forecaster.left < costs[ladder].sum() and have[-1] >= LEAST_RUNS:
            waiting = []
        measured = self.measurements.simulated(runs, self.outputs, self.curves)
        tried = runs.tried & ~np.isin(np.arange(len(have)), waiting) & (have >= LEAST_RUNS)
        tried = tried if (tried & runs.succeeded).any() else runs.tried
        calibration = Calibration(
            self.measurements, replace(measured, tried=tried), prior, forecaster.goal.seed
        )
        with one_thread():
            if waiting:
                return self._search(forecaster, calibration, ladder, waiting)
            return self._sharpen(forecaster, calibration)

    def _search(
        self, forecaster: Forecaster, found: Calibration, ladder: list[int], waiting: list[int]
    ) -> Round:
        """Run the cheapest level until the posterior is found, and then each finer one there."""
        costs, d, first = forecaster.costs, found.prior.dimension, ladder[0]
        made = int(forecaster.runs.tried[:, first].sum())
        room = (_SEARCH * forecaster.budget - forecaster.spent) / costs[first]
        count = int(min(max(d + 2, made // 3), room, _MOST_POINTS // 2 - made))
        if len(waiting) == len(ladder) - 1 and count > 1 and _is_searching(found):
            x, terms = _Design(forecaster, found, (first,)).chosen(np.array([count]))
            if len(x):
                return at_points(forecaster, x, (first,), terms, "Finding the posterior")
        for last in dict.fromkeys([waiting[-2:][0], ladder[-1]]):
            used = tuple(ladder[: ladder.index(last) + 1])
            cost, finest = costs[list(used)].sum(), last == ladder[-1]
            share = _FIRST_FINER * (1 if finest else 0.5)
            count = int(min((d + 2) * (2 - finest), share * forecaster.left / cost))
            if finest or count > _FEWEST:
                break
        if forecaster.left < LEAST_RUNS * cost:
            used, cost = used[-1:], costs[used[-1]]
        count = int(min(max(count, _FEWEST), forecaster.left / cost))
        x = _Design(forecaster, found, used).spread(count)
        if not len(x):
            return stopped(forecaster.runs, "budget", "The budget pays for no further run.")
        terms = np.full(len(x), len(used) - 1)
        return at_points(forecaster, x, used, terms, "Running finer levels in the posterior")

    def _sharpen(self, forecaster: Forecaster, found: Calibration) -> Round:
        """Add the runs that cut the error most for their cost, until the goal is met."""
        runs, used, d = forecaster.runs, found.likelihood.used, found.prior.dimension
        aimed = self.excess is not None or forecaster.goal.budget is None
        counts = np.array([len(sample) for sample in found.likelihood.fit.samples])
        made, least = int(runs.tried.any(axis=1).sum()), np.zeros(len(used), dtype=np.int64)
        if found.settled and not _is_searching(found):
            if aimed and (self.excess is None or self.excess(runs) <= 1):
                return stopped(runs, "tolerance", "The posterior is within the tolerance.")
            if found.error <= (exact := EXACT / 8 if aimed else EXACT):
                if _prediction_error(forecaster, found) <= exact:
                    stop = "unreachable" if aimed else "budget"
                    return stopped(runs, stop, "More runs would not sharpen the posterior.")
                least = counts // 4 + 1
        if made >= _MOST_POINTS + 20 * d:
            stop = "unreachable" if aimed else "budget"
            return stopped(runs, stop, f"The surrogate has stopped improving after {made} points.")
        if found.error < LOST and not found.confirmed:
            least[-1] = max(least[-1], 2)
        finest = forecaster.costs[list(used)].sum()
        allowance = max(0.2 * forecaster.spent, (2 if len(used) > 1 else d + 1) * finest)
        x, terms = _Design(forecaster, found, used).chosen(least, allowance, counts // 2 + d)
        if not len(x):
            return stopped(runs, "budget", f"The budget is spent: {forecaster.spent:.4g} in all.")
        return at_points(forecaster, x, used, terms, "Sharpening the posterior")


def _ladder(forecaster: Forecaster) -> list[int]:
    """The levels worth running, from the cheapest to the finest."""
    costs, runs = forecaster.costs, forecaster.runs
    broken = (runs.tried.sum(axis=0) > _FEWEST) & ~runs.succeeded.any(axis=0)
    ladder = [len(costs) - 1]
    for level in np.argsort(-costs[:-1], kind="stable").tolist():
        if not broken[level] and _CHEAPER * costs[level] <= costs[ladder[0]]:
            ladder.insert(0, level)
    return ladder


def _prediction_error(forecaster: Forecaster, found: Calibration) -> float:
    """The largest half-width that the fit leaves of an output's mean, over that output's spread."""
    runs = forecaster.runs
    fit = fit_for_prediction(*found.local(runs), found.likelihood.used)[0].fit
    x = found.nodes[sampling.systematic(found.weights, _CANDIDATES, 0.5)]
    spread = fit.predict(x).std(axis=0)
    spread = forecaster.goal.curves.alike(spread) if forecaster.goal.curves else spread
    spread[np.ptp(runs.values[runs.succeeded[:, -1], -1], axis=0) == 0] = 0
    halves = fit.integrate(Measure(x[None])).half_width()
    return float(np.max(halves[spread > 0] / spread[spread > 0], initial=0))


def _is_searching(found: Calibration) -> bool:
    """A poor match may be a local one, so it is accepted only after a longer search."""
    return found.error > LOST / 2 or bool(found.misfits and not found.searched)


class _Design:
    """Chooses runs one by one, each to cut the variance over the posterior most for its cost.

    This is the integrated variance criterion of Cohn (1996), for each term's own process. Where
    the variance exceeds the noise it counts as no more than that, since one run will tell.
    """

    def __init__(self, forecaster: Forecaster, found: Calibration, used: Sequence[int]) -> None:
        self._costs, self._left = np.cumsum(forecaster.costs[list(used)]), forecaster.left
        # Flatter weights reach a little beyond the posterior, so that the fit interpolates in it.
        mass = (found.hedged + TINY) ** 0.5
        rows = np.unique(sampling.systematic(mass / mass.sum(), _CANDIDATES, 0.5))
        known = forecaster.runs.points.x[forecaster.runs.tried[:, used[-1]]]
        self._x = unseen(found.nodes[rows], known)
        self._found = found
        failed = forecaster.runs.points.x[forecaster.runs.failed.any(axis=1)][-_CANDIDATES:]
        self._x, count = np.vstack([self._x, failed]), len(self._x)
        self._free = np.arange(len(self._x)) < count
        self._matrices = np.zeros((len(found.likelihood.used), len(self._x), len(self._x)))
        for likelihood, near in found.patches(self._x):
            points, sizes = likelihood.fit.located(self._x[near]), likelihood.sizes.sum(axis=1)
            for term, process in enumerate(likelihood.fit.processes[: len(self._matrices)]):
                size = sizes[term] + 1e-100
                self._matrices[term][np.ix_(near, near)] = size * process.covariance(points)
        self._floor = 1e-9 * self._matrices.diagonal(axis1=1, axis2=2) + TINY
        self._weights = self._free / (1 + self._matrices.diagonal(axis1=1, axis2=2).sum(axis=0))
        for row in range(count, len(self._x)):
            self._take(row, len(self._matrices) - 1)

    def chosen(
        self, least: Integers, allowance: float = 0, most: Integers | None = None
    ) -> tuple[Floats, Integers]:
        """The points and their terms: `least` for each term, and up to `most` for the allowance."""
        rows, terms, spent = list[int](), list[int](), 0.0
        while self._free.any():
            counts = np.bincount(terms, minlength=len(least))
            affordable = spent + self._costs <= self._left
            if not (wanted := affordable & (counts < least)).any():
                wanted = affordable & (spent < allowance)
            variances = np.abs(self._matrices.diagonal(axis1=1, axis2=2)) + self._floor
            gains = np.cumsum(self._matrices**2 @ self._weights / variances, axis=0)[: len(least)]
            gains = np.where(wanted[:, None] & self._free, gains / self._costs[:, None], -1)
            term, row = np.unravel_index(gains.argmax(), gains.shape)
            if not wanted.any() or (
                most is not None and counts[term] >= max(most[term], least[term])
            ):
                break
            self._take(int(row), int(term))
            rows, terms, spent = [*rows, int(row)], [*terms, int(term)], spent + self._costs[term]
        return self._x[rows], np.array(terms, dtype=np.int64)

    def spread(self, count: int) -> Floats:
        """Points for a level that has no fit yet, as if its term were any smooth function."""
        white = self._found.likelihood.inputs.coordinates(self._x)
        white = np.linalg.svd(white - white[self._free].mean(axis=0), full_matrices=False)[0]
        distances = len(white) * ((white[:, None] - white) ** 2).mean(axis=2)
        self._matrices, self._weights = np.exp(-distances / 8)[None], self._free * 1.0
        self._floor, self._costs = np.full((1, len(white)), 1e-9), self._costs[-1:]
        return self.chosen(np.array([count]))[0]

    def _take(self, row: int, term: int) -> None:
        for matrix, floor in zip(self._matrices[: term + 1], self._floor, strict=False):
            matrix -= np.outer(matrix[row], matrix[row] / (abs(matrix[row, row]) + floor[row]))
        self._free[row] = False
