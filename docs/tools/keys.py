"""Write the tables of docs/config.md from the docstrings of the campaign file's keys."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from mlcf.config import keys

PAGE = Path(__file__).parents[1] / "config.md"
TABLE = re.compile(r"(?s)<!-- keys of (\w+), from the code -->\n.*?<!-- end -->")
# mlcf fills these keys in itself.
_HIDDEN = {"spellings", "read"}


def with_tables(page: str) -> str:
    """The page, with each marked table written anew."""
    return TABLE.sub(lambda found: _table(found[1]), page)


def _table(section: str) -> str:
    rows = [
        f"| `{name}` | {_default(field)} | {_meaning(field)} |"
        for name, field in getattr(keys, section).model_fields.items()
        if name not in _HIDDEN
    ]
    head = [f"<!-- keys of {section}, from the code -->", "", "| Key | Default | Meaning |"]
    return "\n".join([*head, "|---|---|---|", *rows, "", "<!-- end -->"])


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "Required"
    if isinstance(field.default, str | int | float):
        return _as_typed(field.default)
    return ""


def _meaning(field: FieldInfo) -> str:
    assert field.description, "Every key needs a docstring."
    text = " ".join(field.description.split())
    choices = [_as_typed(it) for it in _choices(field.annotation)]
    if len(choices) > 1 and not all(it in text for it in choices):
        text += f" Choose {', '.join(choices[:-1])} or {choices[-1]}."
    return text


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _as_typed(value: Any) -> str:
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
