"""The inputs that are stated by lists: a choice, and a multivariate normal."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs.statement.values import array, check_keys, is_number, number

# Thirds typed as 0.33 are meant as thirds.
_ROUNDED_SUM = 0.0101


def choice(
    key: str, given: Mapping[str, Any]
) -> tuple[list[float], list[float] | None, bool, list[Any] | None]:
    """The values' numbers and weights, and how they arrive, as from `numbered`."""
    check_keys(key, given, ["values"], ["probabilities"], "choice takes values, probabilities.")
    values = given["values"]
    if not isinstance(values, list | tuple | range) or not len(values):
        raise InputError(f"`{key}.values` should be a list, such as [clay, sand].")
    numbers, whole, words = numbered(f"{key}.values", list(values))
    if len(set(numbers)) < len(numbers):
        raise InputError(
            f"`{key}.values` has a value twice. List it once, and weigh it by `probabilities`."
        )
    if given.get("probabilities") is None:
        return numbers, None, whole, words
    weights = array(f"{key}.probabilities", given["probabilities"], (len(values),))
    if weights.min() < 0 or abs(weights.sum() - 1) > _ROUNDED_SUM:
        raise InputError(
            f"`{key}.probabilities` should be 0 or more and add up to 1, but add up to "
            f"{weights.sum():g}."
        )
    return numbers, weights.tolist(), whole, words


def numbered(key: str, values: list[Any]) -> tuple[list[float], bool, list[Any] | None]:
    """What stands for each value in a point; whether all are whole; and the words, if any.

    Numbers stand for themselves. Anything else makes all of them words, numbered from 0.
    """
    if all(map(is_number, values)):
        whole = all(isinstance(value, Integral) for value in values)
        if not whole or max(map(abs, values)) <= 2**53:
            return [number(key, value) for value in values], whole, None
    if not all(isinstance(value, str | int | float) for value in values):
        raise InputError(f"`{key}` should hold only numbers, words, true and false.")
    words = list({repr(value): value for value in values}.values())
    places = {repr(word): float(place) for place, word in enumerate(words)}
    return [places[repr(value)] for value in values], False, words


def correlated_normals(key: str, given: Mapping[str, Any]) -> dict[str, Floats]:
    """The mean and the covariance."""
    names = ("mean", "cov") if "cov" in given else ("mean", "sd", "correlation")
    check_keys(
        key, given, names, (), "multivariate_normal takes mean, cov; or mean, sd, correlation."
    )
    if not isinstance(given["mean"], list | tuple) or not given["mean"]:
        raise InputError(f"`{key}.mean` should be a list of numbers, such as [0, 1].")
    size = len(given["mean"])
    mean = array(f"{key}.mean", given["mean"], (size,))
    where = f"{key}.{names[-1]}"
    matrix = array(where, given[names[-1]], (size, size))
    if (np.diag(matrix) <= 0).any():
        raise InputError(f"`{where}` should be above 0 on its diagonal.")
    sd = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sd, sd)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-10):
        raise InputError(f"`{where}` should be symmetric.")
    if np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise InputError(
            f"`{where}` should be positive definite. Weaken the correlations, or drop an input "
            "that the others determine."
        )
    if "sd" in given:
        if not np.allclose(sd, 1):
            raise InputError(f"`{where}` should be 1 on its diagonal. For a covariance, use `cov`.")
        sd = array(f"{key}.sd", given["sd"], (size,))
        if (sd <= 0).any():
            raise InputError(f"`{key}.sd` should be above 0 throughout.")
    # Stored runs are keyed by their points, whose last digits come from this detour.
    factor = np.linalg.cholesky(correlation * np.outer(sd, sd))
    return {"mean": mean, "cov": factor @ factor.T}
