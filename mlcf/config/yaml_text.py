"""YAML as people save it, with the line and the spelling of each value.

No library's own rules will do. Campaign files read `off` as YAML 1.1 does and `010` as YAML 1.2
does, and unlike both, they keep `0x10` and dates as text.
"""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import yaml

from mlcf.core.errors import InputError

MAX_BYTES = 1_000_000
MAX_VALUES = 500_000
_TAG = "tag:yaml.org,2002:"
# What word processors and web pages put in place of a space, a minus sign or nothing.
_LOOKALIKES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""})
# Tabs after a colon or at a line's end mean a space; as indentation they stay an error.
_STRAY_BLANKS = re.compile(r"(?<=:)\t+|[ \t]+(?=\r?$)|(?<=\S)[ \t]+(?=#)", re.MULTILINE)

Place = tuple[str | int, ...]


class _Loader(yaml.SafeLoader):
    """Keys are text and unique, `1e-3` is a number, `010` is ten, and `1:30` is text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        first: [r for r in resolvers if r[0].removeprefix(_TAG) in ("bool", "null", "merge")]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.repeated: list[tuple[int, str]] = []

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(
                    problem="a key must be a name; put quotes around text with braces",
                    problem_mark=key.start_mark,
                )
            if key.value in lines:
                problem = f"the key `{key.value}` is on line {lines[key.value]} too; keep one."
                self.repeated.append((key.start_mark.line + 1, problem))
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


@dataclass(frozen=True)
class Document:
    """A file's `content`, and the line and the message of each key that is `repeated`.

    Content that comes from no file has neither lines nor spellings.
    """

    content: Any
    repeated: list[tuple[int, str]] = field(default_factory=list)
    text: str = ""
    root: yaml.Node | None = None

    def changed_to(self, content: Any) -> Document:
        """With other content. What differs from the file's has no line and no spelling."""
        return replace(self, content=content, root=_unchanged(self.root, self.content, content))

    def line(self, key: str) -> int | None:
        """Of as much of a key such as `levels[1].cells` as the file has. More text may follow."""
        line, node, rest = None, self.root, f".{key}"
        while True:
            steps = [
                (len(step), number, label.start_mark.line + 1, child)
                for number, (name, label, child) in enumerate(_children(node))
                if rest.startswith(step := _step(name)) and not re.match(r"\w", rest[len(step) :])
            ]
            if not steps:
                return line
            length, _, line, node = max(steps)
            rest = rest[length:]

    def typed(self, place: Place) -> str | None:
        """The text of a single value, as it stands in the file but for its quotes."""
        node = self.root
        for part in place:
            node = {name: child for name, _, child in _children(node)}.get(part)
        if not isinstance(node, yaml.ScalarNode):
            return None
        if node.style:
            start, end = (self._unsqueezed(it.index) for it in (node.start_mark, node.end_mark))
            with contextlib.suppress(yaml.YAMLError):
                return str(yaml.load(f"key: {self.text[start:end]}", yaml.BaseLoader)["key"])
        return str(node.value)

    def _unsqueezed(self, position: int) -> int:
        """Where a position was before stray blanks were each cut to one space."""
        for blanks in _STRAY_BLANKS.finditer(self.text):
            if blanks.start() >= position:
                break
            position += len(blanks[0]) - 1
        return position


def key_of(place: Place) -> str:
    """As messages write it: `levels[1].cells`."""
    return "".join(map(_step, place)).removeprefix(".")


def _step(part: str | int) -> str:
    return f"[{part}]" if isinstance(part, int) else f".{part}"


def read_document(path: Path) -> Document:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"The file is over {MAX_BYTES:,} bytes. Is it a campaign file?")
    text = _decode(path.read_bytes()).translate(_LOOKALIKES)
    try:
        loader = _Loader(_STRAY_BLANKS.sub(" ", text))
        root = loader.get_single_node()
        content = None if root is None else loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text)) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"This is not YAML: {str(error).splitlines()[0]}.") from None
    _limit_values(content)
    return Document(content, loader.repeated, text, root)


def read_yaml(path: Path) -> Any:
    document = read_document(path)
    if document.repeated:
        raise InputError("\n".join(f"Line {line}: {text}" for line, text in document.repeated))
    return document.content


def _unchanged(node: yaml.Node | None, old: Any, new: Any) -> yaml.Node | None:
    if isinstance(node, yaml.MappingNode) and isinstance(old, dict) and isinstance(new, dict):
        pairs = [(k, _unchanged(v, old[k.value], new.get(k.value))) for k, v in node.value]
        return yaml.MappingNode(node.tag, [pair for pair in pairs if pair[1]], node.start_mark)
    return node if old is new else None


def _children(node: yaml.Node | None) -> Iterator[tuple[str | int, yaml.Node, yaml.Node]]:
    """Each one's key or position, the node where it starts, and its value."""
    if isinstance(node, yaml.MappingNode):
        yield from ((key.value, key, value) for key, value in node.value)
    elif isinstance(node, yaml.SequenceNode):
        yield from ((number, item, item) for number, item in enumerate(node.value))


def _decode(raw: bytes) -> str:
    with contextlib.suppress(UnicodeDecodeError):
        return raw.decode(json.detect_encoding(raw))
    # A legacy code page cannot be told from another, which matters only outside comments.
    text = raw.decode("utf-8", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if "\ufffd" in re.split(r"(?:^|\s)#", line)[0]:
            raise InputError(f"Line {number} is not UTF-8 text. Save the file as UTF-8.")
    return text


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
