"""From runs of any set of models, at any points, to the terms of a telescoping sum and its fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core import constants
from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.level import Level
from mlcf.core.runs import ANY_TERM, TINY, Floats, Mask, Points, Runs
from mlcf.inference.design import runs_to_mend
from mlcf.inference.means import estimate_with
from mlcf.inference.models import OUTPUTS_JUDGED, ModelCovariance, by_runs, term_rows, used_levels
from mlcf.inputs.kinds import input_model
from mlcf.inputs.model import InputModel
from mlcf.surrogates.options import Options

if TYPE_CHECKING:
    from mlcf.inference.estimate import Means


_MOST_RUNS_ALONE = 200


@dataclass(frozen=True)
class Terms:
    """The terms of a telescoping sum.

    levels    f at `used[0]`, then the differences between consecutive models of `used`.
    used      the models in the sum, by their place in `levels`. The target is the last.
    unpaired  runs that succeeded but lack the partner that would put them in a term.
    stranded  those of them at whose point a run failed.
    coarser   (n, k) for each term, the values that were taken off; 0 for the first.
    """

    levels: list[Level]
    used: tuple[int, ...]
    unpaired: int
    stranded: int
    coarser: Sequence[Floats] = ()


def terms(
    runs: Runs, used: tuple[int, ...] = (), *, regressed: bool = False, imputed: Mask | None = None
) -> Terms:
    """The telescoping sum that ends at the last model with a successful run.

    It goes through the `used` models, if these are given and each of their terms has a point.
    Terms that will be `regressed` on each other may come in any order, which the values decide.
    The `imputed` entries of the values are predictions, which serve only as partners.
    """
    order = np.lexsort((runs.points.draw, runs.points.chain))
    runs, imputed = runs[order], np.zeros_like(runs.tried) if imputed is None else imputed[order]
    succeeded, reserved = runs.succeeded, runs.points.term
    if not succeeded.any():
        raise InputError("No run succeeded, so there is nothing to estimate from.")
    pairs = zip((None, *used), used, strict=False)
    if not (used and all(term_rows(succeeded, reserved, *pair).any() for pair in pairs)):
        covariance = None
        if regressed and succeeded.any(axis=0).sum() > 1:
            judged = runs.values[..., :: -(-runs.values.shape[2] // OUTPUTS_JUDGED)]
            judged = np.where((succeeded | imputed)[..., None], judged, np.nan)
            covariance = ModelCovariance(Runs(runs.points, judged, succeeded | imputed))
        used = used_levels(succeeded, reserved, covariance, imputed)
    serving = np.zeros_like(succeeded)
    levels, coarser = [], []
    for coarse, fine in zip((None, *used), used, strict=False):
        rows = term_rows(succeeded, reserved, coarse, fine, imputed)
        serving[rows, fine] = serving[rows, fine if coarse is None else coarse] = True
        coarser.append(np.zeros((1, 1)) if coarse is None else runs.values[rows, coarse])
        points = runs.points[rows]
        design = designs(runs.points, term_rows(runs.tried, reserved, coarse, fine, imputed))[rows]
        values = runs.values[rows, fine] - coarser[-1]
        made = {"design": design, "chain": points.chain, "draw": points.draw}
        levels.append(Level(points.x, values, points.scores, **made))
    # The runs of a model that is left out were paired, if it shares any point with another.
    together = succeeded & ((succeeded | imputed).sum(axis=1, keepdims=True) > 1)
    serving |= ~np.isin(np.arange(succeeded.shape[1]), used) & (together | imputed).any(axis=0)
    unpaired = (succeeded & ~serving).sum(axis=1)
    stranded = unpaired[runs.failed.any(axis=1)]
    return Terms(levels, used, int(unpaired.sum()), int(stranded.sum()), coarser)


def designs(points: Points, tried: Mask) -> NDArray[np.str_]:
    """Each point's design within a term that has tried these rows.

    A draw that was chosen for one term is an ordinary draw for another that ran its chain up to it.
    """
    design = points.design.copy()
    if points.scores is not None:
        for chain in np.unique(points.chain[design == "chosen"]):
            rows = tried & (points.chain == chain)
            draws = np.unique(points.draw[rows])
            # Some samplers count their draws from 1.
            first = min(points.draw[points.chain == chain].min(), 1)
            unbroken = first + (draws == first + np.arange(len(draws))).sum()
            design[rows & (points.draw < unbroken) & (design == "chosen")] = "mcmc"
    return design


def estimate_runs(
    runs: Runs, inputs: Any, names: Sequence[str] = (), used: tuple[int, ...] = (), **options: Any
) -> tuple[Means, Terms]:
    """`mlcf.estimate` of the terms of `runs`. Here `kernel_levels` counts skipped levels too."""
    model, settings, finest = input_model(inputs), Options.of(options), runs.tried.shape[1] - 1
    settings.check_levels(finest + 1)
    regressed = settings.method == "auto" and settings.kernel_levels is None
    regressed &= model.marginals != []

    def fitted(chain: Terms) -> tuple[Means, Terms]:
        kernels = [term for term, level in enumerate(chain.used) if not settings.averages(level)]
        own = settings if regressed else replace(settings, kernel_levels=kernels)
        return estimate_with(chain.levels, model, own, names), chain

    means, chain = fitted(terms(runs, used, regressed=regressed))
    for rival in _rivals(runs, chain, model) if regressed and not used else ():
        # Either way the runs were weighed, so the user has nothing to mend.
        unpaired, other = min(chain.unpaired, rival.unpaired), fitted(rival)[0]
        with np.errstate(all="ignore"):
            ratios = np.log((other.half_width() + TINY) / (means.half_width() + TINY))
        if np.nan_to_num(ratios).mean() < np.log(constants.RIVAL_WIDTH):
            means, chain = other, rival
        chain = replace(chain, unpaired=unpaired, stranded=min(chain.stranded, unpaired))
    if chain.used[-1] < finest:
        text = (
            f"Level {finest} has no successful run, so this is the mean of level {chain.used[-1]}."
        )
        means = replace(means, warnings=[*means.warnings, Diagnostic("missing-level", text)])
    return means, replace(chain, unpaired=0, stranded=0) if means.fit.exact else chain


def _rivals(runs: Runs, chain: Terms, inputs: InputModel) -> Iterator[Terms]:
    """Other sums that may give a narrower interval, which only their fits can tell.

    The target alone does, if it is smooth and the cheap models add roughness of their own.
    """
    if joined := _co_kriged(runs, inputs):
        yield joined
    count = runs.succeeded[:, chain.used[-1]].sum()
    ample = runs_to_mend(len(inputs.varying) or runs.points.x.shape[1])
    if (
        len(chain.used) > 1
        and ample <= count <= _MOST_RUNS_ALONE
        and (runs.points.term == ANY_TERM).all()
    ):
        yield replace(terms(runs, chain.used[-1:]), unpaired=chain.unpaired)


def _co_kriged(runs: Runs, inputs: InputModel) -> Terms | None:
    """The terms in which a cheaper model's fit stands in for the partners that runs lack.

    This is the recursive co-kriging of Le Gratiet and Garnier (2014), after Kennedy and O'Hagan
    (2000), doi:10.1093/biomet/87.1.1. It gives None where most runs have a partner.
    """
    succeeded, imputed = runs.succeeded, np.zeros_like(runs.tried)
    order, counts = by_runs(succeeded), succeeded.sum(axis=0)
    order = [model for model in order[:-1] if counts[model] > counts[order[-1]]] + order[-1:]
    for place, (coarse, fine) in enumerate(itertools.pairwise(order), start=1):
        alone = succeeded[:, fine] & ~runs.tried[:, order[:place]].any(axis=1)
        alone &= runs.points.term == ANY_TERM
        if not 4 * alone.sum() > counts[fine]:
            continue
        known = order[:place]
        own = Runs(runs.points, runs.values[:, known], runs.tried[:, known])
        fit = estimate_with(
            terms(own, regressed=True, imputed=imputed[:, known]).levels, inputs, Options()
        ).fit
        # Every later model gets the prediction, in case those between are left out.
        rows = succeeded[:, order[place:]].any(axis=1) & ~runs.tried[:, coarse]
        values, points = runs.values.copy(), runs.points[rows]
        values[rows, coarse] = fit.predict(points.x, points.scores)
        runs, imputed[rows, coarse] = replace(runs, values=values), True
    return terms(runs, regressed=True, imputed=imputed) if imputed.any() else None
