"""A polynomial of few terms, of any degree, for an output that it fits all but exactly.

A product kernel expects every interaction among the inputs that matter, and in many inputs it
spends most of its points on ruling them out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

import numpy as np

from mlcf.core.constants import SPARSE_OPTIMISM, SPARSE_RESIDUAL
from mlcf.core.runs import Floats, Integers
from mlcf.surrogates.family import GRID, Family, on_grid
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.tuning import Model

# Takes a degree and points to each input's orthonormal polynomials: (n, inputs, degree).
Polynomials = Callable[[int, Sample], Floats]
# Pairs of an input and its degree, by input.
Term = tuple[tuple[int, int], ...]

_FEWEST_POINTS, _MOST_INPUTS = 20, 40
_FIRST_DEGREE, _HIGHEST_DEGREE = 4, 20
_LONGEST_SEARCH, _MOST_TERMS = 0.65, 0.5  # as shares of the points
# A polynomial that is far smaller at the points than on average is large between them.
_LEAST_NORM = 0.05
_FLAT = 1e30


def sparse_model(
    polynomials: Polynomials, error: float, sample: Sample, output: int
) -> Model | None:
    """Forward selection, then backward elimination. A term must explain more than the best of so
    many would by chance, which is the risk inflation criterion of Foster and George (1994)."""
    count, d = sample.x.shape
    if count < _FEWEST_POINTS or not 1 < d <= _MOST_INPUTS:
        return None
    # A point that has a twin is predicted exactly by any polynomial through both.
    if len(np.unique(sample.x, axis=0)) < count:
        return None
    values = sample.values[:, output] - sample.values[:, output].mean()
    values = on_grid(values / values.std())
    table = _with_constant(on_grid(polynomials(_HIGHEST_DEGREE, sample)))
    terms, penalty = _forward(table, values)
    powers = _powers(terms, d)
    kept, residuals = _backward(_columns(table, powers), values, penalty)
    if not 0 < len(kept) <= _MOST_TERMS * count or residuals.std() > SPARSE_RESIDUAL:
        return None
    basis = partial(_basis, polynomials, powers[kept])
    optimism = SPARSE_OPTIMISM * (1 + 2 * penalty / (count - len(kept)))
    return Model(
        Family("sparse polynomial", basis=basis, error=error),
        np.full(len(kept), _FLAT),
        optimism=optimism,
        loss=optimism * float(np.mean(residuals**2)),
        points=count,
    )


def _forward(table: Floats, values: Floats) -> tuple[list[Term], float]:
    """The terms in the order found, and the penalty on each. A term brings its neighbours into
    the search, which goes on past weak terms, as many equal ones each explain little."""
    count, d, _ = table.shape
    offered: list[Term] = [((j, k),) for k in range(1, _FIRST_DEGREE + 1) for j in range(d)]
    offered += [((i, 1), (j, 1)) for i, j in combinations(range(d), 2)]
    seen, steps = set(offered), int(_LONGEST_SEARCH * count)
    rows = np.empty((len(offered) + steps * 3 * d, count))
    norms, used = np.empty(len(rows)), np.full((steps + 1, count), count**-0.5)
    picked: list[Term] = []
    left, filled, squares = values.copy(), 0, [values @ values]
    while len(picked) < steps and squares[-1] > count * GRID**2:
        done, size = used[: len(picked) + 1], len(offered)
        rows[filled:size] = new = _columns(table, _powers(offered[filled:], d)).T
        norms[filled:size] = (new**2).sum(axis=1) - ((new @ done.T) ** 2).sum(axis=1)
        gains = (rows[:size] @ left) ** 2 / (np.abs(norms[:size]) + _LEAST_NORM * count)
        best = int(gains.argmax())
        direction = rows[best] - done.T @ (done @ rows[best])
        direction -= done.T @ (done @ direction)
        if not gains[best] > GRID * squares[-1]:
            break
        used[len(done)] = direction = direction / np.linalg.norm(direction)
        left -= direction * (direction @ left)
        norms[:size] -= (rows[:size] @ direction) ** 2
        picked.append(offered[best])
        squares.append(left @ left)
        offered += [term for term in _neighbours(picked[-1], d) if term not in seen]
        seen.update(offered[size:])
        filled = size
    penalty, sizes = 2 * np.log(len(offered)), np.arange(len(squares))
    logs = np.log(np.maximum(squares, count * GRID**2 / 12))
    return picked[: np.argmin(logs + np.cumsum(penalty / (count - sizes)))], penalty


def _neighbours(term: Term, d: int) -> Iterator[Term]:
    """With one input's degree raised by one or two, or lowered by one."""
    degrees = dict(term)
    for j in range(d):
        for step in (1, 2, -1) if j in degrees else (1,):
            moved = degrees | {j: degrees.get(j, 0) + step}
            if sum(moved.values()) > 0 and moved[j] <= _HIGHEST_DEGREE:
                yield tuple(sorted(pair for pair in moved.items() if pair[1]))


def _backward(columns: Floats, values: Floats, penalty: float) -> tuple[Integers, Floats]:
    """The columns that are still needed beside the others, and the leave-one-out residuals."""
    count, kept = len(values), np.arange(columns.shape[1])
    while True:
        q, r = np.linalg.qr(np.column_stack([np.ones(count), columns[:, kept]]))
        inverse, left = np.linalg.inv(r), values - q @ (q.T @ values)
        gains = ((inverse @ (q.T @ values)) ** 2 / (inverse**2).sum(axis=1))[1:]
        noise = max(left @ left / (count - len(r)), GRID**2)
        if not len(kept) or gains.min() > penalty * noise:
            return kept, left / np.maximum(1 - (q**2).sum(axis=1), GRID)
        kept = np.delete(kept, gains.argmin())


def _powers(terms: list[Term], d: int) -> Integers:
    powers = np.zeros((len(terms), d), dtype=np.int64)
    for row, term in zip(powers, terms, strict=True):
        for j, degree in term:
            row[j] = degree
    return powers


def _basis(polynomials: Polynomials, powers: Integers, sample: Sample) -> Floats:
    return _columns(_with_constant(polynomials(int(powers.max()), sample)), powers)


def _with_constant(table: Floats) -> Floats:
    return np.concatenate([np.ones((*table.shape[:2], 1)), table], axis=2)


def _columns(table: Floats, powers: Integers) -> Floats:
    columns = np.ones((len(table), len(powers)))
    for j in np.flatnonzero(powers.any(axis=0)):
        columns *= table[:, j, powers[:, j]]
    return columns
