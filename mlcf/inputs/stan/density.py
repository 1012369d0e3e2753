"""A model opened by its back end, with its unconstrained points, densities and scores."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs.layout import Layout
from mlcf.inputs.stan.model import Backend, StanModel, block, model_files


def layout(model: StanModel) -> Layout:
    """Return the parameters' layout, or refuse a wrong model or data with Stan's own message."""
    backend = open_backend(model)
    if model.inits is not None:
        check_inits(backend, model.inits)
    return backend.layout


def check_inits(backend: Backend, inits: dict[str, Any]) -> None:
    shapes = backend.layout.shapes
    if {name for name, value in inits.items() if not _empty(value)} != set(shapes):
        raise InputError(
            f"posterior.inits: has {', '.join(inits) or 'nothing'}, but should have each of the "
            f"model's parameters: {', '.join(shapes)}"
        )
    for name, shape in shapes.items():
        if np.array(inits[name], dtype=object).shape != shape:
            wanted = f"a list of {' lists of '.join(map(str, shape))} numbers"
            raise InputError(f"posterior.inits.{name}: should be {wanted if shape else 'a number'}")
    try:
        row = np.concatenate([np.array(inits[name], dtype=float).ravel() for name in shapes])
        if not np.isfinite(backend.unconstrain(row[None])).all():
            raise ValueError("should be finite, and strictly inside the parameters' bounds")
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"posterior.inits: {error}") from None


def _empty(value: Any) -> bool:
    """A parameter of size zero has no columns, and so no place in the layout."""
    return np.array(value, dtype=object).size == 0


def open_backend(model: StanModel) -> Backend:
    """Open a model, which is then kept until one of its files is edited."""
    given = {"stan": model.stan, "data": model.data, "executable": model.executable}
    for key, path in given.items():
        if path is not None and not path.is_file():
            raise InputError(f"posterior.{key}: there is no file {path}")
    return _load(model, tuple(map(_stamp, model_files(model).values())))


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


@functools.lru_cache(maxsize=8)
def _load(model: StanModel, stamps: tuple[tuple[int, int], ...]) -> Backend:
    """`stamps` is part of the cache's key, so that an edited file is read again."""
    if re.search(r"_rng\s*\(", block(model.stan, "transformed data")):
        raise InputError(
            "posterior.stan: `transformed data` draws random numbers, so each chain would sample "
            "another posterior. Put those numbers in the data file."
        )
    if kind := re.search(
        r"\b(tuple|complex(_\w*(vector|matrix))?)\b", block(model.stan, "parameters")
    ):
        raise InputError(
            f"posterior.stan: a {kind[1]} parameter cannot be passed to a simulator. Declare its "
            "real parts, and join them in `transformed parameters`."
        )
    backend: Backend
    if model.backend == "cmdstan":
        from mlcf.inputs.stan.cmdstan_backend import CmdStan

        backend = CmdStan(model)
    else:
        from mlcf.inputs.stan.stanli_backend import Stanli

        backend = Stanli(model)
    if not backend.layout.shapes:
        raise InputError(f"posterior.stan: {model.stan} declares no parameters to sample")
    return backend


_BLOCK = 100


def unconstrain(model: StanModel, natural: Floats) -> Floats:
    """Take rows of the layout's columns to Stan's unconstrained scale."""
    backend = open_backend(model)
    parameters = block(model.stan, "parameters")
    if re.search(r"\bunit_vector\b", parameters):
        raise InputError(
            "posterior.stan: a unit_vector's value does not determine its unconstrained point. "
            "Declare a plain vector and normalise it in `transformed parameters`."
        )
    return _in_blocks(
        backend.unconstrain, _restore_constraints(parameters, backend.layout, natural)
    )


def scores(model: StanModel, x: Floats) -> Floats:
    """Return the gradient of the log density at each unconstrained row."""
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


# Six digits are off by 5e-6 at most. A draw much further off is wrong, and Stan refuses it.
_ROUNDING = 1e-4
# A draw with all its digits stays as it is, so that a table gives the campaign's own points.
_EXACT = 1e-13


def _sum_to_one(axis: int) -> Callable[[Floats], Floats]:
    return lambda values: values / values.sum(axis=axis, keepdims=True)


def _sum_to_zero(values: Floats, axis: int = -1) -> Floats:
    return values - values.mean(axis=axis, keepdims=True)


def _symmetric(values: Floats) -> Floats:
    return (values + np.swapaxes(values, -1, -2)) / 2


_RESTORED: dict[str, Callable[[Floats], Floats]] = {
    "simplex": _sum_to_one(-1),
    "row_stochastic_matrix": _sum_to_one(-1),
    "column_stochastic_matrix": _sum_to_one(-2),
    "sum_to_zero_vector": _sum_to_zero,
    "sum_to_zero_matrix": lambda values: _sum_to_zero(_sum_to_zero(values), -2),
    "cholesky_factor_corr": lambda values: values / np.linalg.norm(values, axis=-1, keepdims=True),
    "corr_matrix": _symmetric,
    "cov_matrix": _symmetric,
}
_DECLARATION = re.compile(rf"\b({'|'.join(_RESTORED)})\s*\[[^;]*\]([\w\s,]+);")


def _restore_constraints(parameters: str, layout: Layout, natural: Floats) -> Floats:
    """Move draws that were saved with few digits back onto the constraints of the `parameters`
    block.

    Stan wants a simplex to sum to 1 within 1e-8, but CmdStan writes only 6 or 8 digits by default.
    """
    values = layout.batch(natural)
    for kind, names in _DECLARATION.findall(parameters):
        for name in values.keys() & names.replace(",", " ").split():
            given = values[name]
            with np.errstate(all="ignore"):
                restored = _RESTORED[kind](given)
            moved, size = (
                abs(part).reshape(len(part), -1).max(1) for part in (restored - given, given)
            )
            rounded = (_EXACT * size < moved) & (moved <= _ROUNDING * size)
            given[rounded] = restored[rounded]
    return np.hstack([part.reshape(len(natural), -1) for part in values.values()])
