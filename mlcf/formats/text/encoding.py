"""Which encoding a text file is in."""

from __future__ import annotations

import codecs
import itertools
import re
from pathlib import Path

from mlcf.core.errors import InputError
from mlcf.formats.header import HEADER_WITHIN
from mlcf.formats.limits import check_size
from mlcf.formats.table import FORMATS, Reading

BLOCK = 2**20
UTF8 = "utf-8-sig"
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850"),
    *("cp932", "gbk", "cp949", "cp950", "latin-1"),
)


def find_encoding(path: Path, reading: Reading) -> str:
    """The one that the file marks; else UTF-8; else a code page that has the expected names."""
    with path.open("rb") as file:
        head = file.read(BLOCK)
        wide = next((name for mark, name in _MARKED.items() if head.startswith(mark)), None)
        even, odd = (head[start:4096:2].count(0) for start in (0, 1))
        if not wide and max(even, odd) > len(head[:4096]) / 4 > 4 * min(even, odd):
            wide = "utf-16-le" if odd > even else "utf-16-be"
        if not wide and b"\0" in head and _BINARY.search(head):
            raise InputError(f"{path.name} is not a table. Give a {FORMATS} file.")
        lines = 0
        for block in itertools.chain([head], iter(lambda: file.read(BLOCK), b"")):
            lines += block.count(b"\n") or block.count(b"\r")
            check_size(path.name, "rows", lines - HEADER_WITHIN)
    as_utf8 = head.decode(errors="replace")
    beyond_ascii = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore"))
    if wide or 2 * as_utf8.count("\ufffd") <= beyond_ascii:
        return wide or UTF8

    def merit(code_page: str) -> tuple[int, bool]:
        text = head.decode(code_page, errors="replace").casefold()
        return sum(name.casefold() in text for name in reading.expected), "\ufffd" not in text[:-1]

    return max(CODE_PAGES, key=merit)
