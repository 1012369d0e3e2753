"""A MkDocs hook: the README is the site's first page, and what a page links to comes with it.

The pages are written to be read in the repository, so some link to files outside docs/.
"""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_COPIED = {".png", ".svg", ".ipynb"}


def on_config(config: Any) -> None:
    benchmarks = next(it["Benchmarks"] for it in config.nav if "Benchmarks" in it)
    benchmarks[:] = sorted(f"benchmarks/{it.name}" for it in DOCS.glob("benchmarks/*.md"))


def on_files(files: Files, config: Any) -> Files:
    waiting = [ROOT / "README.md", *DOCS.rglob("*.md")]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        address = _address(source)
        if source.suffix in _COPIED:
            files.append(File.generated(config, address, abs_src_path=str(source)))
            continue
        text = _page(source)
        if source.suffix == ".md":
            text, linked = _relinked(text, source)
            waiting += [it for it in linked - seen if DOCS not in it.parents]
            seen |= linked
        if page := files.get_file_from_path(address):
            page.content_string = text
        else:
            files.append(File.generated(config, address, content=text))
    return files


def _relinked(text: str, source: Path) -> tuple[str, set[Path]]:
    """With the site's addresses. A broken link is left for MkDocs to report."""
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
