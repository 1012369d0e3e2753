"""Runs one stage of a campaign in this process, and writes its log."""

from __future__ import annotations

import contextlib
import gc
import importlib
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from mlcf.campaign.snakemake.job import GARBAGE_THRESHOLD, on_interrupt
from mlcf.campaign.snakemake.messages import explained, marked
from mlcf.core.errors import CampaignError, MlcfError


def load_stage(stage: str) -> Callable[..., None]:
    """The function of this name under `mlcf.campaign`, such as `stages.fit.fit`."""
    module, function = stage.rsplit(".", 1)
    return getattr(importlib.import_module(f"mlcf.campaign.{module}"), function)


def run_stage(log: str, stage: str, name: str, output: str, *arguments: str) -> int:
    """The job's exit status."""
    on_interrupt(_leave)
    began, details = time.perf_counter(), ""
    try:
        load_stage(stage)(_home(Path(log), name), Path(output), *arguments)
    except (MlcfError, OSError, MemoryError) as error:
        problem = explained(error)
    except Exception as error:
        details = traceback.format_exc()
        problem = CampaignError(
            f"A fault in mlcf stopped the stage {stage}: {error!r}. Every finished run is kept."
            f" Please report it, with {log}."
        )
    else:
        wall, cpu = time.perf_counter() - began, time.process_time()
        _write(log, f"{stage} took {wall:.2f} s, and {cpu:.2f} s of processor time.\n")
        return 0
    _write(log, details + marked(problem))
    with contextlib.suppress(OSError):
        sys.stderr.write(marked(problem))
    return problem.exit_status


def _home(log: Path, name: str) -> Path:
    """The campaign's folder. A workflow that imports ours may have put a prefix before it."""
    return next(it for it in log.parents if it.parts[-2:] == ("campaigns", name))


def _leave(number: int) -> None:
    """A second signal must not cut short the ending of the simulator's processes."""
    on_interrupt(lambda _: None)
    sys.exit(128 + number)


def _write(log: str, text: str) -> None:
    with contextlib.suppress(OSError):
        Path(log).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    gc.set_threshold(GARBAGE_THRESHOLD)
    status = run_stage(*sys.argv[1:])
    gc.freeze()
    sys.exit(status)
