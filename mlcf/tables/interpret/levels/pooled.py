"""Signs that runs which are taken as one level come from several."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection

import numpy as np
from scipy import special

from mlcf.core.errors import InputError, pointer
from mlcf.core.runs import Floats, Integers
from mlcf.formats.names import LEVEL, MADE, key, listing
from mlcf.formats.table import Table
from mlcf.tables.interpret.equal_rows import group_ids
from mlcf.tables.interpret.levels.layouts import group_cells
from mlcf.tables.interpret.pairing import Pairing

# Other columns of numbers are outputs, and may well go with the rest.
_DISCRETISATION = re.compile(
    r"(n|num|no)?(cells|elements|elems|nodes|dofs?|steps)|n[xyzt]?|d[xyzt]|h|l|(time)?step(size)?"
    r"|(cell|element)size|order|degree|tol(erance)?|model|solver|method|source|tier|accuracy"
    r"|.*(fidelity|level|mesh|grid|fine|coarse).*|(is|use)?([lh]f|hifi|lofi)"
)
_FALSE_ALARM = 1e-3
_ROWS_TESTED = 2000


def check_one_level(
    table: Table,
    taken: Collection[str],
    inputs: Floats,
    values: Floats,
    pairing: Pairing,
    chain: bool,
) -> list[str]:
    """Refuse runs that contradict each other, and warn of groups whose outputs differ."""
    groups = {
        name: column.distinct()[1]
        for name, column in table.columns.items()
        if name not in taken and not name.endswith("__") and group_cells(column)
    }
    # Where no input varies, it is plain that the simulator is random.
    if pairing.unclear.any() and np.ptp(inputs, axis=0).any():
        raise _contradiction(table, groups, inputs, pairing)
    # The test supposes independent points.
    if chain or any(table.find(label) for label in MADE):
        return []
    suspects = {
        (f"the column {name!r}", f"--level {name}"): group
        for name, group in groups.items()
        if table.columns[name].words is not None or _DISCRETISATION.fullmatch(key(name))
    }
    if len(table.sources) > 1:
        suspects["their file", "--level files"] = table.files
    rows = np.arange(0, len(table), len(table) // _ROWS_TESTED + 1)
    threshold = _FALSE_ALARM / max(len(suspects) * values.shape[1], 1)
    return [
        f"All runs are taken as one level, but their outputs differ by {what} more than the inputs "
        f"explain. If that is the runs' level or fidelity, add {option}; if not, --level none."
        + pointer("hidden-levels")
        for (what, option), group in suspects.items()
        if any(_p_value(inputs[rows], it[rows], group[rows]) < threshold for it in values.T)
    ]


def _contradiction(
    table: Table, groups: dict[str, Integers], inputs: Floats, pairing: Pairing
) -> InputError:
    rows = pairing.unclear
    point = group_ids(*inputs[rows].T)
    options = {f"--level {name}": group for name, group in groups.items()}
    options["--level files"] = table.files
    telling = [
        option
        for option, group in options.items()
        if group_ids(point, group[rows]).max() > point.max()
    ]
    how = f"add {' or '.join(telling[:3])}" if telling else f"add a column {LEVEL}"
    return InputError(
        f"{table.source} has no column for the runs' {LEVEL!r}, but some runs have the same inputs "
        f"and different outputs: {table.places(rows)}. If they are at different levels, {how}. "
        "If they are repeats of a noisy simulator, add --level none. The columns are: "
        f"{listing(table.columns)}."
    )


def _p_value(inputs: Floats, output: Floats, group: Integers) -> float:
    """Of the F test that the groups add nothing to a polynomial in the inputs."""
    known = np.isfinite(output)
    x, y, group = inputs[known], output[known], group[known]
    if len(np.unique(group)) < 2 or len(np.unique(y)) <= len(np.unique(group)):
        return 1.0
    x, y = (it / np.maximum(np.abs(it).max(axis=0), 1e-300) for it in (x, y))
    x, y = x - x.mean(axis=0), y - y.mean()
    x /= np.maximum(x.std(axis=0), 1e-300)
    terms = [np.ones(len(x)), *x.T]
    if (x.shape[1] + 1) * (x.shape[1] + 2) <= min(len(x), 400):
        terms += [a * b for a, b in itertools.combinations_with_replacement(x.T, 2)]
    fits = []
    for columns in (terms, [*terms, *(group == it for it in np.unique(group))]):
        design = np.column_stack(columns)
        weights, _, rank, _ = np.linalg.lstsq(design, y)
        fits.append((np.sum((y - design @ weights) ** 2), rank))
    (without, fewer), (within, more) = fits
    if not fewer < more < len(y) - 2 or without < 1e-8 * np.sum(y**2):
        return 1.0
    ratio = (without - within) / (more - fewer) / max(within / (len(y) - more), 1e-300)
    return float(special.fdtrc(more - fewer, len(y) - more, max(ratio, 0.0)))
