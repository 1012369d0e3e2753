"""The CSV files of CmdStan and RStan: which chain each is, and which of its rows are warm-up."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlcf.core.errors import InputError, pointer
from mlcf.formats.cells import Column
from mlcf.formats.names import listing
from mlcf.formats.table import Table

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\S+)")
_END_OF_WARMUP = "# Adaptation terminated"
_NO_SAMPLER = re.compile(r"meanfield|fullrank|newton|l?bfgs", re.IGNORECASE)

Settings = dict[str, str]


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
                f"{listing(tables[index].source for index in stan)} do not have different chain "
                f"ids, and are taken as chains 1 to {len(stan)} in this order. If the runs number "
                "them otherwise, end each file's name in its chain's number, as in output_2.csv."
                + pointer("chain-order")
            )
    draws = {
        chain: _draws(paths[index], tables[index], found, chain)
        for index, found, chain in zip(stan, settings, chains, strict=True)
    }
    for index, chain in zip(stan, sorted(draws), strict=True):
        tables[index] = draws[chain]
    return tables


def _chain_ids(paths: Sequence[Path], settings: Sequence[Settings]) -> list[int] | None:
    """From the files' comments, or else their names. None if neither tells the files apart."""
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
