"""A campaign's ledger so far. It outlives changes of budget, levels and estimator."""

from __future__ import annotations

import contextlib
import itertools
import json
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot
from mlcf.config import convert
from mlcf.core.errors import MlcfError
from mlcf.core.runs import ANY_TERM, Mask, Points
from mlcf.planning.goal import Goal
from mlcf.store.files import Ledger, read_arrays, read_ledgers, write_ledgers

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel

# An earlier run further out than this normal score would only mislead the fit.
_FURTHEST_SCORE = 4
# However small a change of distribution is, some new runs test the fit under it.
_MOST_OVERLAP = 0.75
_COMPARED = 1024


@dataclass(frozen=True)
class State:
    """ledger   with a column for each of the aim's levels.
    terms    the level keys that the points' `term` counts through: the aim's, then earlier ones.
    aim      as `Snapshot.aim`.
    number   the rounds planned for this aim.
    serial   the rounds planned in all.
    history  the changes of aim, in sentences.
    rounds   after each round: the cost so far, the means and the half-widths.
    reused   how many of the ledger's first rows were run for an earlier distribution.
    overlap  the share of the present distribution that the earlier one had in common with it.
    """

    ledger: Ledger
    terms: list[str]
    aim: dict[str, Any]
    number: int
    serial: int
    history: list[str]
    rounds: list[tuple[float, list[float], list[float]]]
    reused: int = 0
    overlap: float = 0.0

    def with_credit(self, goal: Goal, snapshot: Snapshot) -> Goal:
        """Runs for an earlier distribution count only as far as it overlaps the present one.

        That holds for the budget, and for the drawn points that a stop needs.
        """
        if goal.budget is not None and goal.costs is not None:
            used = self.ledger.wanted[: self.reused][self.applying(snapshot)[: self.reused]]
            cost = float(used.sum(axis=0) @ goal.costs)
            goal = replace(goal, budget=goal.budget + cost - self.overlap * min(cost, goal.budget))
        return replace(goal, overlap=self.overlap)

    def applying(self, snapshot: Snapshot) -> Mask:
        """The rows that the campaign's levels, rule and estimator can use."""
        points = self.ledger.points
        rows = points.term < len(snapshot.levels)
        if convert.rule(snapshot.campaign) != "adaptive":
            rows &= (points.term != ANY_TERM) | self.ledger.wanted.any(axis=1)
        if snapshot.campaign.estimator.method in convert.AVERAGING:
            rows &= points.design != "chosen"
        return rows

    def applied(self, snapshot: Snapshot) -> Ledger:
        return self.ledger[self.applying(snapshot)]

    def extended(self, snapshot: Snapshot, points: Points, wanted: Mask) -> State:
        """With new points, and further runs wanted of the rows that apply and the new ones."""
        ledger = Ledger.join(self.ledger, Ledger(points, wanted[len(wanted) - len(points) :]))
        rows = np.flatnonzero(self.applying(snapshot))
        ledger.wanted[rows] |= wanted[: len(rows)]
        return replace(self, ledger=ledger)


def new_state(snapshot: Snapshot) -> State:
    ledger = Ledger.empty(len(snapshot.layout.columns), len(snapshot.levels))
    history = []
    if snapshot.edited:
        history.append(
            f"The simulator was edited ({snapshot.edited}). Its earlier runs are kept apart."
        )
    return State(ledger, snapshot.levels, snapshot.aim, 0, 0, history, [])


def current_state(store: RunStore) -> State:
    """The stored state, carried over to the snapshot's aim."""
    snapshot = store.snapshot
    state = read_state(_path(snapshot)) if _path(snapshot).is_file() else new_state(snapshot)
    if not state.serial or state.aim != snapshot.aim:
        state = _inherited(state, snapshot)
    if not state.serial:
        state = _with_earlier_runs(state, store)
    return state if state.aim == snapshot.aim else _carried_over(state, store)


def commit(state: State, snapshot: Snapshot) -> None:
    """A job that is made again late never sets the campaign back."""
    path = _path(snapshot)
    if not path.is_file() or read_arrays(path, members=())[1]["serial"] < state.serial:
        write_state(path, state)


def write_state(path: Path, state: State) -> None:
    about = {field.name: getattr(state, field.name) for field in fields(state)[1:]}
    write_ledgers(path, {"all": state.ledger}, about)


def read_state(path: Path) -> State:
    ledgers, about = read_ledgers(path)
    return State(ledgers["all"], **about)


def _path(snapshot: Snapshot) -> Path:
    return snapshot.run_folders(MAIN)[0] / "state.npz"


def _inherited(own: State, snapshot: Snapshot) -> State:
    """The state of the campaign that this one was renamed or copied from, if that is further on."""
    found = []
    for folder in snapshot.run_folders(MAIN):
        for path in snapshot.elsewhere(folder / _path(snapshot).name):
            with contextlib.suppress(FileNotFoundError, MlcfError):
                other = read_state(path)
                if _leads_to(other.aim, snapshot.aim) and _extends(other, own):
                    found.append(
                        (other.aim == snapshot.aim, other.ledger.wanted.sum(), path, other)
                    )
    if not found:
        return own
    _, _, path, other = max(found, key=lambda it: it[:3])
    name = path.relative_to(snapshot.home.parent).parts[0]
    history = [*other.history, f"The runs of the campaign {name} are reused."]
    return replace(other, serial=max(own.serial, other.serial), history=history)


def _with_earlier_runs(own: State, store: RunStore) -> State:
    """Start from the runs of the last distribution that lie within this one, as chosen points."""
    snapshot = store.snapshot
    paths = [folder / _path(snapshot).name for folder in snapshot.earlier_folders()]
    if not (path := next(filter(Path.is_file, paths), None)):
        return own
    old = read_state(path)
    points = replace(old.ledger.points, term=np.full(len(old.ledger), ANY_TERM))
    ledger = _carried_over(replace(old, ledger=Ledger(points, old.ledger.wanted)), store).ledger
    ledger = Ledger(ledger.points, store.read(ledger).runs.succeeded)
    ledger = ledger[np.flatnonzero(ledger.wanted.any(axis=1))]
    if not len(ledger):
        return own
    within, overlap = _overlap(ledger.points, convert.input_model(snapshot.campaign))
    if not len(ledger := ledger[within]):
        return own
    points = replace(ledger.points, design=np.full(len(ledger), "chosen"))
    sentence = f"A distribution changed. Earlier runs that were reused: {ledger.wanted.sum()}."
    return replace(
        own,
        ledger=Ledger(points, ledger.wanted),
        history=[*old.history, sentence],
        reused=len(ledger),
        overlap=overlap,
    )


def _overlap(points: Points, inputs: InputModel) -> tuple[Mask, float]:
    """Mark the points that lie within the inputs' distribution, and say how like it they are.

    Two distributions differ by at most twice their Kolmogorov distance, if their densities cross
    at most twice. Some of that distance is the sample's own.
    """
    from scipy import stats

    x, fresh = points.x, inputs.sample(_COMPARED)
    assert fresh is not None
    fixed = np.ptp(fresh.x, axis=0) == 0
    within = ~inputs.outside(x).any(axis=1) & (x == fresh.x[0])[:, fixed].all(axis=1)
    coordinates = inputs.coordinates(x)
    for marginal, column in zip(inputs.marginals or (), coordinates.T, strict=True):
        within &= marginal.bounded | (np.abs(marginal.to_normal(column)) < _FURTHEST_SCORE)
    if not (drawn := points.design != "chosen").any():
        return within, 0.0
    pairs = zip(coordinates[drawn].T, inputs.coordinates(fresh.x).T, strict=True)
    distances = np.array([stats.ks_2samp(*pair, method="asymp").statistic for pair in pairs])
    shares = 1 - 2 * np.maximum(distances - 2 / drawn.sum(), 0)
    return within, float(min(shares.clip(0).prod(), _MOST_OVERLAP))


def _leads_to(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether the runs made for one aim are a fair start for another.

    A campaign with another rule or a smaller budget makes a plan of its own. It still reuses each
    run that this plan shares with the other's.
    """

    def rule(aim: dict[str, Any]) -> tuple[Any, bool]:
        return aim["plan"], aim["estimator"].get("method") in convert.AVERAGING

    def costs(aim: dict[str, Any]) -> dict[str, Any]:
        each = zip(aim["levels"], aim["costs"] or itertools.repeat(None), strict=False)
        return {level: cost for level, cost in each if level in {*old["levels"]} & {*new["levels"]}}

    before, now = old["budget"] or np.inf, new["budget"] or np.inf
    room = before < now or (before == now and old["levels"][-1] == new["levels"][-1])
    # A plan for the finest level has runs that one for the exact model may not need.
    room &= bool(old.get("limit") or not new.get("limit"))
    return rule(old) == rule(new) and costs(old) == costs(new) and room


def _extends(other: State, own: State) -> bool:
    """Whether `other` wants every run that `own` does, and more."""
    if not own.serial:
        return True
    start, same = other.ledger[: len(own.ledger)], other.aim["levels"] == own.aim["levels"]
    return bool(
        same
        and np.array_equal(start.points.x, own.ledger.points.x)
        and (start.wanted >= own.ledger.wanted).all()
        and other.ledger.wanted.sum() > own.ledger.wanted.sum()
    )


def _carried_over(state: State, store: RunStore) -> State:
    """Every run that was started and still applies stays wanted. The others are planned anew."""
    snapshot, old = store.snapshot, state.aim
    aim, points = snapshot.aim, state.ledger.points
    terms = list(dict.fromkeys([*snapshot.levels, *state.terms]))
    places = np.array([*map(terms.index, state.terms), ANY_TERM])
    points = replace(points, term=places[points.term])
    if old["inputs"] != aim["inputs"]:
        points = replace(points, x=points.x[:, [old["inputs"].index(it) for it in aim["inputs"]]])
    possible = Ledger.of_terms(points, len(snapshot.levels)).wanted
    possible[points.term == ANY_TERM] = True
    ledger = Ledger(points, store.started(Ledger(points, possible)))
    same_mean = old["levels"][-1] == aim["levels"][-1] and old["outputs"] == aim["outputs"]
    same_mean &= old.get("curves", {}).keys() == aim.get("curves", {}).keys()
    same_mean &= all(old.get(it) == aim.get(it) for it in ("limit", "observations"))
    rounds = state.rounds if same_mean and old["costs"] == aim["costs"] else []
    state = replace(state, ledger=ledger, terms=terms, aim=aim, number=0, rounds=rounds)
    if not ledger.wanted.any():
        return state
    changes = [
        _change(it, old.get(it), aim.get(it)) for it in aim | old if old.get(it) != aim.get(it)
    ]
    kept = int(store.read(state.applied(snapshot)).made.sum())
    sentence = f"{', '.join(changes)}. Earlier runs that still applied, and were reused: {kept}."
    return replace(state, history=[*state.history, sentence])


def _change(name: str, old: Any, new: Any) -> str:
    if name == "levels":
        return f"`levels` changed ({len(set(new) - set(old))} new, {len(set(old) - set(new))} gone)"
    if name == "curves":
        return "`curves` or `fields` changed"
    if name == "observations":
        return "`observations` changed"
    if name == "statistics":
        return "The tolerances of `statistics` changed"
    before, after = (json.dumps(it) if it else "its default" for it in (old, new))
    return f"`{name}` changed from {before} to {after}"
