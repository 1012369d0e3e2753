"""The progress bar on standard error, for `mlcf.run` and for the commands."""

from __future__ import annotations

import contextlib
import shutil
import sys
import time
import warnings
from collections.abc import Mapping
from typing import Any

from mlcf.campaign.rounds import Plan
from mlcf.campaign.runs.progress import Progress, fitted_replicates
from mlcf.campaign.runs.runner import Watch
from mlcf.campaign.runs.stored import Reading
from mlcf.campaign.snapshot import Snapshot
from mlcf.core.errors import MlcfError
from mlcf.results.formatting import to_error
from mlcf.store.files import Ledger


def progress_bar(*, shown: bool | None, leave: bool = True) -> Any:
    """Open the bar. Left to itself, it shows only where someone is watching."""
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    in_notebook = hasattr(shell, "kernel")
    if shown is None:
        shown = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm warns and then draws the bar as text, which is as good.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    class Bar(tqdm):
        # This process may fork, so the bar starts no thread.
        monitor_interval = 0

    # Left to itself, tqdm shows nothing on a terminal that reports no size.
    columns, rows = shutil.get_terminal_size()
    size = {"ncols": None if in_notebook else columns - 1, "nrows": rows}
    form = "{desc} |{bar}| {elapsed}{postfix}"
    return Bar(total=1, bar_format=form, disable=not shown, leave=leave, miniters=1, **size)


class ShownWatch(Watch):
    """This follows one round's runs in this process, and moves the bar."""

    def __init__(
        self, snapshot: Snapshot, ledger: Ledger, reading: Reading, plan: Plan, bar: Any
    ) -> None:
        succeeded = reading.made - reading.failed
        super().__init__(snapshot, ledger.wanted.sum(axis=0).tolist(), succeeded.tolist())
        self._bar, self._failures, self._estimate = bar, int(reading.failed.sum()), ""
        if "estimate_so_far" in plan:
            name = next(iter(plan["estimate_so_far"]))
            mean, half = plan["estimate_so_far"][name], plan["half_width_so_far"][name]
            self._estimate = f"mean {to_error(mean, half)}, to within {to_error(half, half)}"
        bar.n = int(reading.made.sum())
        bar.total = bar.n + int(plan["new_runs"].sum())
        self._count_runs(bar.n)
        self._describe()

    def count(self, level: int, failure: Mapping[str, Any] | None) -> None:
        self._bar.total = max(self._bar.total, self._bar.n + 1)
        self._count_runs(self._bar.n + 1)
        self._bar.update()
        if failure is not None:
            self._failures += 1
            self._describe()
        super().count(level, failure)

    def _count_runs(self, made: int) -> None:
        text = f"{self._snapshot.name}: {made:,} of {self._bar.total:,} runs"
        self._bar.set_description_str(text, refresh=False)

    def _describe(self) -> None:
        failed = f"{self._failures:,} failed" if self._failures else ""
        self._bar.set_postfix_str(", ".join(filter(None, [self._estimate, failed])))


# In a file, each update is a line of its own, so they come ever more rarely.
_FIRST_GAP, _LONGEST_GAP, _GAP_GROWTH = 30.0, 3600.0, 1.25
_COUNTING_SHARE = 0.02


class WorkflowProgress:
    """This follows the runs that a workflow's jobs store. Call `update` often, and then `close`."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._progress = snapshot, Progress(snapshot)
        self._bar = progress_bar(shown=True, leave=False) if sys.stderr.isatty() else None
        self._gap = 0 if self._bar is not None else _FIRST_GAP
        self._due = time.monotonic() + self._gap
        self._printed = ""

    def update(self) -> None:
        if (began := time.monotonic()) < self._due:
            return
        self._show()
        pause = (time.monotonic() - began) / _COUNTING_SHARE
        self._due = began + max(pause, self._gap)
        self._gap = min(self._gap * _GAP_GROWTH, _LONGEST_GAP)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        self._show()

    def _show(self) -> None:
        # Files come and go while the workflow runs, and the terminal may be gone.
        with contextlib.suppress(OSError, MlcfError):
            text, share = self._state()
            if self._bar is not None:
                self._bar.n = share
                self._bar.set_description_str(text)
            elif text != self._printed and share:
                print(text, file=sys.stderr, flush=True)
                self._printed = text

    def _state(self) -> tuple[str, float]:
        done, failed, left = self._progress.counts()
        text = f"{self._snapshot.name}: {done:,} runs done, {failed:,} failed"
        if left is not None:
            return f"{text}, {left:,} left", (done + failed) / max(done + failed + left, 1)
        fitted, count = fitted_replicates(self._snapshot), self._snapshot.campaign.study.replicates
        return f"{text}, {fitted} of {count} replicates", max(fitted / count, 1e-9 * bool(done))
