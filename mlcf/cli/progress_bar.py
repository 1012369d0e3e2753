"""The progress bar, on standard error."""

from __future__ import annotations

import contextlib
import shutil
import sys
import time
from collections.abc import Callable, Iterator

from mlcf.campaign.runs.progress import Progress, fitted_replicates
from mlcf.campaign.snapshot import Snapshot
from mlcf.core.errors import MlcfError

# In a file, each update is a line of its own, so they come ever more rarely.
_FIRST_GAP, _LONGEST_GAP, _GAP_GROWTH = 30.0, 3600.0, 1.25
_COUNTING_SHARE = 0.02


@contextlib.contextmanager
def progress_bar(snapshot: Snapshot) -> Iterator[Callable[[], None]]:
    """Gives a function to call often."""
    bar = _Bar(snapshot)
    try:
        yield bar.update
    finally:
        bar.close()


class _Bar:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._progress = snapshot, Progress(snapshot)
        self._bar = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            # This process forks, so it keeps to one thread.
            tqdm.monitor_interval = 0
            # Left to itself, tqdm shows nothing on a terminal that reports no size.
            columns, rows = shutil.get_terminal_size()
            form = "{desc} |{bar}| {elapsed}"
            self._bar = tqdm(total=1, bar_format=form, leave=False, ncols=columns - 1, nrows=rows)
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
