"""What given points show of their design: repeats, a Markov chain's memory, a grid or a gap.

To count copies as draws would narrow the interval falsely, so equal points are copies unless the
points show that they come from a few possible values.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mlcf.core.errors import Diagnostic
from mlcf.core.runs import TINY, Floats, Integers, Mask
from mlcf.inputs.marginals import Continuous
from mlcf.inputs.model import InputModel
from mlcf.surrogates.sample import Sample, row_keys

# Equal pairs may be this many times as common as independent columns would make them.
_EXCESS = 3
_OFF_GRID = 1e-6
_LEAST_REPEATS, _UNLIKE_COUNTS = 3, 4
# Standard errors by which consecutive points must correlate, to count as an unstated chain.
_CHAIN_EVIDENCE = 2.5
_LARGEST_CORRELATION = 0.995
_POINTS_EXAMINED = 50_000
_SHORT_CHAIN = 50
# An input with no more different values than this, each in three runs or more, is on a grid.
_FEW_VALUES = 16
# Random points leave one of the corners that are looked at empty about this often.
_EMPTY_BY_CHANCE = 1e-4
_MOST_CORNERS, _CORNER_POINTS = 3000, 2000
_BEYOND_RUNS = (
    "The intervals allow for what a fit cannot know away from such runs, but the output may do"
    " worse there. `mlcf suggest` gives the runs that would mend this."
)


def merged(
    x: Floats,
    values: Floats,
    scores: Floats | None,
    design: NDArray[np.str_],
    chain: Integers,
    draw: Integers,
    first_level: Sample | None,
    discrete: bool | None,
) -> tuple[Sample, Integers]:
    """The sample, and its row for each given row. An empty design is an unstated one.

    `discrete` says whether all inputs are, and is None if they are not stated.
    A short chain shows little of its memory, so it takes the first level's if it moves as slowly.
    """
    keys = row_keys(x)
    order = np.lexsort((draw, chain))
    described = discrete is not None or scores is not None
    coinciding = bool(discrete) or coincide(x, values, keys, described)
    if coinciding:
        keys[order] = _replicate_keys(keys[order])
    borrowed = _first_levels_memory(x, order, first_level)
    if (unstated := design == "").any():
        is_chain = borrowed > 1 or _is_chain(x[order[:_POINTS_EXAMINED]], scores is not None)
        design = np.where(unstated, "mcmc" if is_chain else "iid", design)
    # The order of independent draws means nothing, so it must not change the result.
    order = np.lexsort((np.where(design == "iid", x[:, 0], draw), chain, design))
    _, first, inverse = np.unique(keys[order], return_index=True, return_inverse=True)
    kept = order[np.sort(first)]
    rows = np.empty(len(x), dtype=np.int64)
    rows[order] = np.argsort(np.argsort(first))[inverse]
    counts = np.bincount(rows).astype(float)
    means = values[kept]
    if len(kept) < len(x):
        excess = np.zeros_like(means)
        np.add.at(excess, rows, values - means[rows])
        means += excess / counts[:, None]
    draws = kept[design[kept] == "mcmc"][:_POINTS_EXAMINED]
    memory = max(_memory(x[draws]), borrowed) if len(draws) else 1.0
    scores = None if scores is None else scores[kept]
    made = keys[kept], design[kept], chain[kept], memory, coinciding
    return Sample(x[kept], means, scores, counts / counts.min(), *made), rows


def _lag_one(x: Floats) -> Floats:
    """Each column's correlation between consecutive rows, less its small-sample bias."""
    centred = x - x.mean(axis=0)
    centred /= np.where(centred.any(axis=0), np.abs(centred).max(axis=0), 1)
    squares = np.maximum((centred**2).sum(axis=0), TINY)
    correlations = (centred[1:] * centred[:-1]).sum(axis=0) / squares
    return correlations + (1 + 3 * correlations) / len(x)


def _is_chain(x: Floats, posterior: bool) -> bool:
    """NUTS can swing from side to side, so that only its distance from the centre persists."""
    steps = np.diff(x, axis=0)
    was_sorted = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & steps.any(axis=0)
    if len(x) < 8 or was_sorted.any():
        return False
    for signal in (x, np.abs(x - x.mean(axis=0)))[: 1 + posterior]:
        evidence = _lag_one(signal) * np.sqrt(len(x))
        if max(evidence.sum() / np.sqrt(len(evidence)), evidence.max() / 2) > _CHAIN_EVIDENCE:
            return True
    return False


def _first_levels_memory(x: Floats, order: Integers, guide: Sample | None) -> float:
    if guide is None or guide.memory == 1 or not 1 < len(x) < min(_SHORT_CHAIN, len(guide)):
        return 1.0
    if x.shape[1] != guide.x.shape[1] or not np.ptp(guide.x, axis=0).all():
        return 1.0
    here, there = ((np.diff(v, axis=0) / guide.x.std(axis=0)) ** 2 for v in (x[order], guide.x))
    # Independent points are a squared step of 2 apart.
    return guide.memory if here.mean() < 1 + there.mean() / 2 else 1.0


def _memory(x: Floats) -> float:
    """(1 + ρ) / (1 − ρ), for the slowest coordinate once its estimate's noise is allowed for."""
    if len(x) < 4:
        return 1.0
    correlations = _lag_one(x)
    noise = np.sqrt(2 * np.log(len(correlations)) * max(1 - correlations.mean() ** 2, 0) / len(x))
    slowest = np.clip(max(correlations.mean(), correlations.max() - noise), 0, _LARGEST_CORRELATION)
    return float((1 + slowest) / (1 - slowest))


def coincide(x: Floats, values: Floats, keys: NDArray[np.uint64], described: bool) -> bool:
    """`described` says that the inputs are stated, or have scores, and are not all discrete."""
    counts = np.unique(keys, return_counts=True)[1]
    if len(counts) == len(x):
        return False
    if len(counts) == 1:
        # Runs of a noisy simulator at one point differ only by their noise, which is independent.
        return bool(np.ptp(values, axis=0).any())
    columns = [np.unique(column, return_counts=True) for column in x.T]
    if all(_on_a_grid(levels) for levels, _ in columns):
        chance = np.prod([((times / len(x)) ** 2).sum() for _, times in columns])
        return bool(counts @ (counts - 1) < _EXCESS * chance * len(x) ** 2)
    # Copying makes a few different counts, and chance makes many.
    uneven = len(np.unique(counts)) >= min(len(counts), _UNLIKE_COUNTS)
    return not described and uneven and bool(counts.mean() >= _LEAST_REPEATS)


def _replicate_keys(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Each replicate of a point gets its own key."""
    order = np.argsort(keys, kind="stable")
    comings = np.empty(len(keys), dtype=np.uint64)
    comings[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return keys + comings


def _on_a_grid(levels: Floats) -> bool:
    """Whether sorted values are whole numbers, or evenly spaced with some neighbours taken."""
    if len(levels) < 3:
        return len(levels) == 1 or bool((levels == np.round(levels)).all())
    steps = np.diff(levels) / np.diff(levels).min()
    return bool(steps.max() < 1 / _OFF_GRID and np.abs(steps - np.round(steps)).max() < _OFF_GRID)


def runs_to_mend(inputs: int) -> int:
    """How many runs at points of their own it takes to test a fit between a grid's lines."""
    return 2 * inputs + 10


def structure(x: Floats, unmarked: Mask, inputs: InputModel) -> tuple[Mask, Diagnostic | None]:
    """The `unmarked` rows of the points that cannot be random draws, and a warning that names
    their design, unless enough other runs make up for it. `x` has a column for each input."""
    columns = [j for j in inputs.varying if isinstance(inputs.columns[j], Continuous)]
    columns = [j for j in columns if inputs.columns[j].family != "randint"]
    none = np.zeros(len(x), dtype=bool)
    if not columns or unmarked.sum() < 3 or inputs.groups is None:
        return none, None
    points, row_of = np.unique(x[:, columns], axis=0, return_inverse=True)
    counted = [np.unique(each, return_inverse=True, return_counts=True) for each in points.T]
    # Rounding makes a few runs share a value, but only a design gives one to so many.
    common = max(2, len(points) / _FEW_VALUES / 2)
    lined = np.any([counts[which] >= common for _, which, counts in counted], axis=0)
    name = _name_of_design(points[lined], [inputs.names[j] for j in columns])
    if name is None:
        return none, None
    warning = Diagnostic("not-random", f"{name} {_BEYOND_RUNS}")
    mended = np.count_nonzero(~lined) >= runs_to_mend(len(columns))
    return unmarked & lined[row_of.ravel()], None if mended else warning


def _name_of_design(points: Floats, names: list[str]) -> str | None:
    """A sentence on distinct `points` that share coordinates; None if rounding explains that."""
    count, d = points.shape
    if count < max(d + 1, 3):
        return None
    values = np.array([len(np.unique(column)) for column in points.T])
    changed = np.array([(points != point).sum(axis=1) for point in points[:_CORNER_POINTS]])
    if d > 1 and (changed <= 1).all(axis=1).any():
        return "The runs vary one input at a time, so they cannot show how the inputs interact."
    if 0.8 * values.prod(dtype=float) <= count and values.min() > 1:
        return f"The runs lie on a grid of {' × '.join(map(str, values))} values, not at random."
    if d > 2 and (changed == 1).any(axis=1).mean() > 0.9 and values.max() <= _FEW_VALUES:
        return (
            "The runs follow a Morris design: they move one input at a time along a grid of"
            f" {values.max()} different values."
        )
    if values.min() <= min(_FEW_VALUES, count / 3) and count > 5:
        return (
            f"The runs give input {names[values.argmin()]} only {values.min()} different values,"
            " as a grid or a factorial design does."
        )
    return None


def empty_corner(sample: Sample, inputs: InputModel) -> Diagnostic | None:
    """A warning of the largest corner of two or three inputs that holds no run, if chance cannot
    explain it. In the inputs' quantiles, a corner is a box or a simplex of one of a few shapes."""
    alone = [j for j, column in enumerate(inputs.varying) if [column] in (inputs.groups or ())]
    marginals = inputs.marginals or ()
    columns = [j for j in alone if isinstance(marginals[j], Continuous)]
    if (sample.design != "iid").any() or len(sample) < _SHORT_CHAIN or not 1 < len(columns) <= 20:
        return None
    x = np.unique(sample.x[sample.subset(_CORNER_POINTS)], axis=0)
    u = np.array([marginals[j].to_unit(x[:, j]) for j in columns])
    corners = []
    for size, shapes in ((2, [[1, 1], [1, 2], [2, 1]]), (3, [[1, 1, 1]])):
        if special.comb(len(columns), size) * 2**size > _MOST_CORNERS:
            continue
        for which, high, stretch in itertools.product(
            itertools.combinations(range(len(columns)), size),
            itertools.product((0, 1), repeat=size),
            shapes,
        ):
            away = np.abs(u[list(which)] - np.array(high)[:, None]) * np.array(stretch)[:, None]
            for reach, share in (
                (away.max(axis=0), 1),
                (away.sum(axis=0), special.factorial(size)),
            ):
                volume = min(reach.min(), 1) ** size / share / np.prod(stretch)
                corners.append((volume, which, high))
    volume, which, high = max(corners)
    if len(corners) * (1 - volume) ** len(x) > _EMPTY_BY_CHANCE or (
        len(columns) > 8 and is_sobol(u.T - 0.5)
    ):
        return None
    sides = [
        f"{inputs.names[inputs.varying[columns[j]]]} is {('low', 'high')[side]}"
        for j, side in zip(which, high, strict=True)
    ]
    return Diagnostic(
        "not-random",
        f"No run lies in the corner where {' and '.join(sides)}, a region with a probability of"
        f" {volume:.0%} or more. Failed runs may have been left out. {_BEYOND_RUNS}",
    )


def is_sobol(z: Floats) -> bool:
    """Most pairs of a Sobol sequence share its four quadrants far more evenly than chance does."""
    signs = np.sign(z)
    excess = (signs.T @ signs)[np.triu_indices(z.shape[1], 1)]
    return bool(np.median(np.abs(excess)) <= max(0.35 * np.sqrt(len(z)), 2))
