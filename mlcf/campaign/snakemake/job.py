"""What a rule starts: `python -I -S` this file, with `LOG STAGE CAMPAIGN OUTPUT ...`.

It hands the stage to the workflow's fork server if there is one, and otherwise to a new Python.
Every job pays for this file's imports, so they are few, and all from the standard library.
"""

import contextlib
import marshal
import os
import signal
import socket
import sys
from collections.abc import Callable

ADDRESS = "MLCF_FORK_SERVER"
STAGE_MODULE = "mlcf.campaign.snakemake.stage"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A job imports much and makes little garbage, so looking for it, at exit too, wastes time.
GARBAGE_THRESHOLD = 200_000


def main(*words: str) -> int:
    with socket.socket(socket.AF_UNIX) as connection:
        if connection.connect_ex(os.environ.pop(ADDRESS, "")) == 0:
            return _hand_over(connection, words)
    os.execv(sys.executable, [sys.executable, "-P", "-m", STAGE_MODULE, *words])


def on_interrupt(handler: Callable[[int], object]) -> None:
    """Handle the signals that end a job, but for those that are ignored, as under `nohup`."""
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda number, _: handler(number))


def _hand_over(connection: socket.socket, words: tuple[str, ...]) -> int:
    """Wait for the stage's exit status. Closing our side of the connection interrupts it."""
    with contextlib.suppress(OSError):
        socket.send_fds(connection, [b"."], [sys.stdout.fileno(), sys.stderr.fileno()])
        connection.sendall(marshal.dumps((words, dict(os.environ), os.getcwd())))  # noqa: PTH109
        on_interrupt(lambda _: connection.shutdown(socket.SHUT_WR))
        if status := connection.recv(1):
            return status[0]
    print(f"The stage {words[1]} was ended from outside.", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
