"""The programs, scripts and libraries that a script names, and so may run.

Other files that it names are left out, as it may write them.
"""

from __future__ import annotations

import ast
import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

SCRIPTS = {".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".awk", ".jar"}
_LARGEST_SCRIPT = 2**20
# A script, ELF and Mach-O.
_MAGIC = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe")


def mentioned_code(script: Path, roots: Sequence[Path]) -> Iterator[Path]:
    """A name may follow a variable, as in `$HERE/solver`, so its first slash is dropped."""
    for word in sorted(set(re.findall(r"[\w.+/-]+", _code(script)))):
        for root in roots:
            path = root / word.lstrip("/")
            if os.path.isfile(path) and _is_code(path):  # noqa: PTH113
                yield Path(os.path.normpath(path))


def _is_code(path: Path) -> bool:
    return path.suffix.lower() in SCRIPTS or _start(path).startswith(_MAGIC)


def _start(path: Path) -> bytes:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4)
    return b""


def _code(path: Path) -> str:
    """A script without its comments. Of Python, the strings that are neither prose nor unused."""
    script = path.suffix.lower() in SCRIPTS - {".jar"} or _start(path).startswith(b"#!")
    if not script or path.stat().st_size > _LARGEST_SCRIPT:
        return ""
    if path.suffix != ".py":
        return re.sub(r"(?m)(^\s*%|(^|\s)#).*", "", path.read_text("utf-8", "replace"))
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return ""  # The run reports it.
    unused = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in unused]
    return " ".join(text.strip().partition(" ")[0] for text in strings if isinstance(text, str))
