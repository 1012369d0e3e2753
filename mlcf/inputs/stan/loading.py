"""A model, read and checked by its back end, and kept until one of its files is edited."""

from __future__ import annotations

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.inputs.layout import Layout
from mlcf.inputs.stan.backend import Backend, StanModel
from mlcf.inputs.stan.source import block, model_files


def layout(model: StanModel) -> Layout:
    """The model's parameters block. Refuses a wrong model or data with Stan's own message."""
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
    if found := re.search(
        r"\b(tuple|complex(_\w*(vector|matrix))?)\b", block(model.stan, "parameters")
    ):
        raise InputError(
            f"posterior.stan: a {found[1]} parameter cannot be passed to a simulator. Declare its "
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
