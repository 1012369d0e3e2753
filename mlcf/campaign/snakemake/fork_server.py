"""One process imports the libraries once, and forks itself for each local job.

Importing NumPy, SciPy and xarray takes longer than most stages do. A fork skips that, and a stage
still has a process of its own, which runs beside the others and can be ended alone.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import marshal
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from mlcf.campaign.snakemake.job import ADDRESS, GARBAGE_THRESHOLD, THREAD_VARIABLES, on_interrupt
from mlcf.campaign.stages import load_stage, run_stage

# macOS's own libraries do not survive a fork.
CAN_FORK = sys.platform == "linux"
# What several stages import only once they need it.
_SHARED = (
    *("scipy.stats", "netCDF4", "xarray", "encodings.cp437"),
    *("mlcf.campaign.rounds", "mlcf.campaign.fitting", "mlcf.results.dataset"),
    "mlcf.results.page",
)
_REQUEST_SECONDS = 30


class ForkServer:
    """Without a `listener` it serves nothing, and each job starts by itself."""

    def __init__(self, listener: socket.socket | None) -> None:
        self._listener = listener
        self._jobs: set[int] = set()

    def serve(self, descriptor: int, seconds: float | None) -> bool:
        """Start a job if one asks within the time. True as soon as `descriptor` can be read."""
        waiting = [descriptor, *([self._listener.fileno()] if self._listener else [])]
        ready = select.select(waiting, [], [], seconds)[0]
        self.reap()
        if self._listener and self._listener.fileno() in ready:
            # A job may be interrupted as it asks.
            with contextlib.suppress(OSError, EOFError), self._listener.accept()[0] as connection:
                self._start(connection, descriptor)
        return descriptor in ready

    def reap(self) -> None:
        self._jobs = {pid for pid in self._jobs if not os.waitpid(pid, os.WNOHANG)[0]}

    def _start(self, connection: socket.socket, descriptor: int) -> None:
        assert self._listener
        connection.settimeout(_REQUEST_SECONDS)
        streams = socket.recv_fds(connection, 1, 2)[1]
        try:
            with connection.makefile("rb") as request:
                words, environment, folder = marshal.load(request)
            connection.settimeout(None)
            import_for(words[1])
            if pid := fork():
                self._jobs.add(pid)
                return
            try:
                self._listener.close()
                os.close(descriptor)
                redirect(*streams)
                os.chdir(folder)
                os.environ.clear()
                os.environ.update(environment)
                connection.sendall(bytes([_run(connection, words)]))
            finally:
                os._exit(0)
        finally:
            for stream in streams:
                os.close(stream)


@contextlib.contextmanager
def listening() -> Iterator[socket.socket | None]:
    """Open a socket that only this user's jobs can reach, or None where that cannot be had.

    Its file is removed at once and reached through a descriptor, so a crash leaves nothing behind.
    """
    with contextlib.ExitStack() as stack:
        listener = None
        if CAN_FORK:
            with contextlib.suppress(OSError), tempfile.TemporaryDirectory() as folder:
                path = str(Path(folder, "jobs"))
                listener = socket.create_server(path, family=socket.AF_UNIX, backlog=1024)
                stack.enter_context(listener)
                stack.callback(os.close, descriptor := os.open(path, os.O_PATH))
                os.environ[ADDRESS] = f"/proc/{os.getpid()}/fd/{descriptor}"
                stack.callback(os.environ.pop, ADDRESS, None)
        yield listener


@contextlib.contextmanager
def in_background() -> Iterator[None]:
    """Start a server for the jobs of this process, which ends when this process does."""
    with listening() as listener:
        if listener is None:
            yield
            return
        words = [sys.executable, "-P", "-m", __name__, str(listener.fileno())]
        # Snakemake gives a job one thread, so a stage has the same digits wherever it runs.
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
        with subprocess.Popen(
            words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()], env=environment
        ):
            # Should the server die, jobs must be refused, so that they start by themselves.
            listener.close()
            yield


def fork() -> int:
    """Fork with all objects frozen, so that the collector leaves their pages shared."""
    sys.stdout.flush()
    sys.stderr.flush()
    gc.freeze()
    if pid := os.fork():
        gc.unfreeze()
    return pid


def redirect(output: int, errors: int) -> None:
    """Give a forked process these streams, and nothing to read."""
    for number, descriptor in enumerate((os.open(os.devnull, os.O_RDONLY), output, errors)):
        os.dup2(descriptor, number)
    sys.stdout, sys.stderr = (
        os.fdopen(number, "w", 1, errors="backslashreplace", closefd=False) for number in (1, 2)
    )


def import_for(stage: str) -> None:
    # The job meets the same error, and reports it.
    with contextlib.suppress(Exception):
        load_stage(stage)
        for name in _SHARED:
            importlib.import_module(name)
        from mlcf.surrogates.kriging import one_thread

        # Its first use searches the process for the libraries of linear algebra.
        with one_thread():
            pass


def _run(connection: socket.socket, words: tuple[str, ...]) -> int:
    def watch() -> None:
        """The rule's process closes the connection when it is interrupted or killed."""
        with contextlib.suppress(OSError):
            connection.recv(1)
        signal.pthread_kill(main, signal.SIGTERM)

    main = threading.get_ident()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
    try:
        return run_stage(*words)
    except SystemExit as interrupt:
        return interrupt.code if isinstance(interrupt.code, int) else 1


def _serve_until_input_ends(descriptor: int) -> None:
    gc.set_threshold(GARBAGE_THRESHOLD)
    on_interrupt(lambda _: None)
    listener, workflow = socket.socket(fileno=descriptor), os.dup(sys.stdin.fileno())
    server = ForkServer(listener)
    while not server.serve(workflow, None):
        pass
    server.reap()
    gc.freeze()


if __name__ == "__main__":
    _serve_until_input_ends(int(sys.argv[1]))
