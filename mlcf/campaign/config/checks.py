"""What a campaign's keys must say together, checked before any run."""

from __future__ import annotations

import json
from collections.abc import Sized
from typing import Literal

import numpy as np

from mlcf.campaign.config import convert
from mlcf.campaign.config.input_checks import input_mistakes, method_mistakes
from mlcf.campaign.config.keys import Campaign, Estimator, Method
from mlcf.core.errors import InputError
from mlcf.planning.allocation import term_costs
from mlcf.planning.goal import ROUNDING, least_cost
from mlcf.simulators import factory
from mlcf.simulators.sources import function_files

Need = Literal["inputs", "simulator", "estimate", "study"]

MAX_LEVELS = 30
MAX_REPLICATES = 10_000


def check(campaign: Campaign, need: Need) -> None:
    mistakes = list(input_mistakes(campaign, needed=need != "inputs"))
    if mistakes := mistakes or list(method_mistakes(campaign)):
        raise InputError("\n".join(map(str, mistakes)))
    _check_levels(campaign, need)
    _check_estimator("estimator", campaign.estimator, campaign)
    if need == "inputs":
        return
    if campaign.simulator is None:
        raise InputError("`simulator` is missing. Add `simulator: {python: file.py:function}`.")
    names = None if campaign.posterior else list(convert.input_layout(campaign).shapes)
    factory.check(convert.simulator_spec(campaign), names, campaign.levels)
    if campaign.posterior and campaign.plan.design != "iid":
        raise InputError("`plan.design` is for stated inputs, not a posterior. Remove it.")
    if need == "estimate":
        _check_goal(campaign)
    elif need == "study":
        _check_study(campaign)


def _check_levels(campaign: Campaign, need: Need) -> None:
    if not 1 <= len(campaign.levels) <= MAX_LEVELS:
        raise InputError(f"`levels` should list from 1 to {MAX_LEVELS} levels, coarsest first.")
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
            raise InputError(
                f"`{key}` has {length} entries, and `{lengths[0][0]}` has {lengths[0][1]}."
                " Give one for each level."
            )
    if len(set(campaign.level_names or ())) < len(campaign.level_names or ()):
        raise InputError("`level_names` has a name twice. Give each level its own.")
    for number, settings in enumerate(campaign.levels):
        try:
            json.dumps(settings, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"`levels[{number}]` should hold only finite numbers, text, lists and mappings."
            ) from None
        if need != "inputs" and (first := campaign.levels.index(settings)) < number:
            raise InputError(f"`levels[{number}]` is the same as `levels[{first}]`. Remove one.")


def _check_estimator(key: str, estimator: Estimator, campaign: Campaign) -> None:
    terms = convert.goal(campaign).levels
    if campaign.simulator and max(estimator.kernel_levels or [0]) >= terms:
        raise InputError(f"`{key}.kernel_levels` should list levels from 0 to {terms - 1}.")
    if estimator.method == "mlbq" and campaign.posterior:
        raise InputError(f"`{key}.method`: mlbq needs stated inputs. For a posterior, use auto.")


def _check_goal(campaign: Campaign) -> None:
    goal = convert.goal(campaign)
    if goal.budget is None and not goal.has_tolerance:
        raise InputError("Add `budget`, `tolerance` or `relative_tolerance`, to say when to stop.")
    if convert.rule(campaign) == "adaptive":
        _check_adaptive("plan.rule", campaign.estimator)
        _check_affordable("budget", goal.budget, least_cost(goal), "Raise it")
    elif campaign.costs:
        pilot = float(np.dot(convert.pilot_sizes(campaign), term_costs(campaign.costs)))
        _check_affordable("budget", goal.budget, pilot, "Raise it, or lower `plan.pilot`")


def _check_adaptive(key: str, estimator: Estimator) -> None:
    if estimator.method in convert.AVERAGING:
        raise InputError(
            f"`{key}`: the method {estimator.method} needs random points, and adaptive ones are"
            " chosen. Set it to mlmc or mlcf."
        )


def _check_affordable(key: str, budget: float | None, least: float, fix: str) -> None:
    if budget is not None and least > budget * (1 + ROUNDING):
        raise InputError(
            f"`{key}` is {budget:g}, but with these `costs` the pilot alone costs {least:g}. {fix}."
        )


def _check_study(campaign: Campaign) -> None:
    study = campaign.study
    budgets = convert.study_budgets(campaign)
    if not budgets or len(set(budgets)) < len(budgets):
        raise InputError("A study needs `budget`, or different budgets in `study.budgets`.")
    if study.replicates > MAX_REPLICATES:
        raise InputError(f"`study.replicates` should be at most {MAX_REPLICATES:,}.")
    if study.methods == {}:
        raise InputError("`study.methods` is empty. Name a method, or remove the key.")
    for name, method in convert.study_methods(campaign).items():
        _check_method(f"study.methods.{name}", method, campaign, budgets)
    if len(study.reference.model_dump(exclude_none=True)) > 1:
        raise InputError("`study.reference` takes only one of `value`, `python` and `points`.")
    if study.reference.python:
        try:
            function_files(study.reference.python, campaign.folder)
        except InputError:
            raise InputError(
                f"`study.reference.python`: found no {study.reference.python}. Give"
                " file.py:function, relative to the campaign file."
            ) from None


def _check_method(key: str, method: Method, campaign: Campaign, budgets: list[float]) -> None:
    _check_estimator(f"{key}.estimator", method.estimator, campaign)
    if campaign.posterior and method.design != "iid":
        raise InputError(f"`{key}.design` is for stated inputs, not a posterior. Remove it.")
    levels = len(campaign.levels)
    if isinstance(method.sizes, list):
        if len(method.sizes) != len(budgets) or {*map(len, method.sizes)} - {1, levels}:
            raise InputError(
                f"`{key}.sizes` should have a list for each of the {len(budgets)} budgets, with"
                f" the points of all {levels} terms, or one number for the finest level alone."
            )
        return
    least = sum(term_costs(campaign.costs or [0]))
    if method.sizes == "adaptive":
        _check_adaptive(f"{key}.sizes", method.estimator)
        least = least_cost(convert.goal(campaign))
    _check_affordable("study.budgets", min(budgets), least, "Raise the smallest budget")
