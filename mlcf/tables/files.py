"""Several files as one table: batches, inputs apart from outputs, and Stan's chains."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Integers
from mlcf.core.wording import listing
from mlcf.formats import read_table
from mlcf.formats.cells import Column
from mlcf.formats.names import LABELS, SECONDS, UNNAMED, is_identifier, key, matches, taggings
from mlcf.formats.table import Reading, Table, check_shape
from mlcf.tables.pairing import group_ids, matching_rows

BY_ORDER = "order"
# The columns of the file of inputs and of the file of outputs that have to agree.
Link = list[tuple[str, str]]

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_END_OF_WARMUP = "# Adaptation terminated"
_NO_SAMPLER = re.compile(r"meanfield|fullrank|newton|l?bfgs", re.IGNORECASE)

Settings = dict[str, str]


def read_files(
    paths: Sequence[Path], reading: Reading, *, join: str | None = None, apart: bool = False
) -> Table:
    """One file under another. If inputs may be `apart`, a file of outputs is joined to theirs."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"A file is named twice among {listing(paths)}. Name each once.")
    tables = [read_table(path, reading) for path in paths]
    if len({path.parent for path in paths}) > 1:
        # `coarse/runs.csv` and `fine/runs.csv` differ only by their folders.
        tables = [
            replace(table, sources=tuple(str(path.parent / name) for name in table.sources))
            for path, table in zip(paths, tables, strict=True)
        ]
    tables = as_chains(paths, tables)
    tables = with_their_inputs(tables, reading, join) if apart else tables
    widest = max(len(table.columns) for table in tables)
    check_shape(listing(table.source for table in tables), sum(map(len, tables)), widest)
    table = Table.join(tables)
    if not len(table):
        raise InputError(f"{table.source} has a header, but no rows under it.")
    return table


def with_their_inputs(tables: Sequence[Table], reading: Reading, join: str | None) -> list[Table]:
    """The tables, with each one that has no inputs joined to those that it belongs to."""
    has_inputs = [any(matches(name, it.columns) for name in reading.inputs) for it in tables]
    results = [it for it, has in zip(tables, has_inputs, strict=True) if not has and len(it)]
    others = [it for it, has in zip(tables, has_inputs, strict=True) if has]
    if not (results and others):
        return list(tables)
    # A table that has these outputs too is whole, as one of suggested runs is.
    measured = [name for it in results for name in it.columns if _is_result(name, others)]
    whole = [it for it in others if any(matches(name, it.columns) for name in measured)]
    designs = [it for it in others if not any(it is other for other in whole)] or others
    joined, unused = [], []
    for design, own in _partners(designs, results):
        for name in (it for wanted in reading.inputs for it in matches(wanted, design.columns)):
            # Here the message can still name the file that has the wrong cell.
            design.refuse(design.columns[name].blank, name, "is no input. Correct it.")
        rows = [_rows(design, result, join) for result in own]
        joined += [_beside(design, *it) for it in zip(own, rows, strict=True)]
        lacking = np.bincount(np.concatenate(rows), minlength=len(design)) == 0
        if lacking.any():
            unused.append(
                Diagnostic(
                    "missing-rows",
                    f"{design.source}: {design.places(lacking)} ({lacking.sum():,} of"
                    f" {len(design):,}) are not in {listing(it.source for it in own)}, and are"
                    " left out. If those runs failed, and failures depend on the inputs, that can"
                    " bias the result.",
                )
            )
    joined[0].warnings.extend(unused)
    return [*joined, *(whole if len(whole) < len(others) else ())]


def _is_result(name: str, others: Sequence[Table]) -> bool:
    everywhere = all(matches(name, other.columns) for other in others)
    return not (everywhere or _numbers_runs(name) or matches(name, LABELS))


def _numbers_runs(name: str) -> bool:
    return name.startswith(UNNAMED) or is_identifier(name)


def _partners(designs: list[Table], results: list[Table]) -> list[tuple[Table, list[Table]]]:
    """Each table of inputs, and its tables of outputs: `in_1.csv` goes with `out_1.csv`."""
    if len(designs) == 1:
        return [(designs[0], results)]
    sources = [it.source for it in (*designs, *results)]
    marks = [{name: key(it.level) for name, it in tags.items()} for _, tags in taggings(sources)]
    marks.append({name: name.rpartition("/")[0] for name in sources})
    marks.append({name: re.split(r"[\W_]+", name.rpartition(".")[0])[-1] for name in sources})
    for mark in marks:
        ours, theirs = ([mark.get(it.source) for it in group] for group in (designs, results))
        if len(set(ours) - {None}) == len(ours) and set(ours) == set(theirs):
            return [
                (design, [it for it in results if mark[it.source] == own])
                for design, own in zip(designs, ours, strict=True)
            ]
    return [(Table.join(designs), results)]


def _rows(design: Table, result: Table, join: str | None) -> Integers:
    """Return the row of `design` that belongs to each row of `result`."""
    if join not in (None, BY_ORDER):
        link = [(design.require([join], "--join")[0], result.require([join], "--join")[0])]
        choices = [[link], [link + _shared(design, result, link)]]
    else:
        choices = [] if join else list(_links(design, result))
    for links in choices:
        usable = [(it, rows) for it in links if (rows := _lookup(design, result, it)) is not None]
        if not usable:
            continue
        (link, rows), *others = usable
        for other, found in others:
            if (found != rows).any():
                raise InputError(
                    f"{design.source} and {result.source} could be joined by {link[0][0]!r} or by "
                    f"{other[0][0]!r}, which pair other rows. Choose one with --join COLUMN."
                )
        result.refuse(
            rows < 0,
            link[0][1],
            f"is in no row of {design.source}. Correct it, name another column with --join, or "
            f"pair the rows as they come with --join {BY_ORDER}.",
        )
        names = listing(dict.fromkeys(name for pair in link for name in pair))
        result.notes.append(f"{result.source} is joined to {design.source} by {names}.")
        return rows
    named = next((link for links in choices for link in links if _numbers_runs(link[0][0])), None)
    if named or join not in (None, BY_ORDER):
        raise InputError(
            f"{design.source} has several rows with one {named[0][0] if named else join}, so the "
            f"outputs in {result.source} cannot be joined to them. Give each row a number of its "
            f"own, or pair the rows as they come with --join {BY_ORDER}."
        )
    return _in_order(design, result, stated=join is not None)


def _in_order(design: Table, result: Table, stated: bool) -> Integers:
    if len(design) != len(result) or len(design.sources) > 1:
        raise InputError(
            f"{design.source} has the inputs of {len(design):,} runs and {result.source} has "
            f"{len(result):,} rows without inputs, so it is unclear which belong together. Give "
            "both a column that numbers the runs, such as run_id."
        )
    for name in () if stated else filter(_numbers_runs, result.columns):
        numbers = result.columns[name].numbers
        rows, ordered = numbers - numbers.min(), np.arange(len(result))
        if (np.sort(rows) == ordered).all() and (rows != ordered).any():
            result.warnings.append(
                Diagnostic(
                    "join",
                    f"{design.source} has no run numbers, so {name!r} in {result.source} is taken"
                    " to count its rows. To pair the rows as they come instead, add --join"
                    f" {BY_ORDER}.",
                )
            )
            return rows.astype(np.int64)
    if not stated:
        result.warnings.append(
            Diagnostic(
                "join",
                f"{design.source} and {result.source} share no column, and are joined row by row."
                f" If their rows are in the same order, say so with --join {BY_ORDER}. If not,"
                " give both a column that numbers the runs, such as run_id.",
            )
        )
    return np.arange(len(result))


def _shared(design: Table, result: Table, but: Link) -> Link:
    pairs = [(name, it) for name in design.columns for it in matches(name, result.columns)[:1]]
    return [pair for pair in pairs if pair not in but and not matches(SECONDS, pair)]


def _links(design: Table, result: Table) -> Iterator[list[Link]]:
    """Ways to link two tables, the likelier first. Those in one list are equally likely."""
    shared = _shared(design, result, [])
    named = [pair for pair in shared if not pair[0].startswith(UNNAMED)]
    numbering = [pair for pair in named if _numbers_runs(pair[0])]
    labels = [pair for pair in named if matches(pair[0], LABELS)]
    yield [[pair] for pair in numbering]
    yield [numbering + labels] if numbering else []
    yield [named] if named else []
    yield [[pair] for pair in named]
    if not numbering:
        ours, theirs = ([*filter(_numbers_runs, it.columns)] for it in (design, result))
        ours, theirs = ([n for n in it if not n.startswith(UNNAMED)] or it for it in (ours, theirs))
        yield [[(first, second)] for first in ours for second in theirs]


def _lookup(design: Table, result: Table, link: Link) -> Integers | None:
    """The row of `design` that agrees with each of `result`, or −1. None if several could."""
    both = [Column.join([design.columns[ours], result.columns[theirs]]) for ours, theirs in link]
    ids = group_ids(*(column.distinct()[1] for column in both))
    unique = len(np.unique(ids[: len(design)])) == len(design)
    return matching_rows(ids, len(design)) if unique else None


def _beside(design: Table, result: Table, rows: Integers) -> Table:
    added = {name: it[rows] for name, it in design.columns.items() if not result.find(name)}
    # A column such as `k`, from 1 to n, only served to join the files, and is no output.
    keys = {
        theirs
        for ours, theirs in _shared(design, result, [])
        if not matches(ours, LABELS) and len(design.columns[ours].distinct()[0]) == len(design)
    }
    own = {name: it for name, it in result.columns.items() if name not in keys}
    return replace(
        result,
        columns=added | own,
        notes=[*design.notes, *result.notes],
        warnings=[*design.warnings, *result.warnings],
    )


def as_chains(paths: Sequence[Path], tables: Sequence[Table]) -> list[Table]:
    """Stan's files get a chain and a draw, lose their warm-up, and are sorted by chain."""
    tables = list(tables)
    stan = [i for i, it in enumerate(tables) if "lp__" in it.columns and it.find("draw") is None]
    settings = [
        {match[1]: match[2] for match in map(_SETTING.match, tables[index].preamble) if match}
        for index in stan
    ]
    chains = _chain_ids([paths[index] for index in stan], settings)
    if chains is None:
        chains = list(range(1, len(stan) + 1))
        if any(tables[index].find("chain") is None for index in stan):
            tables[stan[0]].warnings.append(
                Diagnostic(
                    "chain-order",
                    f"{listing(tables[index].source for index in stan)} do not have different"
                    f" chain ids, and are taken as chains 1 to {len(stan)} in this order. If the"
                    " runs number them otherwise, end each file's name in its chain's number, as"
                    " in output_2.csv.",
                )
            )
    draws = {
        chain: _draws(paths[index], tables[index], found, chain)
        for index, found, chain in zip(stan, settings, chains, strict=True)
    }
    for index, chain in zip(stan, sorted(draws), strict=True):
        tables[index] = draws[chain]
    return tables


def _chain_ids(paths: Sequence[Path], settings: Sequence[Settings]) -> list[int] | None:
    """Take the chains' ids from the files' comments or names, if those tell the files apart."""
    endings = [re.search(r"(?<!\d)\d{1,6}$", path.stem) for path in paths]
    named = [int(ending[0]) if ending else -1 for ending in endings]
    ids = []
    for found, number in zip(settings, named, strict=True):
        first = _whole(found, "id", _whole(found, "chain_id", 1))
        # With num_chains, CmdStan writes the first chain's id in every file, and each one's own
        # at the end of its name.
        ids.append(number if first <= number < first + _whole(found, "num_chains", 1) else first)
    return next((it for it in (ids, named) if len(set(it) - {-1}) == len(it)), None)


def _draws(path: Path, table: Table, settings: Settings, chain: int) -> Table:
    method = settings.get("method", "sample")
    if method == "sample" and _NO_SAMPLER.fullmatch(settings.get("algorithm", "")):
        method = settings["algorithm"]
    if method not in ("sample", "sampling"):
        raise InputError(
            f"{table.source} comes from Stan's method {method}, which does not draw from the "
            "posterior. Use the files of its method sample."
        )
    if any(f"p_{name}" in table.columns and f"g_{name}" in table.columns for name in table.columns):
        raise InputError(f"{table.source} is CmdStan's diagnostic file. Give its output file.")
    if table.preamble and (warmup := _warmup_rows(path, table, settings)):
        table.notes.append(f"{table.source}: skipped {warmup:,} warm-up draws.")
        table = table[np.arange(warmup, len(table))]
    added = {"draw": Column(np.arange(1.0, len(table) + 1))}
    if table.find("chain") is None:
        added["chain"] = Column(np.full(len(table), float(chain)))
    return table.with_columns(added)


def _warmup_rows(path: Path, table: Table, settings: Settings) -> int:
    with path.open(encoding="latin-1") as file:
        ends = [number for number, line in enumerate(file, 1) if line.startswith(_END_OF_WARMUP)]
    if ends and (before := int(np.count_nonzero(table.lines < ends[0]))):
        if len(ends) > 1:
            raise InputError(f"{table.source} holds several chains. Give a file for each.")
        return before
    if "fixed_param" in (settings.get(it, "").lower() for it in ("algorithm", "sampler_t")):
        return 0
    thin = max(_whole(settings, "thin", 1), 1)
    if "warmup" in settings:
        # RStan may write save_warmup=1 whether or not it did, so its rows are counted.
        warmup = _whole(settings, "warmup", 0)
        after = math.ceil((_whole(settings, "iter", 0) - warmup) / thin)
        saved = settings.get("save_warmup", "1").lower() in ("1", "true") and len(table) != after
        saved &= not ends or len(table) > after
    else:
        warmup = _whole(settings, "num_warmup", 0)
        saved = settings.get("save_warmup") in ("1", "true")
    return math.ceil(warmup / thin) if saved else 0


def _whole(settings: Settings, name: str, default: int) -> int:
    text = settings.get(name, "")
    return int(text) if text.isdecimal() else default
