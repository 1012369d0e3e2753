"""A study's stages: its sizes, its points, its runs, its fits, and `NAME_errors.nc`.

In a replicate, every arm whose sizes are known takes the first points of each term's stream, so
that arms share runs. An arm with one term takes the first term's points to the finest level."""

from __future__ import annotations

import contextlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.campaign.paths import StudyFiles, replicates_of
from mlcf.campaign.runs.runner import Watch, check_failures, making_runs, open_runner
from mlcf.campaign.runs.stored import Reading, RunStore
from mlcf.campaign.snapshot import PILOT, Snapshot, read_snapshot
from mlcf.campaign.streams import Chains, source
from mlcf.campaign.study.arms import Arm, arms_of, study_arms
from mlcf.config import convert
from mlcf.config.input_kinds import input_kind
from mlcf.config.keys import Campaign
from mlcf.core.errors import CampaignError, Diagnostic, InputError
from mlcf.core.runs import ANY_TERM, Floats, Mask, Points, Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inputs.designs import entropy
from mlcf.inputs.model import CubeModel
from mlcf.inputs.stan.chains import diagnose
from mlcf.planning.allocation import term_costs
from mlcf.planning.fixed import Rule, term_statistics
from mlcf.planning.goal import Goal, spent
from mlcf.results.formatting import text_array
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.outputs import by_element, select_outputs
from mlcf.simulators.protocol import Request, RunError, Spec
from mlcf.store.files import (
    Arrays,
    Ledger,
    read_arrays,
    read_json,
    read_ledgers,
    read_plan,
    write_arrays,
    write_json,
    write_ledgers,
    write_plan,
)

if TYPE_CHECKING:
    import xarray as xr


def plan(home: Path, output: Path) -> None:
    snapshot = read_snapshot(home, "study")
    campaign, pilot = snapshot.campaign, _pilot(snapshot)
    goal = pilot.goal(campaign) if pilot else convert.goal(campaign)
    content: dict[str, Any] = {
        "budgets": convert.study_budgets(campaign),
        "costs": goal.costs,
        "costs_are": "measured seconds" if goal.measured else "stated",
    }
    if pilot:
        content |= {"pilot_runs": pilot.made, "measured_seconds": pilot.mean_seconds}
    content["methods"] = {
        name: _sizes(campaign, list(arms), pilot)
        for name, arms in itertools.groupby(study_arms(campaign), lambda arm: arm.method)
    }
    write_plan(output, content)


def _sizes(campaign: Campaign, arms: list[Arm], pilot: Reading | None) -> dict[str, Any]:
    """Of one method, at each budget."""
    name, options = arms[0].rule, arms[0].estimator.options()
    if not (name and pilot):
        return {"sizes": [arm.sizes for arm in arms]}
    statistics = term_statistics(pilot.runs, convert.input_model(campaign), **options)
    dimension = pilot.runs.points.x.shape[1]
    smoothness = convert.smoothness(campaign, arms[0].estimator)
    rule = Rule(name, convert.pilot_sizes(campaign), smoothness, dimension)
    costs = np.array(term_costs(pilot.goal(campaign).costs or ()))
    sizes = []
    for arm in arms:
        # An error bar takes two points of each term.
        fewest = np.full(len(costs), 2 if 2 * costs.sum() <= arm.budget else 1)
        sizes.append(rule.sizes(statistics, costs, arm.budget, fewest))
    return {
        "sizes": sizes,
        "rule": name,
        "term_variances": dict(zip(pilot.outputs, statistics.variances.T, strict=True)),
        "term_norms": dict(zip(pilot.outputs, statistics.norms.T, strict=True)),
    }


def _pilot(snapshot: Snapshot) -> Reading | None:
    files = StudyFiles(snapshot)
    if not (files.pilot and (drawn := files.drawn(PILOT))):
        return None
    (ledger,) = read_ledgers(drawn)[0].values()
    reading = RunStore(snapshot, PILOT).read_whole(ledger)
    check_failures(snapshot, reading, final=False)
    return reading


Sizes = dict[str, list[int]]


def draw(home: Path, output: Path, group: str) -> None:
    snapshot = read_snapshot(home, "study")
    arms = [arm for arm in arms_of(snapshot.campaign, group) if not arm.adaptive]
    sizes = {arm.name: _arm_sizes(snapshot, arm) for arm in arms}
    points = _designed if input_kind(snapshot.campaign).designed else _drawn
    ledgers = {
        f"{replicate}/{name}": _ledger(terms, len(snapshot.levels))
        for replicate in replicates_of(group)
        for name, terms in points(snapshot, replicate, arms, sizes).items()
    }
    write_ledgers(output, ledgers, {})


def _arm_sizes(snapshot: Snapshot, arm: Arm) -> list[int]:
    if isinstance(arm.sizes, list):
        return arm.sizes
    plan = read_plan(StudyFiles(snapshot).plan)
    return plan["methods"][arm.method]["sizes"][plan["budgets"].index(arm.budget)]


def _designed(
    snapshot: Snapshot, replicate: str, arms: list[Arm], sizes: Sizes
) -> dict[str, list[Points]]:
    inputs, seed = source(snapshot, replicate), snapshot.seed(replicate)
    assert isinstance(inputs, CubeModel)
    return {
        arm.name: [
            inputs.designed(arm.design, seed, term, term, 0, count)
            for term, count in enumerate(sizes[arm.name])
        ]
        for arm in arms
    }


def _drawn(
    snapshot: Snapshot, replicate: str, arms: list[Arm], sizes: Sizes
) -> dict[str, list[Points]]:
    """Stated sizes get their draws first, so that a changed plan moves none of them."""
    rows: list[list[int]] = [[] for _ in snapshot.levels]
    used = 0
    for planned in (False, True):
        stage = [sizes[arm.name] for arm in arms if bool(arm.rule) == planned]
        for term, own in enumerate(rows):
            most = max((counts[term] for counts in stage if term < len(counts)), default=0)
            new = range(used, used + max(most - len(own), 0))
            own.extend(new)
            used += len(new)
    stream = Chains(snapshot, replicate).first(used)
    return {
        name: [
            replace(stream[np.array(rows[term][:count])], term=np.full(count, term))
            for term, count in enumerate(counts)
        ]
        for name, counts in sizes.items()
    }


def _ledger(terms: list[Points], levels: int) -> Ledger:
    points = Points.join(terms)
    if len(terms) == levels:
        return Ledger.of_terms(points, levels)
    finest = np.tile(np.arange(levels) == levels - 1, (len(points), 1))
    return Ledger(replace(points, term=np.full(len(points), ANY_TERM)), finest)


def drawn(home: Path, output: Path, group: str, points: str) -> None:
    snapshot = read_snapshot(home, "study")
    ledgers, _ = read_ledgers(Path(points))
    for replicate in replicates_of(group):
        own = [ledger for name, ledger in ledgers.items() if name.startswith(f"{replicate}/")]
        ledger = Ledger.join(*own)
        with _opened(snapshot, replicate) as simulate:
            simulate(ledger.points, ledger.wanted)
    write_json(output, {"replicates": replicates_of(group)})


def adaptive(home: Path, output: Path, group: str) -> None:
    from mlcf.planning.planner import Planner

    snapshot = read_snapshot(home, "study")
    goal = study_goal(snapshot)
    arms = [arm for arm in arms_of(snapshot.campaign, group) if arm.adaptive]
    ledgers = {}
    for replicate in replicates_of(group):
        inputs, seed = source(snapshot, replicate), entropy(*snapshot.seed(replicate)) >> 65
        with _opened(snapshot, replicate) as simulate:
            for arm in arms:
                own = replace(goal, budget=arm.budget, seed=seed)
                runs, _ = Planner(inputs, options=arm.estimator.options()).run(simulate, own)
                ledgers[f"{replicate}/{arm.name}"] = Ledger(runs.points, runs.tried)
    write_ledgers(output, ledgers, {})


def reference(home: Path, output: Path) -> None:
    """Call the function that `study.reference.python` names."""
    campaign = read_snapshot(home, "study").campaign
    spec = Spec(campaign.folder, python=campaign.study.reference.python)
    with open_simulator(spec, home / "scratch") as function:
        (outcome,) = function.run(campaign.levels[-1], [Request({})])
    if outcome.outputs is None:
        raise CampaignError(f"`study.reference.python` failed: {outcome.message}\n{outcome.log}")
    write_json(output, {"outputs": by_element(outcome.outputs)})


def study_goal(snapshot: Snapshot) -> Goal:
    """With no tolerance, and with the pilot's seconds for costs that are not stated."""
    goal = convert.goal(snapshot.campaign)
    costs = goal.costs or tuple(read_plan(StudyFiles(snapshot).plan)["costs"])
    return Goal(goal.levels, costs, draw_cost=goal.draw_cost)


@contextlib.contextmanager
def _opened(snapshot: Snapshot, replicate: str) -> Iterator[Callable[[Points, Mask], Floats]]:
    """Give a function that makes runs, and judges failures by all that it has been asked for."""
    ledgers, succeeded = [], [0] * len(snapshot.levels)

    def simulate(points: Points, wanted: Mask) -> Floats:
        ledgers.append(Ledger(points, wanted))
        asked = Ledger.join(*ledgers)
        runner.run(ledgers[-1], Watch(snapshot, asked.wanted.sum(axis=0).tolist(), succeeded))
        reading = store.read(asked)
        check_failures(snapshot, reading, final=False)
        succeeded[:] = (reading.made - reading.failed).tolist()
        return reading.runs.values[len(asked) - len(points) :]

    with making_runs(snapshot, replicate):
        store = RunStore(snapshot, replicate)
        with open_runner(store, "study") as runner:
            yield simulate


Row = dict[str, Any]


def fit(home: Path, output: Path, group: str) -> None:
    write_arrays(output, *fitted(read_snapshot(home, "study"), group))


def fitted(snapshot: Snapshot, group: str) -> tuple[Arrays, dict[str, Any]]:
    """Arrays whose first axis is the replicate; then the outputs' names, and any warnings."""
    files, arms = StudyFiles(snapshot), arms_of(snapshot.campaign, group)
    ledgers: dict[str, Ledger] = {}
    for path in filter(None, (files.drawn(group), files.adapted(group))):
        ledgers |= read_ledgers(path)[0]
    inputs, goal = convert.input_model(snapshot.campaign), study_goal(snapshot)
    rows, warnings = [], []
    for replicate in replicates_of(group):
        own = [ledgers[f"{replicate}/{arm.name}"] for arm in arms]
        joined = Ledger.join(*own)
        reading = RunStore(snapshot, replicate).read_whole(joined)
        ends = np.cumsum([len(ledger) for ledger in own])
        runs = [reading.runs[end - len(it) : end] for it, end in zip(own, ends, strict=True)]
        fits = [
            _estimate(arm, made, inputs) | {"cost": spent(made, goal)}
            for arm, made in zip(arms, runs, strict=True)
        ]
        row = _stacked(fits) | {"runs": reading.made, "failed": reading.failed}
        row["run_seconds"] = reading.mean_seconds
        if chains := Chains(snapshot, replicate).behind(joined.points):
            sampler = diagnose(chains, snapshot.layout.columns)
            row |= {"r_hat": sampler.r_hat, "ess": sampler.ess, "divergences": sampler.divergences}
            row["sampling_seconds"] = sum(chain.seconds for chain in chains)
            warnings += [(replicate, warning) for warning in sampler.warnings]
        rows.append(row)
    return _stacked(rows), {"outputs": reading.outputs, "warnings": warnings}


def _estimate(arm: Arm, runs: Runs, inputs: Any) -> Row:
    """NaN where every run of the finest level failed."""
    sizes = np.zeros(runs.tried.shape[1], dtype=np.int64)
    if not runs.succeeded[:, -1].any():
        missing = np.full(runs.values.shape[2], np.nan)
        return {**dict.fromkeys(_OF_OUTPUTS, missing), "sizes": sizes}
    result, terms = estimate_runs(runs, inputs, **arm.estimator.options())
    sizes[list(terms.used)] = [level.n for level in result.levels]
    lower, upper = result.interval()
    row = {"estimate": result.mean, "std_error": result.std_error, "lower": lower, "upper": upper}
    return row | {"sizes": sizes}


def _stacked(rows: list[Row]) -> Row:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


Fit = tuple[Arrays, dict[str, Any]]

_ARM = ("method", "budget", "replicate")
_OF_OUTPUTS = ("estimate", "std_error", "lower", "upper")
_OF_REPLICATES = {
    "runs": ("replicate", "level"),
    "failed": ("replicate", "level"),
    "run_seconds": ("replicate", "level"),
    "r_hat": ("replicate", "parameter"),
    "ess": ("replicate", "parameter"),
    "divergences": ("replicate",),
    "sampling_seconds": ("replicate",),
}
# A reference is too rough when its standard error is above this share of a method's RMSE.
_ROUGH = 0.5


def gather(home: Path, output: Path) -> None:
    from mlcf.results.netcdf import write_dataset

    snapshot = read_snapshot(home, "study")
    files = StudyFiles(snapshot)
    reference: Any = snapshot.campaign.study.reference.value
    if path := files.reference:
        reference = read_json(path)["outputs"] if path.suffix == ".json" else read_arrays(path)
    fits = [read_arrays(files.fit(group)) for group in files.groups()]
    write_dataset(gathered(snapshot, fits, reference), output)


def gathered(
    snapshot: Snapshot, fits: Sequence[Fit], reference: Fit | Mapping[str, float] | float
) -> xr.Dataset:
    import xarray as xr

    from mlcf.results.netcdf import provenance

    campaign, outputs = snapshot.campaign, fits[0][1]["outputs"]
    if other := next((it["outputs"] for _, it in fits if it["outputs"] != outputs), None):
        raise CampaignError(
            f"Some replicates give the outputs {outputs}, and others {other}. List the ones that"
            " you want in `simulator.outputs`."
        )
    methods, budgets = convert.study_methods(campaign), convert.study_budgets(campaign)
    arrays = {name: np.concatenate([fit[name] for fit, _ in fits]) for name in fits[0][0]}

    def by_arm(name: str, *dimensions: str) -> tuple[tuple[str, ...], Any]:
        values = np.moveaxis(arrays[name], 0, 1)
        return (*_ARM, *dimensions), values.reshape(len(methods), len(budgets), *values.shape[1:])

    mean, std_error = _reference(reference, outputs)
    study = xr.Dataset(
        {name: by_arm(name, "output") for name in _OF_OUTPUTS}
        | {name: (at, arrays[name]) for name, at in _OF_REPLICATES.items() if name in arrays}
        | {
            "cost": by_arm("cost"),
            "sizes": by_arm("sizes", "level"),
            "reference": (("output",), mean),
            "reference_std_error": (("output",), std_error),
            "run_cost": (("level",), np.array(study_goal(snapshot).costs)),
            "label": (("method",), text_array([it.label or name for name, it in methods.items()])),
        },
        {
            "method": text_array(list(methods)),
            "budget": budgets,
            "replicate": np.arange(len(arrays["cost"])),
            "level": np.arange(len(snapshot.levels)),
            "output": text_array(outputs),
        }
        | ({"parameter": text_array(snapshot.layout.columns)} if "r_hat" in arrays else {}),
    )
    study["error"] = study["estimate"] - study["reference"]
    if len(outputs) == 1:
        study = study.isel(output=0, drop=True)
    _add_units(study, snapshot, outputs)
    sampled = [*fits, *([reference] if isinstance(reference, tuple) else [])]
    warnings = list(_warnings(study, [it for _, about in sampled for it in about["warnings"]]))
    return study.assign_attrs(
        provenance(campaign),
        name=snapshot.name,
        outputs=json.dumps(outputs),
        warnings=json.dumps(warnings),
        fingerprint=snapshot.version.simulator,
        identity=snapshot.identity,
    )


def _reference(given: Fit | Mapping[str, float] | float, outputs: list[str]) -> tuple[Any, Any]:
    """Its value and its standard error, for each output."""
    if isinstance(given, tuple):
        columns = [given[1]["outputs"].index(name) for name in outputs]
        return given[0]["estimate"][0, 0, columns], given[0]["std_error"][0, 0, columns]
    try:
        named = select_outputs(
            dict(given) if isinstance(given, Mapping) else {"value": given}, outputs
        )
    except RunError:
        raise InputError(
            f"`study.reference` should give a number for each output: {', '.join(outputs)}."
        ) from None
    return [named[name] for name in outputs], np.zeros(len(outputs))


def _add_units(study: xr.Dataset, snapshot: Snapshot, outputs: list[str]) -> None:
    campaign = snapshot.campaign
    units = [campaign.units.get(output, "") for output in outputs]
    if len(outputs) > 1:
        study["unit"] = ("output", text_array(units))
    for name in (*_OF_OUTPUTS, "error", "reference", "reference_std_error"):
        if len(set(units)) == 1 and units[0]:
            study[name].attrs["units"] = units[0]
    if cost_unit := campaign.cost_unit if campaign.costs else "s":
        for name in ("budget", "cost", "run_cost"):
            study[name].attrs["units"] = cost_unit


def _warnings(study: xr.Dataset, of_chains: list[tuple[str, str]]) -> Iterator[str]:
    if failed := int(study["failed"].sum()):
        yield Diagnostic(
            "failed-runs",
            f"{failed} of {int(study['runs'].sum())} runs failed, and the estimates leave them"
            " out. Failures that depend on the inputs can bias the result.",
        )
    if of_chains:
        replicates = ", ".join(dict.fromkeys(replicate for replicate, _ in of_chains))
        first = of_chains[0][1]
        yield f"The sampler gave warnings in these replicates: {replicates}. In the first: {first}"
    rmse = (study["error"] ** 2).mean("replicate") ** 0.5
    if (study["reference_std_error"] > _ROUGH * rmse).any():
        yield Diagnostic(
            "rough-reference",
            "The reference's own error is a large part of the smallest RMSE, which is therefore"
            " overstated. A better `study.reference` would show it.",
        )
