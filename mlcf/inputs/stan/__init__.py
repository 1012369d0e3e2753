"""Draws and scores of a Stan posterior, from either back end."""

from __future__ import annotations

import functools
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import CampaignError, InputError
from mlcf.core.runs import Floats, Mask, Points
from mlcf.inputs.designs import entropy
from mlcf.inputs.layout import Layout
from mlcf.inputs.stan.backend import Backend, ChainError, Draws, Sampler, StanModel
from mlcf.inputs.stan.chain_process import sample_apart
from mlcf.inputs.stan.source import block, model_files

__all__ = [
    "Chain",
    "Sampler",
    "StanModel",
    "layout",
    "log_density_gradient",
    "model_files",
    "sample_chain",
    "scores",
    "unconstrain",
]

# A chain that moves in fewer of its iterations than this has stalled.
_LEAST_MOVING_SHARE = 0.05
_BLOCK = 100


@dataclass(frozen=True)
class Chain:
    """The draws of one chain. `seconds` covers all of its `starts`, warm-up included."""

    points: Points
    divergent: Mask
    log_density: Floats
    seconds: float
    starts: int


def layout(model: StanModel) -> Layout:
    """The model's parameters block. Refuses a wrong model or data with Stan's own message."""
    backend = _backend(model)
    if model.inits is not None:
        _check_inits(backend, model.inits)
    return backend.layout


def sample_chain(model: StanModel, sampler: Sampler, seed: Sequence[int], chain: int) -> Chain:
    """Run NUTS, and start again with another seed if the chain stalls or fails."""
    backend = _backend(model)
    if sampler.inits is not None:
        _check_inits(backend, sampler.inits)
    began = time.perf_counter()
    for attempt in range(sampler.retries + 1):
        try:
            draws = sample_apart(backend, sampler, entropy(*seed, chain, attempt) % 2**31)
            _check_moving(draws)
        except ChainError as error:
            reason = str(error)
            continue
        points = Points.group(
            draws.x, "mcmc", chain=chain, scores=draws.scores, natural=draws.natural
        )
        seconds = time.perf_counter() - began
        return Chain(points, draws.divergent, draws.log_density, seconds, attempt + 1)
    raise CampaignError(
        f"Chain {chain} of {model.stan.name} failed at each of its {sampler.retries + 1} starts. "
        f"At the last, {reason}\nGive `posterior.inits` near the posterior's bulk, or a larger "
        "`posterior.timeout`."
    )


def unconstrain(model: StanModel, natural: Floats) -> Floats:
    """Rows of the layout's columns, on Stan's unconstrained scale."""
    backend = _backend(model)
    if re.search(r"\bunit_vector\b", block(model.stan, "parameters")):
        raise InputError(
            "posterior.stan: a unit_vector's value does not determine its unconstrained point. "
            "Declare a plain vector and normalise it in `transformed parameters`."
        )
    return _in_blocks(backend.unconstrain, natural)


def scores(model: StanModel, x: Floats) -> Floats:
    """The gradient of the log density at each unconstrained row."""
    backend = _backend(model)
    return _in_blocks(lambda rows: backend.log_densities_and_scores(rows)[1], x)


def log_density_gradient(model: StanModel) -> Callable[[Floats], tuple[float, Floats]]:
    """The log density, up to a constant, and its gradient at one unconstrained point."""
    backend = _backend(model)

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


def _check_inits(backend: Backend, inits: dict[str, Any]) -> None:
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


def _check_moving(draws: Draws) -> None:
    if not (np.isfinite(draws.x).all() and np.isfinite(draws.scores).all()):
        raise ChainError("its draws or their scores were not finite")
    moved = np.count_nonzero(np.diff(draws.x, axis=0), axis=1) > 0
    if len(moved) * _LEAST_MOVING_SHARE >= 1 and moved.mean() < _LEAST_MOVING_SHARE:
        raise ChainError(f"it moved in only {moved.sum()} of {len(draws.x)} iterations")


def _backend(model: StanModel) -> Backend:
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
