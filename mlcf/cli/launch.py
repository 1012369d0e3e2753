"""Starts Snakemake, sends its output to a log, shows progress, and says why it stopped."""

from __future__ import annotations

import collections
import contextlib
import ctypes
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from mlcf.campaign.config.loading import BUNDLE
from mlcf.campaign.snakemake.messages import DISK_FULL, first_marked
from mlcf.campaign.snapshot import Snapshot, result_path
from mlcf.cli.progress_bar import progress_bar
from mlcf.core.errors import CampaignError, InputError, MlcfError

# With these options Snakemake runs no job, and its output is what the user wants.
_LOOKING = {
    *("-n", "-np", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--filegraph", "--summary"),
    *("-S", "--detailed-summary", "-D", "--report", "--lint", "--list", "--list-rules", "--unlock"),
}
_EXECUTING = {"--executor", "-e", "--jobs", "-j"}
_PROFILE_HOMES = (Path(), Path("~/.config/snakemake"), Path("/etc/xdg/snakemake"))
_LINES_KEPT = 2000
_TICK_SECONDS = 0.25
_PR_SET_PDEATHSIG = 1


def snakemake_command(
    snapshot: Snapshot, cores: str | None, profile: str | None, options: Sequence[str]
) -> list[str]:
    workflow = BUNDLE / "workflow"
    words = [
        sys.executable,
        "-P",
        "-m",
        "snakemake",
        str(result_path(snapshot.name, snapshot.kind)),
    ]
    words += ["--snakefile", str(workflow / "Snakefile"), "--scheduler", "greedy"]
    if snapshot.kind == "study":
        words += ["--config", f"replicates={snapshot.campaign.study.replicates}"]
    if profile:
        own = any((home.expanduser() / profile).is_dir() for home in _PROFILE_HOMES)
        bundled = workflow / "profiles" / profile
        words += ["--profile", profile if own or not bundled.is_dir() else str(bundled)]
    # On a cluster, cores would cap every job's threads.
    if cores or not (profile or _has(options, _EXECUTING)):
        words += ["--cores", cores or "all"]
    return [*words, "--show-failed-logs", *options]


def only_looks(command: Sequence[str]) -> bool:
    return _has(command, _LOOKING)


def run_workflow(snapshot: Snapshot, command: Sequence[str]) -> int:
    """The exit status: 0, or that of the signal which interrupted it."""
    environment = os.environ | {"MLCF_CAMPAIGN": snapshot.source}
    if only_looks(command):
        return subprocess.run(command, env=environment, check=False).returncode
    log = snapshot.home / "logs" / "snakemake.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    lines: collections.deque[str] = collections.deque(maxlen=_LINES_KEPT)
    with _caught_signals() as caught, progress_bar(snapshot) as update:
        process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=_end_with_parent,
        )
        reader = threading.Thread(target=_copy, args=(process, log, lines), daemon=True)
        reader.start()
        while not (caught or _ended(process, _TICK_SECONDS)):
            update()
        if caught:
            _interrupt(process, lines)
        reader.join(timeout=2)
    if caught:
        print("Stopped. Every finished run is kept, and the same command goes on.", file=sys.stderr)
        return 128 + caught[0]
    if process.returncode:
        raise _cause("".join(lines), log)
    return 0


def _end_with_parent() -> None:
    """Or Snakemake would run on unseen, and hold the lock, once this process is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _has(words: Sequence[str], options: set[str]) -> bool:
    return any(word.partition("=")[0] in options for word in words)


def _ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None


@contextlib.contextmanager
def _caught_signals() -> Iterator[list[int]]:
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = {it: signal.getsignal(it) for it in numbers if signal.getsignal(it) != signal.SIG_IGN}
    for number in before:
        signal.signal(number, lambda number, _: caught.append(number))
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _copy(process: subprocess.Popen[bytes], log: Path, lines: collections.deque[str]) -> None:
    """A log that cannot be written, as on a full disk, must not hold Snakemake up."""
    assert process.stdout is not None
    for line in process.stdout:
        lines.append(line.decode(errors="replace"))
        with contextlib.suppress(OSError), log.open("ab") as file:
            file.write(line)


def _interrupt(process: subprocess.Popen[bytes], lines: collections.deque[str]) -> None:
    """Ctrl-C reaches Snakemake and its jobs by itself. A signal to this process alone does not."""
    if _ended(process, 0.5):
        return
    # A second interrupt would cut short the cancelling of cluster jobs.
    if not any("on user request" in line for line in list(lines)):
        process.send_signal(signal.SIGINT)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                if "mlcf.campaign.snakemake.job" in child.cmdline():
                    child.terminate()
        time.sleep(1)


def _cause(output: str, log: Path) -> MlcfError:
    if error := first_marked(output):
        return error
    if any(words in output for words in ("No space left", "quota exceeded", "File too large")):
        return CampaignError(DISK_FULL)
    last = [line for line in output.splitlines() if line.strip()]
    if refused := re.search(r"^\S+: error: (.*)", output, re.MULTILINE):
        return InputError(f"{refused[1]}. See `mlcf run --help` and `snakemake --help`.")
    if "Building DAG" not in output:
        return InputError(
            "Snakemake did not start. Check the options passed to it:\n" + "\n".join(last[-3:])
        )
    return CampaignError(
        "A job was ended from outside, or Snakemake failed. Every finished run is kept, and the"
        f" same command goes on from there. The log is {log}."
    )
