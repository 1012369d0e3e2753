"""Column names: those with a fixed meaning, and how a name is found however it is spelled."""

from __future__ import annotations

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable

LEVEL = "level"
# How a point was made. `mlcf suggest` writes these four last, in this order.
MADE = ("design", "chain", "draw", "term")
ANY = "any"  # the term of a point that serves every term it can
SEED, REPLICATE, SECONDS = "seed", "replicate", "run_seconds"
LABELS = (LEVEL, *MADE, SEED, REPLICATE, SECONDS)
UNNAMED = "Unnamed: "  # as pandas calls a column without a name
# A spreadsheet computes a cell that starts with one of these, unless a quote comes first.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x00\x1a"))
_IDENTIFIER = re.compile(
    r"(run|row|job|task|case|sample|point|sim|simulation|trial|batch|pair|eval|evaluation"
    r"|reali[sz]ation|experiment|designpoint|dp)?(id|idx|index|no|nr|num|number)?"
    r"|i|iter|iteration|rep|repeat|round|date|timestamp|name|#"
)
_LISTED = 12


def clean(text: str) -> str:
    """A cell's text, without padding, invisible marks or the quote that guards a formula."""
    text = " ".join(text.translate(_INVISIBLE).split())
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


@functools.lru_cache(maxsize=2**16)
def key(name: str) -> str:
    """What is left of a name without its case and punctuation: `Theta[1, 2]` is `theta.1.2`."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    spaced = re.sub(r"[\W_]+", " ", folded)
    return re.sub(r"(?<!\d) | (?!\d)", "", spaced) or folded


def bare(name: str) -> str:
    """`load` for `load (kN)`, `load [kN]` or Ansys's `P1 - load`. `theta[1]` keeps its index."""
    name = re.sub(r"^P\d+ - ", "", name)
    return re.sub(r"(?<=\S)\s*(\([^()]*\)|\[(?![\d, ]+\])[^\[\]]*\])$", "", name)


def matches(wanted: str, names: Iterable[str]) -> list[str]:
    """The names that stand for `wanted`: itself, or else its other spellings."""
    names = list(names)
    if wanted in names:
        return [wanted]
    sought = key(wanted)
    spelled = [name for name in names if key(name) == sought]
    return spelled or [name for name in names if key(bare(name)) == sought]


def is_identifier(name: str) -> bool:
    """Whether this is the name of a column that numbers the runs, such as `run_id`."""
    return bool(_IDENTIFIER.fullmatch(key(name)) or re.search(r"[\W_](id|ID|Id)$", name))


def same_cell(first: str, second: str) -> bool:
    """Equal as numbers, or else as words in any spelling."""
    try:
        return float(first) == float(second)
    except ValueError:
        return key(first) == key(second)


def suggestion(wanted: str, names: Iterable[str]) -> str:
    by_key = {key(name): name for name in names}
    close = difflib.get_close_matches(key(wanted), by_key, n=1, cutoff=0.7)
    return f" Is it {by_key[close[0]]!r}?" if close else ""


def listing(items: Iterable[object]) -> str:
    """The first few items, for a message."""
    shown = [str(item)[:60] for item in items]
    more = f" and {len(shown) - _LISTED:,} more" if len(shown) > _LISTED else ""
    return ", ".join(shown[:_LISTED]) + more
