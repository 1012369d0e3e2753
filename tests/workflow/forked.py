"""The real `mlcf` or `snakemake` in a fork of the test's process, which spares it the imports."""

import contextlib
import importlib
import os
import signal
import subprocess
import sys
import tempfile
import time

# Snakemake keeps the stream that it finds at import, and pytest's would not outlive the test.
with contextlib.redirect_stdout(None):
    import snakemake.cli

from mlcf.campaign.snakemake.fork_server import fork, import_for, redirect
from mlcf.cli.launch import leave_after
from mlcf.cli.main import main

PROGRAMS = {"mlcf": main, "snakemake": snakemake.cli.main}


class Forked:
    """It has a process group of its own, which is killed on leaving the `with`."""

    def __init__(self, program, words, folder):
        import_for("stages.plan")
        for module in ("results.page", "results.figures"):
            importlib.import_module(f"mlcf.{module}")
        self.returncode, self._words = None, [program, *map(str, words)]
        self._streams = [tempfile.TemporaryFile("a+") for _ in range(2)]  # noqa: SIM115
        self.pid = fork()
        if not self.pid:
            leave_after(lambda: self._become(folder))
        os.setpgid(self.pid, self.pid)

    def _become(self, folder):
        os.setpgid(0, 0)
        redirect(*(it.fileno() for it in self._streams))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.chdir(folder)
        sys.argv = self._words
        sys.exit(PROGRAMS[self._words[0]](self._words[1:]))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()
        for stream in self._streams:
            stream.close()

    @property
    def printed(self):
        """Its standard output and its standard error, so far."""
        return [os.pread(it.fileno(), 2**24, 0).decode() for it in self._streams]

    def poll(self):
        if self.returncode is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self):
        deadline = time.monotonic() + 600
        while self.poll() is None:
            assert time.monotonic() < deadline, self.printed
            time.sleep(0.02)
        return self.returncode

    def finished(self, status=0):
        done = subprocess.CompletedProcess(self._words, self.wait(), *self.printed)
        assert done.returncode == status, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done
