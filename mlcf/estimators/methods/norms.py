"""What the paper says of a term's control functional: its norm, and its values."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlcf.core.level import Level
from mlcf.core.runs import Floats
from mlcf.estimators.holdout import LARGEST_FIT
from mlcf.estimators.methods import control_functional
from mlcf.estimators.options import Options
from mlcf.estimators.sample import Sample
from mlcf.estimators.validation import checked
from mlcf.inputs.kinds import input_model


def rkhs_norm(level: Level, inputs: Any, **options: Any) -> Floats:
    """(k,) norms of the interpolant less its constant, √(rᵀK₀⁻¹r), with a base kernel of height 1.

    They grow towards the true norms as points are added. The options are those of
    `mlcf.estimate`.
    """
    sample, space, settings = _prepared(level, inputs, options)
    constant = np.ones((len(sample), 1))
    scales = control_functional.tuned(sample, space, constant, settings)
    norms = np.empty(len(scales))
    for scale in np.unique(scales):
        kriging = control_functional.factorised(sample, space, constant, scale, settings)
        values = (sample.values - sample.values[0])[:, scales == scale]
        norms[scales == scale] = np.linalg.norm(kriging.whiten(values), axis=0)
    return norms


def interpolant(level: Level, inputs: Any, points: Floats, **options: Any) -> Floats:
    """(m, k) the constant plus the control functional of the method "mlcf", at other points."""
    sample, space, settings = _prepared(level, inputs, options)
    fit = control_functional.simplified(sample, space, settings)
    other = checked([Level(points, np.zeros(len(points)))], input_model(inputs), fits=True)[0]
    if fit.surrogate is None:
        return np.tile(fit.mean, (len(points), 1))
    return fit.mean + fit.surrogate(other.sample)[other.rows]


def _prepared(
    level: Level, inputs: Any, options: dict[str, Any]
) -> tuple[Sample, control_functional.SteinSpace, Options]:
    settings = Options.of(options)
    model = input_model(inputs)
    sample = checked([level], model, fits=True)[0].sample
    sample = sample[sample.subset(LARGEST_FIT)]
    return sample, control_functional.SteinSpace(model, [sample], settings), settings
