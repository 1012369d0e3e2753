"""Checks of an input's keys and values. Each message starts with the key that is wrong."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats

# By spelling alone, these would get no suggestion, or a wrong one.
_USUAL = {"gaussian": "normal", "int": "integer", "categorical": "choice", "discrete": "choice"}
_USUAL |= {"fixed": "constant", "min": "low", "max": "high", "lower": "low", "upper": "high"}
_USUAL |= {
    "a": "low",
    "b": "high",
    "sigma": "sd",
    "mu": "mean",
    "stdev": "sd",
    "weights": "probabilities",
}


class MistakesError(InputError):
    """Several mistakes, with a message for each."""

    def __init__(self, *messages: str) -> None:
        super().__init__("\n".join(messages))
        self.messages = messages


def check_keys(
    key: str,
    given: Mapping[str, Any],
    required: Sequence[str],
    optional: Sequence[str],
    takes: str,
) -> None:
    """A misspelt key is one mistake, though it is both unknown and missing."""
    free = [name for name in (*required, *optional) if name not in given]
    unknown = [name for name in given if name not in (*required, *optional)]
    missing = [name for name in required if name not in given]
    found = [f"`{key}.{it}` is not a known key.{suggestion(it, free)} {takes}" for it in unknown]
    found += [f"`{key}.{name}` is missing. {takes}" for name in missing[len(unknown) :]]
    if found:
        raise MistakesError(*found)


def suggestion(word: Any, known: Iterable[str]) -> str:
    word, known = str(word).lower(), list(known)
    if word in ("cv", "cov") and "sd" in known:
        return " For a coefficient of variation, write `sd: 10%`."
    close = difflib.get_close_matches(word, known, n=1)
    close = [_USUAL[word]] if _USUAL.get(word) in known else close
    return f" Did you mean {close[0]!r}?" if close else ""


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def number(key: str, value: Any, *, infinite: bool = False) -> float:
    if not is_number(value) or not (abs(value) < 1e308 or (infinite and abs(value) == np.inf)):
        raise InputError(f"`{key}` should be a finite number, not {value!r}.")
    return float(value)


def array(key: str, value: Any, wanted: tuple[int, ...]) -> Floats:
    cells = np.array(value, dtype=object)
    if cells.shape != wanted:
        rows = f"{wanted[0]} lists of " if len(wanted) == 2 else ""
        raise InputError(f"`{key}` should be a list of {rows}{wanted[-1]} numbers.")
    return np.array([number(key, cell) for cell in cells.flat]).reshape(wanted)
