"""What a pilot of disjoint terms tells the fixed rules."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.core.runs import Floats, Integers, Runs
from mlcf.estimators.methods.norms import rkhs_norm
from mlcf.estimators.terms import terms
from mlcf.inputs.kinds import input_model


@dataclass(frozen=True)
class PilotStatistics:
    """The variance and the RKHS norm of each term f_l − f_{l−1}, as (terms, outputs).

    The norms are NaN for inputs that have no density. An output of extreme scale is in the unit of
    `Runs.rescaled`.
    """

    variances: Floats
    norms: Floats


def pilot_statistics(runs: Runs, inputs: Any, **estimator_options: Any) -> PilotStatistics:
    """`runs` has points set aside for each term, run at its level and at the one below."""
    found, model = terms(runs.rescaled()[0]), input_model(inputs)
    by_level = dict(zip(found.used, found.levels, strict=True))
    variances, norms = [], []
    for term in range(runs.tried.shape[1]):
        if term not in by_level or len(by_level[term].values) < 2:
            raise CampaignError(
                f"Fewer than two pilot points of term {term} succeeded, so its variance is "
                "unknown. Fix the failing runs, or raise `plan.pilot`."
            )
        level = by_level[term]
        variances.append(np.atleast_1d(np.var(level.values, axis=0, ddof=1)))
        norms.append(
            np.atleast_1d(rkhs_norm(level, model, **estimator_options))
            if model.marginals is None or model.densities
            else np.full_like(variances[-1], np.nan)
        )
    sizes = np.array([len(level.values) for level in found.levels])
    return PilotStatistics(
        np.array(variances), _raised(np.array(norms), np.array(variances), sizes)
    )


def _raised(norms: Floats, variances: Floats, sizes: Integers) -> Floats:
    """A norm from a few points is far too low, as it is that of the smoothest interpolant.

    So no term with fewer points is taken to be smoother, for its spread, than the largest.
    """
    spreads, largest = np.sqrt(variances), np.argmax(sizes)
    roughness = norms[largest] / np.where(spreads[largest] > 0, spreads[largest], np.inf)
    return np.maximum(norms, roughness * spreads * (sizes < sizes[largest])[:, None])
