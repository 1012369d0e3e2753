"""A replicate's stored runs are looked up here by level, inputs and seed, and read as arrays."""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign.snapshot import Snapshot
from mlcf.config import convert
from mlcf.config.keys import Campaign
from mlcf.core.errors import CampaignError, Diagnostic, InputError
from mlcf.core.runs import Floats, Integers, Mask, Points, Runs
from mlcf.curves.grids import CurveRuns, Trace
from mlcf.planning.goal import Goal
from mlcf.simulators.outputs import (
    WHOLE,
    arrays_among,
    element_names,
    select_outputs,
    split_events,
    summarised,
)
from mlcf.simulators.program.command import fixed_fields, missed_a_field
from mlcf.simulators.program.placeholders import Placeholder, with_reals
from mlcf.simulators.program.results import by_header
from mlcf.simulators.protocol import RunError
from mlcf.simulators.symptoms import as_patterns, still_judged, symptom_warnings
from mlcf.store.files import OK, Ledger, Line, Segment, array_key, read_lines, segments

# A quicker run is charged this, which is about what it takes to start and store one.
_LEAST_SECONDS = 1e-4
# What tells one attempt at a run from another.
_OF_ATTEMPT = "finished", "seconds", "status"


@dataclass(frozen=True)
class Reading:
    """This is what the store holds for a ledger.

    seconds   (points, levels), NaN where there is no run.
    set_up    (points, levels) the runs that were a process's first call at their level.
    made,
    failed    at each level. A repeated draw is run once, and counts once here.
    points_run  the points at which some run was made, a repeated draw counting once.
    failures  each failed run's `level`, `inputs`, `message` and `log`.
    curves    in full. In `runs`, the last value of each stands for it, after the other outputs.
    warnings  about runs that succeeded, but may have given up or been misread.
    """

    runs: Runs
    outputs: list[str]
    seconds: Floats
    set_up: Mask
    made: Integers
    failed: Integers
    points_run: int
    failures: list[dict[str, Any]]
    curves: list[CurveRuns]
    warnings: list[str]

    @property
    def mean_seconds(self) -> Floats:
        """This is the mean time of one run at each level.

        A first call may also import, compile or read a mesh, so it counts only if no other does.
        """
        later = self.runs.tried & ~self.set_up
        timed = np.where(later.any(axis=0), later, self.runs.tried)
        counts = timed.sum(axis=0)
        return np.where(timed, self.seconds, 0).sum(axis=0) / np.where(counts, counts, np.nan)

    def goal(self, campaign: Campaign) -> Goal:
        """Return the campaign's goal, with measured seconds for costs that it does not state."""
        goal = convert.goal(campaign)
        if goal.costs is not None:
            return goal
        seconds = convert.with_unrun_levels(campaign, np.maximum(self.mean_seconds, _LEAST_SECONDS))
        return goal if np.isnan(seconds).any() else replace(goal, costs=tuple(seconds.tolist()))


def natural(points: Points) -> Floats:
    """Return the points as the simulator gets them."""
    return points.x if points.natural is None else points.natural


class RunStore:
    def __init__(self, snapshot: Snapshot, replicate: str, *prefixes: str) -> None:
        """Read the segments with these `prefixes`, or all."""
        self.snapshot = snapshot
        self.replicate = replicate
        self._names: dict[Names, tuple[Names, list[str]]] = {}
        self._arrays: dict[tuple[str, str], Floats] = {}
        # Flat tuples, as there may be millions: the outputs' names, the seconds, the outputs.
        self._succeeded: dict[str, tuple[Any, ...]] = {}
        self._failed: dict[str, list[Line]] = {}
        self._first: set[str] = set()
        self._rounded: dict[str, list[float]] = {}
        self._symptoms: dict[str, dict[str, Any]] = {}
        self.valid = ValidRuns(snapshot)
        self._chosen = ChosenOutputs(snapshot.campaign)
        for prefix in prefixes or ["*"]:
            for path in segments(snapshot.run_folders(replicate), prefix):
                for line in self.valid.lines(path):
                    self.add(line)

    def rounded(self, ledger: Ledger) -> dict[tuple[int, int], list[float]]:
        """Give, by row and level, the inputs that a program saw with fewer digits."""
        keys = self.keys(ledger) if self._rounded else ()
        return {
            (row, level): self._rounded[key] for row, level, key in keys if key in self._rounded
        }

    def segment(self, prefix: str) -> Segment:
        """Open a new file for runs."""
        snapshot = self.snapshot
        header = {
            "version": asdict(snapshot.version),
            "levels": dict(zip(snapshot.levels, snapshot.campaign.levels, strict=True)),
            "inputs": snapshot.layout.columns,
            FITTED: True,
        }
        return Segment(snapshot.run_folders(self.replicate)[0], prefix, header)

    def has_attempt(self, line: Line) -> bool:
        """Say whether this very failure is on record."""
        attempts = () if line["status"] == OK else self._failed.get(line["key"], ())
        return any(all(attempt[name] == line[name] for name in _OF_ATTEMPT) for attempt in attempts)

    def add(self, line: Line) -> None:
        if "first" in line:
            self._first.add(line["key"])
        if line["status"] != OK:
            self._failed.setdefault(line["key"], []).append(line)
            return
        if "symptoms" in line:
            self._symptoms.setdefault(line["key"], line["symptoms"])
        if "planned" in line:
            self._rounded[line["key"]] = line["inputs"]
        if (own := tuple(outputs := line["outputs"])) not in self._names:
            self._names[own] = own, [name for name in own if WHOLE in name]
        names, arrays = self._names[own]
        # Runs on one mesh share its array.
        for name in arrays:
            outputs[name] = self._arrays.setdefault((name, array_key(outputs[name])), outputs[name])
        self._succeeded.setdefault(line["key"], (names, line["seconds"], *outputs.values()))

    def attempts_left(self, key: str) -> int:
        """A failure stops counting when the user has had the chance to remove its cause."""
        if key in self._succeeded:
            return 0
        simulator = self.snapshot.simulator
        counted = [
            line
            for line in self._failed.get(key, ())
            if line["stops"] >= self.snapshot.forgiven
            and line.get("timeout", np.inf) >= (simulator.timeout or np.inf)
        ]
        return max(0, simulator.retries + 1 - len(counted))

    def seeds(self, points: Points) -> Integers | None:
        """Give each point one seed for all levels, but a repeated draw gets a new one."""
        if not self.snapshot.simulator.seed:
            return None
        start = repr(self.snapshot.seed(self.replicate)).encode()
        rows = self._hashes(points, [points.chain, points.draw], start)
        return np.array([int(row[:8], 16) >> 1 for row in rows], dtype=np.int64)

    def keys(self, ledger: Ledger) -> Iterator[tuple[int, int, str]]:
        """Give the row, level and key of each wanted run, level by level."""
        seeds = self.seeds(ledger.points)
        names = repr(self.snapshot.layout.signature).encode()
        hashes = self._hashes(ledger.points, [] if seeds is None else [seeds], names)
        for level, level_key in enumerate(self.snapshot.levels):
            for row in np.flatnonzero(ledger.wanted[:, level]).tolist():
                yield row, level, level_key + hashes[row]

    def started(self, ledger: Ledger) -> Mask:
        """Mark the wanted runs that have been tried."""
        tried = np.zeros_like(ledger.wanted)
        for row, level, key in self.keys(ledger):
            tried[row, level] = key in self._succeeded or key in self._failed
        return tried

    def todo(self, ledger: Ledger) -> Mask:
        """Mark the wanted runs that are still to be made, and of equal ones the first."""
        todo, seen = np.zeros_like(ledger.wanted), set()
        for row, level, key in self.keys(ledger):
            if key not in seen and self.attempts_left(key):
                todo[row, level] = True
                seen.add(key)
        return todo

    def read(self, ledger: Ledger) -> Reading:
        """Wanted runs that have not been started are left out."""
        seconds = np.full(ledger.wanted.shape, np.nan)
        groups: Groups = {}
        first, seen = np.zeros_like(ledger.wanted), set()
        set_up = np.zeros_like(first)
        problems: dict[tuple[int, int], Line] = {}
        symptoms: list[list[dict[str, Any] | None]] = [[] for _ in self.snapshot.levels]
        for row, level, key in self.keys(ledger):
            if run := self._succeeded.get(key):
                seconds[row, level] = run[1]
                groups.setdefault((level, run[0]), {})[row] = run
                symptoms[level].append(self._symptoms.get(key))
            elif attempts := self._failed.get(key):
                seconds[row, level] = sum(line["seconds"] for line in attempts)
                problems[row, level] = max(attempts, key=lambda line: line["finished"])
            first[row, level] = key not in seen
            set_up[row, level] = key in self._first
            seen.add(key)

        outputs, values, curves, faults = self._values(groups, seconds.shape)
        problems |= {run: {"message": str(fault), "log": ""} for run, fault in faults.items()}
        runs = Runs(ledger.points, values, np.isfinite(seconds))
        layout, inputs = self.snapshot.layout, natural(ledger.points)
        failures = [
            {"level": level, "inputs": layout.cells(inputs[row])}
            | {"message": line["message"], "log": line["log"]}
            for (row, level), line in problems.items()
            if first[row, level]
        ]
        made, failed = (runs.tried & first).sum(axis=0), (runs.failed & first).sum(axis=0)
        points_run = int((runs.tried & first).any(axis=1).sum())
        warnings = self.valid.warnings(symptoms, [names for _, names in groups])
        return Reading(
            runs, outputs, seconds, set_up, made, failed, points_run, failures, curves, warnings
        )

    def read_whole(self, ledger: Ledger) -> Reading:
        """Read a ledger whose runs must all have been made."""
        reading = self.read(ledger)
        if missing := int((ledger.wanted & ~reading.runs.tried).sum()):
            home = self.snapshot.home
            if self.valid.misfits:
                raise CampaignError(
                    f"In {missing} stored runs, a value overflowed its field or lacked its decimal"
                    f" point, so the program may have misread it. Delete"
                    f" {home / self.snapshot.kind} to have those made again."
                )
            raise CampaignError(
                f"{missing} finished runs are missing from {home / 'runs'}. Restore them from a"
                f" backup, or delete {home / self.snapshot.kind} to have them made again."
            )
        return reading

    def _values(
        self, groups: Groups, shape: tuple[int, ...]
    ) -> tuple[list[str], Floats, list[CurveRuns], dict[tuple[int, int], RunError]]:
        """Return the outputs' names and values, the curves, and the other runs' faults."""
        singles, stated = self._chosen.usual(groups), self.snapshot.campaign.gridded
        values = np.full((*shape, len(singles) + len(stated)), np.nan)
        which, faults = np.full(shape, -1), dict[tuple[int, int], RunError]()
        traces: list[list[Trace]] = []
        for (level, _), rows in groups.items():
            try:
                given = self._chosen.singles(list(rows.values()), singles)
                values[list(rows), level, : len(singles)] = given
            except RunError as fault:
                faults |= {(row, level): fault for row in rows}
                continue
            for row, run in rows.items() if stated else ():
                try:
                    traces.append(self._chosen.traces(run))
                except RunError as fault:
                    faults[row, level] = fault
                    continue
                which[row, level] = len(traces) - 1
                values[row, level, len(singles) :] = [it.values.flat[-1] for it in traces[-1]]
        curves = convert.curve_runs(self.snapshot.campaign, traces, which)
        return [*singles, *stated], values, curves, faults

    def _hashes(self, points: Points, more: list[Integers], start: bytes) -> list[str]:
        """Hash each point's inputs in the order of their names, so that reordering changes none."""
        order = np.argsort(self.snapshot.layout.columns).astype(int)
        inputs = natural(points)[:, order] if len(points) else np.empty((0, 1))
        table = np.ascontiguousarray(np.column_stack([inputs, *more]), dtype="<f8")
        salt = hashlib.blake2b(start, digest_size=16).digest()
        rows = table.view(f"V{table.shape[1] * 8}").ravel().tolist()
        return [hashlib.blake2b(row, digest_size=10, salt=salt).hexdigest() for row in rows]


# In the header of each segment since values have been fitted to their fields.
FITTED = "fitted"


class ValidRuns:
    """Judges stored runs whose key fits, but which were made or read by other rules than today's.

    `misfits` counts the runs that were left out because a value did not suit its field.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._spec = convert.simulator_spec(snapshot.campaign)
        self.misfits = 0

    def lines(self, path: Path) -> Iterator[Line]:
        """Read the runs that hold for this campaign, from its own segment or another's."""
        header: dict[str, Any] = {}
        by_position = self._snapshot.simulator.umbridge is not None
        patterns = as_patterns(self._snapshot.simulator.fails_if)
        names = self._snapshot.simulator.outputs or ()
        for line in read_lines(path, header):
            # A key ignores the order of the inputs, but a UM-Bridge server goes by nothing else.
            if by_position and header.get("inputs") != self._snapshot.layout.columns:
                return
            symptoms = line.get("symptoms")
            # A program's run has had symptoms for as long as a real number has had its point.
            if symptoms is None and self._fields and self._missed_a_field(header, line):
                self.misfits += 1
            elif still_judged(symptoms or {}, line["status"] == OK, patterns):
                if symptoms and "columns" in symptoms and line["status"] == OK:
                    line["outputs"] = by_header(line["outputs"], symptoms["columns"], names)
                yield line

    def warnings(
        self, symptoms: Sequence[Sequence[dict[str, Any] | None]], stored: Sequence[Names]
    ) -> list[str]:
        """Warnings about the runs with these symptoms at each level, and these names of outputs."""
        simulator = self._snapshot.simulator
        runs = [[run or {} for run in level] for level in symptoms]
        warnings = list(symptom_warnings(runs, stated=bool(simulator.fails_if)))
        earlier = [run is None for level in symptoms for run in level]
        unnamed = any(names[:2] == ("value[1]", "value[2]") for names in stored)
        if not (
            simulator.command and len(simulator.outputs or ()) > 1 and unnamed and any(earlier)
        ):
            return warnings
        again = "change `simulator.version` to make the runs again."
        if any(run.get("reordered") for level in runs for run in level):
            raise CampaignError(
                "The program's header has another order than `simulator.outputs`. An older release"
                f" ignored it, and swapped the outputs of {sum(earlier)} stored runs, so {again}"
            )
        if simulator.result_file and all(earlier):
            text = (
                f"An earlier release named the numbers of {simulator.result_file} by position. If"
                f" that file's header has another order than `simulator.outputs`, {again}"
            )
            warnings.append(Diagnostic("read-by-position", text))
        return warnings

    @cached_property
    def _fields(self) -> list[Placeholder]:
        return fixed_fields(self._spec)

    def _missed_a_field(self, header: dict[str, Any], line: Line) -> bool:
        layout = self._snapshot.layout
        planned = line.get("planned") or line["inputs"]
        given = dict(zip(header["inputs"], planned, strict=True))
        if given.keys() != set(layout.columns):
            return False
        values = layout.arguments(np.array([given[column] for column in layout.columns]))
        settings = next(
            level for key, level in header["levels"].items() if line["key"].startswith(key)
        )
        values |= with_reals(settings, self._spec.reals) | {"seed": line.get("seed", 0)}
        return missed_a_field(self._fields, values, fitted=bool(header.get(FITTED)))


Names = tuple[str, ...]
# A stored run is its outputs' names, its seconds, and then the outputs.
StoredRun = tuple[Any, ...]
_FIRST = 2
# By level and by their outputs' names, the runs in each row of a ledger.
Groups = dict[tuple[int, Names], dict[int, StoredRun]]
_WHOLE_FILE = (
    ". The first release read only a result file's last line; to make its runs again, change"
    " `simulator.version`."
)
_OWN_GRIDS = (
    " A list whose length differs from run to run goes under `curves`, with its grid as `over`, and"
    " values on a mesh go under `fields`."
)


@dataclass(frozen=True)
class _Places:
    """Where the outputs are among the `numbers` of runs with the same names.

    singles  None if `simulator.outputs` does not fit the run.
    lists    of each curve, field and grid that the run has; -1 for an element that was not finite.
             An array that was kept whole has its own place in the run instead.
    spread   the places of the whole arrays whose elements are single outputs.
    """

    singles: dict[str, int] | None
    lists: dict[str, Integers | int]
    spread: list[int]

    def numbers(self, run: StoredRun) -> Floats:
        """The run with NaN for all but its single numbers, and then the spread arrays."""
        own = [np.nan if isinstance(it, np.ndarray) else it for it in run[1:]]
        return np.concatenate([[np.nan], own, *(run[it].ravel() for it in self.spread), [np.nan]])


class ChosenOutputs:
    def __init__(self, campaign: Campaign) -> None:
        assert campaign.simulator is not None
        self._campaign, self._simulator = campaign, campaign.simulator
        self._found: dict[Names, _Places] = {}
        self._listed = campaign.simulator.outputs
        # By the identity of a run, which the store keeps. A trace remembers its interpolation.
        self._traces: dict[int, list[Trace]] = {}

    def usual(self, groups: Groups) -> list[str]:
        """Name the single outputs that most runs give, which must be the same at every level."""
        self._label_earlier_lists({names for _, names in groups})
        self._check_curves([names for _, names in groups])
        counts: dict[int, Counter[Names | None]] = {}
        for (level, names), rows in groups.items():
            singles = self._places(names).singles
            own = None if singles is None else tuple(singles)
            counts.setdefault(level, Counter())[own] += len(rows)
        usual = {level: found.most_common(1)[0][0] for level, found in counts.items()}
        if None in usual.values():
            stored = next(names for _, names in groups if self._places(names).singles is None)
            raise CampaignError(
                f"`simulator.outputs` does not fit the stored runs, which have:"
                f" {summarised(stored)}. Correct it, or change `simulator.version` to make the runs"
                " again."
            )
        given = {level: names or () for level, names in usual.items()}
        if len({frozenset(names) for names in given.values()}) > 1:
            listed = "; ".join(
                f"level {at} gives {summarised(names)}" for at, names in given.items()
            )
            raise CampaignError(
                f"The levels give different outputs: {listed}. List the ones that they share in"
                f" `simulator.outputs`.{_OWN_GRIDS * any(map(arrays_among, given.values()))}"
            )
        return list(next(iter(given.values()), [] if self._campaign.gridded else ["value"]))

    def singles(self, runs: Sequence[StoredRun], outputs: Sequence[str]) -> Floats:
        """Give (runs, outputs) of runs with the same names, or raise if they lack an output."""
        names = runs[0][0]
        located = self._places(names)
        places = located.singles or {}
        missing = [name for name in outputs if name not in places]
        if missing := missing or [
            name for name in self._campaign.lists if name not in located.lists
        ]:
            message = f"gave no output {missing[0]!r}, only {summarised(names)}"
            if self._simulator.result_file:
                message += _WHOLE_FILE
            elif "[" in missing[0]:
                message += f".{_OWN_GRIDS}"
            raise RunError(message)
        if located.spread:
            columns = np.array([places[name] for name in outputs], dtype=np.int64)
            return np.array([located.numbers(run)[columns] for run in runs])
        return np.array([[run[places[name]] for run in runs] for name in outputs]).T

    def traces(self, run: StoredRun) -> list[Trace]:
        """Give a run's trace of each curve and field, or raise if any of them is none."""
        if id(run) in self._traces:
            return self._traces[id(run)]
        places, traces = self._places(run[0]), []
        numbers = places.numbers(run)
        arrays = {
            name: run[place] if isinstance(place, int) else numbers[place]
            for name, place in places.lists.items()
        }
        for name, curve in self._campaign.gridded.items():
            axis, values = None if curve.over is None else arrays[curve.over], arrays[name]
            if name in self._campaign.fields:
                traces.append(Trace.of_field(axis, values))
            elif any(it is not None and it.size not in it.shape for it in (axis, values)):
                raise RunError(f"gave a matrix for {name} or its grid. Name it under `fields`.")
            else:
                traces.append(
                    Trace(*split_events(axis if axis is None else axis.ravel(), values.ravel()))
                )
            if fault := traces[-1].fault(name, curve.over):
                raise RunError(fault)
        return self._traces.setdefault(id(run), traces)

    def _places(self, names: Names) -> _Places:
        if (known := self._found.get(names)) is not None:
            return known
        places: dict[str, Any] = {name: place for place, name in enumerate(names, start=_FIRST)}
        wanted, lists = self._campaign.lists, dict[str, Integers | int]()
        arrays = arrays_among(names) if wanted else {}
        whole = {name.rpartition(WHOLE)[0]: name for name in names if WHOLE in name}
        for name in wanted:
            # A program's run keeps in lower case the names that nobody asked for.
            stem = name if name in whole or name in arrays else name.lower()
            if stem in whole:
                lists[name] = places.pop(whole.pop(stem))
            elif len({*map(len, (elements := arrays.get(stem, {})).values())}) == 1:
                indices = np.array(list(elements.values()))
                lists[name] = table = np.full(indices.max(axis=0) + 1, -1)
                table[tuple(indices.T)] = [places.pop(it, -1) for it in elements]
        others = None if self._listed is None else [it for it in self._listed if it not in wanted]
        stems = {"value", *(name.partition("[")[0].lower() for name in others or ())}
        spread = {it for stem, it in whole.items() if others is None or stem.lower() in stems}
        further, each = itertools.count(_FIRST + len(names)), dict[str, int]()
        for name, place in places.items():
            each.update(
                zip(element_names(name), further, strict=False)
                if name in spread
                else [(name, place)]
            )
        try:
            singles = select_outputs(each, others)
        except RunError:
            singles = None
        rows = sorted(places[name] for name in spread)
        return self._found.setdefault(names, _Places(singles, lists, rows))

    def _label_earlier_lists(self, stored: set[Names]) -> None:
        """Earlier releases stored a pandas Series as a list. Newer runs show its labels."""
        labels = {
            names for names in stored if not any("[" in name or name == "value" for name in names)
        }
        unnamed = {len(names) for names in stored if names[0] == "value[1]" or names == ("value",)}
        if self._listed or self._simulator.command or not unnamed & set(map(len, labels)):
            return
        if len(labels) > 1:
            raise CampaignError(
                "The function's outputs come in varying order, and some stored runs have them"
                " without their labels. Change `simulator.version` to make the runs again."
            )
        self._listed, self._found = list(labels.pop()), {}

    def _check_curves(self, stored: Iterable[Names]) -> None:
        each = {names: self._places(names).lists for names in stored}
        for name, curve in self._campaign.gridded.items() if each else ():
            section = "fields" if name in self._campaign.fields else "curves"
            for key, output in ((name, name), (f"{name}.over", curve.over)):
                if output is not None and not any(output in found for found in each.values()):
                    raise InputError(
                        f"`{section}.{key}` needs a list named {output!r}, but the runs give:"
                        f" {summarised(next(iter(each)))}. Correct the name, which repeats no run."
                        " If the simulator would now give that list, change `simulator.version`."
                    )
