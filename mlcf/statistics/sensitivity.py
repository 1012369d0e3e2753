"""Which inputs matter: the surrogate's shares of the variance, with room for what it misses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mlcf.core import constants
from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.estimate import effective_count
from mlcf.core.runs import TINY, Floats, Mask
from mlcf.core.wording import listing
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import InputModel
from mlcf.statistics.predictive import Predictive
from mlcf.statistics.requests import Request, group_columns
from mlcf.statistics.shapley import SCRAMBLINGS, PickFreeze, as_masks
from mlcf.statistics.statistic import Bounds, Statistic, fixed, half_width, stacked
from mlcf.surrogates.fit import LARGEST_FIT
from mlcf.surrogates.kriging import one_thread

LEAST_PAIRS = 64
# The indices may take these multiples of the work that the effort allows for the nodes.
_SOBOL_WORK, _SHAPLEY_WORK = 2, 16
# Among many inputs, this many leading ones are computed again from more pairs.
_REFINED = 8
_SHAPLEY_ERROR = 0.0015
_VARIANCE_PAIRS, _PROCESS_NODES = 1024, 256
# With fewer runs than this for each input, what looks like noise may all be unresolved detail.
_RUNS_TO_TELL_NOISE = 16
_POOR = 0.25
_PRINTED_OUTPUTS = 32


class Noise(NamedTuple):
    """The noise's share of the variance, and the spreads that the inputs and the noise cause."""

    share: Statistic
    input_sd: Statistic
    noise_sd: Statistic


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The shares of the output's variance that are due to each input.

    Attributes
    ----------
    inputs : list of str
        The names of the inputs, or of the groups, in the order of the indices.
    first, total : Statistic
        The Sobol indices: the share due to each input alone, and that in which it has any part.
    shapley : Statistic
        The Shapley effects, which add up to 1 less the noise even if the inputs are correlated.
        They are computed when they are first read.
    grouped : Sensitivity
        The same with each vector input as one group. This is what is printed.
    noise : Statistic
        The share that no input explains. It is 0 for a simulator that is known to have no noise.
    input_sd, noise_sd : Statistic
        The standard deviations that the inputs and the noise cause. Their squares add up.
    warnings : list of str
        Reasons to doubt the indices, such as a poor fit.

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> x = np.random.default_rng(0).normal(size=(30, 2))
    >>> result = mlcf.estimate([mlcf.Level(x, x @ [1, 2])], [scipy.stats.norm()] * 2)
    >>> result.sensitivity().total.value.round(2)
    array([0.2, 0.8])
    """

    inputs: list[str]
    first: Statistic
    total: Statistic
    _decomposition: Decomposition | None = None
    # The output's place in the decomposition, or the names of all its outputs for a row each.
    _outputs: int | Sequence[str] = 0

    @classmethod
    def stacked(cls, each: Sequence[Sensitivity], names: Sequence[str]) -> Sensitivity:
        """Join those of all the outputs of one decomposition, with a first axis for the outputs."""
        firsts, totals = zip(*((one.first, one.total) for one in each), strict=True)
        first, total = stacked(firsts, names), stacked(totals, names)
        return replace(each[0], first=first, total=total, _outputs=names)

    @property
    def shapley(self) -> Statistic:
        return self._picked(self._decomposed.shapley)

    @property
    def noise(self) -> Statistic:
        return self._picked([noise.share for noise in self._decomposed.noises])

    @property
    def input_sd(self) -> Statistic:
        return self._picked([noise.input_sd for noise in self._decomposed.noises])

    @property
    def noise_sd(self) -> Statistic:
        return self._picked([noise.noise_sd for noise in self._decomposed.noises])

    @property
    def grouped(self) -> Sensitivity:
        if (
            self._decomposition is None
            or (whole := self._decomposition.grouped) is self._decomposition
        ):
            return self
        first, total = (self._picked(each, whole.shared) for each in whole.sobol)
        return Sensitivity(whole.names, first, total, whole, self._outputs)

    @property
    def correlated(self) -> bool:
        """Whether some of the `inputs` share their Sobol indices with others."""
        return bool(self._decomposition and self._decomposition.shared)

    @property
    def warnings(self) -> list[str]:
        return self.total.warnings

    @property
    def value(self) -> Floats:
        """The total indices."""
        return self.total.value

    @property
    def parts(self) -> Floats:
        return self.total.parts

    def excess(self, request: Request) -> float:
        return max(self.first.excess(request), self.total.excess(request))

    def __repr__(self) -> str:
        shown = self.grouped
        indices = {"first": shown.first, "total": shown.total}
        if shown.correlated:
            indices["Shapley"] = shown.shapley
        width, lines = max(map(len, ["input", *shown.inputs])), []
        header = f"{'input':{width}}" + "".join(f"  {name}  95% interval  " for name in indices)
        cells = "".join(f"  {{:{len(name)}.3f}}  {{:.3f}} to {{:.3f}}" for name in indices)
        figures = [end for index in indices.values() for end in (index.value, *index.interval())]
        tables = np.stack(figures, axis=-1).reshape(-1, len(shown.inputs), len(figures))
        noise = self.noise if self._decomposition else None
        for place, table in enumerate(tables[:_PRINTED_OUTPUTS]):
            lines.append(header.rstrip())
            rows = zip(shown.inputs, table, strict=True)
            lines += [f"{name:{width}}" + cells.format(*row) for name, row in rows]
            if noise and (ends := np.reshape(noise.interval(), (2, -1))[:, place])[0] > 0:
                share = np.ravel(noise.value)[place]
                lines.append("The noise's share is {:.3f} ({:.3f} to {:.3f}).".format(share, *ends))
        if len(tables) > _PRINTED_OUTPUTS:
            lines.append(f"… and {len(tables) - _PRINTED_OUTPUTS} more")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in shown.warnings)])

    @property
    def _decomposed(self) -> Decomposition:
        if self._decomposition is None:
            raise InputError(
                "A curve or a field has only `first` and `total` at each place. Have the simulator"
                " give a single number too, such as its peak."
            )
        return self._decomposition

    def _picked(self, each: Sequence[Statistic], added: Sequence[str] = ()) -> Statistic:
        """Pick this result's outputs, and give them the doubts that hold for any index."""
        own = self._outputs
        statistic = each[own] if isinstance(own, int) else stacked(each, own)
        doubts = [doubt for doubt in self.warnings if doubt not in self._decomposed.shared]
        return replace(statistic, warnings=[*added, *doubts])


def why_no_indices(inputs: InputModel) -> str | None:
    """Return the reason, or None if the inputs have Sobol indices."""
    if inputs.groups is None:
        return (
            "Sobol indices have no meaning here. They need inputs that are stated to be"
            " independent, and the parameters of a posterior or the columns of a population depend"
            " on each other."
        )
    return None if inputs.groups else "Sobol indices have no meaning here, as no input varies."


def whole_inputs(inputs: InputModel) -> dict[str, list[int]]:
    """Return the columns of each input, so that a vector is one group."""
    groups: dict[str, list[int]] = {}
    for column, name in enumerate(inputs.names):
        groups.setdefault(name.partition("[")[0], []).append(column)
    return groups


def pairs_affordable(predictive: Predictive, sets: int) -> float:
    """Return how many pairs of points the Sobol indices of so many sets of inputs may take."""
    return predictive.affordable(_SOBOL_WORK * predictive.effort.work) / (2 * sets + 2)


def sensitivities(
    predictive: Predictive, places: list[int], groups: Any = None
) -> list[Sensitivity]:
    """Return the indices of these outputs, for each column of the inputs or for named `groups`."""
    inputs = predictive.inputs
    if reason := why_no_indices(inputs):
        raise InputError(reason)
    assert isinstance(inputs, Stated)
    named = None if groups is None else group_columns(groups, inputs.names)
    decomposition = Decomposition(predictive, inputs, places, named)
    return [
        Sensitivity(decomposition.names, first, total, decomposition, place)
        for place, (first, total) in enumerate(zip(*decomposition.sobol, strict=True))
    ]


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The indices of some outputs, each kind of which is computed when it is first needed.

    They are for the `named` groups of columns, or else for each column.
    """

    predictive: Predictive
    inputs: Stated
    places: list[int]
    named: Mapping[str, Sequence[int]] | None = None
    _designs: dict[int, PickFreeze] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_designs": {}}

    @property
    def names(self) -> list[str]:
        return list(self.named or self.inputs.names)

    @cached_property
    def grouped(self) -> Decomposition:
        whole = whole_inputs(self.inputs)
        return self if self.named or list(whole) == self.names else replace(self, named=whole)

    @cached_property
    def shared(self) -> list[str]:
        """A warning for each set of dependent inputs of which an entry holds only a part."""
        split = self._blocks[
            ((self._masks @ self._blocks.T) & (~self._masks @ self._blocks.T)).any(0)
        ]
        return [
            Diagnostic(
                "dependent-inputs",
                f"The inputs {listing(np.array(self.inputs.names)[block].tolist())} depend on each"
                " other, so each has the Sobol indices of them all. Their Shapley effects tell"
                " them apart.",
            )
            for block in split
        ]

    @cached_property
    def sobol(self) -> tuple[list[Statistic], list[Statistic]]:
        """Each output's first-order and total indices. An entry takes in all that depends on it."""
        closed = (self._masks @ self._blocks.T) @ self._blocks
        sets, entries = np.unique(closed, axis=0, return_inverse=True)
        count = self._sobol_pairs(len(sets))
        values, errors = self._sobol_of(sets, count)
        if (more := self._sobol_pairs(_REFINED)) > 2 * count:
            leading = np.argsort(-values[1].max(axis=-1))[:_REFINED]
            values[:, leading], errors[:, leading] = self._sobol_of(sets[leading], more)
        values, errors = values[:, entries].clip(0, 1), errors[:, entries]
        first, total = [], []
        for j, left in enumerate(self._unexplained):
            alone = values[:, :, j].min(axis=0) * (1 - left.noise - left.missed)
            first.append(self._index(j, alone, errors[0, :, j]))
            total.append(self._index(j, values[1, :, j] * (1 - left.noise), errors[1, :, j]))
        return first, total

    @cached_property
    def shapley(self) -> list[Statistic]:
        """Each output's Shapley effects. An input that is in no named group is a player too."""
        whole = as_masks(list(whole_inputs(self.inputs).values()), len(self.inputs.names))
        players = np.vstack([self._masks, whole & ~self._masks.any(axis=0)])
        active = players[:, self.inputs.varying].any(axis=1)
        effort, cost = self.predictive.effort, PickFreeze.shapley_evaluations(active.sum())
        affordable = self.predictive.affordable(_SHAPLEY_WORK * effort.work) / cost
        most = _power_of_two(np.clip(affordable, max(effort.least / 16, 256), effort.points))
        values, errors = np.zeros((2, len(players), len(self.places)))
        for count in (max(most // 8, LEAST_PAIRS), most):
            with one_thread():
                variances = self._design(count).shapley(players[active])
            values[active], errors[active] = _shares(variances, variances.sum(1, keepdims=True))
            if errors.max() < _SHAPLEY_ERROR**2:
                break
        values, errors = values[: len(self._masks)].clip(0, 1), errors[: len(self._masks)]
        return [
            self._index(j, values[:, j] * (1 - left.noise), errors[:, j])
            for j, left in enumerate(self._unexplained)
        ]

    @cached_property
    def noises(self) -> list[Noise]:
        units = self.predictive.unit[self.places]
        return [left.split(unit) for left, unit in zip(self._unexplained, units, strict=True)]

    @cached_property
    def _masks(self) -> Mask:
        """(entries, columns) the columns of each entry."""
        count = len(self.inputs.names)
        return as_masks(list(self.named.values()), count) if self.named else np.eye(count) > 0

    @cached_property
    def _blocks(self) -> Mask:
        """(blocks, columns) the sets of varying columns that are independent of each other."""
        return as_masks(self.inputs.groups or [], len(self.inputs.names))

    @cached_property
    def _unexplained(self) -> list[Unexplained]:
        with one_thread():
            design = self._design(max(self._sobol_pairs(0), _VARIANCE_PAIRS))
            return unexplained(self.predictive, self.places, design.variance[:, 0])

    def _sobol_pairs(self, sets: int) -> int:
        effort = self.predictive.effort
        least = max(effort.least / 2 / min(max(sets, 8), 32), LEAST_PAIRS)
        return _power_of_two(
            np.clip(pairs_affordable(self.predictive, sets), least, effort.points / 8)
        )

    def _sobol_of(self, sets: Mask, count: int) -> Floats:
        """(2, 2, sets, k) the values and squared errors of the first-order and total indices."""
        with one_thread():
            design = self._design(count)
            orders = design.sobol(sets)
        return np.stack([_shares(order, design.variance) for order in orders], axis=1)

    def _design(self, count: int) -> PickFreeze:
        if count not in self._designs:
            self._designs.clear()
            self._designs[count] = PickFreeze(
                self._fitted, self.inputs, count, self.predictive.seed
            )
        return self._designs[count]

    def _fitted(self, x: Floats) -> Floats:
        return self.predictive.predict(self.predictive.fit.located(x))[:, self.places]

    def _index(self, output: int, value: Floats, error: Floats) -> Statistic:
        """An index of the surrogate, with its squared `error` of quadrature, as a statistic."""
        left = self._unexplained[output]
        if not left.varies:
            none = np.full(len(value), np.nan)
            text = "Sobol indices have no meaning here, as the output has not varied."
            return Statistic(none, partial(fixed, none, none), [Diagnostic("no-indices", text)])
        varying = self._masks[:, self.inputs.varying].sum(axis=1) > 0
        parts = np.append(error.max(), left.cross + left.misfit**2 + left.doubtful**2)
        bounds = partial(left.index_bounds, value, error, varying)
        return Statistic(value, bounds, [*self.shared, *left.warnings], parts)


def _power_of_two(most: float) -> int:
    return 2 ** int(np.log2(most))


def _shares(variances: Floats, whole: Floats) -> Floats:
    """The ratio of two means over the scramblings, and its squared error."""
    mean = np.maximum(whole.mean(axis=0), TINY)
    shares = variances.mean(axis=0) / mean
    return np.array(
        [shares, ((variances - shares * whole) / mean).var(axis=0, ddof=1) / SCRAMBLINGS]
    )


@dataclass(frozen=True)
class Unexplained:
    """What the surrogate leaves of one output's `variance`. All else is in shares of that.

    noise     the simulator's own scatter, whose squared error is `scatter`.
    missed    the rest of the held-out residuals.
    misfit    (terms,) the surrogate's error, by those residuals or by its Gaussian process.
    doubtful  (terms,) the part of the noise that may be detail which the runs cannot resolve.
    cross     (terms,) the variance of the error's product with any function of unit variance.
    dofs      (terms,) the degrees of freedom of those three.
    quadrature  the squared error of the surrogate's own variance.
    """

    variance: float
    noise: float
    scatter: float
    missed: float
    misfit: Floats
    doubtful: Floats
    cross: Floats
    dofs: Floats
    quadrature: float
    varies: bool
    seeded: bool

    @property
    def warnings(self) -> list[str]:
        share = min(self.misfit.sum() + (self.doubtful.sum() if self.seeded else self.noise), 1)
        message = (
            f"The fit leaves about {share:.0%} of the variance unexplained, so the indices are"
            " rough. That part is noise, or detail that needs more runs."
        )
        return [Diagnostic("poor-fit", message)] * bool(share > _POOR)

    def index_bounds(
        self, value: Floats, error: Floats, varying: Mask, confidence: float
    ) -> Floats:
        """An index is |P (fit + error)|² over the variance, where P is a contraction. The error's
        own part is at most its variance, and the cross term is an average over the runs."""
        cross = 4 * np.outer(self.cross, value * (1 - value))
        half = self._half(error + self.scatter * value**2, cross, confidence)
        return np.clip([value - half, value + half + self.doubtful.sum()], 0, 1) * varying

    def split(self, unit: float) -> Noise:
        """Divide the variance between the noise and the inputs."""
        noise, rest, size = self.noise, 1 - self.noise, np.sqrt(self.variance) * unit
        cross, doubtful = 4 * self.cross * rest, self.doubtful.sum()
        of_share = self.scatter * rest**2 + self.quadrature * noise**2, cross * noise**2
        of_noise: Bounds
        share: Bounds = partial(self._part_bounds, noise, *of_share, (doubtful, 0), None)
        of_inputs = partial(self._part_bounds, rest, self.quadrature, cross, (0, doubtful), size)
        of_noise = partial(self._part_bounds, noise, self.scatter, 0 * cross, (doubtful, 0), size)
        if not noise:
            share = of_noise = partial(fixed, 0.0, 0.0)
        return Noise(
            Statistic(noise, share),
            Statistic(float(np.sqrt(rest) * size), of_inputs),
            Statistic(float(np.sqrt(noise) * size), of_noise),
        )

    def _part_bounds(
        self,
        share: float,
        error: float,
        cross: Floats,
        room: tuple[float, float],
        sd: float | None,
        confidence: float,
    ) -> Floats:
        """The ends of a share, or of its standard deviation if the whole output's `sd` is given."""
        half = self._half(np.array([error]), cross[:, None], confidence)[0]
        ends = np.maximum([share - half - room[0], share + half + room[1]], 0)
        return np.minimum(ends, 1) if sd is None else np.sqrt(ends) * sd

    def _half(self, error: Floats, cross: Floats, confidence: float) -> Floats:
        dofs = np.append(SCRAMBLINGS - 1, 2 * self.dofs)[:, None] + 0 * error
        most = self.misfit @ (special.chdtri(self.dofs, 1 - confidence) / self.dofs)
        return half_width(np.vstack([error, cross]), dofs, confidence) + most + 1e-12


def unexplained(predictive: Predictive, places: list[int], fitted: Floats) -> list[Unexplained]:
    """Analyse the residuals of these outputs, whose fits have the (scramblings, k) variances."""
    terms = np.array(
        [_term_errors(predictive, places, term) for term in range(len(predictive.runs))]
    )
    values = np.vstack([runs.after[:, places] for runs in predictive.runs])
    each = []
    for j, own in enumerate(fitted.T):
        noise, scatter, missed, misfit, doubtful, cross, dofs = terms[..., j].T
        noise = max(float(noise.sum()), 0.0)
        variance = max(float(own.mean() + noise + missed.sum()), TINY)
        if not predictive.bounded:
            misfit = np.full(len(misfit), variance)
        each.append(
            Unexplained(
                variance,
                float(noise / variance),
                scatter.sum() / variance / variance,
                missed.sum() / variance,
                np.minimum(misfit / variance, 1),
                doubtful / variance,
                np.minimum(cross / variance, 1),
                dofs,
                (own / variance).var(ddof=1) / SCRAMBLINGS,
                varies=bool(np.ptp(values[:, j])),
                seeded=predictive.fit.inputs.seeded,
            )
        )
    return each


def _term_errors(predictive: Predictive, places: list[int], term: int) -> Floats:
    """(7, k) one term's part of an `Unexplained`, from `noise` to `dofs`, not yet as shares.

    Noise is the scatter among runs at one point, and the part of the residuals that the fit
    smooths over. Residuals show the error only where there are runs, so the error is at least what
    the Gaussian process expects over all the inputs.
    """
    runs, fit = predictive.runs[term], predictive.fit
    residuals, weights, noisy = runs.residuals[:, places], runs.shares, not fit.inputs.repeatable
    points, which, repeats = np.unique(runs.points.keys, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(which, column) / repeats for column in residuals.T])
    squares, between = residuals**2, weights @ means[which] ** 2
    missed = between * (1 - noisy * np.sqrt(predictive.noise[places]))
    if term and noisy:
        # The levels' noises may be correlated, as they share their seeds.
        coarser = (runs.before - predictive.predict(runs.points))[:, places]
        squares = squares + 2 * residuals * coarser
    noise = (weights @ squares - missed) * noisy
    count = 1 / float(weights @ weights)
    scatter = weights @ (squares - weights @ squares) ** 2 / max(count - 1, 1) * noisy
    unresolved = min(_RUNS_TO_TELL_NOISE * (len(fit.inputs.varying) + 2) / len(points), 1)
    effective = effective_count(weights[:, None] * residuals**2)
    away, coherent = _process_error(predictive, places, term)
    beyond = np.maximum(away - missed, 0)
    # Noise that grows with the output moves the fit's variance more than even noise does.
    leverage = (runs.before[:, places] - weights @ runs.before[:, places]) ** 2
    uneven = weights @ (leverage * residuals**2) / np.maximum(weights @ leverage, TINY)
    in_fit = count * min(LARGEST_FIT / len(points), 1)
    cross = missed / effective + np.maximum(
        beyond * coherent, np.maximum(noise, noisy * uneven) / in_fit
    )
    doubtful = (between - missed) * unresolved
    return np.array([noise, scatter, missed, missed + beyond, doubtful, cross, 2 * effective])


def _process_error(predictive: Predictive, places: list[int], term: int) -> tuple[Floats, float]:
    """The (k,) variance over the inputs that the Gaussian process expects of a term's error, and
    the largest share of it that lies along any one function."""
    fit, nodes = predictive.fit, predictive.inputs.sample(_PROCESS_NODES, predictive.seed)
    if nodes is None or not predictive.bounded or fit.exact:
        return np.zeros(len(places)), 0.0
    covariance = fit.processes[term].covariance(fit.located(nodes.x)) / len(nodes)
    covariance -= covariance.mean(axis=0)
    covariance -= covariance.mean(axis=1, keepdims=True)
    spectrum = np.abs(np.linalg.eigvalsh(covariance))
    # A prediction's safety factor is needed only where no random runs have tested the process.
    factor = 1 if fit.samples[term].structured else constants.PREDICTION
    scales = fit.scales[term, predictive.columns][places] / factor
    return scales**2 * spectrum.sum(), spectrum.max() / max(spectrum.sum(), TINY)
