"""Runs spread over a `concurrent.futures` executor, and recorded in the order that they finish."""

from __future__ import annotations

import contextlib
import os
import queue
import socket
import sys
import threading
import uuid
from collections import deque
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from mlcf.campaign.config import convert
from mlcf.campaign.runs.failures import Watch
from mlcf.campaign.runs.runner import Recorder, Run
from mlcf.core.errors import CampaignError, InputError
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.function import ROWS_PER_CALL
from mlcf.simulators.protocol import Outcome, Request, Spec, first_alone
from mlcf.store.ledger import Ledger

_MOST_TASKS = 4096
# Quick runs share a task of about these seconds, or longer if the task has to start a simulator.
_TASK_SECONDS, _STARTED_TASK_SECONDS = 0.05, 2.0
# A level's runs go to at least this many tasks, so that no worker is left idle.
_FEWEST_TASKS = 32

# The worker that made the runs, their outcomes, and what cut the task short.
Answer = tuple[Any, list[Outcome], BaseException | None]
Numbered = tuple[int, Run]


@dataclass(frozen=True)
class _Task:
    """What a worker is sent. With `timed`, a first call's set-up is charged to one run alone."""

    spec: Spec
    scratch: Path
    timed: bool

    def __call__(self, settings: dict[str, Any], requests: list[Request]) -> Answer:
        thread = socket.gethostname(), os.getpid(), threading.get_ident()
        worker, outcomes = thread if self.spec.function else uuid.uuid4(), list[Outcome]()
        try:
            with open_simulator(self.spec, self.scratch) as simulator:
                for part in first_alone(requests) if self.timed else [requests]:
                    for outcome in simulator.run(settings, part):
                        outcomes.append(outcome)
        except BaseException as error:
            return worker, outcomes, error
        return worker, outcomes, None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)

    @cached_property
    def _packed(self) -> bytes:
        """The standard pickle takes no lambda, and no function of a notebook."""
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps((self.spec, self.scratch, self.timed)))
        except Exception as error:
            raise InputError(
                f"The function cannot be sent to the executor's workers: {error}. Make that object"
                " inside the function, or use a ThreadPoolExecutor."
            ) from None


def _unpacked(packed: bytes) -> _Task:
    import pickle

    return _Task(*pickle.loads(packed))


class PoolRunner:
    def __init__(self, recorder: Recorder, executor: Executor) -> None:
        snapshot = recorder.snapshot
        self._recorder, self._executor, self._levels = recorder, executor, snapshot.campaign.levels
        spec = convert.simulator_spec(snapshot.campaign)
        self._task = _Task(spec, snapshot.home / "scratch", snapshot.campaign.costs is None)
        self._seconds: dict[int, float] = {}
        self._warm: set[tuple[Any, int]] = set()
        self._waiting: dict[int, deque[Numbered]] = {}
        self._submitted: dict[Future[Answer], list[Numbered]] = {}
        self._finished: queue.SimpleQueue[Future[Answer]] = queue.SimpleQueue()
        self._settled: dict[int, tuple[int, dict[str, Any] | None]] = {}

    def run(self, ledger: Ledger, watch: Watch) -> None:
        """Make the wanted runs that the store lacks."""
        runs = (run for chunk in self._recorder.chunks(ledger) for run in chunk)
        for number, run in enumerate(runs):
            self._waiting.setdefault(run.level, deque()).append((number, run))
        shares = {level: -(-len(it) // _FEWEST_TASKS) for level, it in self._waiting.items()}
        counted = 0
        while self._submit(shares):
            self._record(self._finished.get())
            # Failures tend to finish first, so they are judged in the order of the plan.
            while counted in self._settled:
                watch.count(*self._settled.pop(counted))
                counted += 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Call off the tasks that have not started, and keep the runs of those that have."""
        started = {future for future in self._submitted if not future.cancel()}
        if not self._recorder.keeps:
            return
        if any(not future.done() for future in started):
            print("Waiting to keep the runs in progress. Interrupt to lose them.", file=sys.stderr)
        # One that is done may have left the queue already, if the interrupt came just then.
        for future in [it for it in started if it.done()]:
            self._finished.put(future)
        while started:
            if (future := self._finished.get()) in started:
                started.remove(future)
                with contextlib.suppress(Exception, KeyboardInterrupt):
                    self._record(future)

    def _submit(self, shares: dict[int, int]) -> bool:
        """Fill the executor. False once nothing is left in it."""
        for level, waiting in self._waiting.items():
            while waiting and len(self._submitted) < _MOST_TASKS:
                size = min(self._task_size(level, shares[level]), len(waiting))
                part = [waiting.popleft() for _ in range(size)]
                requests = [run.request for _, run in part]
                try:
                    future = self._executor.submit(self._task, self._levels[level], requests)
                except RuntimeError as error:
                    raise _broken(error) from None
                self._submitted[future] = part
                future.add_done_callback(self._finished.put)
        return bool(self._submitted)

    def _task_size(self, level: int, share: int) -> int:
        if level not in self._seconds:
            # The second run of a pair is timed without the worker's set-up.
            return 1 + self._task.timed
        seconds = _TASK_SECONDS if self._task.spec.function else _STARTED_TASK_SECONDS
        return max(1, min(int(seconds / max(self._seconds[level], 1e-9)), share, ROWS_PER_CALL))

    def _record(self, future: Future[Answer]) -> None:
        part = self._submitted.pop(future)
        try:
            worker, outcomes, error = future.result()
        except BrokenExecutor as broken:
            raise _broken(broken) from None
        for (number, run), outcome in zip(part, outcomes, strict=False):
            first = (worker, run.level) not in self._warm
            self._warm.add((worker, run.level))
            self._seconds[run.level] = outcome.seconds
            if self._recorder.record(run, outcome, first=first):
                self._settled[number] = run.level, self._recorder.failure(run, outcome)
            else:
                self._waiting[run.level].appendleft((number, run))
        if error is not None:
            raise error


def _broken(error: Exception) -> CampaignError:
    return CampaignError(
        f"The executor takes no more work ({error}). Call `mlcf.run` again with a new one; with"
        " `store`, it goes on from the finished runs."
    )
