"""Where new points come from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mlcf.core.runs import Points
from mlcf.inputs.build import input_model
from mlcf.inputs.model import InputModel
from mlcf.inputs.posterior import Posterior


def Source(inputs: Any = None, draws: Callable[[int], Points] | None = None) -> InputModel:
    """The input model of stated `inputs`, or of a posterior's `draws`."""
    return Posterior(draws) if inputs is None else input_model(inputs)
