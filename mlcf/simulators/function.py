"""A Python function as a simulator, called in a worker process or in this one."""

from __future__ import annotations

import contextlib
import copy
import inspect
import multiprocessing
import os
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlcf.core.errors import CampaignError, InputError
from mlcf.simulators.processes import Child, raise_if_disk_full
from mlcf.simulators.program.streams import Stream
from mlcf.simulators.protocol import Outcome, Request, RunError, Simulator, Spec
from mlcf.simulators.symptoms import Printout
from mlcf.simulators.watching import FileWatch, Uses
from mlcf.simulators.worker import as_failure, is_vectorized, place, rows_of

# Takes the keywords and the number of rows, or None if they are not vectorised. Gives the seconds,
# the rows or a `RunError`, and the log.
Call = Callable[[dict[str, Any], int | None], tuple[float, Any, str]]

ROWS_PER_CALL = 1024
_IMPORT_SECONDS = 120
_EXIT_SECONDS = 5
_LOG_LINES = 20


class Function(Simulator):
    """A function that runs in a worker process, which may crash or hang."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._worker: _Worker | None = None
        self._vectorized = False
        self._uses: Uses = {}
        # Those of the latest call.
        self._symptoms: dict[str, Any] = {}

    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        done = 0
        while done < len(requests):
            self._started()
            part = requests[done : done + (ROWS_PER_CALL if self._vectorized else 1)]
            for outcome in _halved(self._call, self._uses, settings, part, self._vectorized):
                yield replace(outcome, symptoms=self._symptoms) if self._symptoms else outcome
            done += len(part)

    def close(self) -> None:
        if self._worker is not None:
            self._worker.close()
            self._worker = None

    def _started(self) -> _Worker:
        """Return a worker that has imported the function."""
        if self._worker is not None and self._worker.alive():
            return self._worker
        self.close()
        self._worker = _Worker(self._uses)
        limit = self._spec.timeout and max(self._spec.timeout, _IMPORT_SECONDS)
        _, answer, _ = self._worker.ask(self._spec, limit)
        if isinstance(answer, RunError):
            self.close()
            raise CampaignError(f"Could not import {self._spec.python}: {answer}")
        self._vectorized = answer
        return self._worker

    def _call(self, keywords: dict[str, Any], count: int | None) -> tuple[float, Any, str]:
        """Make one call, which fails as a whole if anything that it prints matches `fails_if`."""
        printout, bare = Printout(self._spec.fails_if), Spec(self._spec.folder)
        streams = [Stream(name, bare, printout, keep=False) for name in ("stdout", "stderr")]
        seconds, answer, log = self._started().ask((keywords, count), self._spec.timeout, streams)
        for stream in streams:
            stream.finish()
        if printout.failure and not isinstance(answer, RunError):
            answer = RunError(printout.failure)
        self._symptoms = printout.symptoms
        return seconds, answer, log


def _halved(
    call: Call, uses: Uses, settings: dict[str, Any], requests: Sequence[Request], vectorized: bool
) -> Iterator[Outcome]:
    """Halve a call that fails as a whole. The next outcome takes what the calls put in `uses`."""
    n = len(requests)
    rows = [request.keywords({}) for request in requests]
    given = {it: np.array([row[it] for row in rows]) for it in rows[0]} if vectorized else rows[0]
    # Arithmetic on a seed may be meant to wrap around.
    given |= {name: guarded(given[name]) for name in requests[0].arguments}
    seconds, answer, log = call(given | settings, n if vectorized else None)
    if isinstance(answer, RunError) and n > 1:
        for half in (requests[: n // 2], requests[n // 2 :]):
            yield from _halved(call, uses, settings, half, vectorized)
        return
    for row in [answer] if isinstance(answer, RunError) else answer:
        outputs, message = (None, str(row)) if isinstance(row, RunError) else (row, "")
        outcome = Outcome(outputs, seconds / n, message, log, uses=uses.copy())
        uses.clear()
        yield outcome


class _Worker:
    """The worker adds the files that the function uses to `uses`."""

    def __init__(self, uses: Uses) -> None:
        self._uses = uses
        self._connection, theirs = multiprocessing.Pipe()
        # The stack of a crash comes apart, or it would push the function's own words off the log.
        self._stack, their_stack = multiprocessing.Pipe(duplex=False)
        with theirs, their_stack:
            keep = [theirs.fileno(), their_stack.fileno()]
            words = [sys.executable, "-Pu", "-m", "mlcf.simulators.worker", *map(str, keep)]
            self._child = Child(words, None, keep=keep)
        self._child.watch(self._connection.fileno())

    def alive(self) -> bool:
        return not self._connection.closed and self._child.process.poll() is None

    def ask(
        self, question: Any, limit: float | None, streams: Sequence[Stream] = ()
    ) -> tuple[float, Any, str]:
        """Return the seconds taken, the worker's answer or a `RunError`, and the last it printed.

        The `streams` are given all of its output and all of its error output.
        """
        for tail, stream in zip((self._child.stdout, self._child.stderr), streams, strict=False):
            tail.listener = stream.add
        began = time.perf_counter()
        try:
            seconds, answer = self._exchange(question, limit)
        except BaseException as error:
            seconds, answer = time.perf_counter() - began, error
            self._connection.close()
            self._child.close()
            if not isinstance(error, RunError):
                raise
        self._child.stdout.take()
        self._child.stderr.take()
        log = self._child.printed.take()
        if isinstance(answer, RunError):
            raise_if_disk_full(f"{answer}\n{log}")
        return seconds, answer, log

    def _exchange(self, question: Any, limit: float | None) -> tuple[float, Any]:
        with contextlib.suppress(EOFError, ConnectionError):
            self._connection.send(question)
            if self._child.wait(limit):
                seconds, answer, uses = self._connection.recv()
                self._uses.update(uses)
                return seconds, answer
        self._await_exit()
        stack = os.read(self._stack.fileno(), 2**16) if self._stack.poll() else b""
        frames = re.findall(r'File "(.*)", line (\d+)', stack.decode(errors="replace"))
        raise RunError(f"{self._child.exit_error()}{place(frames)}")

    def _await_exit(self) -> None:
        self._child.unwatch(self._connection.fileno())
        self._connection.close()
        self._child.wait(_EXIT_SECONDS)

    def close(self) -> None:
        """Give an idle worker the time to run its exit handlers."""
        self._stack.close()
        if not self._connection.closed:
            try:
                with contextlib.suppress(RunError):
                    self._await_exit()
            finally:
                self._child.close()


_GROWING = (np.multiply, np.square, np.power, np.matmul)
_LARGEST = 2.0**62


class WholeNumbers(np.ndarray):
    """These whole numbers still index, but an overflow or a negative power gives floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keys: Any) -> Any:
        plain, out = [_plain(operand) for operand in operands], keys.pop("out", None)
        may_grow = ufunc in _GROWING and method != "at" and keys.get("dtype") is None
        if may_grow and all(np.asarray(operand).dtype.kind in "iubO" for operand in plain):
            floats = [np.asarray(plain[0], dtype=float), *plain[1:]]
            rough = getattr(ufunc, method)(*floats, **keys)
            negative_power = ufunc is np.power and np.any(np.less(plain[-1], 0))
            if negative_power or np.any(np.abs(rough) > _LARGEST):
                if not out or out[0].dtype.kind in "iu":
                    return rough
                plain = floats
        if out:
            keys["out"] = tuple(map(_plain, out))
        return guarded(getattr(ufunc, method)(*plain, **keys))

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def guarded(value: Any) -> Any:
    whole = isinstance(value, np.ndarray) and value.dtype == np.int64
    return value.view(WholeNumbers) if whole else value


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, WholeNumbers) else value


class InProcess(Simulator):
    """A Python object that is called in this process."""

    def __init__(self, spec: Spec) -> None:
        assert spec.function is not None
        self._function, self._spec = spec.function, spec
        self._vectorized = is_vectorized(spec.function, spec)
        self._uses: Uses = {}

    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        size = ROWS_PER_CALL if self._vectorized else 1
        mutable = any(isinstance(value, list | dict) for value in settings.values())
        for start in range(0, len(requests), size):
            part = requests[start : start + size]
            # A function may change a list that it is given, and the next call must not see that.
            own = copy.deepcopy(settings) if mutable else settings
            yield from _halved(self._watched, self._uses, own, part, self._vectorized)

    def close(self) -> None:
        """Nothing was started."""

    def _watched(self, keywords: dict[str, Any], count: int | None) -> tuple[float, Any, str]:
        with FileWatch() as watch:
            answer = self._call(keywords, count)
        self._uses.update(watch.uses)
        return answer

    def _call(self, keywords: dict[str, Any], count: int | None) -> tuple[float, Any, str]:
        began = time.perf_counter()
        try:
            result = self._function(**keywords)
            return time.perf_counter() - began, rows_of(result, count, self._spec), ""
        except (Exception, SystemExit) as error:
            seconds = time.perf_counter() - began
            frames = error.__traceback__ and error.__traceback__.tb_next
            lines = "".join(traceback.format_exception(type(error), error, frames)).splitlines()
            failure = error if isinstance(error, RunError) else as_failure(error, frames)
        raise_if_disk_full(str(failure))
        return seconds, failure, "\n".join(lines[-_LOG_LINES:])


def check_callable(spec: Spec, names: Sequence[str] | None, levels: Sequence[Any]) -> None:
    """Refuse a function that cannot be called with these inputs and settings."""
    assert spec.function is not None
    if spec.timeout is not None:
        raise InputError(
            "`simulator.timeout` cannot end a call in this process. Remove it, or name the"
            ' function by its file, as in "model.py:f".'
        )
    try:
        signature = inspect.signature(spec.function, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    for number, settings in enumerate(levels if names else ()):
        given = spec.arguments(names or (), settings)
        try:
            signature.bind(**dict.fromkeys(given))
        except TypeError as error:
            raise InputError(
                f"{function_name(spec.function)} cannot be called at level {number}: {error}. It"
                f" gets each input and setting by name: {', '.join(given)}."
            ) from None


def function_name(function: Callable[..., Any]) -> str:
    """That of a function, of what a `partial` wraps, or of an object's class."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))
