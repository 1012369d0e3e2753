"""The input model that a caller's arguments describe."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.inputs.model import InputModel
from mlcf.inputs.population import Population
from mlcf.inputs.posterior import Posterior
from mlcf.inputs.stated import Stated


def input_model(
    inputs: Any = None,
    correlations: Any = None,
    population: Any = None,
    *,
    repeatable: bool = False,
) -> InputModel:
    """With neither `inputs` nor `population`, a posterior whose points bring their scores."""
    if correlations and (inputs is None or isinstance(inputs, InputModel)):
        raise InputError("`correlations` is for stated `inputs`. Add them, or remove it.")
    if population is not None:
        if inputs is not None:
            raise InputError("`population` stands in place of `inputs`. Give only one of them.")
        return Population(population, repeatable=repeatable)
    if isinstance(inputs, InputModel):
        return inputs
    if inputs is None:
        return Posterior()
    if not np.iterable(inputs) or (
        isinstance(inputs, Mapping) and isinstance(inputs.get("distribution"), str)
    ):
        inputs = [inputs]
    return Stated(inputs, correlations or (), repeatable=repeatable)
