"""YAML as people save it, read without YAML 1.1's surprises."""

from __future__ import annotations

import codecs
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any, ClassVar

import yaml

from mlcf.core.errors import InputError

MAX_BYTES = 1_000_000
MAX_VALUES = 500_000
_TAG = "tag:yaml.org,2002:"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# What word processors and web pages put in place of a space, a minus sign or nothing.
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""})


class _Loader(yaml.SafeLoader):
    """Keys are text and unique, `1e-3` is a number, `010` is ten, and `1:30` is text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        first: [r for r in resolvers if r[0].removeprefix(_TAG) in ("bool", "null", "merge")]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(
                    problem="a key must be a name; put quotes around text with braces",
                    problem_mark=key.start_mark,
                )
            if key.value in lines:
                raise yaml.MarkedYAMLError(
                    problem=f"the key `{key.value}` is on line {lines[key.value]} too; keep one",
                    problem_mark=key.start_mark,
                )
            lines[key.value] = key.start_mark.line + 1
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}


_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_Loader.add_implicit_resolver(_TAG + "int", re.compile(rf"[-+]?{_DIGITS}$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _TAG + "float",
    re.compile(rf"[-+]?(?:(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.inf)$"),
    list("-+.0123456789"),
)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def read_yaml(path: Path) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"The file is over {MAX_BYTES:,} bytes. Is it a campaign file?")
    text = _decode(path.read_bytes()).translate(_LOOKALIKES)
    try:
        content = yaml.load(_without_stray_tabs(text), _Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text)) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"This is not YAML: {str(error).splitlines()[0]}.") from None
    _limit_values(content)
    return content


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        pass
    # A legacy code page cannot be told from another, which matters only outside comments.
    text = raw.decode("utf-8", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if "\ufffd" in re.split(r"(?:^|\s)#", line)[0]:
            raise InputError(f"Line {number} is not UTF-8 text. Save the file as UTF-8.")
    return text


def _without_stray_tabs(text: str) -> str:
    """Tabs after a colon or at a line's end mean a space; as indentation they stay an error."""
    return re.sub(r"(?<=:)\t+|[ \t]+(?=\r?$)|(?<=\S)[ \t]+(?=#)", " ", text, flags=re.MULTILINE)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = [*text.splitlines(), "", ""][number]
    problem = error.problem or "this is not YAML"
    if "\t" in line:
        problem = "YAML takes no tabs; use spaces"
    elif problem.startswith(("expected", "mapping values", "could not find", "found")):
        problem += (
            "; check the indentation, the brackets and the space after each colon,"
            " and put quotes around text that holds braces or colons"
        )
    return f"Line {number + 1}: {problem}.\n    {line.strip()[:200]}".rstrip()


def _limit_values(content: Any) -> None:
    """Aliases let a small file stand for an enormous one."""
    waiting, seen = [content], 0
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict | list):
            waiting.extend(item.values() if isinstance(item, dict) else item)
        seen += 1
        if seen > MAX_VALUES:
            raise InputError(f"The file expands to over {MAX_VALUES:,} values. Remove its aliases.")
