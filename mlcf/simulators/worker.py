"""This process imports a user's Python function and calls it on request."""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import importlib
import importlib.util
import itertools
import os
import signal
import sys
import sysconfig
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from types import TracebackType
from typing import Any

from mlcf.simulators.outputs import labelled, named_outputs
from mlcf.simulators.protocol import RunError, Spec
from mlcf.simulators.watching import FileWatch

Row = dict[str, float] | RunError

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def load_function(target: str, folder: Path) -> Callable[..., Any]:
    """Import `file.py:function` or `package.module:function`, with `folder` on the path."""
    source, _, name = target.rpartition(":")
    sys.path.insert(0, str(folder))
    if source.endswith(".py"):
        path = folder / source
        sys.path.insert(0, str(path.parent))
        title = _module_name(source, folder)
        spec = importlib.util.spec_from_file_location(title, path)
        assert spec is not None and spec.loader is not None
        loaded: Any = importlib.util.module_from_spec(spec)
        sys.modules[title] = loaded
        spec.loader.exec_module(loaded)
    else:
        loaded = importlib.import_module(source)
    for part in name.split("."):
        loaded = getattr(loaded, part)
    return loaded


def _module_name(source: str, folder: Path) -> str:
    """Choose a name that no loaded module has, with dots if the file is in a package."""
    parts = Path(source).with_suffix("").parts
    packaged = (
        all(map(str.isidentifier, parts)) and (folder / source).with_stem("__init__").exists()
    )
    name = ".".join(parts) if packaged else parts[-1]
    return f"_mlcf_{parts[-1]}" if name in sys.modules else name


def serve(connection: Connection) -> None:
    """Answer a `Spec` with whether the function is vectorised, then each call with its rows.

    An answer holds the seconds, the content and the files used. The content is a `RunError` if the
    whole step failed.
    """
    function: Any = None
    flush_c_streams = ctypes.CDLL(None).fflush

    def answer(step: Callable[[], Any]) -> None:
        began, watch = time.perf_counter(), FileWatch()
        try:
            with watch:
                content = step()
        except RunError as error:
            content = error
        except BaseException as error:
            # The traceback is printed from the user's own code on.
            frames = error.__traceback__
            while frames and frames.tb_frame.f_code.co_filename == __file__:
                frames = frames.tb_next
            with contextlib.suppress(OSError, ValueError):
                traceback.print_exception(type(error), error, frames, file=sys.__stderr__)
            content = as_failure(error, frames)
        seconds = time.perf_counter() - began
        flush_c_streams(None)
        connection.send((seconds, content, watch.uses))

    def load() -> bool:
        nonlocal function
        function = load_function(str(spec.python), spec.folder)
        return is_vectorized(function, spec)

    def call() -> list[Row]:
        os.chdir(spec.folder)
        return rows_of(function(**keywords), n, spec)

    spec: Spec = connection.recv()
    os.chdir(spec.folder)
    answer(load)
    while True:
        keywords, n = connection.recv()
        answer(call)


def is_vectorized(function: Callable[..., Any], spec: Spec) -> bool:
    return spec.vectorized or getattr(function, "vectorized", False) is True


def rows_of(result: Any, n: int | None, spec: Spec) -> list[Row]:
    """Give the outputs of the `n` runs of a vectorised call, or of the one run of another."""
    try:
        rows = [result] if n is None else _runs_in(result, n, spec)
    except RunError as error:
        # Not a fault to narrow down: with fewer rows, a wrong shape can pass for a right one.
        return [error] * (n or 1)
    return [_row(row, spec.outputs) for row in rows]


def _row(result: Any, names: Sequence[str] | None) -> Row:
    try:
        return named_outputs(result, names)
    except RunError as error:
        return error


def _runs_in(result: Any, n: int, spec: Spec) -> list[Any]:
    """Split a vectorised function's whole result by run, and keep the labels of its outputs."""
    if isinstance(result, list) and len(result) == n:
        return result
    if hasattr(result, "iloc"):
        if result.ndim == 2 and result.columns.inferred_type == "string":
            result = result.to_records(index=False)
        elif result.ndim == 2 or result.dtype != object:
            # Its labels number its columns, or name its runs.
            return _split(result, n, spec)
    return _split(labelled(result, spec.outputs), n, spec)


def _split(result: Any, n: int, spec: Spec, name: str = "") -> list[Any]:
    """Split a vectorised function's result by run. A tuple holds one array an output."""
    import numpy as np

    if hasattr(result, "_asdict"):
        result = result._asdict()
    if isinstance(result, Mapping):
        columns = {name: _split(column, n, spec, name) for name, column in result.items()}
        return [{name: column[i] for name, column in columns.items()} for i in range(n)]
    if isinstance(result, tuple):
        named = itertools.zip_longest(result, (spec.outputs or ())[: len(result)], fillvalue="")
        return list(zip(*(_split(column, n, spec, name) for column, name in named), strict=True))
    if name in spec.lists and np.iterable(result):
        # Curves may differ in length, and one grid may stand for all runs.
        rows = list(result)
        depth = int(name in spec.meshes.values())
        if name in spec.grids and all(np.ndim(row) <= depth for row in rows[:1]):
            return [result if isinstance(result, np.ndarray) else rows] * n
        if len(rows) == n:
            return rows
    array = np.atleast_1d(np.asanyarray(result))
    if len(array) != n:
        raise RunError(f"gave an array of shape {array.shape} for {n} runs, not one row a run")
    return list(array) if array.ndim > 1 and array.dtype == float else array.tolist()


def as_failure(error: BaseException, frames: TracebackType | None) -> RunError:
    """Give an error's last line, and its place in the user's code."""
    message = "".join(traceback.format_exception_only(error)).strip()[:2000]
    if frames and not isinstance(error, SyntaxError):
        message += place(
            [(frame.filename, frame.lineno) for frame in traceback.extract_tb(frames)[::-1]]
        )
    return RunError(message)


def place(frames: Sequence[tuple[str, Any]]) -> str:
    """Name the innermost of these files and lines that is the user's own."""
    stack = [(file, line) for file, line in frames if file[0] != "<" and file != __file__]
    own = [(file, line) for file, line in stack if not file.startswith(_LIBRARIES)] or stack
    return "".join(f" ({Path(file).name}, line {line})" for file, line in own[:1])


def main(descriptor: int, stack_descriptor: int) -> None:
    faulthandler.enable(stack_descriptor, all_threads=False)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Cached bytecode would hide an edit made within the same second.
    sys.dont_write_bytecode = True
    os.set_inheritable(descriptor, False)
    os.set_inheritable(stack_descriptor, False)
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(descriptor))


if __name__ == "__main__":
    descriptors, sys.argv[1:] = map(int, sys.argv[1:]), []
    main(*descriptors)
