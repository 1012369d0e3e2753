"""The distributions that have keys of our own, each as a family of SciPy with its keywords.

A new one is a function here, whose arguments are its keys, and an entry in `FORMS`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

SciPyForm = tuple[str, dict[str, Any]]

_EULER = 0.5772156649015329
_LARGEST_EXPONENT = 700


class ParameterError(Exception):
    """Its arguments are a key, and what is wrong with that key's value."""


def listed(values: list[float], weights: list[float] | None = None) -> SciPyForm:
    return "listed", {"values": values, "weights": weights}


def _normal(mean: float, sd: float) -> SciPyForm:
    return "norm", {"loc": mean, "scale": sd}


def _uniform(low: float, high: float) -> SciPyForm:
    check_order(low, high)
    return "uniform", {"loc": low, "scale": high - low}


def _uniform_by_moments(mean: float, sd: float) -> SciPyForm:
    return "uniform", {"loc": mean - 3**0.5 * sd, "scale": 12**0.5 * sd}


def _lognormal(mu: float, sigma: float) -> SciPyForm:
    if abs(mu) > _LARGEST_EXPONENT or 2 * (mu + sigma * sigma) > _LARGEST_EXPONENT:
        raise ParameterError(
            "mu",
            f"and `sigma` are the mean and sd of the input's logarithm, so {mu:g} and {sigma:g} "
            "put the input out of range. For its own mean and sd, use the keys `mean` and `sd`.",
        )
    return ("lognorm", {"s": sigma, "scale": math.exp(mu)}) if sigma else listed([math.exp(mu)])


def _lognormal_by_moments(mean: float, sd: float) -> SciPyForm:
    _check_positive(mean=mean)
    variance = math.log1p((sd / mean) ** 2)
    return "lognorm", {"s": math.sqrt(variance), "scale": mean * math.exp(-variance / 2)}


def _gumbel(loc: float, scale: float) -> SciPyForm:
    _check_positive(scale=scale)
    return "gumbel_r", {"loc": loc, "scale": scale}


def _gumbel_by_moments(mean: float, sd: float) -> SciPyForm:
    scale = sd * math.sqrt(6) / math.pi
    return _gumbel(mean - _EULER * scale, scale)


def _weibull(shape: float, scale: float) -> SciPyForm:
    _check_positive(shape=shape, scale=scale)
    return "weibull_min", {"c": shape, "scale": scale}


def _weibull_by_moments(mean: float, sd: float) -> SciPyForm:
    """1 + (sd / mean)² = Γ(1 + 2t) / Γ(1 + t)², with t = 1 / shape, solved by bisection."""
    _check_positive(mean=mean)
    wanted, low, high = math.log1p((sd / mean) ** 2), 0.0, 100.0
    for _ in range(100):
        t = (low + high) / 2
        short = math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) < wanted
        low, high = (t, high) if short else (low, t)
    return _weibull(1 / t, mean / math.gamma(1 + t))


def _gamma(shape: float, scale: float) -> SciPyForm:
    _check_positive(shape=shape, scale=scale)
    return "gamma", {"a": shape, "scale": scale}


def _gamma_by_moments(mean: float, sd: float) -> SciPyForm:
    _check_positive(mean=mean)
    return _gamma((mean / sd) ** 2, sd * (sd / mean))


def _exponential(mean: float) -> SciPyForm:
    _check_positive(mean=mean)
    return "expon", {"scale": mean}


def _triangular(low: float, mode: float, high: float) -> SciPyForm:
    check_order(low, high)
    if not low <= mode <= high:
        raise ParameterError("mode", f"should be from {low:g} to {high:g}, but is {mode:g}.")
    return "triang", {"c": (mode - low) / (high - low), "loc": low, "scale": high - low}


def _loguniform(low: float, high: float) -> SciPyForm:
    if low <= 0:
        raise ParameterError(
            "low", f"should be above 0, but is {low:g}. Give the limit itself, not its logarithm."
        )
    check_order(low, high)
    return "loguniform", {"a": low, "b": high}


def _integer(low: float, high: float) -> SciPyForm:
    for key, value in (("low", low), ("high", high)):
        if value % 1 or abs(value) > 2**53:
            raise ParameterError(key, f"should be a whole number below 2^53, but is {value:g}.")
    if low == high:
        return listed([low])
    check_order(low, high)
    return "randint", {"low": int(low), "high": int(high) + 1}


def check_order(low: float, high: float) -> None:
    if not low < high:
        constant = " For a constant, give the number alone." if low == high else ""
        raise ParameterError("high", f"should be above low ({low:g}), but is {high:g}.{constant}")


def _check_positive(**values: float) -> None:
    for key, value in values.items():
        if not 0 < value < math.inf:
            raise ParameterError(key, f"should be above 0, but is {value:g}.")


FORMS: dict[str, list[Callable[..., SciPyForm]]] = {
    "normal": [_normal],
    "uniform": [_uniform, _uniform_by_moments],
    "lognormal": [_lognormal_by_moments, _lognormal],
    "gumbel": [_gumbel_by_moments, _gumbel],
    "weibull": [_weibull_by_moments, _weibull],
    "gamma": [_gamma_by_moments, _gamma],
    "exponential": [_exponential],
    "triangular": [_triangular],
    "loguniform": [_loguniform],
    "integer": [_integer],
}
