"""Write the table of constants in docs/method.md from mlcf/core/constants.py."""

from __future__ import annotations

import ast
import re
from pathlib import Path

from mlcf.core import constants

PAGE = Path(__file__).parents[1] / "method.md"
TABLE = re.compile(r"(?s)<!-- constants, from the code -->\n.*?<!-- end -->")


def with_table(page: str) -> str:
    """The page, with the marked table written anew. A constant's reason is the comment above it."""
    source = Path(constants.__file__).read_text(encoding="utf-8")
    lines, rows = source.splitlines(), []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Assign):
            start = end = statement.lineno - 1
            while lines[start - 1].startswith("#"):
                start -= 1
            reason = " ".join(line.removeprefix("# ") for line in lines[start:end])
            assert reason, "Every constant needs a comment."
            name = ast.unparse(statement.targets[0]).strip("()")
            value = re.sub(r"[(){}']", "", ast.unparse(statement.value))
            rows.append(f"| `{name}` | {value} | {reason} |")
    head = ["<!-- constants, from the code -->", "", "| Name | Value | Reason |", "|---|---|---|"]
    return TABLE.sub(lambda _: "\n".join([*head, *rows, "", "<!-- end -->"]), page)


if __name__ == "__main__":
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
