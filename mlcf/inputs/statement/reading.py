"""One input's keys, checked and read. The common distributions are read without loading SciPy.

Each message starts with the key that is wrong.
"""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.core.wording import did_you_mean
from mlcf.inputs.layout import Layout
from mlcf.inputs.statement.families import FORMS, ParameterError, check_order, listed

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
    """A column's law is a family of SciPy, "listed" or "frozen", cut at the limits."""

    family: str
    keywords: dict[str, Any]
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Statement:
    """An input is stated by a law for each column, or by one for a multivariate normal."""

    key: str
    laws: list[Law]
    shape: tuple[int, ...] = ()
    whole: bool = False
    words: list[Any] | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)

    @property
    def varies(self) -> bool:
        return any(law.family != "listed" or len(law.keywords["values"]) > 1 for law in self.laws)

    @property
    def discrete(self) -> bool:
        return self.whole or all(law.family == "listed" for law in self.laws)


def layout_of(inputs: Mapping[str, Statement]) -> Layout:
    return Layout(
        {name: statement.shape for name, statement in inputs.items()},
        tuple(name for name, statement in inputs.items() if statement.whole),
        {
            name: statement.words
            for name, statement in inputs.items()
            if statement.words is not None
        },
    )


def is_constant(given: Any) -> bool:
    """Say whether this can only be a constant. A list, for one, may be meant as a range."""
    if isinstance(given, str):
        return bool(_WORD.fullmatch(given)) and given.lower() not in (*_OURS, *_ALIASES, "gaussian")
    return is_number(given) or isinstance(given, bool | np.bool_)


def read_input(key: str, given: Any) -> Statement:
    """Read a mapping of keys, a constant or a frozen SciPy distribution."""
    if is_constant(given):
        given = {"distribution": "constant", "value": given}
    if not isinstance(given, Mapping):
        return _frozen(key, given)
    keys = {name: _plain(value) for name, value in given.items()}
    if "distribution" not in keys:
        raise InputError(f"`{key}.distribution` is missing. Add one, such as normal or uniform.")
    name, shape = str(keys.pop("distribution")).strip().lower(), _shape(key, keys.get("size"))
    if name == NORMALS:
        normals = _correlated_normals(key, keys)
        return Statement(key, [Law(NORMALS, normals)], (len(normals["mean"]),))
    keys.pop("size", None)
    if name == "choice":
        numbers, weights, whole, words = _choice(key, keys)
        laws = [Law(*listed(numbers, weights))] * math.prod(shape)
        return Statement(key, laws, shape, whole, words)
    shape, elements = _elements(key, keys, shape)
    if name == "constant":
        check_keys(key, keys, ["value"], (), "A constant takes `value`.")
        numbers, whole, words = _numbered(f"{key}.value", [entry["value"] for entry in elements])
        laws = [Law(*listed([entry])) for entry in numbers]
    else:
        try:
            laws, words = [_law(key, name, element) for element in elements], None
        except ParameterError as error:
            raise InputError("`{}.{}` {}".format(key, *error.args)) from None
        whole = name == "integer" or (name not in FORMS and _counts(name, elements))
    return Statement(key, laws * (math.prod(shape) // len(laws)), shape, whole, words, keys)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _shape(key: str, size: Any) -> tuple[int, ...]:
    shape = () if size is None else size if isinstance(size, list | tuple) else (size,)
    if not all(is_number(length) and length >= 1 and length % 1 == 0 for length in shape):
        raise InputError(f"`{key}.size` should be a whole number above 0, not {size!r}.")
    if math.prod(shape) > MOST_COLUMNS:
        raise InputError(f"`{key}.size` should be at most {MOST_COLUMNS:,}, not {size!r}.")
    return tuple(map(int, shape))


def _elements(
    key: str, keys: dict[str, Any], shape: tuple[int, ...]
) -> tuple[tuple[int, ...], list[dict[str, Any]]]:
    """Return the shape and each element's keys if some are lists, or else one set for all."""
    arrays = {
        n: np.array(value, dtype=object)
        for n, value in keys.items()
        if isinstance(value, list | tuple)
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
    return shape, [
        keys | {name: value.flat[i] for name, value in arrays.items()} for i in range(count)
    ]


def _law(key: str, name: str, given: dict[str, Any]) -> Law:
    name = _ALIASES.get(name, name) if "mean" in given else name
    if name not in FORMS or (name in ("gamma", "loguniform") and "a" in given):
        return _scipy_law(key, name, given)
    forms = {tuple(inspect.signature(form).parameters): form for form in FORMS[name]}
    own = max(forms, key=lambda keys: len(given.keys() & keys) / len(keys))
    takes = f"{name} takes {'; or '.join(', '.join(keys) for keys in forms)}."
    check_keys(key, given, own, _LIMITS, takes)
    values = _numbers(key, given, infinite=set(_LIMITS) - set(own))
    limits = {limit: values.pop(limit) for limit in _LIMITS if limit in values and limit not in own}
    try:
        law = listed([values["mean"]]) if values.get("sd") == 0 else forms[own](**values)
        return _cut(Law(*law), limits)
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
        known = [name for name, entry in vars(stats).items() if isinstance(entry, kinds)]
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
    limits = {entry: values.pop(entry) for entry in _LIMITS if entry in values and entry not in own}
    if np.isnan(family.support(**values)).any():
        raise InputError(
            f"`{key}` is wrong, as {name} is not defined for {values}. The help of "
            f"scipy.stats.{name} gives each parameter's range."
        )
    return _cut(Law(name, values), limits)


def _counts(name: str, elements: list[dict[str, Any]]) -> bool:
    """Say whether this family of SciPy gives whole numbers."""
    if name in _ALIASES:
        return False
    from scipy import stats

    unshifted = all(element.get("loc", 0) % 1 == 0 for element in elements)
    return isinstance(getattr(stats, name), stats.rv_discrete) and unshifted


def _frozen(key: str, given: Any) -> Statement:
    from scipy import stats

    from mlcf.inputs.statement.frozen import as_frozen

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


# Thirds typed as 0.33 are meant as thirds.
_ROUNDED_SUM = 0.0101


def _choice(
    key: str, given: Mapping[str, Any]
) -> tuple[list[float], list[float] | None, bool, list[Any] | None]:
    """Return the values' numbers and weights, and how they arrive, as `_numbered` does."""
    check_keys(key, given, ["values"], ["probabilities"], "choice takes values, probabilities.")
    values = given["values"]
    if not isinstance(values, list | tuple | range) or not len(values):
        raise InputError(f"`{key}.values` should be a list, such as [clay, sand].")
    numbers, whole, words = _numbered(f"{key}.values", list(values))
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


def _numbered(key: str, values: list[Any]) -> tuple[list[float], bool, list[Any] | None]:
    """Return the number that stands for each value, whether all are whole, and any words.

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


def _correlated_normals(key: str, given: Mapping[str, Any]) -> dict[str, Floats]:
    """Read the mean and the covariance."""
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
    """This holds several mistakes, with a message for each."""

    def __init__(self, *messages: str) -> None:
        super().__init__("\n".join(messages))
        self.messages = messages


def messages_of(error: InputError) -> Sequence[str]:
    return getattr(error, "messages", [str(error)])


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
    mistakes = [
        f"`{key}.{extra}` is not a known key.{suggestion(extra, free)} {takes}" for extra in unknown
    ]
    mistakes += [f"`{key}.{name}` is missing. {takes}" for name in missing[len(unknown) :]]
    if mistakes:
        raise MistakesError(*mistakes)


def suggestion(word: Any, known: Iterable[str]) -> str:
    word, known = str(word).lower(), list(known)
    if word in ("cv", "cov") and "sd" in known:
        return " For a coefficient of variation, write `sd: 10%`."
    return did_you_mean(_USUAL[word] if _USUAL.get(word) in known else word, known)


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
