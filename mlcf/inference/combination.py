"""From runs at any mix of levels to the terms of a telescoping sum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.level import Level
from mlcf.core.runs import ANY_TERM, Integers, Mask, Points, Runs
from mlcf.inference.means import estimate_with
from mlcf.inputs.kinds import input_model
from mlcf.surrogates.options import Options

if TYPE_CHECKING:
    from mlcf.inference.estimate import Means

# Which levels to use is decided from the counts alone, so that the choice cannot bias the
# estimate. It supposes that each level leaves a quarter of the variance that the last one left.
DECAY = 0.25
# Below 1, so that a level with no more runs than the next finer one is skipped.
OVERLAP = 0.9


@dataclass(frozen=True)
class Terms:
    """levels    f at `used[0]`, then the differences between consecutive levels of `used`.
    used      the levels in the sum, coarsest first.
    unpaired  runs that succeeded but lack the partner that would put them in a term.
    stranded  those of them at whose point a run failed.
    """

    levels: list[Level]
    used: tuple[int, ...]
    unpaired: int
    stranded: int


def terms(runs: Runs, used: tuple[int, ...] = ()) -> Terms:
    """The telescoping sum that ends at the finest level with a successful run.

    It goes through the `used` levels, if these are given and each of their terms has a point.
    """
    runs = runs[np.lexsort((runs.points.draw, runs.points.chain))]
    succeeded = runs.succeeded
    if not succeeded.any():
        raise InputError("No run succeeded, so there is nothing to estimate from.")
    pairs = zip((None, *used), used, strict=False)
    if not (used and all(term_rows(succeeded, runs.points.term, *it).any() for it in pairs)):
        used = used_levels(succeeded, runs.points.term)
    serving = np.zeros_like(succeeded)
    levels = []
    for coarse, fine in zip((None, *used), used, strict=False):
        rows = term_rows(succeeded, runs.points.term, coarse, fine)
        values = runs.values[rows, fine]
        serving[rows, fine] = True
        if coarse is not None:
            values = values - runs.values[rows, coarse]
            serving[rows, coarse] = True
        points = runs.points[rows]
        tried = term_rows(runs.tried, runs.points.term, coarse, fine)
        design = designs(runs.points, tried)[rows]
        made = {"design": design, "chain": points.chain, "draw": points.draw}
        levels.append(Level(points.x, values, points.scores, **made))
    # A skipped level's runs were paired, if their point was run at another level too.
    skipped = ~np.isin(np.arange(succeeded.shape[1]), used)
    serving |= skipped & (succeeded.sum(axis=1, keepdims=True) > 1)
    unpaired = (succeeded & ~serving).sum(axis=1)
    return Terms(levels, used, int(unpaired.sum()), int(unpaired[runs.failed.any(axis=1)].sum()))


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
    found, finest = terms(runs, used), runs.tried.shape[1] - 1
    if (fitted := options.get("kernel_levels")) is not None:
        Options(kernel_levels=fitted).check_levels(finest + 1)
        options["kernel_levels"] = [t for t, level in enumerate(found.used) if level in fitted]
    result = estimate_with(found.levels, input_model(inputs), Options.of(options), names)
    if found.used[-1] < finest:
        warning = Diagnostic(
            "missing-level",
            f"Level {finest} has no successful run, so this is the mean of level {found.used[-1]}.",
        )
        result = replace(result, warnings=[*result.warnings, warning])
    exact = result.fit.exact
    return result, replace(found, unpaired=0, stranded=0) if exact else found


def used_levels(succeeded: Mask, term: Integers) -> tuple[int, ...]:
    """The levels whose telescoping sum promises the least variance: a shortest path.

    A level for whose term points were set aside is kept, if any path goes through it.
    """
    finest = int(np.flatnonzero(succeeded.any(axis=0))[-1])
    reserved = np.unique(term[term != ANY_TERM])
    runs = succeeded.sum(axis=0)
    best: dict[int, tuple[int, float, tuple[int, ...]]] = {}
    for fine in range(finest + 1):
        paths: list[tuple[int, float, tuple[int, ...]]] = []
        for coarse in (None, *best):
            pairs = int(term_rows(succeeded, term, coarse, fine).sum())
            if not pairs:
                continue
            if coarse is None:
                paths.append((int((reserved < fine).sum()), 1 / pairs, (fine,)))
                continue
            dropped, variance, path = best[coarse]
            dropped += int(((coarse < reserved) & (reserved < fine)).sum())
            variance += DECAY ** (coarse + 1) * (1 / pairs - OVERLAP / runs[coarse])
            paths.append((dropped, variance, (*path, fine)))
        if paths:
            best[fine] = min(paths)
    if finest not in best:
        raise InputError(
            f"Every run at level {finest} is set aside for another term. Correct the term column."
        )
    return best[finest][2]


def term_rows(succeeded: Mask, term: Integers, coarse: int | None, fine: int) -> Mask:
    rows = succeeded[:, fine] & ((term == ANY_TERM) | (term == fine))
    return rows if coarse is None else rows & succeeded[:, coarse]
