"""Runs spread over a `concurrent.futures` executor, and recorded in the order that they finish."""

from __future__ import annotations

import contextlib
import functools
import os
import queue
import socket
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from mlcf.campaign.runs.runner import Recorder, Run, Watch
from mlcf.config import convert
from mlcf.core.errors import CampaignError
from mlcf.engine.shipping import Parcel, pack, worker_set_up
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.function import ROWS_PER_CALL
from mlcf.simulators.protocol import Outcome, Request, Spec, first_alone
from mlcf.store.files import Ledger

_MOST_TASKS = 4096
# Quick runs share a task of about these seconds, or longer if the task has to start a simulator.
_TASK_SECONDS, _STARTED_TASK_SECONDS = 0.05, 2.0
# A level's runs go to at least this many tasks, so that no worker is left idle.
_FEWEST_TASKS = 32
# Dask is given this many tasks for each thread, and its threads are counted again this often.
_TASKS_PER_THREAD, _COUNTING_SECONDS = 2, 1.0
_CRASHED = "crashed the executor's worker, as by a segmentation fault or for lack of memory"

# The worker that made the runs, their outcomes, and what cut the task short.
Answer = tuple[Any, list[Outcome], BaseException | None]
Numbered = tuple[int, Run]


@dataclass(frozen=True)
class _Task:
    """A task is some runs of one level, as a worker is sent them.

    With `timed`, a first call's set-up is charged to one run alone. No run starts once the file
    `stop` exists. `token` makes each task unique, as Dask answers a repeated one from memory.
    """

    spec: Spec
    scratch: Path
    timed: bool
    stop: Path
    parcel: Callable[[], Parcel] | Parcel | None
    settings: dict[str, Any] = field(default_factory=dict)
    requests: list[Request] = field(default_factory=list)
    token: uuid.UUID | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The function is packed only if the task leaves this process."""
        if not callable(self.parcel):
            return vars(self)
        return vars(self) | {"spec": replace(self.spec, function=None), "parcel": self.parcel()}


def simulate(task: _Task) -> Answer:
    """Make a task's runs in a worker."""
    thread = socket.gethostname(), os.getpid(), threading.get_ident()
    worker, outcomes = thread if task.parcel else uuid.uuid4(), list[Outcome]()
    if task.stop.exists():
        return worker, outcomes, None
    try:
        spec = task.spec
        if isinstance(task.parcel, Parcel):
            spec = replace(spec, function=task.parcel.function())
        with open_simulator(spec, task.scratch) as simulator:
            for part in first_alone(task.requests) if task.timed else [task.requests]:
                for outcome in simulator.run(task.settings, part):
                    outcomes.append(outcome)
                    if outcome.seconds > _TASK_SECONDS and task.stop.exists():
                        return worker, outcomes, None
    except BaseException as error:
        return worker, outcomes, error
    return worker, outcomes, None


@dataclass(frozen=True)
class _Submitted:
    """A submitted task's runs. It is `alone` if no other task can have crashed its worker."""

    runs: list[Numbered]
    alone: bool
    began: float = field(default_factory=time.monotonic)


class _SpareWorkers:
    """These take over from a process pool that a crash has broken, with the same settings.

    Each is a pool of one, so that a further crash ends only the task that caused it.
    """

    def __init__(self, broken: Any) -> None:
        initializer, *arguments = worker_set_up(broken) or (None,)
        context = getattr(broken, "_mp_context", None) or getattr(broken, "_context", None)
        self.count: int = getattr(broken, "_max_workers", 1)
        self._settings: tuple[Any, ...] = (1, context, initializer, tuple(arguments))
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Answer], ProcessPoolExecutor] = {}

    def submit(self, function: Callable[[_Task], Answer], task: _Task) -> Future[Answer]:
        for future in [future for future in self._busy if future.done()]:
            self._idle.append(self._busy.pop(future))
        while True:
            pool = self._idle.pop() if self._idle else ProcessPoolExecutor(*self._settings)
            try:
                future = pool.submit(function, task)
            except BrokenProcessPool:
                pool.shutdown()
            else:
                self._busy[future] = pool
                return future

    def shutdown(self) -> None:
        for pool in (*self._idle, *self._busy.values()):
            pool.shutdown(wait=False)


class PoolRunner:
    """This makes runs on an executor. Use it in a `with`."""

    def __init__(self, recorder: Recorder, executor: Any) -> None:
        if hasattr(executor, "get_executor"):  # It is Dask's client.
            executor = executor.get_executor()
        snapshot = recorder.snapshot
        self._recorder, self._executor, self._levels = recorder, executor, snapshot.campaign.levels
        spec, scratch = convert.simulator_spec(snapshot.campaign), snapshot.home / "scratch"
        function = spec.function
        parcel = None if function is None else functools.cache(lambda: pack(function, executor))
        stop = scratch / f"stop-{uuid.uuid4().hex}"
        self._task = _Task(spec, scratch, snapshot.campaign.costs is None, stop, parcel)
        self._dask = getattr(executor, "_client", None) if _is_of_dask(executor) else None
        self._dask_threads, self._next_count = 0, 0.0
        self._spares: _SpareWorkers | None = None
        self._seconds: dict[int, float] = {}
        self._warm: set[tuple[Any, int]] = set()
        self._waiting: dict[int, deque[Numbered]] = {}
        # The numbers of the runs that were in a worker's hands when it crashed.
        self._suspects: set[int] = set()
        self._submitted: dict[Future[Answer], _Submitted] = {}
        self._finished: queue.SimpleQueue[Future[Answer]] = queue.SimpleQueue()
        self._settled: dict[int, tuple[int, dict[str, Any] | None]] = {}

    def run(self, ledger: Ledger, watch: Watch) -> None:
        """Make the wanted runs that the store lacks."""
        runs = (run for chunk in self._recorder.chunks(ledger) for run in chunk)
        for number, run in enumerate(runs):
            self._waiting.setdefault(run.level, deque()).append((number, run))
        shares = {level: -(-len(own) // _FEWEST_TASKS) for level, own in self._waiting.items()}
        self._suspects.clear()
        counted = 0
        while self._fill(shares):
            self._record(self._finished.get())
            # Failures tend to finish first, so they are judged in the order of the plan.
            while counted in self._settled:
                watch.count(*self._settled.pop(counted))
                counted += 1

    def stop(self) -> list[int]:
        """Let no further run start, and return the process ids of a local pool's workers."""
        with contextlib.suppress(OSError):
            self._task.scratch.mkdir(exist_ok=True)
            self._task.stop.touch()
        return list(getattr(self._executor, "_processes", None) or ())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Call off the tasks that have not started, and keep the runs of those that have."""
        try:
            if self._submitted and self._recorder.keeps:
                self.stop()
                self._keep_started()
                self._task.stop.unlink(missing_ok=True)
        finally:
            for future in self._submitted:
                future.cancel()
            if self._spares:
                self._spares.shutdown()

    def _keep_started(self) -> None:
        """A run that fails now is not stored, as the interrupt may be what ended it."""
        # Dask would also cancel a task that is running, and discard its result.
        started = {future for future in self._submitted if self._dask or not future.cancel()}
        if not all(future.done() for future in started):
            print("Waiting to keep the runs in progress. Interrupt to lose them.", file=sys.stderr)
        # One that is done may have left the queue already, if the interrupt came just then.
        for future in started:
            future.add_done_callback(self._finished.put)
        while started:
            if (future := self._finished.get()) in started:
                started.remove(future)
                if not future.cancelled() and future.exception() is None:
                    with contextlib.suppress(Exception):
                        self._store(future, *future.result()[:2], failures=False)

    def _fill(self, shares: dict[int, int]) -> bool:
        """Submit as many tasks as there is room for. Return whether any is in the executor."""
        for level, waiting in self._waiting.items():
            while waiting and len(self._submitted) < self._room():
                suspect = waiting[0][0] in self._suspects
                # Dask's workers have several tasks each, so a suspect runs with no other.
                other = next(iter(self._submitted.values()), None) if self._dask else None
                if other and (suspect or other.alone):
                    return True
                size = 1 if suspect else min(self._task_size(level, shares[level]), len(waiting))
                self._submit([waiting.popleft() for _ in range(size)], suspect)
        return bool(self._submitted)

    def _room(self) -> int:
        """Dask gets few tasks at a time, as an interrupt has to wait for all that it holds."""
        if self._spares:
            return self._spares.count
        if not self._dask:
            return _MOST_TASKS
        if (now := time.monotonic()) >= self._next_count:
            self._dask_threads = sum(self._dask.nthreads().values())
            self._next_count = now + _COUNTING_SECONDS
        return _TASKS_PER_THREAD * (self._dask_threads + 1)

    def _task_size(self, level: int, share: int) -> int:
        if level not in self._seconds:
            # The second run of a pair is timed without the worker's set-up.
            return 1 + self._task.timed
        seconds = _TASK_SECONDS if self._task.spec.function else _STARTED_TASK_SECONDS
        return max(1, min(int(seconds / max(self._seconds[level], 1e-9)), share, ROWS_PER_CALL))

    def _submit(self, runs: list[Numbered], suspect: bool) -> None:
        settings, requests = self._levels[runs[0][1].level], [run.request for _, run in runs]
        task = replace(self._task, settings=settings, requests=requests, token=uuid.uuid4())
        if self._dask and callable(task.parcel):
            task.parcel()  # Dask would hide the refusal of a function that cannot be sent.
        try:
            future = (self._spares or self._executor).submit(simulate, task)
        except BrokenProcessPool:
            future = self._replace_pool().submit(simulate, task)
        except RuntimeError as error:
            raise _out_of_order(error) from None
        self._submitted[future] = _Submitted(runs, suspect or bool(self._spares and len(runs) == 1))
        future.add_done_callback(self._finished.put)

    def _replace_pool(self) -> _SpareWorkers:
        if not self._spares:
            self._spares = _SpareWorkers(self._executor)
            print("A worker's crash broke the pool. New workers take over.", file=sys.stderr)
        return self._spares

    def _record(self, future: Future[Answer]) -> None:
        try:
            worker, outcomes, error = future.result()
        except BrokenProcessPool:
            self._replace_pool()
            self._record_crash(future)
        except (BrokenExecutor, CancelledError) as broken:
            raise _out_of_order(broken) from None
        except Exception as other:
            if not (_is_of_dask(other) and type(other).__name__ == "KilledWorker"):
                raise
            self._record_crash(future)
        else:
            self._store(future, worker, outcomes)
            if error is not None:
                raise error

    def _record_crash(self, future: Future[Answer]) -> None:
        """Count a run as failed if it crashed alone, and otherwise try each of them alone."""
        task = self._submitted[future]
        self._suspects.update(number for number, _ in task.runs)
        failure = Outcome(None, time.monotonic() - task.began, _CRASHED)
        self._store(future, uuid.uuid4(), [failure] if task.alone else [])

    def _store(
        self, future: Future[Answer], worker: Any, outcomes: list[Outcome], *, failures: bool = True
    ) -> None:
        """Record a task's outcomes. A run that has none, or is to be tried again, waits again."""
        runs = self._submitted.pop(future).runs
        self._waiting[runs[0][1].level].extendleft(runs[len(outcomes) :])
        for (number, run), outcome in zip(runs, outcomes, strict=False):
            if outcome.outputs is None and not failures:
                continue
            first = (worker, run.level) not in self._warm
            self._warm.add((worker, run.level))
            self._seconds[run.level] = outcome.seconds
            if self._recorder.record(run, outcome, first=first):
                self._settled[number] = run.level, self._recorder.failure(run, outcome)
            else:
                self._waiting[run.level].appendleft((number, run))


def _is_of_dask(value: Any) -> bool:
    return any(kind.__module__.startswith("distributed.") for kind in type(value).__mro__)


def _out_of_order(error: Exception) -> CampaignError:
    return CampaignError(
        f"The executor takes no more work ({str(error) or 'it has cancelled a task'}). Call"
        " `mlcf.run` again with a new one; with `store`, it goes on from the finished runs."
    )
