"""Starts Snakemake, sends its output to a log, shows progress, and says why it stopped.

Snakemake and its local jobs are forks of this process, so every library is imported once.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import os
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import psutil
from snakemake import cli

from mlcf.campaign.snakemake import fork_server, job
from mlcf.campaign.snakemake.messages import cause_of_failure
from mlcf.campaign.snapshot import Snapshot
from mlcf.cli.progress_bar import progress_bar

_SNAKEMAKE = (sys.executable, "-P", "-m", "snakemake")
_BYTES_KEPT = 2**18
_TICK_SECONDS = 0.25
_PR_SET_PDEATHSIG = 1


def look(snapshot: Snapshot, words: Sequence[str]) -> int:
    """Run Snakemake with its output on the terminal, and give its exit status."""
    if not (pid := fork_server.fork()):
        leave_after(lambda: _become_snakemake(words, snapshot.source, None, (1, 2)))
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def run_workflow(snapshot: Snapshot, words: Sequence[str]) -> int:
    """The exit status: 0, or that of the signal which interrupted it."""
    log = snapshot.home / "logs" / "snakemake.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    with _caught_signals() as caught, fork_server.listening() as listener:
        snakemake = _Snakemake(words, snapshot.source, listener, log)
        with progress_bar(snapshot) as update:
            while not caught and snakemake.attend(_TICK_SECONDS):
                update()
            if caught:
                snakemake.interrupt()
    if caught:
        print("Stopped. Every finished run is kept, and the same command goes on.", file=sys.stderr)
        return 128 + caught[0]
    if snakemake.status:
        raise cause_of_failure(snakemake.output.decode(errors="replace"), log)
    return 0


class _Snakemake:
    """`output` is the end of what it has printed, and `status` is None while it runs."""

    def __init__(
        self, words: Sequence[str], source: str, listener: socket.socket | None, log: Path
    ) -> None:
        self.output, self._log = b"", log
        self.status: int | None = None
        self._server = fork_server.ForkServer(listener)
        self._pipe, theirs = os.pipe()
        self._pid = fork_server.fork()
        if not self._pid:
            os.close(self._pipe)
            leave_after(lambda: _become_snakemake(words, source, listener, (theirs, theirs)))
        os.close(theirs)

    def attend(self, seconds: float) -> bool:
        """Start the jobs that ask, and copy the output. False once Snakemake has ended."""
        if self.status is not None:
            return False
        printed = os.read(self._pipe, 2**16) if self._server.serve(self._pipe, seconds) else None
        if printed:
            self.output = (self.output + printed)[-_BYTES_KEPT:]
            # A log that cannot be written, as on a full disk, must not hold Snakemake up.
            with contextlib.suppress(OSError), self._log.open("ab") as file:
                file.write(printed)
            return True
        # A job that outlives Snakemake keeps the pipe open.
        ended, status = os.waitpid(self._pid, os.WNOHANG if printed is None else 0)
        if ended:
            self.status = status
            self._server.reap()
            os.close(self._pipe)
        return not ended

    def interrupt(self) -> None:
        """Ctrl-C reaches Snakemake and its jobs by itself. A signal to this process does not."""
        # A second interrupt would cut short the cancelling of cluster jobs.
        if self._outlasts(0.5) and b"on user request" not in self.output:
            os.kill(self._pid, signal.SIGINT)
        while self.status is None:
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(self._pid).children(recursive=True):
                    if {job.__file__, job.STAGE_MODULE} & set(child.cmdline()):
                        child.terminate()
            self._outlasts(1)

    def _outlasts(self, seconds: float) -> bool:
        end = time.monotonic() + seconds
        while self.attend(_TICK_SECONDS) and time.monotonic() < end:
            pass
        return self.status is None


def _become_snakemake(
    words: Sequence[str], source: str, listener: socket.socket | None, streams: tuple[int, int]
) -> None:
    fork_server.redirect(*streams)
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        if callable(signal.getsignal(number)):
            interrupts = number == signal.SIGINT
            signal.signal(number, signal.default_int_handler if interrupts else signal.SIG_DFL)
    os.environ["MLCF_CAMPAIGN"] = source
    if not fork_server.CAN_FORK:
        os.execv(sys.executable, [*_SNAKEMAKE, *words])
    # Or Snakemake would run on unseen, and hold the lock, once the command is killed.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if listener:
        listener.close()
    sys.argv = ["snakemake", *words]
    cli.main(list(words))


def leave_after(action: Callable[[], None]) -> NoReturn:
    """End a fork as multiprocessing does: with its own exit handlers, and not its parent's."""
    status = 1
    try:
        atexit._clear()
        action()
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(bool(stop.code))
    except Exception:
        traceback.print_exc()
    finally:
        atexit._run_exitfuncs()
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(status)


@contextlib.contextmanager
def _caught_signals() -> Iterator[list[int]]:
    caught: list[int] = []
    before = {it: signal.getsignal(it) for it in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    job.on_interrupt(caught.append)
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
