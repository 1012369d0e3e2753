"""What the paper says of a term's control functional: its norm, and its values."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlcf.core.level import Level
from mlcf.core.runs import Floats
from mlcf.inference.levels import checked
from mlcf.inputs.kinds import input_model
from mlcf.surrogates import paper
from mlcf.surrogates.fit import LARGEST_FIT
from mlcf.surrogates.options import Options
from mlcf.surrogates.sample import Sample


def rkhs_norm(level: Level, inputs: Any, **options: Any) -> Floats:
    """(k,) norms of the interpolant less its constant, √(rᵀK₀⁻¹r), with a base kernel of height 1.

    They grow towards the true norms as points are added. The options are those of
    `mlcf.estimate`.
    """
    sample, space, settings = _prepared(level, inputs, options)
    constant = np.ones((len(sample), 1))
    scales = paper.tuned(sample, space, constant, settings)
    norms = np.empty(len(scales))
    for scale in np.unique(scales):
        kriging = paper.factorised(sample, space, constant, scale, settings)
        values = (sample.values - sample.values[0])[:, scales == scale]
        norms[scales == scale] = np.linalg.norm(kriging.whiten(values), axis=0)
    return norms


def interpolant(level: Level, inputs: Any, points: Floats, **options: Any) -> Floats:
    """(m, k) the constant plus the control functional of the method "mlcf", at other points."""
    sample, space, settings = _prepared(level, inputs, options)
    fit = paper.simplified(sample, space, settings)
    other = checked([Level(points, np.zeros(len(points)))], input_model(inputs), fits=True)[0]
    if fit.function is None:
        return np.tile(fit.mean, (len(points), 1))
    return fit.mean + fit.function(other.sample)[other.rows]


def _prepared(
    level: Level, inputs: Any, options: dict[str, Any]
) -> tuple[Sample, paper.SteinSpace, Options]:
    settings = Options.of(options)
    model = input_model(inputs)
    sample = checked([level], model, fits=True)[0].sample
    sample = sample[sample.subset(LARGEST_FIT)]
    return sample, paper.SteinSpace(model, [sample], settings), settings
