"""Columns that only spaces separate, where a name may have spaces too and a cell may be empty."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

from mlcf.formats.cells import NO_VALUE
from mlcf.formats.header import NUMBER_START
from mlcf.formats.names import LABELS, matches
from mlcf.formats.table import Reading

_VECTOR = re.compile(r"\((\S+(?: [^\s()]+)+)\)")


def spaced(line: str) -> str:
    """A row for the CSV reader. OpenFOAM's vector `(1 2 3)` is three cells."""
    line = line.strip().replace("\t", " ")
    return line.replace("(", " ").replace(")", " ").strip() if has_vector(line) else line


def has_vector(line: str) -> bool:
    return "(" in line and any(
        re.fullmatch(r"[-+\d.eE() ]+", inside) for inside in _VECTOR.findall(line)
    )


def name_splits(line: str, run: str) -> Iterator[list[str]]:
    """Ways to split a header whose names may have spaces. `run` is a row under it."""
    text = line.strip()
    yield re.split(r"\s*\t\s*", text)
    yield re.split(r"\s*\t\s*|\s{2,}", text)
    # A unit belongs to the word before it: `a (m) b (W)`.
    yield re.findall(r"[^\s(\[]+(?:\s*(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]))*", text)
    # COMSOL leaves only one space after a long name, which then ends in its unit.
    yield re.split(r"\s{2,}|(?<=[)\]]) (?=[^\s(\[])", text)
    words, cells = _spans(line), _spans(run)
    for edge, cuts in enumerate(([it[0] for it in cells[1:]], [it[1] for it in cells[:-1]])):
        if set(cuts) <= {word[edge] for word in words}:
            yield [line[a:b].strip() for a, b in pairwise([0, *cuts, len(line)])]


def placed(
    line: str, cells: list[str], names: Sequence[str], runs: Sequence[str], reading: Reading
) -> list[str]:
    """The cells of a row that has too few, each under its name. `runs` are rows of the file.

    If the spacing does not show which are empty, no output is taken from the row.
    """
    if len(single := line.rstrip("\r\n").split(" ")) == len(names):
        return single
    # Only a remark is left out.
    ends = [run.split()[len(cells) :] for run in runs if len(run.split()) == len(names)]
    if ends and not any(NUMBER_START.match(it) or NO_VALUE.fullmatch(it) for it in chain(*ends)):
        return cells
    full = [spans for spans in map(_spans, runs) if len(spans) == len(names)]
    for edge in (0, 1):
        edges = {tuple(span[edge] for span in spans) for spans in full}
        found = {span[edge]: line[slice(*span)] for span in _spans(line)}
        if len(edges) == 1 and len(full) > 1 and set(found) <= set(columns := edges.pop()):
            return [found.get(column, "") for column in columns]
    kept = {it for name in (*reading.inputs, *LABELS) for it in matches(name, names)}
    last = max((index for index, name in enumerate(names) if name in kept), default=0)
    return cells[: last + 1]


def _spans(line: str) -> list[tuple[int, int]]:
    return [match.span() for match in re.finditer(r"\S+", line)]
