"""One input's keys, checked and read. The common distributions are read without loading SciPy."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.inputs.layout import Layout
from mlcf.inputs.statement import lists
from mlcf.inputs.statement.families import FORMS, ParameterError, check_order, listed
from mlcf.inputs.statement.values import MistakesError, check_keys, is_number, number, suggestion

MOST_COLUMNS = 1000
NORMALS = "multivariate_normal"
_OURS = (*FORMS, "choice", "constant", NORMALS)
_LIMITS = ("low", "high")
# These of SciPy's names take our keys too.
_ALIASES = {
    "norm": "normal",
    "lognorm": "lognormal",
    "gumbel_r": "gumbel",
    "weibull_min": "weibull",
}
_WORD = re.compile(r"[^\W\d][\w./-]*")
_SHARE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


@dataclass(frozen=True, eq=False)
class Law:
    """One column's distribution: a family of SciPy, "listed" or "frozen", cut at the limits."""

    family: str
    keywords: dict[str, Any]
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Statement:
    """An input as `key` states it: a law for each column, or one for a multivariate normal."""

    key: str
    laws: list[Law]
    shape: tuple[int, ...] = ()
    whole: bool = False
    words: list[Any] | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)

    @property
    def varies(self) -> bool:
        return any(it.family != "listed" or len(it.keywords["values"]) > 1 for it in self.laws)

    @property
    def discrete(self) -> bool:
        return self.whole or all(law.family == "listed" for law in self.laws)


def layout_of(inputs: Mapping[str, Statement]) -> Layout:
    return Layout(
        {name: it.shape for name, it in inputs.items()},
        tuple(name for name, it in inputs.items() if it.whole),
        {name: it.words for name, it in inputs.items() if it.words is not None},
    )


def is_constant(given: Any) -> bool:
    """Whether this can only be a constant. A list may be meant as a range, and so on."""
    if isinstance(given, str):
        return bool(_WORD.fullmatch(given)) and given.lower() not in (*_OURS, *_ALIASES, "gaussian")
    return is_number(given) or isinstance(given, bool | np.bool_)


def read_input(key: str, given: Any) -> Statement:
    """From a mapping of keys, a constant or a frozen SciPy distribution."""
    if is_constant(given):
        given = {"distribution": "constant", "value": given}
    if not isinstance(given, Mapping):
        return _frozen(key, given)
    keys = {name: _plain(value) for name, value in given.items()}
    if "distribution" not in keys:
        raise InputError(f"`{key}.distribution` is missing. Add one, such as normal or uniform.")
    name, shape = str(keys.pop("distribution")).strip().lower(), _shape(key, keys.get("size"))
    if name == NORMALS:
        normals = lists.correlated_normals(key, keys)
        return Statement(key, [Law(NORMALS, normals)], (len(normals["mean"]),))
    keys.pop("size", None)
    if name == "choice":
        numbers, weights, whole, words = lists.choice(key, keys)
        laws = [Law(*listed(numbers, weights))] * math.prod(shape)
        return Statement(key, laws, shape, whole, words)
    shape, elements = _elements(key, keys, shape)
    if name == "constant":
        check_keys(key, keys, ["value"], (), "A constant takes `value`.")
        numbers, whole, words = lists.numbered(f"{key}.value", [it["value"] for it in elements])
        laws = [Law(*listed([it])) for it in numbers]
    else:
        laws, words = [_law(key, name, element) for element in elements], None
        whole = name == "integer" or (name not in FORMS and _counts(name, elements))
    return Statement(key, laws * (math.prod(shape) // len(laws)), shape, whole, words, keys)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _shape(key: str, size: Any) -> tuple[int, ...]:
    shape = () if size is None else size if isinstance(size, list | tuple) else (size,)
    if not all(is_number(it) and it >= 1 and it % 1 == 0 for it in shape):
        raise InputError(f"`{key}.size` should be a whole number above 0, not {size!r}.")
    if math.prod(shape) > MOST_COLUMNS:
        raise InputError(f"`{key}.size` should be at most {MOST_COLUMNS:,}, not {size!r}.")
    return tuple(map(int, shape))


def _elements(
    key: str, keys: dict[str, Any], shape: tuple[int, ...]
) -> tuple[tuple[int, ...], list[dict[str, Any]]]:
    """The keys of each element, if some are lists; else one set of keys for all."""
    arrays = {
        n: np.array(it, dtype=object) for n, it in keys.items() if isinstance(it, list | tuple)
    }
    for name, values in arrays.items():
        if not shape and name != "value":
            raise InputError(
                f"`{key}.{name}` should be one number. If it has one for each element of a vector, "
                f"add `size: {len(values)}`."
            )
        if values.shape != (shape := shape or values.shape) or not values.size:
            raise InputError(f"`{key}.{name}` should be one number, or one for each element.")
    count = math.prod(shape) if arrays else 1
    return shape, [keys | {name: it.flat[i] for name, it in arrays.items()} for i in range(count)]


def _law(key: str, name: str, given: dict[str, Any]) -> Law:
    name = _ALIASES.get(name, name) if "mean" in given else name
    if name not in FORMS or (name in ("gamma", "loguniform") and "a" in given):
        return _scipy_law(key, name, given)
    forms = {tuple(inspect.signature(form).parameters): form for form in FORMS[name]}
    own = max(forms, key=lambda keys: len(given.keys() & keys) / len(keys))
    takes = f"{name} takes {'; or '.join(', '.join(keys) for keys in forms)}."
    check_keys(key, given, own, _LIMITS, takes)
    values = _numbers(key, given, infinite=set(_LIMITS) - set(own))
    limits = {it: values.pop(it) for it in _LIMITS if it in values and it not in own}
    try:
        found = listed([values["mean"]]) if values.get("sd") == 0 else forms[own](**values)
        return _cut(Law(*found), limits)
    except ParameterError as error:
        raise InputError("`{}.{}` {}".format(key, *error.args)) from None
    except OverflowError:
        raise InputError(f"`{key}` has a spread that is out of range. Correct it.") from None


def _numbers(key: str, given: dict[str, Any], infinite: set[str]) -> dict[str, float]:
    values, mistakes = {}, []
    for name, value in given.items():
        try:
            if name == "sd" and (share := _SHARE.fullmatch(str(value))):
                mean = given["mean"] if is_number(given["mean"]) else 1
                if not mean:
                    raise InputError(f"`{key}.sd` is a share of a mean of 0. Give it as a number.")
                value = float(share[1]) * abs(mean) / 100
            values[name] = number(f"{key}.{name}", value, infinite=name in infinite)
            if name in ("sd", "sigma") and value < 0:
                raise InputError(f"`{key}.{name}` should be 0 or more, but is {value:g}.")
        except InputError as error:
            mistakes.append(str(error))
    if mistakes:
        raise MistakesError(*mistakes)
    return values


def _cut(law: Law, limits: dict[str, Any]) -> Law:
    law = replace(law, **limits)
    check_order(law.low, law.high)
    return law


def _scipy_law(key: str, name: str, given: dict[str, Any]) -> Law:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    if not isinstance(family := getattr(stats, name, None), kinds):
        known = [name for name, it in vars(stats).items() if isinstance(it, kinds)]
        hint = suggestion(name, _OURS) or suggestion(name, known)
        raise InputError(
            f"`{key}.distribution` is {name!r}, which is unknown.{hint} Use {', '.join(_OURS)} or "
            "a distribution of scipy.stats."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    own = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    check_keys(key, given, shapes, [*own, *_LIMITS], f"{name} takes {', '.join(own)}.")
    open_ended = {*_LIMITS, *(shapes if name == "truncnorm" else ())}
    values = _numbers(key, given, infinite=open_ended)
    limits = {it: values.pop(it) for it in _LIMITS if it in values and it not in own}
    if np.isnan(family.support(**values)).any():
        raise InputError(
            f"`{key}` is wrong, as {name} is not defined for {values}. The help of "
            f"scipy.stats.{name} gives each parameter's range."
        )
    try:
        return _cut(Law(name, values), limits)
    except ParameterError as error:
        raise InputError("`{}.{}` {}".format(key, *error.args)) from None


def _counts(name: str, elements: list[dict[str, Any]]) -> bool:
    """Whether this family of SciPy gives whole numbers."""
    if name in _ALIASES:
        return False
    from scipy import stats

    unshifted = all(element.get("loc", 0) % 1 == 0 for element in elements)
    return isinstance(getattr(stats, name), stats.rv_discrete) and unshifted


def _frozen(key: str, given: Any) -> Statement:
    from scipy import stats

    from mlcf.inputs.statement.variables import as_frozen

    if hasattr(given, "cov_object"):
        normals = {"mean": given.mean, "cov": given.cov}
        return Statement(key, [Law(NORMALS, normals)], (len(given.mean),))
    given = as_frozen(given)
    if not isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"`{key}` should be a frozen distribution of scipy.stats such as stats.norm(0, 1), "
            "keys such as {'distribution': 'normal', 'mean': 0, 'sd': 1}, or a constant, not "
            f"{type(given).__name__}."
        )
    if any(np.ndim(value) for value in (*given.args, *given.kwds.values())):
        raise InputError(f"`{key}` has arrays as parameters. Give one distribution for each input.")
    whole = isinstance(given.dist, stats.rv_discrete) and not np.any(
        np.append(getattr(given.dist, "xk", 0), given.median()) % 1
    )
    return Statement(key, [Law("frozen", {"distribution": given})], whole=whole)
