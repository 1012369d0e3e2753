"""`observations`: their files, their mistakes, and the measurements that they state."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.config import convert
from mlcf.config.keys import Campaign, Input, Observation
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.core.wording import listing

if TYPE_CHECKING:
    from mlcf.calibration import likelihood
    from mlcf.config.validation import Mistakes
    from mlcf.inputs.marginals import Marginal

_SD_COLUMN = re.compile(r"(sd|std|sigma|stdev)\b.*", re.IGNORECASE)


def with_measurements(campaign: Campaign, mistakes: Mistakes) -> Campaign:
    """The campaign with each file's numbers in it, so that an edited file is another campaign."""
    observations = dict(campaign.observations)
    for name, stated in campaign.observations.items():
        try:
            if stated.file:
                observations[name] = stated.model_copy(update={"read": _read(campaign, name)})
        except InputError as error:
            mistakes.add(f"`observations.{name}.file` cannot be read. {error}")
            del observations[name]
    return campaign.model_copy(update={"observations": observations})


def _read(campaign: Campaign, name: str) -> dict[str, list[float | None]]:
    """The columns `values`, `at` and `sd`, as far as the file has them."""
    from mlcf.formats import read_table
    from mlcf.formats.names import UNNAMED
    from mlcf.formats.table import Reading, refuse_fill_values

    stated, curve = campaign.observations[name], campaign.curves.get(name)
    over, path = curve.over if curve else None, campaign.folder / str(stated.file)
    try:
        table = read_table(path, Reading())
    except InputError:
        table = read_table(path, Reading(unnamed=["at", name] if curve else [name]))
    # The first is for the row numbers that pandas and R write.
    free = [it for it in table.columns if it != f"{UNNAMED}0" or len(table.columns) < 3]
    roles = {"values": table.find(name), "at": table.find(over) if over else None}
    roles["sd"] = next(filter(_SD_COLUMN.fullmatch, set(free) - {*roles.values()}), None)
    free = [it for it in free if it not in roles.values() and (curve or it != f"{UNNAMED}0")]
    unnamed = [role for role in ("values", "at") if roles[role] is None]
    if len(free) <= len(unnamed):
        roles |= dict(zip(unnamed, reversed(free), strict=False))
    if roles["values"] is None or (free and not roles["at"]):
        raise InputError(
            f"Its columns are {listing(table.columns)}. Head that of the measurements {name}"
            + (f", and that of their places {over}." if over else ".")
        )
    columns = {role: it for role, it in roles.items() if it and (role != "sd" or stated.sd is None)}
    for column in columns.values():
        cells = table.columns[column]
        wrong = ~np.isfinite(cells.numbers) & ~cells.missing
        table.refuse(wrong, column, "is not a number. Correct it, or leave the cell empty.")
    refuse_fill_values(table, [str(roles["values"])])
    if not (measured := ~table.columns[roles["values"]].missing).any():
        raise InputError(f"Its column {roles['values']} has no measurement. Fill it in.")
    if at := roles["at"]:
        lacking = measured & table.columns[at].missing
        table.refuse(lacking, at, "is no place. Give the measurement its place, or remove the row.")
    numbers = {role: table.numbers(it, required=False).tolist() for role, it in columns.items()}
    return {role: [None if np.isnan(x) else x for x in own] for role, own in numbers.items()}


def observation_mistakes(campaign: Campaign, *, study: bool) -> Iterator[str]:
    """All that can be known without a run."""
    if not campaign.observations:
        return
    if not campaign.inputs or not convert.input_model(campaign).varying:
        yield "`observations` need priors. State them under `inputs`, with one that varies."
    clashes = {
        "`limit`": campaign.limit,
        "`design_variables`": campaign.design_variables,
        "`estimator`": campaign.estimator.options(),
        "`plan.rule`": campaign.plan.rule not in (None, "adaptive"),
        "`mlcf study`": study,
    }
    for key in (key for key, stated in clashes.items() if stated):
        yield f"`observations` cannot be used together with {key}. Leave one of them out."
    listed = campaign.simulator.outputs if campaign.simulator else None
    known = [*(it.partition("[")[0] for it in listed or ()), *campaign.gridded]
    for name in campaign.observations:
        try:
            if listed and name.partition("[")[0] not in known:
                raise InputError(
                    f"`observations.{name}` names no output. The outputs are: {listing(known)}."
                )
            _columns(campaign, name)
        except InputError as error:
            yield str(error)
    if not any(np.isfinite(_values(it)).any() for it in campaign.observations.values()):
        yield "`observations` has no measurement. Give a `value`, `values` or a `file`."


def measurements(campaign: Campaign) -> likelihood.Measurements:
    """Without the observations whose every measurement is missing."""
    from mlcf.calibration.likelihood import Measurements, Observation

    each = [Observation(name, *_columns(campaign, name)) for name in campaign.observations]
    return Measurements([observation for observation in each if observation.present.any()])


def _values(stated: Observation) -> Floats:
    return np.array(stated.read.get("values", stated.values or [stated.value]), dtype=float)


def _columns(campaign: Campaign, name: str) -> tuple[Floats, Floats | Marginal, Floats | None]:
    """The measured values, their noise, and their places."""
    stated, curve = campaign.observations[name], campaign.curves.get(name)
    key = f"observations.{name}"
    if sum(it is not None for it in (stated.value, stated.values, stated.file)) > 1:
        raise InputError(f"`{key}` takes only one of `value`, `values` and `file`.")
    if not stated.model_fields_set & {"value", "values", "file"} or stated.values == []:
        raise InputError(f"`{key}` has no measurement. Give it a `value`, `values` or a `file`.")
    values, at = _values(stated), stated.read.get("at", stated.at)
    places, present = None if at is None else np.array(at, dtype=float), ~np.isnan(values)
    if np.isinf(values).any():
        raise InputError(f"`{key}.values` should be finite. Write `null` for a missing one.")
    if places is not None and curve is None:
        raise InputError(
            f"`{key}` has places, but {name} is not under `curves`. Name the output that holds its"
            f" grid, as in `curves: {{{name}: {{over: time}}}}`, or give the measurements alone."
        )
    length = len(values) if curve is None else len(at or curve.at or values)
    if length != len(values) or (places is not None and np.isnan(places[present]).any()):
        raise InputError(
            f"`{key}` has {len(values)} values for {length} places. Give each value its place."
        )
    return values, _noise(f"{key}.sd", stated.read.get("sd", stated.sd), values), places


def _noise(key: str, stated: Any, values: Floats) -> Floats | Marginal:
    """The standard deviation of each value, or the prior of an unknown one."""
    if isinstance(stated, Mapping | Input):
        from mlcf.inputs.statement.frozen import frozen_input
        from mlcf.inputs.statement.reading import read_input

        given = stated.stated if isinstance(stated, Input) else stated
        prior, *others = frozen_input(read_input(key, given)).marginals
        if others or prior.support[0] < 0 or prior.support[1] == 0 or prior.family == "choice":
            raise InputError(
                f"`{key}` should be the distribution of one positive number, such as"
                " {distribution: loguniform, low: 0.01, high: 1}."
            )
        return prior
    cells = stated if isinstance(stated, list) else [stated] * len(values)
    if len(cells) != len(values):
        raise InputError(f"`{key}` lists {len(cells)} for {len(values)} values. Give one for each.")
    sds = np.array([*map(_standard_deviation, cells, values)])
    if (wrong := ~np.isnan(values) & ~((sds > 0) & (sds < np.inf))).any():
        cell, value = cells[wrong.argmax()], values[wrong.argmax()]
        problem = "is missing" if cell is None else f"is {cell!r} for the measurement {value:g}"
        raise InputError(
            f"`{key}` {problem}, and the noise must be above zero. Give a positive number, a share"
            " such as 5% of values that are not zero, or a distribution."
        )
    return sds


def _standard_deviation(cell: Any, value: float) -> float:
    text = str(cell).strip()
    try:
        return float(text[:-1]) / 100 * abs(value) if text.endswith("%") else float(text)
    except ValueError:
        return np.nan
