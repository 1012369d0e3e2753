"""`{name}` in a command or a template.

Other braces are left as they are, so JSON and `${VARIABLE}` need no escaping, and `{{name}}`
stands for a literal `{name}`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

from mlcf.simulators.protocol import RunError

_FIELD = r"([^\W\d][\w.-]*)(?:\[(\d+(?:,\d+)*)\])?(?::([<>]?[+ ]?\d*(?:\.\d+)?[deEfgGs]?))?"
_PLACEHOLDER = re.compile(rf"(?<!\$)\{{{_FIELD}\}}")
_ANY = re.compile(rf"{_PLACEHOLDER.pattern}|\{{(\{{{_FIELD}\}})\}}")


def names(text: str) -> list[str]:
    """The names that the text asks for."""
    return [match[1] for match in _ANY.finditer(text) if match[1]]


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Numbers are written at full precision, and an array's with spaces between them."""
    return _ANY.sub(lambda match: match[4] or " ".join(_words(match, values)), text)


def fill_word(word: str, values: Mapping[str, Any]) -> list[str]:
    """As `fill`, but an array that is a whole argument becomes one argument an element."""
    match = _PLACEHOLDER.fullmatch(word)
    return _words(match, values) if match else [fill(word, values)]


def _words(match: re.Match[str], values: Mapping[str, Any]) -> list[str]:
    name, index, form = match.group(1, 2, 3)
    try:
        value = values[name]
        for position in map(int, index.split(",") if index else ()):
            if position == 0:
                raise IndexError("elements are counted from 1")
            value = value[position - 1]
        return _written(value, form)
    except (LookupError, TypeError, ValueError) as error:
        raise RunError(f"could not fill in {match[0]}: {error!r}") from None


def _written(value: Any, form: str | None) -> list[str]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [word for item in value for word in _written(item, form)]
    if value is None or isinstance(value, bool | dict):
        return [json.dumps(value, default=str)]
    return [format(value, form or "")]
