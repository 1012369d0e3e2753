"""One workflow at a time for each campaign, with no stale lock after a crash."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from mlcf.core.errors import CampaignError, explaining_full_disk

# Some shared disks lock only within a host, so a holder also shows that it lives by its beat.
_BEAT_SECONDS = 10
_DEAD_SECONDS = 60
_RETRY_SECONDS = 0.5
# 524 is the kernel's own ENOTSUPP, which Lustre and Cray's DVS let through.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)
_open_locks: set[int] = set()


class LockedError(CampaignError):
    """A live process holds the campaign."""


@contextlib.contextmanager
def locked(home: Path) -> Iterator[None]:
    """Hold the campaign. The system releases the lock when its holder dies, however it dies."""
    path = home / "lock"
    with explaining_full_disk(), _opened(path) as descriptor:
        with in_turn(home / "start.lock"):
            if rival := _live_holder(descriptor):
                raise LockedError(
                    f"{home.name} is already running, {rival}. Wait for it or stop it;"
                    " `mlcf status` shows its progress."
                )
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, f"{socket.gethostname()} {os.getpid()}".encode(), 0)
            os.fsync(descriptor)
        try:
            with _beating(path):
                yield
        finally:
            os.ftruncate(descriptor, 0)


def holder(home: Path) -> str | None:
    """Say who runs the campaign now, without touching the lock."""
    with contextlib.suppress(FileNotFoundError), (home / "lock").open("rb") as file:
        return _recorded_holder(file.fileno(), trust_pid=True)
    return None


@contextlib.contextmanager
def in_turn(path: Path, *, shared: bool = False) -> Iterator[None]:
    """Wait for those who hold this path, such as jobs that outlived their workflow.

    Each holder also leaves a marker file, for disks that lock only within a host or not at all.
    Whoever finds a rival's marker beside its own takes its own away, and tries again.
    """
    mode = "shared" if shared else "sole"
    own = path.with_name(
        f"{path.name}@{mode}@{uuid.uuid4().hex[:8]}@{os.getpid()}@{socket.gethostname()}.lock"
    )
    with _opened(path) as descriptor:
        supported = _flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        try:
            while True:
                own.touch()
                rivals = set(path.parent.glob(f"{path.name}@{'sole' if shared else '*'}@*")) - {own}
                if not any(_is_held(rival, trust_pid=not supported) for rival in rivals):
                    break
                own.unlink()
                time.sleep(random.SystemRandom().uniform(0, _RETRY_SECONDS))
            with _beating(own):
                yield
        finally:
            own.unlink(missing_ok=True)


def _is_held(marker: Path, *, trust_pid: bool) -> bool:
    """Say whether a marker's holder lives, and remove the marker if not."""
    pid, host = marker.stem.split("@", 4)[3:]
    with contextlib.suppress(FileNotFoundError):
        if _described(host, pid, marker.stat().st_mtime, trust_pid=trust_pid):
            return True
        marker.unlink()
    return False


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    _open_locks.add(descriptor)
    try:
        yield descriptor
    finally:
        _open_locks.discard(descriptor)
        os.close(descriptor)


def _forget_locks() -> None:
    """A fork, such as a pool's worker, would otherwise hold its parent's locks while it lives."""
    while _open_locks:
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), _open_locks.pop(), inheritable=False)


os.register_at_fork(after_in_child=_forget_locks)


def _flock(descriptor: int, operation: int) -> bool:
    """Take the lock. Return False where the disk has no locks."""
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
    return _described(host, pid, os.fstat(descriptor).st_mtime, trust_pid=trust_pid)


def _described(host: str, pid: str, beat: float, *, trust_pid: bool) -> str | None:
    """Describe a holder, or return None if it is dead."""
    if not pid.isdigit() or time.time() - beat > _DEAD_SECONDS:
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


@contextlib.contextmanager
def _beating(path: Path) -> Iterator[None]:
    def beat() -> None:
        while not done.wait(_BEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(path)

    done = threading.Event()
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
