"""One workflow at a time for each campaign, with no stale lock after a crash."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from mlcf.core.errors import CampaignError

# Some shared disks lock only within a host, so a holder also shows that it lives by its beat.
_BEAT_SECONDS = 10
_DEAD_SECONDS = 60
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class LockedError(CampaignError):
    """A live process holds the campaign."""


@contextlib.contextmanager
def locked(home: Path) -> Iterator[None]:
    """Hold the campaign. The system releases the lock when its holder dies, however it dies."""
    path = home / "lock"
    with _opened(path) as descriptor:
        if found := _live_holder(descriptor):
            raise LockedError(
                f"{home.name} is already running, {found}. Wait for it or stop it;"
                " `mlcf status` shows its progress."
            )
        os.ftruncate(descriptor, 0)
        os.pwrite(descriptor, f"{socket.gethostname()} {os.getpid()}".encode(), 0)
        done = threading.Event()
        threading.Thread(target=_beat, args=(path, done), daemon=True).start()
        try:
            yield
        finally:
            done.set()
            os.ftruncate(descriptor, 0)


def holder(home: Path) -> str | None:
    """Who runs the campaign now, found without touching the lock."""
    with contextlib.suppress(FileNotFoundError), (home / "lock").open("rb") as file:
        return _recorded_holder(file.fileno(), trust_pid=True)
    return None


@contextlib.contextmanager
def in_turn(path: Path, *, shared: bool = False) -> Iterator[None]:
    """Wait for jobs that outlived their workflow, and so may be making the same runs."""
    with _opened(path) as descriptor:
        _flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _flock(descriptor: int, operation: int) -> bool:
    """False where the disk has no locks."""
    try:
        fcntl.flock(descriptor, operation)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return False
    return True


def _live_holder(descriptor: int) -> str | None:
    try:
        supported = _flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return _recorded_holder(descriptor, trust_pid=True) or "in another process"
    return _recorded_holder(descriptor, trust_pid=not supported)


def _recorded_holder(descriptor: int, *, trust_pid: bool) -> str | None:
    host, _, pid = os.pread(descriptor, 1000, 0).decode(errors="replace").rpartition(" ")
    if not pid.isdigit() or time.time() - os.fstat(descriptor).st_mtime > _DEAD_SECONDS:
        return None
    if host != socket.gethostname():
        return f"as process {pid} on {host} (if that has died, try again in a minute)"
    return f"as process {pid}" if trust_pid and _lives(int(pid)) else None


def _lives(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _beat(path: Path, done: threading.Event) -> None:
    while not done.wait(_BEAT_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(path)
