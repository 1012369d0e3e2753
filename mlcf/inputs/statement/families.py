"""The distributions that have keys of our own, and the classic slips in stating one.

A new distribution is a function here, whose arguments are its keys, and an entry in `FORMS`. A slip
states a valid distribution, but not the one that was meant.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mlcf.core.errors import Diagnostic, InputError

if TYPE_CHECKING:
    from mlcf.inputs.statement.reading import Statement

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


# No one cuts a normal distribution this many standard deviations out on purpose.
_FAR = 8
_LITTLE_KEPT = 1e-6
_OWN_LIMITS = "To cut at limits in the input's own unit, use the keys `low` and `high`"


def check_limits(given: Any, low: float, high: float) -> None:
    """Refuse limits that cannot have been meant as they would be read."""
    name, values = given.dist.name, parameters_of(given)
    if name == "truncnorm" and (values["a"] > _FAR or values["b"] < -_FAR):
        raise InputError(f"is far from its `loc`. {_counted_in_sd(given, values)}")
    unscaled = (values["loc"], values["scale"]) == (0, 1) and given.support() == (0, 1)
    if unscaled and (-math.inf < low < 0 or 1 < high < math.inf or (low >= 1)):
        raise InputError(
            f"runs from 0 to 1, and `low` and `high` only cut it. To stretch {name} over that "
            "range, give `loc` (its lower end) and `scale` (its width)."
        )


def likely_slip(statement: Statement, given: Any) -> str | None:
    """Warn of a continuous distribution, frozen or cut, that is probably not what was meant."""
    key, whole = statement.key, getattr(given, "whole", given)
    name, values = whole.dist.name, parameters_of(whole)
    if name == "lognorm" and (warning := lognormal_slip(statement, values)):
        return warning
    if name == "truncnorm" and _are_limits(**values):
        return Diagnostic(
            "unlikely-input", f"`{key}` may not be what you meant. {_counted_in_sd(whole, values)}"
        )
    if name in ("truncexpon", "truncweibull_min") and _is_limit(values):
        low, high = whole.support()
        return Diagnostic(
            "unlikely-input",
            f"`{key}` runs from {low:.4g} to {high:.4g}, because SciPy counts the limits of {name} "
            f"in units of `scale`. {_OWN_LIMITS} with exponential or weibull.",
        )
    if given is not whole and given.kept < _LITTLE_KEPT:
        return Diagnostic(
            "unlikely-input",
            f"`{key}` has only {given.kept:.1g} of its probability between `low` and `high`. They "
            "are in the input's own unit, not in standard deviations: check them.",
        )
    return None


def lognormal_slip(statement: Statement, values: dict[str, float]) -> str | None:
    """Few quantities are as large as e⁴⁰, and few large ones are uncertain by a factor of e."""
    key, mu, sigma = statement.key, math.log(values.get("scale", 1)), values["s"]
    if "mean" in statement.keys or not (
        mu > 40 or (mu >= 8 and sigma >= 1) or (mu >= 2 * sigma >= 3)
    ):
        return None
    return Diagnostic(
        "unlikely-input",
        f"`{key}` has a median of {math.exp(mu):.3g}, as its logarithm has the mean {mu:.4g} "
        f"(`mu`) and the sd {sigma:.4g} (`sigma`). If those are the input's own mean and sd, give "
        "them as `mean` and `sd`. Stating it by those keys also ends this warning.",
    )


def _are_limits(a: float, b: float, loc: float, scale: float) -> bool:
    """Say whether a and b make sense as the limits themselves, and little as they are read."""
    if (loc, scale) == (0, 1) or not a - 3 * scale <= loc <= b + 3 * scale:
        return False
    one_sided = (a >= 0 and loc > 0) or (b <= 0 and loc < 0)
    return one_sided or b - a < 1 or any(_FAR < abs(end) < math.inf for end in (a, b))


def _is_limit(values: dict[str, float]) -> bool:
    """Say whether `b` cuts so far out that it cuts nothing."""
    far = values.get("c", 1) * math.log(values["b"]) > math.log(_FAR**2 / 2)
    return far and values["scale"] != 1 and values["b"] < math.inf


def _counted_in_sd(given: Any, values: dict[str, float]) -> str:
    low, high = given.support()
    return (
        f"SciPy's `a` and `b` count standard deviations from `loc`, so {values['a']:g} and "
        f"{values['b']:g} make it run from {low:.4g} to {high:.4g}. {_OWN_LIMITS} with "
        "`distribution: normal`."
    )


def parameters_of(given: Any) -> dict[str, float]:
    names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0, "scale": 1} | dict(zip(names, given.args, strict=False)) | given.kwds
