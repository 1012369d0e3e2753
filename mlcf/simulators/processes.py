"""A simulator's process: its output, its time limit, and the end of all that it started."""

from __future__ import annotations

import contextlib
import errno
import os
import selectors
import signal
import subprocess
import time
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

from mlcf.simulators.protocol import RunError

LOG_BYTES = 4000
_POLL_SECONDS = 0.1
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
        self._mark = f"MLCF_RUN_{uuid.uuid4().hex}"
        environment = os.environ | {self._mark: "1"} | ({"PWD": str(folder)} if folder else {})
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
                    if len(ready) > 1:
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
            self._kill_all()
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

    def _kill_all(self) -> None:
        import psutil

        killed: set[psutil.Process] = set()
        while True:
            found = set()
            for process in psutil.process_iter():
                with contextlib.suppress(psutil.Error, OSError):
                    own = process.pid == self.process.pid and self.process.returncode is None
                    if own or self._mark in process.environ():
                        found |= {process, *process.children(recursive=True)}
            if found <= killed:
                return
            for process in found - killed:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            killed |= found


def last_lines(text: str) -> str:
    return "\n".join(text.splitlines()[-5:])[-600:]


def raise_if_disk_full(message: str) -> None:
    """A run that failed for want of space says nothing about the simulator."""
    for code in (errno.ENOSPC, errno.EDQUOT):
        if os.strerror(code) in message:
            raise OSError(code, f"{os.strerror(code)}, in a simulator run")
