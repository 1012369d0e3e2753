"""A campaign's stated inputs, checked and turned into SciPy's distributions."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats

_KEYS = {"normal": ("mean", "sd"), "uniform": ("low", "high"), "lognormal": ("mu", "sigma")}
_CORRELATED = "multivariate_normal"
_LARGEST_EXPONENT = 700
# By spelling alone, these would get a suggestion of another distribution.
_USUAL_NAMES = {"gaussian": "normal", "weibull": "weibull_min", "gumbel": "gumbel_r"}


def shape(distribution: str, parameters: dict[str, Any]) -> tuple[int, ...]:
    """The shape of the value that the simulator gets."""
    return (len(parameters["mean"]),) if distribution == _CORRELATED else ()


def check(name: str, distribution: str, parameters: dict[str, Any]) -> None:
    """Refuse what `freeze` would. The common distributions are checked without loading SciPy."""
    _scipy_form(f"inputs.{name}", distribution, parameters)


def freeze(name: str, distribution: str, parameters: dict[str, Any]) -> Any:
    """The frozen `scipy.stats` distribution of the input `name`."""
    from scipy import stats

    family, keywords = _scipy_form(f"inputs.{name}", distribution, parameters)
    if family == _CORRELATED:
        # Given a matrix, SciPy takes inputs on very different scales for a singular one.
        factor = np.linalg.cholesky(keywords["cov"])
        keywords["cov"] = stats.Covariance.from_cholesky(factor)
    return getattr(stats, family)(**keywords)


def _scipy_form(key: str, distribution: str, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if distribution == _CORRELATED:
        return distribution, _correlated(key, given)
    if distribution not in _KEYS:
        return distribution, _from_scipy(key, distribution, given)

    names = _KEYS[distribution]
    _check_keys(key, distribution, given, names)
    first, second = (_number(f"{key}.{name}", given[name]) for name in names)
    if distribution == "uniform":
        if not 0 < second - first < math.inf:
            raise InputError(f"{key}.high: should be above low ({first:g}), but is {second:g}")
        return "uniform", {"loc": first, "scale": second - first}
    if second <= 0:
        raise InputError(
            f"{key}.{names[1]}: should be above 0, but is {second:g}. "
            "Put a value that does not vary in `levels`."
        )
    if distribution == "normal":
        return "norm", {"loc": first, "scale": second}
    if abs(first) > _LARGEST_EXPONENT:
        raise InputError(f"{key}.mu: exp({first:g}) is out of range; give the logarithm's mean")
    return "lognorm", {"s": second, "scale": math.exp(first)}


def _from_scipy(key: str, distribution: str, given: dict[str, Any]) -> dict[str, float]:
    from scipy import stats

    family = getattr(stats, distribution, None)
    if isinstance(family, stats.rv_discrete):
        raise InputError(f"{key}.distribution: {distribution} is discrete; use a continuous one")
    if not isinstance(family, stats.rv_continuous):
        known = [name for name, it in vars(stats).items() if isinstance(it, stats.rv_continuous)]
        raise InputError(
            f"{key}.distribution: {distribution!r} is unknown."
            f"{_suggestion(distribution, [*_KEYS, _CORRELATED, *known])} Use normal, uniform, "
            f"lognormal, {_CORRELATED} or a continuous distribution of scipy.stats."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    _check_keys(key, distribution, given, shapes, optional=("loc", "scale"))
    ends = shapes if distribution == "truncnorm" else []
    open_ends = {name: given[name] for name in ends if given[name] in (-math.inf, math.inf)}
    keywords = {
        name: open_ends.get(name) or _number(f"{key}.{name}", value)
        for name, value in given.items()
    }
    if np.isnan(family.support(**keywords)).any():
        raise InputError(
            f"{key}: {distribution} is not defined for {keywords}. "
            f"The help of scipy.stats.{distribution} gives each parameter's range."
        )
    return keywords


def _correlated(key: str, given: dict[str, Any]) -> dict[str, Floats]:
    names = ("mean", "cov") if "cov" in given else ("mean", "sd", "correlation")
    _check_keys(key, _CORRELATED, given, names)
    if not isinstance(given["mean"], list | tuple) or not given["mean"]:
        raise InputError(f"{key}.mean: should be a list of numbers, such as [0, 1]")
    size = len(given["mean"])
    mean = _array(f"{key}.mean", given["mean"], (size,))
    where = f"{key}.{names[-1]}"
    matrix = _array(where, given[names[-1]], (size, size))
    if (np.diag(matrix) <= 0).any():
        raise InputError(f"{where}: its diagonal should be above 0")
    sd = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sd, sd)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-10):
        raise InputError(f"{where}: should be symmetric")
    if np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise InputError(
            f"{where}: should be positive definite. Weaken the correlations, or drop an input "
            "that the others determine."
        )
    if "sd" in given:
        if not np.allclose(sd, 1):
            raise InputError(f"{where}: its diagonal should be 1; for a covariance, use `cov`")
        sd = _array(f"{key}.sd", given["sd"], (size,))
        if (sd <= 0).any():
            raise InputError(f"{key}.sd: each should be above 0")
    return {"mean": mean, "cov": correlation * np.outer(sd, sd)}


def _check_keys(
    key: str,
    distribution: str,
    given: dict[str, Any],
    required: Sequence[str],
    optional: Sequence[str] = (),
) -> None:
    allowed = [*required, *optional]
    takes = f"{distribution} takes {', '.join(allowed)}."
    for name in given:
        if name not in allowed:
            raise InputError(f"{key}.{name}: unknown key.{_suggestion(name, allowed)} {takes}")
    for name in required:
        if name not in given:
            raise InputError(f"{key}.{name}: missing. {takes}")


def _suggestion(word: str, known: Iterable[str]) -> str:
    word = str(word).lower()
    close = difflib.get_close_matches(_USUAL_NAMES.get(word, word), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def _number(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise InputError(f"{key}: should be a finite number, not {value!r}")
    return float(value)


def _array(key: str, value: Any, wanted: tuple[int, ...]) -> Floats:
    cells = np.array(value, dtype=object)
    if cells.shape != wanted:
        rows = f"{wanted[0]} lists of " if len(wanted) == 2 else ""
        raise InputError(f"{key}: should be a list of {rows}{wanted[0]} numbers")
    return np.array([_number(key, cell) for cell in cells.flat]).reshape(wanted)
