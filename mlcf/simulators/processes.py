"""A simulator's process: its output, its time limit, and the end of all that it started."""

from __future__ import annotations

import contextlib
import errno
import os
import selectors
import signal
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from types import FrameType
from typing import IO, Any

from mlcf.simulators.protocol import RunError

LOG_BYTES = 4000
_POLL_SECONDS = 0.1
_GRACE_SECONDS = 2.0
_MARK = "MLCF_RUN_"
_INTERRUPTS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGKILL)
# A scheduler signals a job's processes one by one, so the simulator may die before we hear.
_INTERRUPT_DELAY = 1.0


class Tail:
    """The last bytes that came through a pipe. `listener` is given them all."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.data = b""
        self.listener: Callable[[bytes], None] | None = None

    def add(self, data: bytes) -> None:
        if self.listener:
            self.listener(data)
        self.data = (self.data + data)[-self.size :]

    def take(self) -> str:
        data, self.data = self.data, b""
        return data.decode(errors="replace")


class Child:
    """A process in our own process group, so that whatever ends the job ends it too.

    Its environment carries a mark, by which its descendants are found even once orphaned.
    `printed` holds the end of both of its output streams, and `stdout` more of the first.
    """

    def __init__(self, words: Sequence[str], folder: Path | None, keep: Sequence[int] = ()) -> None:
        self._mark = f"{_MARK}{uuid.uuid4().hex}"
        environment = os.environ | {self._mark: str(os.getpid())}
        environment |= {"PWD": str(folder)} if folder else {}
        self.process = subprocess.Popen(
            words,
            cwd=folder,
            env=environment,
            pass_fds=keep,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.stdout, self.stderr, self.printed = Tail(2**22), Tail(LOG_BYTES), Tail(LOG_BYTES)
        self.ended: float | None = None
        self._selector = selectors.PollSelector()
        self._pipes: list[IO[bytes]] = []
        for pipe, tail in ((self.process.stdout, self.stdout), (self.process.stderr, self.stderr)):
            assert pipe is not None
            self._pipes.append(pipe)
            self._selector.register(pipe, selectors.EVENT_READ, tail)

    def watch(self, descriptor: int) -> None:
        """Make `wait` return as soon as this descriptor can be read."""
        self._selector.register(descriptor, selectors.EVENT_READ)

    def unwatch(self, descriptor: int) -> None:
        self._selector.unregister(descriptor)

    def wait(self, limit: float | None) -> bool:
        """Gather output until the watched descriptor is ready (True) or the process ends."""
        deadline = time.monotonic() + (limit or float("inf"))
        while True:
            pause = max(0.0, min(_POLL_SECONDS, deadline - time.monotonic()))
            if not self._selector.get_map():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.process.wait(pause)
            else:
                ready = self._selector.select(pause)
                if any(key.data is None for key, _ in ready):
                    self._drain()
                    return True
                self._read(ready)
            if self.process.poll() is not None:
                self.ended = time.perf_counter()
                self._drain()
                return False
            if time.monotonic() >= deadline:
                raise RunError(f"was ended at its time limit of {limit:g} seconds")

    def exit_error(self) -> RunError:
        """Why the process ended, unless it turns out that the whole job is being interrupted."""
        status = self.process.returncode
        if -status in _INTERRUPTS or status - 128 in _INTERRUPTS:
            time.sleep(_INTERRUPT_DELAY)
        how = f"exited with status {status}"
        if status < 0:
            how = f"was killed by signal {-status} ({signal.strsignal(-status)})"
        words = self.stderr.take().strip() or self.stdout.take().strip()
        return RunError(f"{how}: {last_lines(words)}" if words else how)

    def close(self) -> None:
        """End the process and its descendants, unless it succeeded and left none at its pipes."""
        if self.process.poll() != 0 or any(key.data for key in self._selector.get_map().values()):
            _end_processes(self._is_own)
            self.process.wait()
            self._drain()
        self._selector.close()
        for pipe in self._pipes:
            pipe.close()

    def _read(self, ready: list[tuple[selectors.SelectorKey, int]]) -> bool:
        streams = [key for key, _ in ready if key.data is not None]
        for key in streams:
            if data := os.read(key.fd, 2**16):
                key.data.add(data)
                self.printed.add(data)
            else:
                self._selector.unregister(key.fd)
        return bool(streams)

    def _drain(self) -> None:
        # Bounded, as a descendant may go on printing; a pipe holds at most a megabyte.
        for _ in range(32):
            if not self._read(self._selector.select(0)):
                break

    def _is_own(self, process: Any) -> bool:
        unreaped = process.pid == self.process.pid and self.process.returncode is None
        return unreaped or self._mark in process.environ()


def _end_processes(chosen: Callable[[Any], bool]) -> None:
    """End each process that is chosen, with its descendants.

    They are first asked to end, as only then can `mpirun` or `srun` end its tasks on other nodes.
    """
    import psutil

    def family(known: set[psutil.Process]) -> set[psutil.Process]:
        members = set()
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if process.pid != os.getpid() and (process in known or chosen(process)):
                    members |= {process, *process.children(recursive=True)}
        return members

    def lives(process: psutil.Process) -> bool:
        with contextlib.suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    asked, killed = family(set()), set[psutil.Process]()
    try:
        for process in asked:
            with contextlib.suppress(psutil.Error):
                process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        while any(map(lives, asked)) and time.monotonic() < deadline:
            time.sleep(0.01)
    finally:
        while left := family(asked) - killed:
            for process in left:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            killed |= left


class _Exit(BaseException):
    """This carries a signal handler's error past the code that takes an error for a failed run."""


@contextlib.contextmanager
def ending_with_this_process(stop: Callable[[], Collection[int]]) -> Iterator[None]:
    """End the processes that were started meanwhile, if SIGTERM or SIGHUP ends this one.

    `stop` is called first, and returns the ids of further processes to end. A signal that is
    ignored, or whose handler returns, ends nothing.
    """
    import psutil

    own = psutil.Process()
    earlier = set(own.children(recursive=True))

    def end_simulators() -> None:
        pids = {*stop(), *(child.pid for child in set(own.children(recursive=True)) - earlier)}
        parents = {str(pid) for pid in (own.pid, *pids)}

        def is_simulator(process: Any) -> bool:
            return process.pid in pids or any(
                name.startswith(_MARK) and parent in parents
                for name, parent in process.environ().items()
            )

        _end_processes(is_simulator)

    def handle(number: int, frame: FrameType | None) -> None:
        # A pool's forked workers inherit this handler.
        forked = os.getpid() != own.pid
        if callable(handler := before[number]):
            try:
                return handler(number, frame)
            except BaseException as error:
                if forked:
                    raise
                end_simulators()
                raise _Exit(error) from None
        if not forked:
            end_simulators()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    before: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                before[number] = signal.getsignal(number)
                signal.signal(number, handle)
    try:
        yield
    except _Exit as carrier:
        raise carrier.args[0] from None
    finally:
        for caught, handler in before.items():
            if signal.getsignal(caught) is handle:
                signal.signal(caught, handler)


def last_lines(text: str) -> str:
    return "\n".join(text.splitlines()[-5:])[-600:]


def raise_if_disk_full(message: str) -> None:
    """A run that failed for want of space says nothing about the simulator."""
    for code in (errno.ENOSPC, errno.EDQUOT):
        if os.strerror(code) in message:
            raise OSError(code, f"{os.strerror(code)}, in a simulator run")
