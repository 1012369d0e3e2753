"""What the names of columns, files and arrays mean, however they are spelled."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from mlcf.core.wording import closest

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

# The kinds of tag, surest first. `y_high` and `y_2` may just as well be outputs of their own.
CERTAIN = ("named", "numbered", "word")
DOUBTFUL = ("setting", "vague word", "L and a number", "number")

# From coarsest to finest. Words in one string are of equal rank.
_WORDS = (
    "extremelycoarse coarsest lowest",
    "extracoarse verycoarse verylow",
    "coarser",
    "coarse rough cheap low lo lf lofi lowfi lowfidelity lowres lowresolution lr c l",
    "medium med mid middle intermediate normal mf midfi midfidelity mediumfidelity m",
    "fine expensive high hi hf hifi highfi highfidelity highres hires highresolution hr f h",
    "finer",
    "extrafine veryfine veryhigh",
    "extremelyfine ultrafine finest highest",
)
_RANKS = {word: rank for rank, words in enumerate(_WORDS) for word in words.split()}
_CERTAIN_WORD = re.compile(r".*(coarse|fine|fi$|fidelity|res).*|[lmh]f")
_NUMBERED = re.compile(r"(?:level|lvl|lev|fidelity|fid|(l))(\d{1,2})")
_TOKEN = re.compile(r"\d+(?:\.\d+)?|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
_SEPARATORS = " _-.,:=@/"
_LONGEST_TAG = 4  # tokens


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
    """Return a sentence that offers the nearest of these names, if one is near."""
    by_key = {key(name): name for name in names}
    close = closest(key(wanted), by_key, cutoff=0.7)
    return f" Is it {by_key[close]!r}?" if close else ""


@dataclass(frozen=True)
class Tag:
    """`stress_coarse` has the `stem` stress and the `level` coarse."""

    stem: str
    level: str


def level_tags(
    name: str, names: Sequence[str] = (), settings: Sequence[str] = ()
) -> dict[str, Tag]:
    """The tags in a name, by kind. `names` and `settings` are the campaign's for its levels."""
    spans = [match.span() for match in _TOKEN.finditer(name)]
    tags: dict[str, Tag] = {}
    for length in range(_LONGEST_TAG, 0, -1):
        for first in reversed(range(len(spans) - length + 1)):
            start, end = spans[first][0], spans[first + length - 1][1]
            for kind, level in _meanings(name[start:end], names, settings):
                tags.setdefault(kind, Tag(_stem(name[:start], name[end:]), level))
    return tags


def taggings(
    titles: Iterable[str], names: Sequence[str] = (), settings: Sequence[str] = ()
) -> Iterator[tuple[str, dict[str, Tag]]]:
    """Each kind of tag that tells two of these titles apart, with the titles that have one."""
    tags = {title: level_tags(title, names, settings) for title in titles}
    for kind in (*CERTAIN, *DOUBTFUL):
        found = {title: it[kind] for title, it in tags.items() if kind in it}
        if kind == "word":
            # Beside `y_coarse`, `y_medium` is a level too.
            stems = {key(tag.stem) for tag in found.values()}
            vague = {title: it["vague word"] for title, it in tags.items() if "vague word" in it}
            found = {title: tag for title, tag in vague.items() if key(tag.stem) in stems} | found
        levels = {key(tag.level) for tag in found.values()}
        if len(levels) > 1:
            from_zero = kind == "L and a number" and "0" in levels
            yield "numbered" if from_zero else kind, {it: found[it] for it in tags if it in found}


def coarsest_first(words: Iterable[str]) -> list[str] | None:
    """Words such as `low` and `high` in order, or None if they do not tell it."""
    ranks = {word: _rank(word) for word in words}
    known = {word: rank for word, rank in ranks.items() if rank is not None}
    if len(known) < len(ranks) or len(set(known.values())) < len({key(it) for it in known}):
        return None
    return sorted({rank: word for word, rank in known.items()}.values(), key=known.__getitem__)


def is_certain(word: str) -> bool:
    """Whether a word such as `coarse` or `HF` could hardly stand for anything but a level."""
    return any(tag.stem == "" for kind, tag in level_tags(word).items() if kind in CERTAIN)


def _rank(word: str) -> int | None:
    return _RANKS.get(re.sub(r"^(mesh|grid)|(mesh|grid|model)$", "", key(word)))


def _meanings(text: str, names: Sequence[str], settings: Sequence[str]) -> list[tuple[str, str]]:
    found = [("named", it) for it in names if same_cell(it, text) and not it.isdecimal()]
    found += [("setting", it) for it in (*names, *settings) if same_cell(it, text)]
    word = key(text)
    if numbered := _NUMBERED.fullmatch(word):
        found.append(("L and a number" if numbered[1] else "numbered", str(int(numbered[2]))))
    elif word in _RANKS:
        found.append(("word" if _CERTAIN_WORD.fullmatch(word) else "vague word", text))
    elif re.fullmatch(r"\d+(\.\d+)?", text):
        found.append(("number", text))
    return found


def _stem(before: str, after: str) -> str:
    if before[-1:] + after[:1] in ("()", "[]"):
        before, after = before[:-1], after[1:]
    before = before.rstrip(_SEPARATORS)
    return (before + after if before else after).strip(_SEPARATORS)
