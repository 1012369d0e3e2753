"""What a campaign's keys must say together, checked before any run."""

from __future__ import annotations

import contextlib
import inspect
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sized
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from mlcf.config import convert
from mlcf.config.input_kinds import input_kind, input_mistakes
from mlcf.config.keys import Campaign, Estimator, Method, Statistic
from mlcf.config.observations import observation_mistakes
from mlcf.core.errors import CampaignError, InputError
from mlcf.core.wording import did_you_mean
from mlcf.designs.statement import check_names
from mlcf.inference.refinement import FEWEST_LEVELS, as_number
from mlcf.planning.allocation import term_costs
from mlcf.planning.goal import LEAST_RUNS, ROUNDING, least_cost
from mlcf.simulators import factory
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.command import texts_to_fill
from mlcf.simulators.protocol import RunError
from mlcf.simulators.sources import function_files, source_files
from mlcf.statistics.requests import KINDS, group_columns

Need = Literal["inputs", "simulator", "estimate", "study"]

# A check gives a message for each mistake, or raises at its first. A message starts with the key
# that is wrong, and names in backticks the others that it rests on.
Check = Callable[[Campaign], Iterable[str | InputError] | None]

MAX_LEVELS = 30
MAX_REPLICATES = 10_000


def checks(need: Need) -> list[Check]:
    """In an order in which a check may count on those before it."""
    found: list[Check] = [
        partial(input_mistakes, needed=need != "inputs"),
        partial(_levels, need=need),
        partial(_curves, study=need == "study"),
        _limit,
        _statistics,
        partial(_designs, need=need),
        partial(observation_mistakes, study=need == "study"),
        lambda campaign: _estimator("estimator", campaign.estimator, campaign),
    ]
    if need != "inputs":
        found += [
            _simulator,
            _inputs_reach_it,
            lambda it: _design("plan.design", it.plan.design, it),
        ]
    if need == "estimate":
        found.append(lambda it: _rule("plan.rule", convert.rule(it), it.estimator, it))
        found += [_limit_plan, _goal, _optimized_names]
    if need == "study":
        found += [_limit_study, _study, _study_methods]
    return found


def _levels(campaign: Campaign, need: Need) -> Iterator[str]:
    if not 1 <= len(campaign.levels) <= MAX_LEVELS:
        yield f"`levels` should list from 1 to {MAX_LEVELS} levels, coarsest first."
        return
    lists: dict[str, Sized | None] = {
        "levels": campaign.levels,
        "level_names": campaign.level_names,
        "costs": campaign.costs,
        "resources": campaign.resources,
        "plan.pilot": campaign.plan.pilot if isinstance(campaign.plan.pilot, list) else None,
    }
    if need == "inputs" and campaign.levels == [{}]:
        del lists["levels"]
    lengths = [(key, len(entries)) for key, entries in lists.items() if entries is not None]
    for key, length in lengths:
        if length != lengths[0][1] or not length:
            yield (
                f"`{key}` has {length} entries, and `{lengths[0][0]}` has {lengths[0][1]}."
                " Give one for each level."
            )
    if len(set(campaign.level_names or ())) < len(campaign.level_names or ()):
        yield "`level_names` has a name twice. Give each level its own."
    for number, settings in enumerate(campaign.levels):
        try:
            json.dumps(settings, allow_nan=False)
        except (TypeError, ValueError):
            yield f"`levels[{number}]` should hold only finite numbers, text, lists and mappings."
            continue
        if need != "inputs" and (first := campaign.levels.index(settings)) < number:
            yield (
                f"`levels[{number}]` is the same as `levels[{first}]`. Remove one, or put quotes"
                " around a setting that is a name and not a number."
            )


def _goal(campaign: Campaign) -> Iterator[str]:
    goal = convert.goal(campaign)
    if not (goal.budget or goal.has_tolerance or campaign.steering or campaign.optimize):
        yield "Add `budget`, `tolerance` or `relative_tolerance`, to say when to stop."
    if convert.rule(campaign) == "adaptive":
        least = least_cost(goal)
        if campaign.limit and campaign.costs and (goal.has_tolerance or not campaign.steering):
            refinement = None if any(_limit(campaign)) else convert.refinement(campaign)
            least = LEAST_RUNS * sum(campaign.costs[: refinement.ends[0] if refinement else 0])
        yield from _affordable("budget", goal.budget, least, "Raise it")
    elif campaign.costs:
        pilot = float(np.dot(convert.pilot_sizes(campaign), term_costs(campaign.costs)))
        yield from _affordable("budget", goal.budget, pilot, "Raise it, or lower `plan.pilot`")


def _affordable(key: str, budget: float | None, least: float, fix: str) -> Iterator[str]:
    if budget is not None and least > budget * (1 + ROUNDING):
        yield (
            f"`{key}` is {budget:g}, but with these `costs` the pilot alone costs {least:g}. {fix}."
        )


def _study(campaign: Campaign) -> Iterator[str]:
    study = campaign.study
    budgets = convert.study_budgets(campaign)
    if not budgets or len(set(budgets)) < len(budgets):
        yield "`study.budgets`: a study needs `budget`, or different budgets here."
    if study.replicates > MAX_REPLICATES:
        yield f"`study.replicates` should be at most {MAX_REPLICATES:,}."
    if study.methods == {}:
        yield "`study.methods` is empty. Name a method, or remove the key."
    if len(study.reference.model_dump(exclude_none=True)) > 1:
        yield "`study.reference` takes only one of `value`, `python` and `points`."
    if study.reference.python:
        try:
            function_files(study.reference.python, campaign.folder)
        except InputError:
            yield (
                f"`study.reference.python`: found no {study.reference.python}. Give"
                " file.py:function, relative to the campaign file."
            )


def _study_methods(campaign: Campaign) -> Iterator[str]:
    for name, method in convert.study_methods(campaign).items():
        key = f"study.methods.{name}"
        yield from _estimator(f"{key}.estimator", method.estimator, campaign)
        yield from _design(f"{key}.design", method.design, campaign)
        yield from _sizes(f"{key}.sizes", method, campaign)


def _sizes(key: str, method: Method, campaign: Campaign) -> Iterator[str]:
    levels, budgets = len(campaign.levels), convert.study_budgets(campaign)
    if isinstance(method.sizes, list):
        if len(method.sizes) != len(budgets) or {*map(len, method.sizes)} - {1, levels}:
            yield (
                f"`{key}` should have a list for each of the {len(budgets)} `study.budgets`, with"
                f" the points of all {levels} terms of `levels`, or one number for the finest."
            )
        return
    yield from _rule(key, method.sizes, method.estimator, campaign)
    least = sum(term_costs(campaign.costs or [0]))
    if method.sizes == "adaptive":
        least = least_cost(convert.goal(campaign))
    smallest = min(budgets, default=None)
    yield from _affordable("study.budgets", smallest, least, "Raise the smallest budget")


_TRIED_POINTS = 256
_MOST_FUNCTIONS = 200


def _simulator(campaign: Campaign) -> Iterator[str]:
    if campaign.simulator is None:
        yield "`simulator` is missing. Add `simulator: {python: file.py:function}`."
        return
    names = input_kind(campaign).names()
    yield from factory.mistakes(convert.simulator_spec(campaign), names, campaign.levels)


def _inputs_reach_it(campaign: Campaign) -> Iterator[str]:
    """A posterior's values are not known yet, so its first runs have to show this."""
    if campaign.simulator is None or input_kind(campaign).names() is None:
        return
    with contextlib.suppress(InputError):  # The inputs' own check reports it.
        if campaign.simulator.umbridge:
            yield from _words_for_a_server(campaign)
        elif campaign.simulator.command:
            yield from _formats(campaign)


def _words_for_a_server(campaign: Campaign) -> Iterator[str]:
    for name, words in convert.input_layout(campaign).words.items():
        if any(isinstance(word, str) for word in words):
            yield (
                f"`inputs.{name}`: a UM-Bridge server takes numbers alone. Give each word a number,"
                " or put a word that does not vary in `levels`."
            )


def _formats(campaign: Campaign) -> Iterator[str]:
    """Try each format, and each index, on values that the inputs take."""
    layout = convert.input_layout(campaign)
    formatted = {
        (key, it.text): it
        for key, text in texts_to_fill(convert.simulator_spec(campaign)).items()
        for it in placeholders.find(text, layout.shapes)
        if it.name in layout.shapes and (it.form or it.index)
    }
    points = convert.input_model(campaign).sample(_TRIED_POINTS) if formatted else None
    if points is None:
        return
    rows = [layout.arguments(row) for row in points.x]
    for (key, text), it in formatted.items():
        try:
            written = {tuple(it.words(row)) for row in rows}
        except (RunError, CampaignError) as error:
            yield f"{key}: {str(error).rstrip('.')}. The values are those of `inputs.{it.name}`."
            continue
        if len(written) == 1 and len({repr(list(it.elements(row))) for row in rows}) > 1:
            yield (
                f"{key}: {text} writes every value of `inputs.{it.name}` as"
                f" {' '.join(written.pop()).strip()}. Give it more digits, or the format e."
            )


def _estimator(key: str, stated: Estimator, campaign: Campaign) -> Iterator[str]:
    terms = convert.goal(campaign).levels
    if campaign.simulator and max(stated.kernel_levels or [0]) >= terms:
        yield f"`{key}.kernel_levels` should hold numbers of `levels`, from 0 to {terms - 1}."
    if stated.method == "mlbq" and stated.kernel != "squared_exponential":
        yield (
            f"`{key}.kernel`: the method mlbq cannot use the kernel {stated.kernel}, only"
            " squared_exponential. Remove the kernel, or use the method mlcf."
        )
    if refusal := input_kind(campaign).refusal(stated.method):
        yield f"`{key}.method`: {refusal}"


def _rule(key: str, name: str, stated: Estimator, campaign: Campaign) -> Iterator[str]:
    kind = input_kind(campaign)
    if (refusal := kind.refusal(name)) and not kind.refusal(stated.method):
        yield f"`{key}`: {refusal}"
    if name == "adaptive" and stated.method in convert.AVERAGING:
        yield (
            f"`{key}`: the method {stated.method} needs random points, and adaptive ones are"
            " chosen. Set it to mlmc or mlcf."
        )


def _design(key: str, name: str, campaign: Campaign) -> Iterator[str]:
    if input_kind(campaign).chains and name != "iid":
        yield f"`{key}` is for stated inputs, not a posterior. Remove it."


def _statistics(campaign: Campaign) -> Iterator[str]:
    for name, statistic in campaign.statistics.items():
        if fault := _statistic_fault(name, statistic, campaign):
            yield fault


def _statistic_fault(name: str, statistic: Statistic, campaign: Campaign) -> str | None:
    key = f"statistics.{name}"
    if len(statistic.kinds) != 1:
        return f"`{key}` needs exactly one of these keys: {', '.join(KINDS)}."
    request = statistic.request(name)
    if not 0 < request.p < 1:
        return f"`{key}.{request.kind}` should be between 0 and 1, such as 0.99 for 99%."
    if statistic.of is not None and KINDS[request.kind].takes != "probability":
        return f"`{key}.of` is not for `{request.kind}`, which names its own outputs. Remove it."
    if statistic.groups is not None and request.kind != "sensitivity":
        return f"`{key}.groups` is only for `sensitivity`. Remove it."
    if statistic.groups is not None and campaign.inputs:
        try:
            group_columns(statistic.groups, input_kind(campaign).layout().columns, f"{key}.groups")
        except InputError as error:
            return str(error)
    if request.kind == "sensitivity" and request.relative_tolerance is not None:
        return f"`{key}.relative_tolerance` cannot be met by an index of 0. Give `tolerance`."
    if request.kind == "sensitivity" and request.steers and not campaign.inputs:
        return (
            f"`{key}.tolerance` cannot be met, as Sobol indices have no meaning without stated"
            " `inputs`. Remove it."
        )
    try:
        elements = [output for output in request.named if "[" in output]
    except InputError as error:
        return f"`{key}.probability` is not understood. {error}"
    # Outputs that the campaign does not list are checked after the first runs.
    if campaign.simulator and (listed := campaign.simulator.outputs):
        try:
            request.outputs(
                [*listed, *campaign.gridded, *(campaign.simulator.patterns or ()), *elements]
            )
        except InputError as error:
            return str(error)
    return None


def _designs(campaign: Campaign, need: Need) -> Iterator[str]:
    if not campaign.design_variables:
        if campaign.optimize:
            yield "`optimize` needs `design_variables` to choose. Add them, or remove it."
        return
    for key in ("population", "posterior", "limit", "observations"):
        if getattr(campaign, key, None):
            yield f"`design_variables` cannot be used with `{key}`. Remove one of them."
    if campaign.estimator.options() or convert.rule(campaign) != "adaptive":
        yield "`design_variables` need the default `estimator` and `plan.rule`. Remove those."
    if need == "study":
        yield "`design_variables` are not for a study, which compares estimates of one mean."
    if not any(_statistics(campaign)):
        for criterion in campaign.criteria:
            if criterion.name.partition("[")[0] in campaign.lists:
                yield f"`optimize` names the curve {criterion.name}. It takes single numbers."


def _optimized_names(campaign: Campaign) -> Iterator[str]:
    """Unlisted outputs are known only after a run. Until then, a name counts as a mistake if the
    simulator's source lacks it, though it has the other outputs, or if it is nearly a known one."""
    if not (campaign.simulator and campaign.optimize) or any(_statistics(campaign)):
        return
    try:
        criteria, source = campaign.criteria, _source_text(campaign)
    except (InputError, OSError):  # Other checks report these.
        return
    means = [criterion.name for criterion in criteria if criterion.request is None]
    if listed := campaign.simulator.outputs:
        elements = [name for name in means if "[" in name]
        check_names(criteria, campaign.requests, [*listed, *campaign.simulator.patterns, *elements])
        return
    named = {*means, *(name for request in campaign.requests for name in request.named)}
    spelt = {name for name in named if re.sub(r"[\d_]*(\[.*)?$", "", name) in f"value {source}"}
    for name in sorted(set(means) - spelt):
        hint = did_you_mean(name, [*campaign.statistics, *spelt])
        if hint or (spelt and named - spelt == {name}):
            yield (
                f"`optimize` names {name!r}, which is not a statistic, and is nowhere in the"
                f" simulator's source.{hint} If it is an output, list the outputs under"
                " `simulator.outputs`."
            )


def _source_text(campaign: Campaign) -> str:
    """Give the simulator's files, or a function's source with all that it refers to by name."""
    assert campaign.simulator is not None
    if campaign.simulator.function is None:
        paths = source_files(convert.simulator_spec(campaign)).values()
        return " ".join(
            path.read_text(errors="ignore") for path in paths if path.stat().st_size < 2**24
        )
    texts, parts = [], [campaign.simulator.function]
    for part in parts:
        if inspect.isfunction(part) and len(parts) < _MOST_FUNCTIONS:
            codes = [part.__code__]
            for code in codes:
                codes += filter(inspect.iscode, code.co_consts)
                texts.append(repr((code.co_consts, code.co_names)))
            used = inspect.getclosurevars(part)
            others = [*used.nonlocals.values(), *used.globals.values()]
            parts += [other for other in others if all(other is not known for known in parts)]
        elif isinstance(part, str | list | tuple | dict | set):
            texts.append(repr(part))
    return " ".join(texts)


def _curves(campaign: Campaign, *, study: bool) -> Iterator[str]:
    for section in [it for it in ("curves", "fields") if study and getattr(campaign, it)]:
        yield f"`{section}` is not for a study, which compares single numbers. Remove it."
    for name, curve in campaign.gridded.items():
        key = f"fields.{name}" if name in campaign.fields else f"curves.{name}"
        if name in campaign.fields and name in campaign.curves:
            yield f"{name} is under both `curves` and `fields`. Remove one of the two."
        if curve.over in campaign.gridded:
            yield (
                f"`{key}.over` names a curve or a field. Name the output that holds its grid, such"
                " as time or nodes."
            )
        if curve.at == []:
            yield f"`{key}.at` is empty. List some places, or remove it."
        for first, second in [it for it in pairwise(curve.at or ()) if it[0] >= it[1]][:1]:
            yield f"`{key}.at` should be increasing, but {second:g} follows {first:g}. Sort it."
    for name, statistic in campaign.statistics.items():
        try:
            named = statistic.request(name).named
        except (InputError, IndexError):
            continue
        if campaign.gridded and not named:
            yield f"`statistics.{name}` should say which output it is `of`, as there are several."
        for output in [it for it in named if it.partition("[")[0] in campaign.lists][:1]:
            request = statistic.request(name)
            if output not in campaign.gridded or not request.fits_places:
                yield (
                    f"`statistics.{name}` names {output!r}. A whole curve or field has an `sd`, a"
                    " `quantile`, a `sensitivity`, and a `probability` of lying above, below or"
                    " between numbers. For more, have the simulator give a single number too."
                )
            elif request.steers:
                yield (
                    f"`statistics.{name}` is of a curve or a field, so it cannot have a tolerance."
                    " Remove that, and give the campaign's own `tolerance` or `budget`."
                )


def _limit(campaign: Campaign) -> Iterator[str]:
    if campaign.limit is None:
        return
    if not campaign.limit:
        yield "`limit` is empty. Name a setting, as in `limit: {cells: .inf}`, or remove the key."
        return
    if len(campaign.levels) < FEWEST_LEVELS:
        yield (
            f"`limit` needs at least {FEWEST_LEVELS} `levels` to measure how they converge. List"
            " more, each with its settings; finer ones are run only if they are needed."
        )
        return
    faults = [_limit_fault(name, target, campaign) for name, target in campaign.limit.items()]
    yield from filter(None, faults)
    if not any(faults):
        values = [[as_number(level[name]) for name in campaign.limit] for level in campaign.levels]
        for number, own in enumerate(values):
            if own in values[:number]:
                yield (
                    f"`levels[{number}]` is no closer to `limit` than"
                    f" `levels[{values.index(own)}]`. Remove one of them, or add the setting in"
                    " which they differ to `limit`."
                )
    if max(campaign.estimator.kernel_levels or [0]) >= FEWEST_LEVELS:
        yield (
            "`estimator.kernel_levels` names a level that may not be run, as the campaign has a"
            f" `limit`. Name only the first {FEWEST_LEVELS}, or remove the key."
        )


def _limit_plan(campaign: Campaign) -> Iterator[str]:
    aimed = campaign.tolerance or campaign.relative_tolerance
    if campaign.limit and aimed and convert.rule(campaign) != "adaptive":
        yield (
            "`limit` with a tolerance needs the adaptive plan, which chooses the levels. Remove"
            " `plan.rule` and use the method auto or mlcf, or give only a `budget`."
        )


def _limit_study(campaign: Campaign) -> Iterator[str]:
    if campaign.limit:
        yield "`limit` is not for a study, which compares estimates of the finest level. Remove it."


def _limit_fault(name: str, target: float, campaign: Campaign) -> str | None:
    key = f"`limit.{name}`"
    if lacking := [number for number, it in enumerate(campaign.levels) if name not in it]:
        if len(lacking) < len(campaign.levels):
            return f"{key} is not a setting of `levels[{lacking[0]}]`. Give it at every level."
        known = ", ".join(dict.fromkeys(setting for it in campaign.levels for setting in it))
        return f"{key} is not a setting of the `levels`, which have: {known}. Name one of those."
    values = [as_number(level[name]) for level in campaign.levels]
    if (words := np.flatnonzero(np.isnan(values))).size:
        return (
            f"{key} needs a number at every level, but `levels[{words[0]}]` has"
            f" {campaign.levels[words[0]][name]!r}. Name a setting such as the number of cells."
        )
    if math.isnan(target):
        return f"{key} should be a number, or .inf."
    if target in values:
        return (
            f"{key} is {target:g}, which is `levels[{values.index(target)}]` itself. Give the value"
            " at which the simulator would be exact, such as .inf for cells or 0 for a step."
        )
    side = np.sign(target - np.array(values))
    changes = np.diff(values) * side[0]
    if (side == side[0]).all() and changes.any() and side[0] * values[-1] == max(side * values):
        return None
    listed, fix = (
        ", ".join(f"{value:g}" for value in values),
        "List the levels coarsest first, or at least end with one that is the finest in every"
        " setting",
    )
    if not changes.any():
        fix = "Name only the settings that are refined"
    elif (changes <= 0).all() or (changes >= 0).all():
        fix = (
            f"List the levels coarsest first, or make it {'.inf' if values[-1] > values[0] else 0}"
        )
    return f"{key} is {target:g}, which the `levels` do not approach: {listed}. {fix}."
