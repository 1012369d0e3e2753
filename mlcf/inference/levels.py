"""Refuse wrong levels by level and row, and turn right ones into samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.level import Level
from mlcf.core.runs import DESIGNS, Floats, Integers
from mlcf.inference.design import merged, structure
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel
from mlcf.surrogates.sample import Sample


@dataclass(frozen=True)
class Checked:
    """values  (n, k) as given, with `rows` the row of the sample for each.
    flat    whether the values were given as (n,).
    warning names a design that is not random.
    """

    sample: Sample
    values: Floats
    rows: Integers
    flat: bool
    warning: Diagnostic | None = None


def checked(levels: Sequence[Level], inputs: InputModel, fits: bool) -> list[Checked]:
    """`fits` says that a kernel will be fitted, which needs the inputs or the scores."""
    given = list(levels) if np.iterable(levels) else [levels]
    if not given or not all(isinstance(level, Level) for level in given):
        raise InputError("levels should be a list of one or more mlcf.Level(points, values).")
    accepted: list[Checked] = []
    for number, level in enumerate(given):
        try:
            accepted.append(_check(level, inputs, fits, accepted[0].sample if accepted else None))
            _check_alike(accepted[-1].sample, accepted[0].sample)
        except InputError as error:
            raise InputError(f"Level {number}{error}") from None
    return accepted


def _check(level: Any, inputs: InputModel, fits: bool, first: Sample | None) -> Checked:
    try:
        points = inputs.numbered(level.points)
    except InputError as error:
        raise InputError(f": {error}") from None
    x = _table("points", points, empty=not inputs.varying)
    values = _table("values", level.values)
    if len(values) != len(x):
        raise InputError(f" has {len(x)} points but {len(values)} values. Give one row a point.")
    scores = None
    if inputs.marginals is not None:
        x = inputs.coordinates(stated := _supported(x, inputs))
    elif level.scores is not None:
        scores = _table("scores", level.scores)
        if scores.shape != x.shape:
            raise InputError(f": scores have shape {scores.shape}, but the points have {x.shape}.")
    elif fits:
        raise InputError(
            " has no scores, and no inputs are stated. Give inputs=[…] or scores=…, "
            "or use method='mlmc', which needs neither."
        )
    design = _labels("design", level.design, "", len(x)).astype(str)
    if (unknown := ~np.isin(design, ("", *DESIGNS))).any():
        row = unknown.argmax()
        raise InputError(
            f", row {row}: the design {str(design[row])!r} is unknown. Use {', '.join(DESIGNS)}."
        )
    chain = np.unique(_labels("chain", level.chain, 0, len(x)), return_inverse=True)[1]
    draw = _labels("draw", level.draw, np.arange(len(x)), len(x))
    if draw.dtype.kind not in "iuf":
        raise InputError(": draw should hold whole numbers.")
    if not x.shape[1]:
        # Only the seed varies, so a point is known by its place in its stream.
        x = (chain * 2.0**32 + draw)[:, None]
    marginals = inputs.marginals
    discrete = (
        None if marginals is None else all(isinstance(marginal, Discrete) for marginal in marginals)
    )
    warning = None
    if marginals:
        planned, warning = structure(stated, np.isin(design, ("", "iid")), inputs)
        design = np.where(planned, "chosen", design)
    sample, rows = merged(x, values, scores, design, chain, draw, first, discrete)
    sample = replace(sample, structured=warning is not None)
    return Checked(sample, values, rows, np.ndim(level.values) == 1, warning)


def _table(name: str, given: Any, *, empty: bool = False) -> Floats:
    """`empty` allows rows with no column."""
    try:
        if np.iscomplexobj(given):
            raise TypeError
        table: Floats = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f": {name} should be a rectangular array of real numbers.") from None
    if table.ndim not in (1, 2) or not (len(table) if empty else table.size):
        raise InputError(
            f": {name} have shape {table.shape}, but should have one row for each point, and at "
            "least one."
        )
    table = np.asarray(table).reshape(len(table), table.size // len(table))
    if not (finite := np.isfinite(table)).all():
        row, column = np.argwhere(~finite)[0]
        raise InputError(
            f", row {row}: {name} hold {table[row, column]} in column {column}, and should be "
            "finite (not NaN). Correct the row or leave it out."
        )
    return table


def _supported(x: Floats, inputs: InputModel) -> Floats:
    """The points, with the columns of any constants that were left out."""
    if x.shape[1] != len(inputs.columns):
        if x.shape[1] != len(inputs.varying):
            raise InputError(
                f": points have shape {x.shape}, but {len(inputs.columns)} inputs are stated. "
                "Give one column for each input."
            )
        given, x = x, np.tile([column.support[0] for column in inputs.columns], (len(x), 1))
        x[:, inputs.varying] = given
    if (outside := inputs.outside(x)).any():
        row, column = np.argwhere(outside)[0].tolist()
        value = "another word" if inputs.layout.is_choice(column) else float(x[row, column])
        hint = "; SciPy's uniform(loc, scale) ends at loc + scale"
        raise InputError(
            f", row {row}: input {inputs.names[column]} is {value}, outside its support, which "
            f"{inputs.range_of(column)}. Correct the point or the distribution"
            f"{hint * (inputs.columns[column].family == 'uniform')}."
        )
    return x


def _labels(name: str, given: Any, default: Any, count: int) -> NDArray[Any]:
    labels = np.asarray(default if given is None else given)
    if labels.shape not in ((), (count,)):
        raise InputError(f": {name} has shape {labels.shape}; give one value, or {count}.")
    return np.broadcast_to(labels, count)


def _check_alike(sample: Sample, first: Sample) -> None:
    for name, here, there in (
        ("inputs", sample.x, first.x),
        ("outputs", sample.values, first.values),
    ):
        if here.shape[1] != there.shape[1]:
            raise InputError(f" has {here.shape[1]} {name}, but level 0 has {there.shape[1]}.")
