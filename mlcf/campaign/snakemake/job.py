"""A rule starts this file by `python -I -S`, with `LOG STAGE CAMPAIGN OUTPUT ...`.

It hands the stage to the workflow's fork server if there is one, and otherwise to a new Python.
Every job pays for this file's imports, and `socket` and `signal` would double its time. So it
takes the built-in modules that they wrap.
"""

import _signal
import _socket
import marshal
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

ADDRESS = "MLCF_FORK_SERVER"
STAGE_MODULE = "mlcf.campaign.stages"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A job imports much and makes little garbage, so looking for it, at exit too, wastes time.
GARBAGE_THRESHOLD = 200_000


def main(*words: str) -> int:
    connection = _socket.socket(_socket.AF_UNIX)
    if connection.connect_ex(os.environ.pop(ADDRESS, "")):
        os.execv(sys.executable, [sys.executable, "-P", "-m", STAGE_MODULE, *words])
    try:
        return _hand_over(connection, words)
    except (OSError, IndexError):
        print(f"The stage {words[1]} was ended from outside.", file=sys.stderr)
        return 1


def on_interrupt(handler: "Callable[[int], object]") -> None:
    """Handle the signals that end a job, but for those that are ignored, as under `nohup`."""
    for number in (_signal.SIGTERM, _signal.SIGHUP, _signal.SIGINT):
        if _signal.getsignal(number) != _signal.SIG_IGN:
            _signal.signal(number, lambda number, _: handler(number))


def _hand_over(connection: _socket.socket, words: tuple[str, ...]) -> int:
    """Wait for the stage's exit status. Closing our side of the connection interrupts it."""
    streams = b"".join(descriptor.to_bytes(4, sys.byteorder) for descriptor in (1, 2))
    connection.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
    connection.sendall(marshal.dumps((words, dict(os.environ), os.getcwd())))  # noqa: PTH109
    on_interrupt(lambda _: connection.shutdown(_socket.SHUT_WR))
    return connection.recv(1)[0]


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
