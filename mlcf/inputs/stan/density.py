"""A posterior's unconstrained points, densities and scores, at draws that are given."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs.stan.backend import StanModel
from mlcf.inputs.stan.loading import open_backend
from mlcf.inputs.stan.rounding import restore_constraints
from mlcf.inputs.stan.source import block

_BLOCK = 100


def unconstrain(model: StanModel, natural: Floats) -> Floats:
    """Rows of the layout's columns, on Stan's unconstrained scale."""
    backend = open_backend(model)
    parameters = block(model.stan, "parameters")
    if re.search(r"\bunit_vector\b", parameters):
        raise InputError(
            "posterior.stan: a unit_vector's value does not determine its unconstrained point. "
            "Declare a plain vector and normalise it in `transformed parameters`."
        )
    return _in_blocks(backend.unconstrain, restore_constraints(parameters, backend.layout, natural))


def scores(model: StanModel, x: Floats) -> Floats:
    """The gradient of the log density at each unconstrained row."""
    backend = open_backend(model)
    return _in_blocks(lambda rows: backend.log_densities_and_scores(rows)[1], x)


def log_density_gradient(model: StanModel) -> Callable[[Floats], tuple[float, Floats]]:
    """A posterior's log density and its gradient, as a function of one unconstrained point.

    Parameters
    ----------
    model : StanModel
        The model's file and its data.

    Returns
    -------
    callable
        Takes a point on Stan's unconstrained scale. Gives the log density there, with the
        Jacobian and up to a constant, and its gradient.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "normal.stan")
    ...     _ = path.write_text("parameters { real x; } model { x ~ normal(3, 1); }")
    ...     evaluate = log_density_gradient(StanModel(path))
    >>> evaluate(np.array([1.0]))[1]
    array([2.])
    """
    backend = open_backend(model)

    def evaluate(x: Floats) -> tuple[float, Floats]:
        densities, gradients = backend.log_densities_and_scores(np.array([x]))
        return float(densities[0]), gradients[0]

    return evaluate


def _in_blocks(
    function: Callable[[Floats], Floats], rows: Floats, first: int = 0, size: int = _BLOCK
) -> Floats:
    """A block that Stan refuses is tried again a row at a time, to name the draw."""
    results = []
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        try:
            result = function(part)
            if not np.isfinite(result).all():
                raise ValueError("it is on or beyond a bound of the posterior")
        except (ValueError, RuntimeError) as error:
            if size == 1:
                number = first + start + 1
                raise InputError(f"Draw {number} does not fit the Stan model: {error}") from None
            result = _in_blocks(function, part, start, 1)
        results.append(result)
    return np.vstack(results)
