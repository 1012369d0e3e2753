"""The progress bar of `mlcf.run`."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping
from typing import Any

from mlcf.campaign.rounds import Plan
from mlcf.campaign.runs.failures import Watch
from mlcf.campaign.runs.stored import Reading
from mlcf.campaign.snapshot import Snapshot
from mlcf.results.numbers import to_error
from mlcf.store.ledger import Ledger

_FORMAT = "{desc}: {n:,} of {total:,} runs |{bar}| {elapsed}{postfix}"


def progress_bar(name: str, *, shown: bool | None) -> Any:
    """Left to itself, it shows only where someone is watching."""
    if shown is None:
        shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
        shown = hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm warns and then draws the bar as text, which is as good.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    # Left to itself, tqdm shows nothing on a terminal that reports no size.
    return tqdm(desc=name, total=1, bar_format=_FORMAT, disable=not shown, nrows=20, miniters=1)


class ShownWatch(Watch):
    """Follows one round's runs, and moves the bar."""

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
        self._describe()

    def count(self, level: int, failure: Mapping[str, Any] | None) -> None:
        self._bar.total = max(self._bar.total, self._bar.n + 1)
        self._bar.update()
        if failure is not None:
            self._failures += 1
            self._describe()
        super().count(level, failure)

    def _describe(self) -> None:
        failed = f"{self._failures:,} failed" if self._failures else ""
        self._bar.set_postfix_str(", ".join(filter(None, [self._estimate, failed])))
