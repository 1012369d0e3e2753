"""A study's runs: those drawn beforehand, and those that the adaptive planner chooses."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mlcf.campaign import streams
from mlcf.campaign.paths import StudyFiles, replicates_of
from mlcf.campaign.runs.failures import Watch, check_failures
from mlcf.campaign.runs.runner import Runner, making_runs, open_runner
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import Snapshot, read_snapshot
from mlcf.campaign.study.arms import arms_of
from mlcf.config import convert
from mlcf.core.errors import CampaignError
from mlcf.core.runs import Floats, Mask, Points
from mlcf.inputs.designs import entropy
from mlcf.planning.goal import Goal
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Request, Spec
from mlcf.store.files import Ledger, read_ledgers, read_plan, write_json, write_ledgers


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
        source, seed = streams.source(snapshot, replicate), entropy(*snapshot.seed(replicate)) >> 65
        with _opened(snapshot, replicate) as simulate:
            for arm in arms:
                own = replace(goal, budget=arm.budget, seed=seed)
                runs, _ = Planner(source, options=arm.estimator.options()).run(simulate, own)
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
    write_json(output, {"outputs": outcome.outputs})


def study_goal(snapshot: Snapshot) -> Goal:
    """With no tolerance, and with the pilot's seconds for costs that are not stated."""
    goal = convert.goal(snapshot.campaign)
    costs = goal.costs or tuple(read_plan(StudyFiles(snapshot).plan)["costs"])
    return Goal(goal.levels, costs, draw_cost=goal.draw_cost)


class _Simulate:
    """Makes runs, and judges failures by all that it has been asked for."""

    def __init__(self, store: RunStore, runner: Runner) -> None:
        self._runs, self._runner = store, runner
        self._asked: list[Ledger] = []
        self._succeeded = [0] * len(store.snapshot.levels)

    def __call__(self, points: Points, wanted: Mask) -> Floats:
        snapshot = self._runs.snapshot
        self._asked.append(Ledger(points, wanted))
        asked = Ledger.join(*self._asked)
        watch = Watch(snapshot, asked.wanted.sum(axis=0).tolist(), self._succeeded)
        self._runner.run(self._asked[-1], watch)
        reading = self._runs.read(asked)
        check_failures(snapshot, reading, final=False)
        self._succeeded = (reading.made - reading.failed).tolist()
        return reading.runs.values[len(asked) - len(points) :]


@contextlib.contextmanager
def _opened(snapshot: Snapshot, replicate: str) -> Iterator[_Simulate]:
    with making_runs(snapshot, replicate):
        store = RunStore(snapshot, replicate)
        with open_runner(store, "study") as runner:
            yield _Simulate(store, runner)
