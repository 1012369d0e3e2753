"""How a function reaches the worker processes of an executor, and whose globals it sees there.

A worker imports what comes from a module. What the user's script or notebook defines is sent by
value, as a worker may lack it or hold an older definition. Each worker unpacks that once, so a
set-up that the function caches is made once.

A pool's initializer sets up the worker's own copy of the script. With one, the function therefore
joins that copy: the code is the caller's, and the data are the worker's, but for those that the
caller has changed since an earlier campaign and the worker has left alone.
"""

from __future__ import annotations

import functools
import hashlib
import io
import pickle
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from mlcf.core.errors import InputError

_SCRIPT = ("__main__", "__mp_main__")
_CACHED_FUNCTION: Any = type(functools.cache(abs))
_UNPACKING = threading.Lock()
# For each executor, the digests of the values that each global has had in the caller.
_SENT: weakref.WeakKeyDictionary[Any, dict[str, set[bytes]]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Parcel:
    """A parcel is a pickled function. `outdated` has the digests of its globals' earlier values."""

    content: bytes
    joins_script: bool = False
    outdated: dict[str, set[bytes]] = field(default_factory=dict, compare=False)

    def function(self) -> Callable[..., Any]:
        """Return this process's one copy of the function."""
        with _UNPACKING:
            return _unpack(self)


def worker_set_up(executor: Any) -> tuple[Any, ...]:
    """Return a pool's initializer and then its arguments, or nothing if it has none."""
    options = getattr(executor, "_options", None)  # mpi4py keeps them here.
    if not isinstance(options, dict):
        options = {name: getattr(executor, f"_{name}", ()) for name in ("initializer", "initargs")}
    initializer = options.get("initializer")
    return (initializer, *options.get("initargs", ())) if initializer else ()


def pack(function: Callable[..., Any], executor: Any) -> Parcel:
    """Pickle a function for this executor's workers."""
    joins_script, file = bool(worker_set_up(executor)), io.BytesIO()
    pickler = _Pickler(file, joins_script)
    try:
        pickler.dump(function)
    except Exception as error:
        # A global such as a lock cannot be sent, but the worker may have its own.
        try:
            return Parcel(pickle.dumps(function))
        except Exception:
            raise InputError(
                f"The function cannot be sent to the executor's workers: {error}. Make that object"
                " inside the function, or use a ThreadPoolExecutor."
            ) from None
    outdated = _outdated(pickler.global_names, executor) if joins_script else {}
    return Parcel(file.getvalue(), joins_script, outdated)


class _Pickler(cloudpickle.Pickler):
    """This also sends a script's cached functions, and can bind its code to the worker's script."""

    def __init__(self, file: io.BytesIO, joins_script: bool) -> None:
        super().__init__(file)
        self.global_names: set[str] = set()
        self._joins_script = joins_script
        if joins_script:
            self.globals_ref[id(_script_globals())] = _WorkerGlobals()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION) and (
            value.__module__ in _SCRIPT or "<" in getattr(value, "__qualname__", "")
        ):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType) and value.__module__ in _SCRIPT:
            self.global_names.update(_names_in(value.__code__))
        if self._joins_script and isinstance(value, type) and value.__module__ in _SCRIPT:
            file = io.BytesIO()
            _Pickler(file, joins_script=False).dump(value)
            return _worker_class, (value.__qualname__, _code_of(value), file.getvalue())
        return super().reducer_override(value)


class _WorkerGlobals(dict[str, Any]):
    """This is unpickled as the globals of the worker's own script."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _script_globals, ()


def _script_globals() -> dict[str, Any]:
    """A spawned worker's `__main__` holds only a copy of the globals that its functions use."""
    names = vars(sys.modules["__main__"])
    for value in list(names.values()):
        if isinstance(value, FunctionType) and value.__globals__.get("__name__") in _SCRIPT:
            return value.__globals__
    return names


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _worker_class(name: str, code: list[CodeType], content: bytes) -> Any:
    """Prefer the worker's own class, of which its initializer may have made instances."""
    own = _script_globals().get(name)
    return own if isinstance(own, type) and _code_of(own) == code else pickle.loads(content)


def _code_of(value: Any) -> list[CodeType]:
    """Return the code of a function, cached or not, or of a class's methods. Data have none."""
    members = vars(value).values() if isinstance(value, type) else [value]
    plain = (own.__wrapped__ if isinstance(own, _CACHED_FUNCTION) else own for own in members)
    return [function.__code__ for function in plain if isinstance(function, FunctionType)]


def _is_redefined(own: Any, sent: Any) -> bool:
    """Say whether these are two definitions, and not one that an initializer has put in place."""
    same_name = getattr(own, "__qualname__", None) == getattr(sent, "__qualname__", "")
    return same_name and _code_of(own) != _code_of(sent)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _digest(value: Any) -> bytes | None:
    try:
        return hashlib.sha256(pickle.dumps(value)).digest()
    except Exception:
        return None


def _outdated(names: set[str], executor: Any) -> dict[str, set[bytes]]:
    """Record the present values of these globals, and return the digests of their earlier ones."""
    sent, script, outdated = _SENT.setdefault(executor, {}), _script_globals(), {}
    for name in names & script.keys():
        if digest := _digest(script[name]):
            sent.setdefault(name, set()).add(digest)
            outdated[name] = sent[name] - {digest}
    return outdated


@functools.lru_cache(maxsize=1)
def _unpack(parcel: Parcel) -> Callable[..., Any]:
    if not parcel.joins_script:
        return pickle.loads(parcel.content)
    script = _script_globals()
    own = dict(script)
    function = pickle.loads(parcel.content)
    for name, value in own.items():
        if isinstance(value, FunctionType) and value.__qualname__ == name:
            # An initializer may keep its set-up in a function's attributes.
            for sent in (script[name], function):
                if isinstance(sent, FunctionType) and sent.__qualname__ == name:
                    vars(sent).update(vars(value))
        elif _is_redefined(value, script[name]):
            continue
        elif not parcel.outdated.get(name) or _digest(value) not in parcel.outdated[name]:
            script[name] = value
    return function
