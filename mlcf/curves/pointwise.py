"""The spread, quantiles, probabilities and Sobol indices at every place of a curve or a field.

A curve is linear in its few scores, so the surrogate is evaluated once for all places. The runs'
held-out residuals, which include what the components leave out, give the error at each place. The
places may be very many, so they are taken a stretch at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.spatial import KDTree

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.estimate import effective_count
from mlcf.core.runs import TINY, Floats, Integers, Mask, binary_unit
from mlcf.core.wording import listing
from mlcf.curves.reduction import ReducedCurve
from mlcf.inference.combination import term_rows
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated
from mlcf.statistics.predictive import FULL, Predictive
from mlcf.statistics.requests import group_columns
from mlcf.statistics.sensitivity import Sensitivity, why_no_indices
from mlcf.statistics.shapley import as_masks
from mlcf.statistics.source import Source
from mlcf.statistics.statistic import Statistic

_BLOCKS = 8
# All places share the nodes and so miss together, which this factor on their error makes rare.
_NODE_MARGIN = 1.5
# The most runs of a term that test the surrogate.
_MOST_RUNS = 512
# A quantile or a probability takes this many values in all, but never fewer nodes than these.
_MOST_VALUES, _FEWEST_NODES = 2**28, 2**12
_VALUES_AT_ONCE = 2**19
# Neighbouring runs err alike, so that this many of them count as one.
_COHERENCE = 3
# A run tests a limit if its prediction lies within about this many standard deviations of it.
_NEAR = 0.3
# Each run is also tried with the residuals of so many others.
_IMAGINED = 8
_PAIRS_STREAM = 11
# Values that differ by under this share of the curve's size are equal but for rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class _Term:
    """One term's runs as tests of the surrogate.

    traces     (1 or 2, n) at the term's finer level, and at its coarser one.
    predicted  (n, k) the finest level's scores as predicted without the run, less their mean.
    residuals  (n, k) what the run adds to those.
    scores     (n, k) the term's own scores.
    """

    traces: Integers
    predicted: Floats
    residuals: Floats
    scores: Floats


@dataclass(frozen=True)
class _Stretch:
    """Some p places, with all values in the curve's unit and less the `centre`.

    shapes     (k, p) take scores to values.
    doubt      (p,) the error of interpolation.
    predicted,
    residuals  (n, p) for each term.
    """

    shapes: Floats
    centre: Floats
    doubt: Floats
    predicted: list[Floats]
    residuals: list[Floats]

    def allowances(self, limit: Floats, sd: Floats, confidence: float) -> tuple[Floats, Floats]:
        """Two ways to allow for the surrogate's error at a limit, as (2, p) shifts and chances.

        The first shifts the limit by the error of the runs near it, and is narrow for a good fit.
        The second counts the first term's runs on each side of it, and is narrow for a poor one.
        """
        terms = zip(self.predicted, self.residuals, strict=True)
        squares = [
            _local_error(each - limit, errors, sd, confidence) ** 2 for each, errors in terms
        ]
        shifts = np.sqrt([sum(squares[first:], 0 * limit) for first in (0, 1)]) + self.doubt
        gaps, residuals = self.predicted[0] - limit, self.residuals[0]
        above, count = gaps + residuals > 0, len(gaps)
        # Each run is compared with its chance to lie above, if it had another run's residual.
        steps = range(1, _IMAGINED + 1)
        imagined = np.mean([gaps + np.roll(residuals, step, axis=0) > 0 for step in steps], axis=0)
        variance = np.maximum(_mean_square(above - imagined), (imagined - imagined**2).mean(axis=0))
        scatter = _student(count - 1, confidence) * np.sqrt(variance / count)
        counted = np.abs((above - imagined).mean(axis=0))
        counted += np.hypot(scatter, np.log(1 - confidence) / count)
        return shifts, np.array([np.abs(above.mean(axis=0) - (gaps > 0).mean(axis=0)), counted])


def _local_error(gaps: Floats, residuals: Floats, sd: Floats, confidence: float) -> Floats:
    """How far a term's fit may be off on average, where its (n, p) gaps to a limit are small."""
    distances = np.square((gaps / (_NEAR * sd + 1e-30)).clip(-1e3, 1e3))
    weights = np.exp((distances.min(axis=0) - distances) / 2)
    total = weights.sum(axis=0)
    near = total * np.exp(-distances.min(axis=0) / 2)
    # One imagined run with the usual error keeps a few lucky ones from deciding.
    local = ((weights * residuals**2).sum(axis=0) + _mean_square(residuals)) / (total + 1)
    scatter = _student(len(gaps) - 1, confidence) * np.sqrt(local * _COHERENCE / (near + 1))
    return np.hypot((weights * residuals).sum(axis=0) / total, scatter)


# It takes a stretch and a confidence to the value, the lower and the upper end, with places last.
_Figures = Callable[[_Stretch, float], Sequence[Floats]]


@dataclass(frozen=True, eq=False)
class Pointwise:
    """The statistics of one reduced curve, over the measure of the `source`.

    `used` are the levels in the fit's terms, and `remarks` are warnings that every statistic gets.
    """

    curve: ReducedCurve
    source: Source
    used: Sequence[int]
    remarks: Sequence[str] = ()

    def sd(self) -> Statistic:
        """The variance is the surrogate's and the residuals' together."""
        return self._statistic(self._sd, (0, np.inf))

    def quantile(self, p: float) -> Statistic:
        return self._statistic(partial(self._quantile, p), (-np.inf, np.inf))

    def probability(self, above: float, below: float) -> Statistic:
        return self._statistic(partial(self._probability, above, below), (0, 1))

    def sensitivity(self, groups: Any = None) -> Sensitivity:
        """An input or a named group takes in all the inputs that depend on it."""
        inputs = self._predictive.inputs
        if reason := why_no_indices(inputs):
            raise InputError(reason)
        assert isinstance(inputs, Stated) and inputs.groups
        named = {name: [column] for column, name in enumerate(inputs.names)}
        named = named if groups is None else group_columns(groups, inputs.names)
        own, blocks = (as_masks(it, len(inputs.names)) for it in ([*named.values()], inputs.groups))
        closed = (own @ blocks.T) @ blocks
        sets, member = np.unique(closed, axis=0, return_inverse=True)
        member = np.where(closed.any(axis=1), member, -1)
        shared = [name for name, more in zip(named, closed & ~own, strict=True) if more.any()]
        message = f"{listing(shared)} depend on other inputs, and so have the indices of those too."
        warnings = [Diagnostic("dependent-inputs", message)] * bool(shared)
        whole, *orders = self._pick_freeze(inputs, sets)
        first, total = (
            self._statistic(partial(self._indices, whole, parts, member), (0, 1), warnings)
            for parts in orders
        )
        return Sensitivity(list(named), first, total)

    def _sd(self, stretch: _Stretch, confidence: float) -> Sequence[Floats]:
        blocks = _quadratic(self._covariances, stretch.shapes)
        fitted, unexplained = blocks.mean(axis=0), np.array([*map(_mean_square, stretch.residuals)])
        variance = fitted + unexplained.sum(axis=0)
        errors = _between_blocks(blocks, 0, confidence) ** 2
        if np.isfinite(effective := self._nodes[1]):
            squares = np.square(self._nodes[0][:_MOST_RUNS] @ stretch.shapes)
            dof = effective_count(np.square(squares - fitted))
            sampled = _student(dof, confidence) ** 2 * squares.var(axis=0) / effective
            errors = np.maximum(errors, sampled)
        shared = np.zeros_like(fitted)
        for predicted, residuals in zip(stretch.predicted, stretch.residuals, strict=True):
            gains = residuals * (2 * predicted + residuals)
            shared += 2 * (predicted * residuals).mean(axis=0)
            scatter = np.maximum(
                gains.var(axis=0), 4 * _COHERENCE * fitted * _mean_square(residuals)
            )
            errors += _student(len(gains) - 1, confidence) ** 2 * scatter / (len(gains) - 1)
        # The terms' errors may add up or cancel.
        half = np.sqrt(errors) + np.sqrt(unexplained).sum(axis=0) ** 2 - unexplained.sum(axis=0)
        lower = np.sqrt(np.maximum(variance + np.minimum(shared, 0) - half, 0)) - stretch.doubt
        upper = np.sqrt(variance + np.maximum(shared, 0) + half) + stretch.doubt
        return [self._unit * each for each in (np.sqrt(variance), np.maximum(lower, 0), upper)]

    def _quantile(self, p: float, stretch: _Stretch, confidence: float) -> Sequence[Floats]:
        fitted, outcomes = self._outcomes(stretch)
        count, ordered = fitted.shape[1], [np.sort(each, axis=1) for each in (fitted, outcomes)]

        def at(chance: Floats) -> Floats:
            ranks = (chance * count).astype(int).clip(0, count - 1)
            return np.array([each[np.arange(len(each)), ranks] for each in ordered], dtype=float)

        value = at(np.full(len(fitted), p))[1]
        below = outcomes <= value[:, None].astype(outcomes.dtype)
        half = self._node_error(below, np.full(len(value), p), confidence)
        sd = fitted[:, :: count // 256 or 1].std(axis=1)
        shifts, rooms = stretch.allowances(value, sd, confidence)
        varies, ends = ordered[1][:, 0] < ordered[1][:, -1], []
        for sign, tail in ((-1, p), (1, 1 - p)):
            shifted = (sign * at(p + sign * (half + rooms[0]))).max(axis=0) + shifts[0]
            counted = sign * at(p + sign * (half + rooms[1]))[1] + shifts[1]
            end = np.minimum(shifted, np.where(half + rooms[1] < tail, counted, np.inf))
            ends.append(sign * np.where(varies & (tail < half), np.inf, end))
        lower, upper = ends
        return [stretch.centre + self._unit * each for each in (value, lower, upper)]

    def _probability(
        self, above: float, below: float, stretch: _Stretch, confidence: float
    ) -> Sequence[Floats]:
        both = self._outcomes(stretch)
        sd = both[0][:, :: both[0].shape[1] // 256 or 1].std(axis=1)
        gaps = np.array([[above], [below]]) - stretch.centre
        # A gap keeps its sign in single precision, for the places at which nothing varies.
        limits = gaps / self._unit + np.sign(gaps) * 1e-30
        shifts, rooms = np.zeros((2, *limits.shape)), np.zeros_like(limits)
        for side in np.flatnonzero(np.isfinite([above, below])):
            shifts[:, side], room = stretch.allowances(limits[side], sd, confidence)
            rooms += room

        def inside(values: Floats, outwards: Floats) -> Mask:
            ends = (limits + outwards * [[-1], [1]]).clip(-1e30, 1e30)
            low, high = ends.astype(values.dtype)[..., None]
            if np.isinf(above) or np.isinf(below):
                return values < high if np.isinf(above) else values > low
            return (values > low) & (values < high)

        value, ends = _share(hits := inside(both[1], 0 * shifts[0])), []
        varies = both[1].min(axis=1) < both[1].max(axis=1)
        rooms += varies * self._node_error(hits, value, confidence)
        for sign in (-1, 1):
            shifted = [sign * _share(inside(values, sign * shifts[0])) for values in both]
            counted = sign * _share(inside(both[1], sign * shifts[1]))
            ends.append(sign * np.minimum(np.max(shifted, axis=0) + rooms[0], counted + rooms[1]))
        return value, *np.abs(np.clip(ends, 0, 1))

    def _indices(
        self, whole: Floats, parts: Floats, member: Integers, stretch: _Stretch, confidence: float
    ) -> Sequence[Floats]:
        """An index is |P (fit + residual)|² for a projection P, over the variance. The residual's
        own part is at most its variance, and the cross term is an average over the runs."""
        spreads, sums = _quadratic(whole, stretch.shapes), _quadratic(parts, stretch.shapes)
        fitted = np.maximum(spreads.mean(axis=0), TINY)
        index = sums.mean(axis=1) / fitted
        squares = _between_blocks((sums - index[:, None] * spreads) / fitted, 1, confidence) ** 2
        index = index.clip(0, 1)
        variance = fitted + sum(map(_mean_square, stretch.residuals))
        unexplained = np.square(np.minimum(stretch.doubt / np.sqrt(variance), 1))
        squares += 4 * unexplained * index * (1 - index)
        for residuals in stretch.residuals:
            share, dof = _mean_square(residuals) / variance, 2 * effective_count(residuals**2)
            cross = 4 * _COHERENCE * share * index * (1 - index) / len(residuals)
            squares += _student(len(residuals) - 1, confidence) ** 2 * cross
            unexplained += share * special.chdtri(dof, 1 - confidence) / dof
        half = np.sqrt(squares) + unexplained + 1e-12
        figures = np.clip([index, index - half, index + half], 0, 1)
        figures = np.where(member[:, None] < 0, 0, figures[:, member])
        return list(np.where(variance > _ROUNDING**2, figures, np.nan))

    def _pick_freeze(self, inputs: Stated, sets: Mask) -> tuple[Floats, Floats, Floats]:
        """The scores' (blocks, k, k) covariance, and its (sets, blocks, k, k) first-order and
        total parts, by the estimators of Saltelli et al. (2010), doi:10.1016/j.cpc.2009.09.018."""
        d, predictive = inputs.dimension, self._predictive
        count = 2 ** int(np.log2(np.clip(4 * len(self._nodes[0]) / (len(sets) + 2), 1024, 8192)))
        unit = np.vstack([
            unit_points("sobol", 2 * d, 0, count // _BLOCKS, (_PAIRS_STREAM, block))
            for block in range(_BLOCKS)
        ])  # fmt: skip
        a, b = (inputs.from_unit(half) for half in (unit[:, :d], unit[:, d:]))

        def scores(x: Floats) -> Floats:
            return self._centred(predictive.predict(predictive.fit.located(x)))

        at_a, at_b, first, total = scores(a), scores(b), [], []
        for columns in sets:
            move = scores(np.where(columns, b, a)) - at_a
            first.append(_products(at_b, move))
            total.append(_products(move, move) / 2)
        return (_products(at_a, at_a) + _products(at_b, at_b)) / 2, np.array(first), np.array(total)

    def _outcomes(self, stretch: _Stretch) -> tuple[Floats, Floats]:
        """(p, nodes) the surrogate's values, and those with a random residual of each term added.

        The first suit an error that is the fit's own, and the second one that is noise. A
        shifted limit is tried on both. Single precision is far finer than the nodes are.
        """
        fitted = stretch.shapes.T.astype(np.float32) @ self._few_nodes
        outcomes, random = fitted.copy(), np.random.default_rng(0)
        for residuals in stretch.residuals:
            pool = np.ascontiguousarray((residuals - residuals.mean(axis=0)).T, dtype=np.float32)
            outcomes += pool.take(random.permutation(fitted.shape[1]) % len(residuals), axis=1)
        return fitted, outcomes

    def _node_error(self, hits: Mask, chance: Floats, confidence: float) -> Floats:
        """The half-width for a share of the (p, nodes) `hits`, which is at least a few nodes'."""
        count, effective = hits.shape[1], self._nodes[1]
        blocks = _share(hits.reshape(len(hits), _BLOCKS, -1))
        half = _between_blocks(blocks, 1, confidence)
        sampled = _student(1e6, confidence) * np.sqrt(chance * (1 - chance) / effective)
        return np.hypot(np.maximum(half, sampled), np.log(1 - confidence) / min(count, effective))

    def _statistic(
        self, figures: _Figures, widest: tuple[float, float], warnings: Sequence[str] = ()
    ) -> Statistic:
        bounded = all(len(term.scores) > 1 for term in self._terms)
        bounds = _Bounds(partial(self._everywhere, figures), None if bounded else widest)
        single = Diagnostic("single-point", "A level has a single run, so the error is unknown.")
        warnings = [*warnings, *self.remarks, *[single] * (not bounded)]
        return Statistic(bounds.figures(0.95)[0], bounds, warnings)

    def _everywhere(self, figures: _Figures, confidence: float) -> Floats:
        """The figures of all stretches, in the curve's shape and with any other axis last."""
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = [figures(stretch, confidence) for stretch in self._stretches()]
        joined = np.moveaxis(np.concatenate(parts, axis=-1), -1, 1)
        return joined.reshape(3, *self.curve.grid.shape, *joined.shape[2:])

    def _stretches(self) -> Iterator[_Stretch]:
        grid, basis, unit = self.curve.grid, self.curve.components, self._unit
        centre = self._centre * unit @ basis.shapes + self.curve.remainder.mean
        step = max(_VALUES_AT_ONCE // self._few_nodes.shape[1], 1)
        for start in range(0, len(centre), step):
            places = slice(start, start + step)
            shapes, residuals = basis.shapes[:, places], []
            for term in self._terms:
                values = grid.values[:, places][term.traces] / unit
                left = values[0] - values[1:].sum(axis=0) - term.scores @ shapes
                left -= left[0].copy()
                residuals.append(term.residuals @ shapes + basis.optimism * (left - left.mean(0)))
            predicted = [term.predicted @ shapes for term in self._terms]
            yield _Stretch(shapes, centre[places], grid.doubt[places] / unit, predicted, residuals)

    @cached_property
    def _predictive(self) -> Predictive:
        return self.source.predictive(self.curve.columns, FULL)[0]

    @cached_property
    def _unit(self) -> float:
        values = self.curve.grid.values
        return float(binary_unit(max(values.max(), -values.min())))

    @cached_property
    def _centre(self) -> Floats:
        nodes = self._predictive.nodes
        return nodes.weights @ self._scores(nodes.values) / nodes.weights.sum()

    def _scores(self, predicted: Floats) -> Floats:
        """(n, k) the curve's scores in its unit, from what the predictive gives."""
        places = [self._predictive.columns.index(column) for column in self.curve.columns]
        return predicted[:, places] * (self._predictive.unit[places] / self._unit)

    def _centred(self, predicted: Floats) -> Floats:
        return self._scores(predicted) - self._centre

    @cached_property
    def _nodes(self) -> tuple[Floats, float]:
        """Equally likely (n, k) centred scores in independent blocks, and the number of random
        points that they are worth at most. A block's first rows stand for all of it."""
        nodes = self._predictive.nodes
        scores, count = self._centred(nodes.values), len(nodes.values)
        if nodes.blocks == _BLOCKS and np.isinf(nodes.effective) and not count % _BLOCKS:
            return scores, np.inf
        # Records, draws and runs may be weighted or sorted, so they are resampled systematically.
        size, shares = max(_FEWEST_NODES * 8, count - count % _BLOCKS), nodes.weights.cumsum()
        rows = np.searchsorted(shares / shares[-1], (np.arange(size) + 0.5) / size)
        return scores[np.random.default_rng(0).permutation(rows)], nodes.effective

    @cached_property
    def _few_nodes(self) -> NDArray[Any]:
        """(k, n) as many of those as all the places can afford."""
        scores = self._nodes[0]
        most = max(2 ** int(np.log2(_MOST_VALUES / len(self.curve.grid.at))), _FEWEST_NODES)
        blocks = scores.reshape(_BLOCKS, -1, scores.shape[1])[:, : most // _BLOCKS]
        return np.ascontiguousarray(blocks.reshape(-1, scores.shape[1]).T, dtype=np.float32)

    @cached_property
    def _covariances(self) -> Floats:
        return _products(self._nodes[0], self._nodes[0])

    @cached_property
    def _terms(self) -> list[_Term]:
        curve, fit, unit = self.curve, self._predictive.fit, self._unit
        columns, which, terms = curve.columns, curve.given.which, []
        scores = curve.components.scores(curve.grid.values) / unit
        for number, (fitted, fine) in enumerate(zip(fit.terms, self.used, strict=True)):
            coarse = self.used[number - 1] if number else None
            rows = np.flatnonzero(term_rows(which >= 0, curve.runs.points.term, coarse, fine))
            if len(rows) < len(fitted.sample):
                # The partners were predicted, so the finer level's whole remainder counts.
                coarse, rows = None, np.flatnonzero(which[:, fine] >= 0)
            rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_RUNS)).astype(int)]
            traces = which[rows].T[[fine] if coarse is None else [fine, coarse]]
            given = curve.runs.points[rows]
            points = fit.located(given.x, given.scores)
            own = scores[traces[0]] - scores[traces[1:]].sum(axis=0)
            # The residuals are the surrogate's own, with the scatter among runs at one point.
            tree = KDTree(fitted.sample.x)
            there, here = tree.query(fitted.sample.x)[1], tree.query(points.x)[1]
            held_out = fitted.held_out[here][:, columns] / unit
            values = _means_by(there, fitted.sample.values[:, columns] / unit)[here]
            residuals = values - held_out + (own - _means_by(here, own)[here])
            parts, reach = (
                fit.predict_terms(points)[:, :, columns] / unit,
                fit.reach[number, columns],
            )
            predicted = parts.sum(axis=0) + reach * (held_out - parts[number]) - self._centre
            terms.append(_Term(traces, predicted, reach * residuals, own))
        return terms


@dataclass(frozen=True)
class _Bounds:
    """A statistic's interval, which is computed once for each confidence. `widest` overrides it."""

    compute: Callable[[float], Floats]
    widest: tuple[float, float] | None
    _known: dict[float, Floats] = field(default_factory=dict)

    def figures(self, confidence: float) -> Floats:
        if confidence not in self._known:
            self._known[confidence] = self.compute(confidence)
        return self._known[confidence]

    def __call__(self, confidence: float) -> Floats:
        value, *ends = self.figures(confidence)
        return np.array([np.full_like(value, end) for end in self.widest] if self.widest else ends)


def _student(dof: Floats | float, confidence: float) -> Floats:
    return special.stdtrit(dof, (1 + confidence) / 2)


def _between_blocks(blocks: Floats, axis: int, confidence: float) -> Floats:
    """The half-width for the mean of the blocks along this axis."""
    error = blocks.std(axis=axis, ddof=1) / _BLOCKS**0.5
    return _NODE_MARGIN * _student(_BLOCKS - 1, confidence) * error


def _mean_square(values: Floats) -> Floats:
    return np.einsum("ij,ij->j", values, values) / len(values)


def _means_by(groups: Integers, values: Floats) -> Floats:
    """The mean of the (n, k) values in each of the numbered groups."""
    sums = np.column_stack([np.bincount(groups, column) for column in values.T])
    return sums / np.maximum(np.bincount(groups), 1)[:, None]


def _share(hits: Mask) -> Floats:
    """The share that is true along the last axis."""
    return np.bitwise_count(np.packbits(hits, axis=-1)).sum(axis=-1) / hits.shape[-1]


def _products(a: Floats, b: Floats) -> Floats:
    """(blocks, k, k) each block's mean products of the columns of two (n, k) tables."""
    a, b = (each.reshape(_BLOCKS, -1, each.shape[1]) for each in (a, b))
    return a.swapaxes(1, 2) @ b / a.shape[1]


def _quadratic(matrices: Floats, shapes: Floats) -> Floats:
    """(…, p) the quadratic form of each (k, k) matrix at each place's (k,) shape."""
    return np.einsum("...kp,kp->...p", matrices @ shapes, shapes)
