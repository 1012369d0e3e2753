"""A Stan model's text: its data, its included files and its blocks."""

from __future__ import annotations

import json
import re
from pathlib import Path

from mlcf.core.errors import InputError
from mlcf.inputs.stan.backend import StanModel

# As in Stan's own lexer, an include may stand wherever a word may, but in no string or comment.
_INCLUDE_STRING_OR_COMMENT = re.compile(
    r"""#include\s+(?:"([^"\n]*)"|<([^>\n]*)>|(\S+))|"[^"\n]*"|(?://|#)[^\n]*|/\*.*?\*/""",
    re.DOTALL,
)


def model_files(model: StanModel) -> dict[str, Path]:
    """Every file whose edit changes the posterior, under a label that has no folder in it."""
    included: dict[str, Path] = {}
    _expand(model.stan, model.stan.parent, included)
    files = {"stan": model.stan, "data": model.data, "executable": model.executable}
    present = {label: path for label, path in files.items() if path is not None}
    return present | {f"include:{name}": path for name, path in included.items()}


def read_text(path: Path) -> str:
    """As Stan takes it, also from a file in UTF-16 or with a byte-order mark."""
    raw = path.read_bytes()
    return raw.decode(json.detect_encoding(raw), errors="replace").replace("\r\n", "\n")


def data_text(model: StanModel) -> str:
    """The model's data, as a JSON object."""
    text = "{}" if model.data is None else read_text(model.data)
    if not text.lstrip().startswith("{"):
        raise InputError(f'posterior.data: {model.data} should be a JSON object, like {{"N": 3}}')
    return text


def block(stan: Path, name: str) -> str:
    """The body of a top-level block, without comments; empty if there is no such block."""
    depth, start, heading = 0, 0, ""
    text = _expand(stan, stan.parent, {})
    for brace in re.finditer(r"[{}]", text):
        depth += 1 if brace[0] == "{" else -1
        if brace[0] == "{" and depth == 1:
            heading, start = " ".join(text[start : brace.start()].split()), brace.end()
        elif depth == 0:
            if heading == name:
                return text[start : brace.start()]
            start = brace.end()
    return ""


def _expand(path: Path, folder: Path, included: dict[str, Path]) -> str:
    """The file's code without strings and comments. Includes are filled in, and recorded."""

    def fill(match: re.Match[str]) -> str:
        name = match[1] or match[2] or match[3]
        # stanli also looks in the working folder.
        found = [it / name for it in (folder, Path.cwd()) if name and (it / name).is_file()]
        if name in included or not found:
            return " "  # Stan reports a missing or circular include better than we could.
        included[name] = found[0]
        return _expand(found[0], folder, included)

    return _INCLUDE_STRING_OR_COMMENT.sub(fill, read_text(path))
