"""An audit hook (PEP 578) watches which files a Python function uses while it is called.

The hook sees what Python opens, imports, lists or starts. It cannot see what a compiled library or
another process opens by itself.
"""

from __future__ import annotations

import contextlib
import enum
import functools
import importlib.util
import os
import shlex
import shutil
import site
import sys
import sysconfig
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple, Self

INSTALLED = tuple(
    f"{folder}{os.sep}"
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        Path(__file__).parents[1],
    )
)
_SYSTEM = (
    *INSTALLED,
    *("/proc/", "/sys/", "/etc/", "/bin/", "/lib/", "/lib64/", "/System/"),
    *(f"{root}/{name}/" for root in ("/usr", sys.base_prefix) for name in ("bin", "lib", "share")),
    *(os.path.expanduser(f"~/{name}/") for name in (".cache", ".config")),  # noqa: PTH111
)
_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL
# Linux dates files by this clock, which lags the usual one by a few milliseconds.
_FILE_CLOCK = 5 if sys.platform == "linux" else time.CLOCK_REALTIME


class Access(enum.IntEnum):
    """This says what a call did with a file. A later member outranks an earlier one."""

    READ = enum.auto()
    # The call started it, or named it to a program that it started.
    PASSED = enum.auto()
    # It changed after the call had read it, and the call cannot have changed it.
    EDITED = enum.auto()
    # It changed during the call and before it was read, by an edit or by a compiled library.
    FRESH = enum.auto()
    # It changed during a call that started a program.
    CHANGED = enum.auto()
    # The call opened it for both reading and writing. It ends as `READ` or as `WRITTEN`.
    UPDATABLE = enum.auto()
    WRITTEN = enum.auto()


class Use(NamedTuple):
    """`relative` says that the call named the file relative to its working directory."""

    access: Access
    relative: bool


Uses = dict[Path, Use]

_watches: dict[int, FileWatch] = {}


class FileWatch:
    """In a `with`, this notes the files that a call uses. They are in `uses` afterwards."""

    def __init__(self) -> None:
        self.uses: Uses = {}
        self._began = file_time()
        self._changed_at_first_use: dict[Path, int | None] = {}
        self._started_program = False

    def __enter__(self) -> Self:
        _install()
        self._outer = _watches.get(threading.get_ident())
        _watches[threading.get_ident()] = self
        return self

    def __exit__(self, *exception: object) -> None:
        del _watches[threading.get_ident()]
        if self._outer:
            _watches[threading.get_ident()] = self._outer
        noted, self.uses = self.uses.copy(), {}
        for path, use in noted.items():
            if access := self._verdict(path, use.access):
                self.uses[path] = use._replace(access=access)

    def note(self, event: str, arguments: tuple[Any, ...], caller: str) -> None:
        """Take an audit event, which was raised in the module named `caller`."""
        match event, arguments:
            # A traceback or a warning shows source lines, which no result depends on.
            case "open", (name, mode, flags) if caller != "tokenize":
                if flags & _WRITING:
                    self._add(name, Access.WRITTEN)
                # With no mode, the name may be relative to some open folder.
                elif mode or os.path.isfile(name):  # noqa: PTH113
                    self._add(name, Access.UPDATABLE if flags & os.O_RDWR else Access.READ)
            case "os.rename", (_, name, *_):
                self._add(name, Access.WRITTEN)
            case "sqlite3.connect", (name,):
                self._add(name, Access.UPDATABLE)
            case ("import", (_, name, *_)) | ("ctypes.dlopen", (name,)) if name:
                self._add(name, Access.READ)
            case "os.listdir" | "os.scandir", (name,) if not caller.startswith("importlib"):
                if Path(name).absolute() not in (Path.cwd(), Path(tempfile.gettempdir())):
                    self._add(name, Access.READ)
            case "subprocess.Popen", (_, words, folder, _):
                self._add_command([words] if isinstance(words, str) else words, folder or "")
            case "os.system", (command,):
                self._add_command([command], "")

    def _add_command(self, given: list[Any], folder: Any) -> None:
        self._started_program = True
        words = [os.fsdecode(word) for word in given]
        with contextlib.suppress(ValueError):
            words = [*shlex.split(words[-1]), *words] if " " in words[-1] else words
        program = shutil.which(words[0]) if "/" not in words[0] else None
        for word in (*words, *(word.partition("=")[2] for word in words), program or ""):
            if os.path.isfile(path := Path(folder, word)):  # noqa: PTH113
                self._add(path, Access.PASSED)

    def _add(self, name: Any, access: Access) -> None:
        text = os.fsdecode(name)
        if access is Access.READ and text.endswith(".pyc"):
            text = importlib.util.source_from_cache(text)
        path = Path(os.path.abspath(text))  # noqa: PTH100
        if is_users(path):
            self._changed_at_first_use.setdefault(path, changed_at(path))
            use = Use(access, not Path(text).is_absolute())
            self.uses[path] = max(use, self.uses.get(path, use))

    def _verdict(self, path: Path, access: Access) -> Access | None:
        """Judge a file at the call's end. A temporary file or a device gets no verdict."""
        first, last = self._changed_at_first_use[path], changed_at(path)
        if last is None:
            # That a file was looked for in vain matters once it appears.
            sought = access is Access.READ and first is None and path.parent.is_dir()
            return access if sought or (access is Access.WRITTEN and path.parent.is_dir()) else None
        if not (path.is_file() or path.is_dir()):
            return None
        if last < self._began:
            return Access.READ if access is Access.UPDATABLE else access
        if access >= Access.UPDATABLE:
            return Access.WRITTEN
        if self._started_program:
            return Access.CHANGED
        return Access.EDITED if first is not None and first < self._began else Access.FRESH


def is_users(path: Path) -> bool:
    """Say whether a file is the user's, rather than the system's or an installed library's."""
    return not str(path).startswith(_SYSTEM) and "__pycache__" not in path.parts


def file_time() -> int:
    """Return the date, in nanoseconds, that a file would get if it changed now."""
    return time.clock_gettime_ns(_FILE_CLOCK)


def changed_at(path: Path) -> int | None:
    """Return when the file last changed, by a date that a copy cannot set back, or None."""
    try:
        return path.stat().st_ctime_ns
    except OSError:
        return None


@functools.cache
def _install() -> None:
    """A hook cannot be removed, so there is only one, and it does nothing between calls."""
    events = {
        *("open", "import", "os.rename", "os.listdir", "os.scandir", "os.system"),
        *("subprocess.Popen", "ctypes.dlopen", "sqlite3.connect"),
    }

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in events or not _watches:
            return
        own = _watches.get(threading.get_ident())
        if own is None and threading.current_thread() is threading.main_thread():
            return
        # Any of the calls in progress may have started another thread.
        for watch in [own] if own else list(_watches.values()):
            # An argument may be a descriptor or nonsense, and an error here would fail the call.
            with contextlib.suppress(Exception):
                watch.note(event, arguments, sys._getframe(1).f_globals.get("__name__", ""))

    sys.addaudithook(hook)
