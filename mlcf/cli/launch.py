"""Snakemake, started for a campaign with its output in a log, and why it stopped.

Snakemake's own parser says what the options mean. Snakemake and its local jobs are forks of this
process, so every library is imported once.
"""

from __future__ import annotations

import argparse
import atexit
import contextlib
import ctypes
import io
import os
import re
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import psutil
from snakemake import cli
from snakemake.common import get_appdirs

from mlcf.campaign.snakemake import fork_server, job
from mlcf.campaign.snakemake.graph import configured_replicates
from mlcf.campaign.snakemake.messages import cause_of_failure
from mlcf.campaign.snapshot import Kind, Snapshot, result_path
from mlcf.config.loading import BUNDLE
from mlcf.core.errors import InputError
from mlcf.engine.progress import WorkflowProgress

_WORKFLOW = BUNDLE / "workflow"
# As in the workflow's default profile, which is slow to read, and which the user's would replace.
_DEFAULTS = ("--nolock", "--rerun-incomplete", "--scheduler", "greedy", "--show-failed-logs")
_COMPANIONS = {"estimate": "report.html", "study": "errors.png"}
# With any of these Snakemake makes no result, and its own output is what the user wants.
_OTHER_ACTIONS = (
    *("dryrun", "touch", "lint", "print_compilation", "dag", "rulegraph", "filegraph", "d3dag"),
    *("summary", "detailed_summary", "list_rules", "list_target_rules", "list_conda_envs"),
    *("list_changes", "list_input_changes", "list_params_changes", "list_untracked", "archive"),
    *("unlock", "cleanup_metadata", "cleanup_shadow", "conda_cleanup_envs", "containerize"),
    *("conda_create_envs_only", "container_cleanup_images", "generate_unit_tests"),
    *("delete_all_output", "delete_temp_output"),
)


@dataclass(frozen=True)
class SnakemakeCommand:
    """This is Snakemake's command line. `replicates` are those that the options set, or None."""

    words: list[str]
    makes_result: bool
    replicates: object


def snakemake_command(name: str, kind: Kind, args: argparse.Namespace) -> SnakemakeCommand:
    result = result_path(name, kind)
    words = [str(result), str(result.with_name(f"{name}_{_COMPANIONS[kind]}"))]
    words += ["--snakefile", str(_WORKFLOW / "Snakefile"), *_DEFAULTS]
    if profile := args.profile or os.environ.get("SNAKEMAKE_PROFILE"):
        words += ["--profile", _profile(profile)]
    words += ["--cores", args.cores] if args.cores else []
    if not Path("profiles", "default").exists():
        words += ["--workflow-profile", "none"]
    words += args.snakemake
    given = _parsed(words)
    # On a cluster, cores would cap every job's threads.
    if given.executor in (None, "local") and given.cores is None and given.jobs is None:
        words += ["--cores", "all"]
    config = list(given.config or ())
    if replicates := getattr(args, "replicates", None):
        config.append(f"replicates={replicates}")
        words += ["--config", *config]
    reports = (given.report or given.reporter) and not given.report_after_run
    return SnakemakeCommand(
        words,
        makes_result=not (reports or any(getattr(given, word, None) for word in _OTHER_ACTIONS)),
        replicates=configured_replicates(dict(word.partition("=")[::2] for word in config)),
    )


def _profile(name: str) -> str:
    """Find the user's profile of this name, or else the bundled one.

    Snakemake itself looks no further than the current folder once anything there has the name.
    """
    if name == "none":
        return name
    folders = get_appdirs()
    for home in ("", folders.user_config_dir, folders.site_config_dir, _WORKFLOW / "profiles"):
        if place := cli.get_profile_dir(str(Path(home, name))):
            return str(place[1].absolute())
    raise InputError(
        f"There is no Snakemake profile {name}. Give `slurm`, which is bundled, or a folder with a"
        f" profile.yaml, either here or in {folders.user_config_dir}."
    )


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            return cli.parse_args(list(words))[1]
    except SystemExit as stop:
        if not stop.code:
            raise
        problem = re.split(r"\S+: error: ", said.getvalue())[-1].strip()
    except Exception as error:
        problem = str(error)
    hint = ""
    if "slurm" in problem:
        hint = " SLURM needs `pip install snakemake-executor-plugin-slurm`."
    raise InputError(f"{problem}. See `mlcf run --help` and `snakemake --help`.{hint}")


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
    """Run the workflow, and return 0 or the exit status of the signal that interrupted it."""
    log = snapshot.home / "logs" / "snakemake.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    with _caught_signals() as caught, fork_server.listening() as listener:
        snakemake = _Snakemake(words, snapshot.source, listener, log)
        with contextlib.closing(WorkflowProgress(snapshot)) as progress:
            while not caught and snakemake.attend(_TICK_SECONDS):
                progress.update()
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
        """Start the jobs that ask, and copy the output. Return False once Snakemake has ended."""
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
    before = {
        kind: signal.getsignal(kind) for kind in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    job.on_interrupt(caught.append)
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
