"""Which of a set of models help to estimate the last one's mean, and in what order.

The models form a chain in order of their number of runs, and each is regressed on all before it.
For nested runs that is the best linear unbiased estimator of Schaden and Ullmann (2020),
doi:10.1137/19M1263534. It needs no order of fidelity.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mlcf.core import constants
from mlcf.core.errors import InputError
from mlcf.core.runs import ANY_TERM, TINY, Floats, Integers, Mask, Runs, binary_unit

# The choice of models looks at no more outputs and runs than these.
OUTPUTS_JUDGED, _ROWS_JUDGED = 32, 500
_MOST_ROWS, _MOST_OFFERED, _MOST_REGRESSORS = 20_000, 8, 3
_ROUNDING = 1e-26


class ModelCovariance:
    """A factor of the models' covariance: each is regressed on some of those with more runs.

    Every choice of models is judged by this one matrix, so chance favours none of them.

    known   the models with two successful runs or more.
    spread  (outputs,) the last one's standard deviation, or 1 if it has none. It is the unit of
            every variance here, and in the planner.
    """

    def __init__(self, runs: Runs) -> None:
        _, models, outputs = runs.values.shape
        succeeded = runs.succeeded
        counts = succeeded.sum(axis=0)
        self.known = [model for model in range(models) if counts[model] > 1]
        unit = binary_unit(np.abs(runs.values[succeeded]).max(axis=0))
        factor, earlier = np.zeros((outputs, models, models)), list[int]()
        for model in sorted(self.known, key=lambda model: -counts[model]):
            rows = np.flatnonzero(succeeded[:, model])[:_MOST_ROWS]
            values = runs.values[rows] / unit
            regressors, slopes, residual = _best_subset(values, model, earlier)
            factor[:, model] = np.einsum("kr,krm->km", slopes, factor[:, regressors])
            factor[:, model, model] = residual
            earlier.append(model)
        spread = np.linalg.norm(factor[:, max(self.known, default=0)], axis=1)
        self.spread = np.where(spread > 0, spread * unit, 1.0)
        self._factor = factor * (unit / self.spread)[:, None, None]

    def parts(self, used: Sequence[int]) -> Floats:
        """(terms, outputs) the last model's variance that each explains beyond those before it."""
        triangle = np.linalg.qr(self._factor[:, list(used)].swapaxes(1, 2), mode="r")
        return np.asarray(triangle)[:, :, -1].T ** 2


def _best_subset(
    values: Floats, model: int, offered: list[int]
) -> tuple[list[int], Floats, Floats]:
    """The regressors of one model, their (outputs, r) slopes, and the deviation that they leave.

    They are the few `offered` models whose F test is the most significant, after Bonferroni's
    correction for the sets of that size. Among equals, the models offered last win.
    """
    known = np.asarray(np.isfinite(values).all(axis=2))
    judged = values[..., :: -(-values.shape[2] // OUTPUTS_JUDGED)]
    offered = [other for other in offered if (known[:, model] & known[:, other]).sum() > 1]
    offered = offered[::-1][:_MOST_OFFERED]
    best, least = list[int](), np.inf
    for size in range(1, min(len(offered), _MOST_REGRESSORS) + 1):
        for subset in itertools.combinations(offered, size):
            rows = np.flatnonzero(known[:, [model, *subset]].all(axis=1))[:_ROWS_JUDGED]
            if (dof := len(rows) - 1 - size) < 1 and size > 1:
                continue
            table = judged[rows][:, [model, *subset]]
            whole, left = table[:, 0].std(axis=0, ddof=1), _regress(table)[1]
            share = np.divide(left, whole, out=np.ones_like(left), where=whole > 0) ** 2
            # The chance of leaving so little is about this share to the power of dof / 2.
            logs = np.log(np.clip(share * dof / (dof + size), _ROUNDING, 1))
            chance = dof / 2 * logs.mean() + np.log(math.comb(len(offered), size)) + size
            if chance < least:
                best, least = list(subset), chance
    return best, *_regress(values[known[:, [model, *best]].all(axis=1)][:, [model, *best]])


def _regress(values: Floats) -> tuple[Floats, Floats]:
    """Of (n, 1 + r, outputs): the first column's slopes on the others, and the deviation left.

    Where the points cannot tell, the slope is 1 on the first regressor and 0 on the rest.
    """
    values = (values - values[0]).transpose(2, 0, 1)
    values = values - values.mean(axis=1, keepdims=True)
    outputs, count, width = values.shape
    slopes = np.tile(np.eye(width - 1, 1), (outputs, 1, 1))
    regressors, dof = values[..., 1:], count - 1
    if width > 1 and count > 2:
        slopes += np.linalg.pinv(regressors, rcond=1e-12) @ (values[..., :1] - regressors @ slopes)
        dof -= width - 1
    left = (values[..., :1] - regressors @ slopes)[..., 0]
    return slopes[..., 0], np.sqrt((left**2).sum(axis=1) / dof)


def by_runs(succeeded: Mask) -> list[int]:
    """The models that have a run, those with the most first. The last model listed stays last."""
    counts = succeeded.sum(axis=0)
    *others, target = np.flatnonzero(counts).tolist()
    return [*sorted(others, key=lambda model: -counts[model]), target]


def used_levels(
    succeeded: Mask,
    term: Integers,
    covariance: ModelCovariance | None = None,
    imputed: Mask | None = None,
) -> tuple[int, ...]:
    """The chain of models to estimate with, by backward elimination from all of them.

    A model goes if the terms from its own onwards would vary hardly more without it. One for whose
    term points were set aside stays. With no `covariance`, the models keep their listed order and
    only the counts decide, which cannot bias a plain mean. `imputed` values serve as partners.
    """
    reserved, listed = set(term[term != ANY_TERM].tolist()), sorted(by_runs(succeeded))
    if reserved or (covariance and listed[-1] not in covariance.known):
        covariance = None
    sizes: dict[tuple[int | None, int], int] = {}
    for fine in listed:
        for coarse in (None, *listed):
            sizes[coarse, fine] = int(term_rows(succeeded, term, coarse, fine, imputed).sum())

    def variances(chain: list[int]) -> Floats:
        """(terms, outputs) of the plain means of each term and all that follow it."""
        left = constants.ASSUMED_DECAY ** (np.array([-1, *chain[:-1]]) + 1.0)
        parts = np.abs(left - np.append(left[1:], 0))[:, None]
        if covariance:
            parts = covariance.parts(chain) + 1e-24 * parts
        counts = np.array([sizes[pair] for pair in zip([None, *chain], chain, strict=False)])
        each = np.where(counts[:, None] > 0, parts / np.maximum(counts, 1)[:, None], 1e30)
        return np.cumsum(each[::-1], axis=0)[::-1]

    def worth(chain: list[int], place: int) -> float:
        without = variances([*chain[:place], *chain[place + 1 :]])[place:]
        ratios = without / np.delete(variances(chain)[place:], 1, axis=0)
        pairs = sizes[chain[place], chain[place + 1]]
        if not pairs or not sizes[chain[place - 1] if place else None, chain[place]]:
            return float(-1 / (1 + ratios[0].mean()))
        if chain[place] in reserved:
            return np.inf
        by_chance = constants.CHANCE_GAIN / pairs if covariance else 0
        return float(ratios.max(axis=0).mean() - 1 - by_chance)

    def pruned(chain: list[int]) -> list[int]:
        while len(chain) > 1:
            least, place = min((worth(chain, place), place) for place in range(len(chain) - 1))
            if least > 1e-9:
                break
            chain = [*chain[:place], *chain[place + 1 :]]
        return chain

    # Runs that were paired in the listed order may have no other chain.
    order = by_runs(succeeded) if covariance else listed
    joined = all(sizes[pair] for pair in itertools.pairwise(order))
    chains = [pruned(chain) for chain in [order, listed][: 1 if joined else 2]]
    best = min(chains, key=lambda chain: np.log(variances(chain)[0] + TINY).mean())
    if len(best) == 1 and not sizes[None, best[0]]:
        raise InputError(
            f"Every run at level {best[0]} is set aside for another term. Correct the term column."
        )
    return tuple(best)


def term_rows(
    succeeded: Mask, term: Integers, coarse: int | None, fine: int, imputed: Mask | None = None
) -> Mask:
    """The points of the term that takes the `coarse` model, if any, off the `fine` one."""
    rows = succeeded[:, fine] & ((term == ANY_TERM) | (term == fine))
    if coarse is None:
        return rows
    return rows & (succeeded[:, coarse] | (imputed is not None and imputed[:, coarse]))
