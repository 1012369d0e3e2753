"""`mlcf explain`."""

from __future__ import annotations

import argparse
import difflib
import re
import textwrap

from mlcf.core.errors import InputError

ABOUT = "say what a warning means, and what to do about it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the name that ends a warning; left out, list all"
    )


def entries() -> dict[str, str]:
    """The manual's entry for each warning, by its name."""
    from mlcf.campaign.config.loading import BUNDLE

    page = (BUNDLE / "docs" / "warnings.md").read_text(encoding="utf-8")
    return dict(re.findall(r"(?ms)^### (\S+)\n\n(.*?)\s*(?=^#|\Z)", page))


def main(args: argparse.Namespace) -> None:
    known = entries()
    if args.name is None:
        print(*sorted(known), sep="\n")
        return
    name = args.name.strip("`.").lower()
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]}? " if close else ""
        raise InputError(f"No warning is called {name!r}. {hint}`mlcf explain` lists the names.")
    text = re.sub(r"\[([^]]+)\]\(([^)]+)\)", r"\1 (docs/\2)", known[name])
    paragraphs = (textwrap.fill(it, 100, break_on_hyphens=False) for it in text.split("\n\n"))
    print(*paragraphs, sep="\n\n")
