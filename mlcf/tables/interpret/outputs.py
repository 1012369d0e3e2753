"""Which columns are outputs."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.formats.cells import DOUBTFUL
from mlcf.formats.names import UNNAMED, is_identifier, key, listing, matches
from mlcf.formats.table import Table


@dataclass(frozen=True)
class Outputs:
    """`columns` are the table's spellings of `names`."""

    names: list[str]
    columns: list[str]
    notes: list[str] = field(default_factory=list)


def stated_outputs(campaign: Campaign, picked: Sequence[str]) -> list[str]:
    return list(picked or (campaign.simulator and campaign.simulator.outputs) or ())


def find_outputs(
    table: Table, taken: Collection[str], campaign: Campaign, picked: Sequence[str]
) -> Outputs:
    """Those picked, else those of the campaign's simulator, else the numeric columns left."""
    if names := stated_outputs(campaign, picked):
        names = [name for name in dict.fromkeys(names) if name not in campaign.lists]
        return Outputs(names, table.require(names, "output"))
    settings = {key(setting) for level in campaign.levels for setting in level}
    columns, left_out = [], []
    for name in table.columns:
        if name in taken or name.endswith("__"):
            continue
        reason = "a level's setting" if key(name) in settings else _why_not(table, name)
        if reason:
            left_out.append(f"{name} ({reason})")
        else:
            columns.append(name)
    if not columns and not campaign.curves:
        others = f" Left out are: {listing(left_out)}." if left_out else ""
        raise InputError(
            f"{table.source} has no column of outputs.{others} Fill in each run's result, or name "
            "the column with --outputs."
        )
    # The campaign's own spelling, so that an output keeps its unit.
    spelled = {match: name for name in campaign.units for match in matches(name, columns)[:1]}
    notes = [f"Not taken as outputs (--outputs): {listing(left_out)}."] if left_out else []
    return Outputs([spelled.get(name, name) for name in columns], columns, notes)


def _why_not(table: Table, name: str) -> str | None:
    column = table.columns[name]
    numeric = np.isfinite(column.numbers) | column.matching(DOUBTFUL)
    words = ~numeric & ~column.missing
    if name.startswith(UNNAMED):
        return "no name"
    if words.sum() > numeric.sum():
        return "mostly text" if numeric.any() else "text"
    if not numeric.any():
        return "no values"
    if name == "interface" and "eval_id" in table.columns:
        return "Dakota's label"
    numbers = column.numbers[np.isfinite(column.numbers)]
    return "an identifier" if is_identifier(name) and (numbers == numbers.round()).all() else None
