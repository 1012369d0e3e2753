"""The search for the best design on the fit, by SciPy's sequential quadratic programming.

Each criterion is a weighted sum of the fit at fixed nodes, so it is smooth in the design. A limit
on a probability becomes one on a quantile of the event's margin, which has a slope even where the
probability is 0 or 1: Moustapha et al. (2016), doi:10.1007/s00158-016-1504-4.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import optimize, special
from scipy.cluster.vq import kmeans2

from mlcf.core import constants
from mlcf.core.runs import TINY, Floats
from mlcf.designs.space import Designed
from mlcf.designs.statement import Criterion
from mlcf.inputs.designs import unit_points
from mlcf.statistics.events import parse_event
from mlcf.surrogates.surrogate import Surrogate

_SCREENED, _SCREENING_NODES, _SCOUTING_NODES, _NODES, _FINAL_NODES = 64, 128, 1024, 256, 1024
_CLUSTERS, _FURTHEST, _RAREST = 3, 6.0, 1e-9
# A quantile is averaged over about this much of the normal score of its probability.
_BANDWIDTH = 0.1
# The price of an excess over a limit, in units in which all criteria have like slopes.
_PENALTY, _SCREENING_PENALTY = 30, 3
# In units of a range: the step of a difference quotient, and the distance between two starts.
_STEP, _APART = 1e-4, 0.3
# An excess below this share of a criterion's spread is the optimiser's rounding.
_SLACK = 1e-5
_MOST_CHECKS, _AIM = 7, 0.997
_STREAM = 22


@dataclass(frozen=True)
class Nodes:
    """Normal scores of the inputs, the points of the middle design there, and their weights."""

    scores: Floats
    x: Floats
    weights: Floats


@dataclass(frozen=True)
class Figure:
    """A criterion as a function of the fit's outputs at some nodes.

    columns, spreads  of the outputs that it is about.
    tail              for a quantile or a tail's mean, the probability above it.
    offset            what the result's own interval has shown this figure to lack.
    """

    criterion: Criterion
    columns: list[int]
    spreads: Floats
    nodes: Nodes
    tail: float = 0.5
    offset: float = 0.0

    @property
    def has_tail(self) -> bool:
        return self.criterion.kind in ("probability", "quantile", "tail_mean")

    def outcomes(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """From (n, k) outputs and errors, give the (n,) output or margin, and its error."""
        values, errors, request = (
            values[:, self.columns],
            errors[:, self.columns],
            self.criterion.request,
        )
        if request is None or request.kind != "probability":
            return values[:, 0], errors[:, 0]
        event = parse_event(request.subject or "")
        margin_of = partial(event.margin, names=event.outputs, scales=self.spreads)
        margin, steps = margin_of(values), errors * np.eye(len(self.columns))[:, None]
        moved = np.array([[margin_of(values + step), margin_of(values - step)] for step in steps])
        shifts = np.abs(moved - margin).max(axis=1)
        return margin, np.linalg.norm(shifts, axis=0)

    def influence(self, outcomes: Floats, bandwidth: float = _BANDWIDTH) -> Floats:
        """Give the weights whose product with the outcomes is the figure."""
        kind, weights = self.criterion.kind, self.nodes.weights
        if not self.has_tail:
            weights = weights / weights.sum()
            deviations = outcomes - weights @ outcomes
            sd = np.sqrt(weights @ deviations**2)
            return weights if kind == "mean" else weights * deviations / max(sd, TINY)
        # Weights are summed from the rarer side, where they are most exact.
        upper = self.tail <= 0.5 or kind == "tail_mean"
        order = np.argsort(-outcomes if upper else outcomes)
        passed = np.append(np.cumsum(weights[order])[:-1].clip(TINY, 1), 1)
        edge = special.ndtri(self.tail if upper else 1 - self.tail)
        reached = special.ndtr((special.ndtri(passed) - edge) / bandwidth)
        reached = np.minimum(passed / self.tail, 1) if kind == "tail_mean" else reached
        return np.diff(reached, prepend=0)[np.argsort(order)]

    def loss(self, outcomes: Floats, errors: Floats) -> float:
        """Give the figure if the `errors` all go the wrong way. Smaller is better, and a limit is
        met at 0."""
        sign, kind = self.criterion.sign, self.criterion.kind
        if self.has_tail:
            outcomes, errors = outcomes + sign * errors, 0 * errors
        influence = self.influence(outcomes)
        limit = 0 if kind == "probability" else self.criterion.limit or 0
        return float(sign * (influence @ outcomes - limit) + abs(influence) @ errors + self.offset)


@dataclass(frozen=True)
class Choice:
    """A design, the `figures` with nodes that suit it, and their `losses` there."""

    design: Floats
    figures: list[Figure]
    losses: Floats


class Search:
    """The first of the `criteria` is the objective, and the others are limits.

    A `caution` of 1 takes each figure at the worse end of its 95% interval, 0 at the fit's best
    guess, and -1 at the better end. `outputs` are the names of the fit's outputs. The `final`
    search takes more care than those that only plan runs.
    """

    def __init__(
        self,
        fit: Surrogate,
        criteria: Sequence[Criterion],
        outputs: Sequence[str],
        seed: int = 0,
        *,
        final: bool = False,
    ) -> None:
        assert isinstance(fit.inputs, Designed)
        self.fit, self.space, self.seed = fit, fit.inputs, seed
        self._final = final
        # What a random simulator's runs scatter by is one more input, and no error of the fit.
        random = not self.space.repeatable
        noises = np.array([process.noise for process in fit.processes])[:, None]
        noise = np.hypot.reduce(np.sqrt(noises) * fit.scales, axis=0) * fit.unit
        self._noise = np.nan_to_num(noise, posinf=0) * random
        self._dimension = self.space.scores + random
        sampled = fit.prediction(self.space.sample(_SCREENING_NODES, seed).x)
        spreads = np.where(np.ptp(sampled.mean, axis=0) > 0, sampled.mean.std(axis=0), 1)
        with np.errstate(invalid="ignore"):
            widths = sampled.half_width() / sampled.std_error
        self._quantile = np.median(np.nan_to_num(widths, nan=2), axis=0)
        # A term of one run has an unbounded error, which no optimiser could work with.
        self._largest_error = 10 * spreads
        plain, self.figures = self._nodes(_NODES, 1.0), list[Figure]()
        for criterion in criteria:
            columns = [list(outputs).index(name) for name in criterion.outputs(outputs)]
            tail = 1 - criterion.request.p if criterion.request else 0.5
            if criterion.kind == "probability":
                tail = criterion.limit or 0.01
            self.figures.append(Figure(criterion, columns, spreads[columns], plain, tail))

    def best(self, caution: float, starts: int = 1) -> Choice:
        """Search from the most promising designs of an even sample."""
        designs, losses = self._screened[0], self._screened_losses(caution)
        excess = (losses[:, 1:] / self.scales[1:]).max(axis=1, initial=0)
        merit = losses[:, 0] / self.scales[0] + _SCREENING_PENALTY * excess
        picked: list[int] = []
        ranged, widths = self.space.ranged, self.space.high - self.space.low
        for row in np.argsort(merit).tolist():
            gaps = np.abs(designs[picked] - designs[row])
            if (gaps > np.where(ranged, _APART * widths, 0)).any(axis=1).all():
                picked.append(row)
        # The best of each combination of listed values comes before a second start in any.
        first = np.sort(np.unique(designs[picked][:, ~ranged], axis=0, return_index=True)[1])
        count = starts if ranged.all() else 2 * starts + 1
        rows = [*dict.fromkeys([*np.array(picked)[first].tolist(), *picked])][:count]
        if starts > 1:
            rows.append(int(np.lexsort((losses[:, 0], excess))[0]))
        choices = [self.near(designs[row], caution) for row in dict.fromkeys(rows)]
        if self.figures[0].criterion.kind == "probability":
            choices = self._at_least_chance(choices, caution)
        choice = min(choices, key=self._rank)
        nodes = self._nodes(_FINAL_NODES if self._final else _NODES, 1.0)
        figures = [replace(figure, nodes=nodes) for figure in choice.figures]
        return self.near(choice.design, caution, figures)

    def _at_least_chance(self, choices: list[Choice], caution: float) -> list[Choice]:
        """Quantiles of a margin compare designs only if they are taken at one probability."""
        tails = [choice.figures[0].tail for choice in choices if self.meets(choice)]
        sign = self.figures[0].criterion.sign
        best = min(tails, key=lambda tail: sign * tail, default=None)
        return [c for c in choices if best is None or c.figures[0].tail == best]

    def near(self, design: Floats, caution: float, figures: Sequence[Figure] = ()) -> Choice:
        """Search from one design, first in the ranges and then in one list at a time."""
        figures = self.focused(design, caution, figures or self.figures)
        design = self._descend(design, caution, figures)
        if figures[0].criterion.kind == "probability":
            figures = self.focused(design, caution, figures)
        choice = Choice(design, figures, self.losses(design[None], caution, figures)[0])
        while not self.space.ranged.all():
            others = self._neighbours(choice.design)
            pairs = zip(others, self.losses(others, caution, figures), strict=True)
            best = min((Choice(row, figures, losses) for row, losses in pairs), key=self._rank)
            if np.array_equal(best.design, choice.design) or self._rank(best) >= self._rank(choice):
                break
            design = self._descend(best.design, caution, figures)
            moved = Choice(design, figures, self.losses(design[None], caution, figures)[0])
            choice = min(best, moved, key=self._rank)
        return choice

    def confirmed(self, interval: Callable[[Floats, Criterion], tuple[float, float]]) -> Choice:
        """Find the best design at which the result's own `interval` is within each limit.

        The search's figures are rougher than the result's. So they are corrected by what they lack
        at the design found, and the search goes on from there. The `losses` that come back are
        those of the result.
        """
        choice, checked = self.best(1, starts=2), list[Choice]()
        for _ in range(_MOST_CHECKS):
            figures, losses = list(choice.figures), choice.losses.copy()
            # Each miss makes the search aim further inside all limits, as several may be active.
            aim = _AIM**3 ** sum(not self.meets(earlier) for earlier in checked)
            for at, figure in enumerate(figures[1:], start=1):
                sign, limit = figure.criterion.sign, figure.criterion.limit or 0
                end = interval(choice.design, figure.criterion)[sign > 0]
                figures[at] = self._corrected(figure, choice.design, end, aim)
                excess = self.losses(choice.design[None], 1, figures[at : at + 1])[0, 0]
                missed = max(excess, 2 * _SLACK * self.scales[at])
                losses[at] = min(excess, 0) if sign * (end - limit) <= 0 else missed
            checked.append(Choice(choice.design, figures, losses))
            design = self._descend(choice.design, 1, figures, short=True)
            moved = Choice(design, figures, self.losses(design[None], 1, figures)[0])
            if not (self.space.ranged.all() or self.meets(moved)):
                moved = self.near(design, 1, figures)
            gain = choice.losses[0] - moved.losses[0]
            settled = self.meets(checked[-1]) and gain < self.negligible(choice) / 4
            stuck = np.allclose(moved.design, choice.design, rtol=1e-9, atol=0)
            if settled or (stuck and not self.meets(moved)):
                break
            choice = moved
        return min(checked, key=self._rank)

    def _corrected(self, figure: Figure, design: Floats, end: float, aim: float) -> Figure:
        """Shift a figure so that it agrees with the `end` of the result's interval."""
        criterion, plain = figure.criterion, replace(figure, offset=0)
        if criterion.kind == "probability":
            rarer = figure.tail < 0.5
            chance, allowed = (end, figure.tail) if rarer else (1 - end, 1 - figure.tail)
            inwards = aim if rarer == (criterion.sign > 0) else 1 / aim
            # The nodes say nothing of a tail that is far rarer than the one that they are for.
            chance = float(np.clip(chance / inwards, allowed / 30, 0.99))
            plain = replace(plain, tail=chance if rarer else 1 - chance)
            offset = -self.losses(design[None], 1, [plain])[0, 0]
            return replace(figure, offset=offset if chance > allowed / 30 else min(offset, 0))
        wanted = criterion.sign * (end - (criterion.limit or 0))
        wanted = min(wanted, 10 * figure.spreads[0])
        wanted += (1 - aim) * (figure.spreads[0] / 100 + 4 * max(wanted, 0))
        return replace(figure, offset=wanted - self.losses(design[None], 1, [plain])[0, 0])

    def meets(self, choice: Choice) -> bool:
        """Say whether the design is within every limit."""
        return not self._rank(choice)[0]

    def is_hopeless(self, design: Floats) -> bool:
        """Say whether the design is beyond a limit even at the better end of its interval."""
        return bool(
            (self.losses(design[None], -1, self.focused(design, -1, self.figures))[0, 1:] > 0).any()
        )

    def negligible(self, choice: Choice) -> float:
        """Give a change in the objective that is not worth a run: 0.2% of its size."""
        return 0.002 * max(abs(choice.losses[0]), 0.1 * self.scales[0])

    def _rank(self, choice: Choice) -> tuple[float, float]:
        excess = (choice.losses[1:] / self.scales[1:]).max(initial=0)
        return excess * (excess > _SLACK), choice.losses[0]

    def _neighbours(self, design: Floats) -> Floats:
        rows = []
        for at in np.flatnonzero(~self.space.ranged).tolist():
            values = self.space.values(at, 0)
            values = values[np.argsort(np.abs(values - design[at]))[:_SCREENED]]
            rows.append(np.where(np.arange(len(design)) == at, values[:, None], design))
        return np.vstack(rows)

    def _descend(
        self, design: Floats, caution: float, figures: Sequence[Figure], *, short: bool = False
    ) -> Floats:
        """Minimise the objective plus a price on the worst excess, which the last unknown bounds.

        That has a solution even if no design meets the limits, and it is then the nearest. Errors
        take most of the time, so they stay as at the start if the way is `short`, or for planning.
        """
        ranged = self.space.ranged
        if not (count := int(ranged.sum())):
            return design
        low, high = self.space.low[ranged], self.space.high[ranged]

        def designs(unit: Floats) -> Floats:
            rows = np.tile(design, (len(unit), 1))
            rows[:, ranged] = (low + (high - low) * unit).clip(low, high)
            return rows

        holds = caution and (short or not self._final)
        held = self.outcomes(design[None], figures) if holds else None

        def losses(unit: Floats) -> Floats:
            outcomes = self.outcomes(designs(unit), figures, bool(caution) and held is None)
            for own, start in zip(outcomes, held or (), strict=False):
                own[:, 1] = start[:, 1]
            return self._losses(figures, outcomes, caution)

        @lru_cache(maxsize=4)
        def values(*unit: float) -> Floats:
            return losses(np.array([unit]))[0]

        @lru_cache(maxsize=4)
        def slopes(*unit: float) -> Floats:
            steps = np.where(np.array(unit) > 0.5, -_STEP, _STEP)
            return (losses(unit + np.diag(steps)) - values(*unit)).T / steps

        start = ((design[ranged] - low) / (high - low)).clip(0, 1)
        scales = np.linalg.norm(slopes(*start), axis=1) + 0.01 * self.scales
        origin, ones = values(*start)[0], np.ones((len(figures) - 1, 1))
        limits = {
            "type": "ineq",
            "fun": lambda v: v[-1] - (values(*v[:-1]) / scales)[1:],
            "jac": lambda v: np.hstack([-(slopes(*v[:-1]) / scales[:, None])[1:], ones]),
        }
        solution = optimize.minimize(
            lambda v: (values(*v[:-1])[0] - origin) / scales[0] + _PENALTY * v[-1],
            np.append(start, (values(*start) / scales)[1:].max(initial=0)),
            jac=lambda v: np.append(slopes(*v[:-1])[0] / scales[0], _PENALTY),
            method="SLSQP",
            bounds=[(0, 1)] * count + [(0, None)],
            constraints=[limits] if len(ones) else [],
            options={"maxiter": 25, "ftol": 1e-6},
        )
        unit = solution.x[None, :-1].round(9)
        return designs(unit)[0] if np.isfinite(unit).all() else design

    def losses(self, designs: Floats, caution: float, figures: Sequence[Figure]) -> Floats:
        """Give the (designs, figures) losses."""
        return self._losses(figures, self.outcomes(designs, figures, bool(caution)), caution)

    @staticmethod
    def _losses(figures: Sequence[Figure], outcomes: Sequence[Floats], caution: float) -> Floats:
        return np.transpose([
            [figure.loss(values, caution * errors) for values, errors in each]
            for figure, each in zip(figures, outcomes, strict=True)
        ])  # fmt: skip

    def outcomes(
        self, designs: Floats, figures: Sequence[Figure], with_errors: bool = True
    ) -> list[Floats]:
        """For each figure, give its (designs, 2, nodes) outcomes and their 95% errors."""
        sets = {id(figure.nodes): figure.nodes for figure in figures}
        nodes = np.vstack([own.x for own in sets.values()])
        x = self.space.placed(np.tile(nodes, (len(designs), 1)), designs.repeat(len(nodes), axis=0))
        if with_errors:
            predicted = self.fit.prediction(x)
            values = predicted.mean
            left = np.sqrt(np.abs(1 - (self._noise / predicted.std_error) ** 2))
            errors = np.fmin(self._quantile * predicted.std_error * left, self._largest_error)
        else:
            errors = np.zeros_like(values := self.fit.predict(x))
        if self._noise.any():
            scatter = np.concatenate([own.scores[:, -1] for own in sets.values()])
            values += np.outer(np.tile(scatter, len(designs)), self._noise / constants.PREDICTION)
        owners = np.tile(np.repeat(list(sets), [len(own.x) for own in sets.values()]), len(designs))
        outcomes = []
        for figure in figures:
            own = owners == id(figure.nodes)
            both = np.reshape(figure.outcomes(values[own], errors[own]), (2, len(designs), -1))
            outcomes.append(both.swapaxes(0, 1))
        return outcomes

    @cached_property
    def _screened(self) -> tuple[Floats, list[Figure], list[Floats]]:
        """An even sample of designs, and all figures there from one small set of nodes."""
        designs = self.space.spread(_SCREENED * max(len(self.space.chosen) - 1, 1), self.seed)
        nodes = self._wide_nodes(_SCREENING_NODES, self.figures)
        figures = [replace(figure, nodes=nodes) for figure in self.figures]
        return designs, figures, self.outcomes(designs, figures)

    def _screened_losses(self, caution: float) -> Floats:
        return self._losses(*self._screened[1:], caution)

    @cached_property
    def scales(self) -> Floats:
        """How much each figure varies among the designs."""
        losses = self._screened_losses(0)
        spread = np.subtract(*np.quantile(losses, [0.75, 0.25], axis=0))
        return np.maximum(spread, 1e-3 * np.abs(losses).mean(axis=0) + 1e-100)

    def focused(self, design: Floats, caution: float, figures: Sequence[Figure]) -> list[Figure]:
        """Give each figure of a tail nodes around the inputs that decide it at this design.

        A probability that has no limit is taken at the tail that its event has here.
        """
        focused = list(figures)
        tailed = [at for at, figure in enumerate(figures) if figure.has_tail]
        if not tailed or not self._dimension:
            return focused
        wide = self._wide_nodes(_SCOUTING_NODES, figures)
        scouts = [replace(figures[at], nodes=wide) for at in tailed]
        seen = self.outcomes(design[None], scouts, caution > 0)
        for at, figure, ((values, errors),) in zip(tailed, scouts, seen, strict=True):
            values = values + figure.criterion.sign * caution * errors
            if figure.criterion.kind == "probability" and figure.criterion.limit is None:
                inside, outside = wide.weights @ (values > 0), wide.weights @ (values <= 0)
                tail = max(inside, _RAREST) if inside < outside else 1 - max(outside, _RAREST)
                figure = replace(figure, tail=tail)
            random, chances = np.random.default_rng(0), figure.influence(values, 3 * _BANDWIDTH)
            edge = wide.scores[random.choice(len(values), _NODES, p=chances / chances.sum())]
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "One of the clusters is empty")
                centres, labels = kmeans2(edge, _CLUSTERS, minit="points", rng=random)
            nodes = self._nodes(
                len(figures[at].nodes.x), self._width([figure]), centres[np.unique(labels)]
            )
            focused[at] = replace(figure, nodes=nodes)
        return focused

    def _width(self, figures: Sequence[Figure]) -> float:
        """Give the deviation of normal scores that reaches the rarest tail of these figures."""
        depths = [special.ndtri(figure.tail) ** 2 for figure in figures if figure.has_tail]
        return float(np.sqrt(1 + max(depths, default=0) / max(self._dimension, 2)))

    def _wide_nodes(self, count: int, figures: Sequence[Figure]) -> Nodes:
        return self._nodes(count, self._width(figures))

    def _nodes(self, count: int, width: float, centres: Sequence[Floats] | Floats = ()) -> Nodes:
        """Draw from an equal mixture of a wide normal, and a unit normal at each centre."""
        d = self._dimension
        count = count if d else 1
        means, widths = np.vstack([np.zeros(d), *centres]), np.append(width, [1] * len(centres))
        unit = unit_points("sobol", d + 1, 0, count, (_STREAM, self.seed))
        which = (unit[:, -1] * len(means)).astype(int)
        scores = means[which] + widths[which, None] * special.ndtri(unit[:, :-1])
        distances = (((scores[:, None] - means) / widths[:, None]) ** 2).sum(axis=2)
        logs = ((scores**2).sum(axis=1, keepdims=True) - distances) / 2 - d * np.log(widths)
        weights = len(means) / count * np.exp(-special.logsumexp(logs, axis=1))
        scores = scores.clip(-_FURTHEST, _FURTHEST)
        return Nodes(scores, self.space.from_scores(scores[:, : self.space.scores]), weights)
