"""What a campaign's keys must say together, checked before any run.

Each check gives a message for each mistake that it finds; see `mistakes.Check`.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sized
from functools import partial
from typing import Literal

import numpy as np

from mlcf.config import (
    convert,
    curve_checks,
    limit_checks,
    method_checks,
    simulator_checks,
    statistic_checks,
)
from mlcf.config.input_kinds import input_mistakes
from mlcf.config.keys import Campaign, Method
from mlcf.config.mistakes import Check
from mlcf.core.errors import InputError
from mlcf.planning.allocation import term_costs
from mlcf.planning.goal import LEAST_RUNS, ROUNDING, least_cost
from mlcf.simulators.sources import function_files

Need = Literal["inputs", "simulator", "estimate", "study"]

MAX_LEVELS = 30
MAX_REPLICATES = 10_000


def checks(need: Need) -> list[Check]:
    """In an order in which a check may count on those before it."""
    found: list[Check] = [
        partial(input_mistakes, needed=need != "inputs"),
        partial(_levels, need=need),
        partial(curve_checks.curves, study=need == "study"),
        limit_checks.limit,
        statistic_checks.statistics,
        lambda campaign: method_checks.estimator("estimator", campaign.estimator, campaign),
    ]
    if need != "inputs":
        found += [simulator_checks.simulator, simulator_checks.inputs_reach_it, _design]
    if need == "estimate":
        found += [_rule, limit_checks.plan, _goal]
    if need == "study":
        found += [limit_checks.study, _study, _study_methods]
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


def _design(campaign: Campaign) -> Iterator[str]:
    return method_checks.design("plan.design", campaign.plan.design, campaign)


def _rule(campaign: Campaign) -> Iterator[str]:
    return method_checks.rule("plan.rule", convert.rule(campaign), campaign.estimator, campaign)


def _goal(campaign: Campaign) -> Iterator[str]:
    goal = convert.goal(campaign)
    if goal.budget is None and not goal.has_tolerance and not campaign.steering:
        yield "Add `budget`, `tolerance` or `relative_tolerance`, to say when to stop."
    if convert.rule(campaign) == "adaptive":
        least = least_cost(goal)
        if campaign.limit and campaign.costs and (goal.has_tolerance or not campaign.steering):
            least = LEAST_RUNS * sum(campaign.costs[: limit_checks.FEWEST_LEVELS])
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
        yield from method_checks.estimator(f"{key}.estimator", method.estimator, campaign)
        yield from method_checks.design(f"{key}.design", method.design, campaign)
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
    yield from method_checks.rule(key, method.sizes, method.estimator, campaign)
    least = sum(term_costs(campaign.costs or [0]))
    if method.sizes == "adaptive":
        least = least_cost(convert.goal(campaign))
    smallest = min(budgets, default=None)
    yield from _affordable("study.budgets", smallest, least, "Raise the smallest budget")
