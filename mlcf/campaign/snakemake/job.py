"""How a rule starts a stage: `python -m` this module, with `LOG STAGE CAMPAIGN OUTPUT ...`."""

from __future__ import annotations

import contextlib
import gc
import importlib
import signal
import sys
import time
import traceback
from pathlib import Path

from mlcf.campaign.snakemake.messages import explained, marked
from mlcf.campaign.snapshot import home_of
from mlcf.core.errors import CampaignError, MlcfError


def main(log: str, stage: str, name: str, output: str, *arguments: str) -> int:
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    began, details = time.perf_counter(), ""
    try:
        module, function = stage.rsplit(".", 1)
        run = getattr(importlib.import_module(f"mlcf.campaign.{module}"), function)
        run(home_of(name), Path(output), *arguments)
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


def _write(log: str, text: str) -> None:
    with contextlib.suppress(OSError):
        Path(log).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    # A job imports much and makes little garbage, so looking for it, at exit too, wastes time.
    gc.set_threshold(200_000)
    status = main(*sys.argv[1:])
    gc.freeze()
    sys.exit(status)
