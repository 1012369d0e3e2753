"""Gather the pages from which the site is built, with the README as the first.

The pages are written to be read in the repository, so some link to files outside docs/. Those
files become pages too.
"""

from __future__ import annotations

import os
import re
import shutil
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_COPIED = {".png", ".svg", ".ipynb"}


def gather(folder: Path) -> None:
    """Fill the folder anew with every page, and with all that the pages link to."""
    shutil.rmtree(folder, ignore_errors=True)
    waiting = [ROOT / "README.md", *DOCS.glob("*.md")]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        target = folder / _address(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.suffix in _COPIED:
            shutil.copyfile(source, target)
            continue
        text = _page(source)
        if source.suffix == ".md":
            text, linked = _relinked(text, source)
            waiting += linked - seen
            seen |= linked
        target.write_text(text, encoding="utf-8")


def _relinked(text: str, source: Path) -> tuple[str, set[Path]]:
    """With the site's addresses. A broken link is left for the site's build to report."""
    linked = set()

    def moved(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if not target.exists():
            return link[0]
        if (target / "README.md").is_file():
            target /= "README.md"
        linked.add(target)
        return os.path.relpath(_address(target), Path(_address(source)).parent)

    return _LINK.sub(moved, text), linked


def _address(source: Path) -> str:
    if source == ROOT / "README.md":
        return "index.md"
    if DOCS in source.parents:
        return source.relative_to(DOCS).as_posix()
    suffix = "" if source.suffix in (".md", *_COPIED) else ".md"
    return f"repository/{source.relative_to(ROOT).as_posix()}{suffix}"


def _page(source: Path) -> str:
    """Markdown as it is; for another file or a folder, a listing of its text."""
    if source.suffix == ".md":
        return source.read_text(encoding="utf-8")
    parts = [f"# {source.relative_to(ROOT)}"]
    for file in sorted(source.iterdir()) if source.is_dir() else [source]:
        if file.is_file() and b"\0" not in (content := file.read_bytes()):
            text = content.decode(errors="replace")
            parts.append(f"`{file.name}`:\n```{file.suffix[1:]}\n{text}\n```")
    return "\n\n".join(parts)


if __name__ == "__main__":
    gather(ROOT / "build" / "pages")
