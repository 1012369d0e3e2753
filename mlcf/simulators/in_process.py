"""A Python object as a simulator, called in this process."""

from __future__ import annotations

import copy
import inspect
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mlcf.core.errors import InputError
from mlcf.simulators.function import ROWS_PER_CALL, call_in_halves
from mlcf.simulators.processes import raise_if_disk_full
from mlcf.simulators.protocol import Outcome, Request, RunError, Simulator, Spec
from mlcf.simulators.worker import as_failure, is_vectorized, rows_of

_LOG_LINES = 20


class InProcess(Simulator):
    def __init__(self, spec: Spec) -> None:
        assert spec.function is not None
        self._function, self._spec = spec.function, spec
        self._vectorized = is_vectorized(spec.function, spec)

    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        size = ROWS_PER_CALL if self._vectorized else 1
        mutable = any(isinstance(value, list | dict) for value in settings.values())
        for start in range(0, len(requests), size):
            part = requests[start : start + size]
            # A function may change a list that it is given, and the next call must not see that.
            own = copy.deepcopy(settings) if mutable else settings
            yield from call_in_halves(self._call, own, part, vectorized=self._vectorized)

    def close(self) -> None:
        """Nothing was started."""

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
        given = [*(names or ()), *settings, *["seed"] * spec.seed]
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
