"""A function in memory gets a key here, which changes with anything that the function can reach.

The user's own code is followed through its defaults, closure, globals, helpers, classes and
modules. An installed library counts by its name and version. Stored runs are filed under this
key, so nothing that goes into it may change.
"""

from __future__ import annotations

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib
import importlib.util
import io
import logging
import os
import sys
import threading
import types
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mlcf.simulators.watching import INSTALLED

_PLAIN = (type(None), type(Ellipsis), bool, int, float, complex, str, bytes)
# These hold nothing that a result could depend on.
_INERT = (logging.Logger, type(threading.Lock()), type(threading.RLock()), threading.Condition)
# With these, code can reach what it does not name.
_DYNAMIC = {"eval", "exec", "globals", "__import__", "import_module", "_getframe", "run_path"}
_WRITING = ("write", "save", "dump", "to_csv", "tofile", "touch", "O_WRONLY", "O_APPEND")
_WRITING_MODES = {"w", "a", "x", "wb", "ab", "wt", "at", "w+", "a+", "r+"}
_BOOKKEEPING = {
    *("__doc__", "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}


@dataclass(frozen=True)
class Fingerprint:
    """This is what can be seen of a function without calling it.

    unreadable  names the parts that `key` leaves out, as their state cannot be seen.
    paths       are the strings that the function reaches, and that may name a file.
    caches      are the functions of the user's that it reaches, and that remember their results.
    """

    key: str
    unreadable: list[str]
    paths: set[str]
    caches: list[Any]


def fingerprint(function: Any) -> Fingerprint:
    walk = _Walk()
    own = walk.digest(function)
    # The key cannot tell a log from a data file. Watching the runs makes up for that.
    data = [] if walk.writes else sorted(filter(_is_data, walk.texts))
    key = _hash(own, *(_checksum(Path(text)) for text in data))
    paths = {text for text in walk.texts if "." in text or "/" in text}.union(data)
    return Fingerprint(key, list(dict.fromkeys(walk.unreadable)), paths, walk.caches)


class _Walk:
    def __init__(self) -> None:
        self.unreadable: list[str] = []
        self.texts: set[str] = set()
        self.caches: list[Any] = []
        self.writes = False
        # Each object is kept, so that no other takes its id.
        self._seen: dict[int, tuple[str, Any]] = {}
        self._depth = 0

    def digest(self, value: Any) -> str:
        if isinstance(value, str | PurePath):
            self.texts.add(str(value))
        if type(value) in _PLAIN:
            return _hash(type(value).__name__, value if type(value) is bytes else repr(value))
        if id(value) not in self._seen:
            self._depth += 1
            self._seen[id(value)] = f"cycle to {self._depth}", value
            try:
                digest = _hash(*map(self.digest, self._parts(value)))
            except Exception:  # Pickling runs other people's code, which may raise anything.
                self.unreadable.append(f"an object of type {type(value).__name__}")
                digest = "unreadable"
            self._seen[id(value)] = digest, value
            self._depth -= 1
        return self._seen[id(value)][0]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, types.MappingProxyType, weakref.WeakKeyDictionary):
            return ["dict", *(part for item in value.items() for part in item)]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.digest, value))]
        if kind in (np.ndarray, np.memmap):
            content = value.tolist() if value.dtype.hasobject else _hash(value.tobytes())
            return ["array", str(value.dtype), value.shape, content]
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.CodeType):
            return self._code(value)
        if isinstance(value, types.ModuleType):
            return _module(value)
        if isinstance(value, type):
            return _class(value)
        return self._object(value)

    def _object(self, value: Any) -> list[Any]:
        if isinstance(value, io.IOBase) and (value.closed or not value.readable()):
            return ["output"]
        if isinstance(value, _INERT) or value is np.random.mtrand._rand or value is os.environ:
            return [type(value).__name__]
        if isinstance(value, types.MethodType):
            return ["method", value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod):
            return [type(value), value.__func__]
        if isinstance(value, property):
            return ["property", value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return ["cached", value.func]
        if isinstance(value, types.BuiltinFunctionType) and _is_module(value.__self__):
            return [value.__name__, sys.modules.get(value.__module__)]
        # Numba's dispatchers pickle with a random name.
        if isinstance(source := getattr(value, "py_func", None), types.FunctionType):
            return [type(value), source]
        if isinstance(value, np.ufunc) and (name := value.__name__) and vars(np).get(name) is value:
            return [name]
        reduced = _reduced(value)
        if isinstance(reduced, str):
            # It pickles by name alone: a library's own object, or a wrapper such as `lru_cache`.
            if hasattr(value, "__wrapped__"):
                if hasattr(value, "cache_clear") and not is_installed(
                    sys.modules.get(value.__module__)
                ):
                    self.caches.append(value)
                return [type(value), value.__wrapped__]
            return [type(value), reduced, installed_home(value, reduced)]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced] + [
            type(value)
        ]

    def _function(self, function: types.FunctionType) -> list[Any]:
        code, cells = function.__code__, function.__closure__ or ()
        held: list[Any] = [function.__defaults__, function.__kwdefaults__]
        for cell in cells:
            with contextlib.suppress(ValueError):
                held.append(cell.cell_contents)
        library = function.__globals__.get("__name__", "")
        if code.co_filename.startswith((*INSTALLED, "<frozen")):
            named = [library_version(library), library, code.co_qualname]
            if is_installed(sys.modules.get(function.__module__)) and is_importable(function):
                return [*named, function.__qualname__]
            return [*named, *held, vars(function).get("__wrapped__")]
        steps = list(_instructions(code))
        names = dict.fromkeys(
            step.argval for step in steps if step.opname.endswith(("GLOBAL", "_NAME"))
        )
        reached = {
            name: function.__globals__[name] for name in names if name in function.__globals__
        }
        return [code, *held, vars(function), reached, *_imports(steps, function.__globals__)]

    def _code(self, code: types.CodeType) -> list[Any]:
        """Leave out the code's name, docstring and line numbers."""
        self.unreadable += [f"a call of {name}" for name in code.co_names if name in _DYNAMIC]
        self.writes |= any(name.startswith(_WRITING) for name in code.co_names)
        self.writes |= any(
            type(constant) is str and constant in _WRITING_MODES for constant in code.co_consts
        )
        steps = [
            (
                step.opname,
                code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else repr(step.argval),
            )
            + (() if step.opcode in dis.hasconst else (step.arg,))
            for step in dis.get_instructions(code)
            if step.arg is not None or step.opname != "NOP"
        ]
        counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
        return [steps, counts, code.co_varnames, code.co_exceptiontable]


def _module(module: types.ModuleType) -> list[Any]:
    """Give all that one of the user's modules holds now, whatever its file says."""
    if is_installed(module):
        return [library_version(module.__name__), module.__name__]
    file = Path(getattr(module, "__file__", None) or "module.py")
    if file.suffix not in (".py", ".pyc"):
        return ["compiled", _checksum(file)]
    return [
        "module",
        {name: member for name, member in sorted(vars(module).items()) if name[:2] != "__"},
    ]


def _class(kind: type) -> list[Any]:
    if is_installed(sys.modules.get(kind.__module__)) and (
        is_importable(kind) or kind.__module__ not in ("types", "abc")
    ):
        return [library_version(kind.__module__), kind.__module__, kind.__qualname__]
    slots = types.MemberDescriptorType, types.GetSetDescriptorType
    members = {
        name: member
        for name, member in vars(kind).items()
        if name not in _BOOKKEEPING and not isinstance(member, slots)
    }
    return ["class", kind.__bases__, members]


def _imports(steps: list[dis.Instruction], namespace: dict[str, Any]) -> Iterator[Any]:
    """Give the modules that a function imports as it runs, and load only the user's own."""
    for at, step in enumerate(steps):
        if step.opname != "IMPORT_NAME":
            continue
        dots, members = steps[at - 2].argval, steps[at - 1].argval
        name = importlib.util.resolve_name("." * dots + step.argval, namespace.get("__package__"))
        top = name.partition(".")[0]
        spec = None if top == "__main__" else importlib.util.find_spec(top)
        if spec and str(spec.origin).startswith((*INSTALLED, "built-in", "frozen")):
            yield library_version(top)
        elif spec or top == "__main__":
            yield __import__(name, fromlist=members or ())


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)


def _reduced(value: Any) -> Any:
    reducer = copyreg.dispatch_table.get(type(value))
    return reducer(value) if reducer else value.__reduce_ex__(4)


def _is_module(value: Any) -> bool:
    return value is None or isinstance(value, types.ModuleType)


def _is_data(text: str) -> bool:
    return os.path.isfile(text) and os.access(text, os.R_OK) and Path(text).stat().st_size > 0  # noqa: PTH113


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash(*parts: str | bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        content = part.encode() if isinstance(part, str) else part
        digest.update(b"%d:%b" % (len(content), content))
    return digest.hexdigest()[:24]


# As for a campaign file, an upgrade of these repeats no run.
_UNVERSIONED = {"mlcf", "numpy", "scipy", *sys.stdlib_module_names}


def is_installed(module: types.ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    file = vars(module).get("__file__") or next(iter(vars(module).get("__path__") or ()), "")
    top = module.__name__.partition(".")[0]
    return file.startswith(INSTALLED) if file else top in _UNVERSIONED


def is_importable(value: Any) -> bool:
    held = sys.modules.get(value.__module__)
    for part in value.__qualname__.split("."):
        held = getattr(held, part, None)
    return held is value


@functools.cache
def library_version(module: str) -> str:
    top = module.partition(".")[0]
    if top in _UNVERSIONED:
        return top
    # A package that is edited and installed again often keeps its version, but not these hashes.
    packages = [metadata.distribution(name) for name in sorted(_distributions().get(top, ()))]
    records = [
        line for package in packages for line in (package.read_text("RECORD") or "").splitlines()
    ]
    hashes = sorted(line for line in records if line.startswith(top) and "sha256=" in line)
    own = "".join(line for line in hashes if ".dist-info/" not in line)
    return " ".join(
        [top, *(package.version for package in packages), hashlib.sha256(own.encode()).hexdigest()]
    )


@functools.cache
def _distributions() -> Any:
    return metadata.packages_distributions()


def installed_home(value: Any, name: str) -> str:
    """Name the library that holds this very object under this name."""
    for title, module in sorted(sys.modules.copy().items()):
        if is_installed(module) and getattr(module, "__dict__", {}).get(name) is value:
            return library_version(title)
    raise LookupError(name)
