"""The classic slips, which state a valid distribution but not the one that was meant."""

from __future__ import annotations

import math
from typing import Any

from mlcf.core.errors import InputError, pointer
from mlcf.inputs.statement.reading import Statement

# No one cuts a normal distribution this many standard deviations out on purpose.
_FAR = 8
_LITTLE_KEPT = 1e-6
_OWN_LIMITS = "To cut at limits in the input's own unit, use the keys `low` and `high`"


def check_limits(given: Any, low: float, high: float) -> None:
    """Refuse limits that cannot have been meant as they would be read."""
    name, values = given.dist.name, _parameters(given)
    if name == "truncnorm" and (values["a"] > _FAR or values["b"] < -_FAR):
        raise InputError(f"is far from its `loc`. {_counted_in_sd(given, values)}")
    unscaled = (values["loc"], values["scale"]) == (0, 1) and given.support() == (0, 1)
    if unscaled and (-math.inf < low < 0 or 1 < high < math.inf or (low >= 1)):
        raise InputError(
            f"runs from 0 to 1, and `low` and `high` only cut it. To stretch {name} over that "
            "range, give `loc` (its lower end) and `scale` (its width)."
        )


def doubt(statement: Statement, given: Any) -> str | None:
    """Of a continuous distribution, frozen or cut."""
    key, whole = statement.key, getattr(given, "whole", given)
    name, values = whole.dist.name, _parameters(whole)
    if name == "lognorm" and (found := of_lognormal(statement, values)):
        return found
    if name == "truncnorm" and _are_limits(**values):
        return f"`{key}` may not be what you meant. {_counted_in_sd(whole, values)}" + pointer(
            "unlikely-input"
        )
    if name in ("truncexpon", "truncweibull_min") and _is_limit(values):
        low, high = whole.support()
        return (
            f"`{key}` runs from {low:.4g} to {high:.4g}, because SciPy counts the limits of {name} "
            f"in units of `scale`. {_OWN_LIMITS} with exponential or weibull."
            + pointer("unlikely-input")
        )
    if given is not whole and given.kept < _LITTLE_KEPT:
        return (
            f"`{key}` has only {given.kept:.1g} of its probability between `low` and `high`. They "
            "are in the input's own unit, not in standard deviations: check them."
            + pointer("unlikely-input")
        )
    return None


def of_lognormal(statement: Statement, values: dict[str, float]) -> str | None:
    """Few quantities are as large as e⁴⁰, and few large ones are uncertain by a factor of e."""
    key, mu, sigma = statement.key, math.log(values.get("scale", 1)), values["s"]
    if "mean" in statement.keys or not (
        mu > 40 or (mu >= 8 and sigma >= 1) or (mu >= 2 * sigma >= 3)
    ):
        return None
    return (
        f"`{key}` has a median of {math.exp(mu):.3g}, as its logarithm has the mean {mu:.4g} "
        f"(`mu`) and the sd {sigma:.4g} (`sigma`). If those are the input's own mean and sd, give "
        "them as `mean` and `sd`. Stating it by those keys also ends this warning."
        + pointer("unlikely-input")
    )


def _are_limits(a: float, b: float, loc: float, scale: float) -> bool:
    """Whether a and b make sense as the limits themselves, and little as they are read."""
    if (loc, scale) == (0, 1) or not a - 3 * scale <= loc <= b + 3 * scale:
        return False
    one_sided = (a >= 0 and loc > 0) or (b <= 0 and loc < 0)
    return one_sided or b - a < 1 or any(_FAR < abs(end) < math.inf for end in (a, b))


def _is_limit(values: dict[str, float]) -> bool:
    """Whether `b` cuts so far out that it cuts nothing."""
    far = values.get("c", 1) * math.log(values["b"]) > math.log(_FAR**2 / 2)
    return far and values["scale"] != 1 and values["b"] < math.inf


def _counted_in_sd(given: Any, values: dict[str, float]) -> str:
    low, high = given.support()
    return (
        f"SciPy's `a` and `b` count standard deviations from `loc`, so {values['a']:g} and "
        f"{values['b']:g} make it run from {low:.4g} to {high:.4g}. {_OWN_LIMITS} with "
        "`distribution: normal`."
    )


def _parameters(given: Any) -> dict[str, float]:
    names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {"loc": 0, "scale": 1} | dict(zip(names, given.args, strict=False)) | given.kwds
