"""The command `mlcf`. Its exit status is 0 for a result, 2 for bad input and 1 for a failure."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from mlcf import __version__
from mlcf.campaign.snakemake.job import GARBAGE_THRESHOLD, THREAD_VARIABLES
from mlcf.campaign.snakemake.messages import explained
from mlcf.cli import commands
from mlcf.core.errors import MlcfError

_INTERRUPTED = 130


def parser() -> argparse.ArgumentParser:
    about = "The expected output of an expensive multi-fidelity simulator, with an error bar."
    found = argparse.ArgumentParser(prog="mlcf", description=about)
    found.add_argument("--version", action="version", version=f"mlcf {__version__}")
    parsers = found.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in commands.NAMES:
        command = importlib.import_module(f"mlcf.cli.commands.{name}")
        own = parsers.add_parser(name, help=command.ABOUT, description=command.ABOUT)
        command.add_arguments(own)
        own.set_defaults(handler=command.main)
    return found


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        gc.set_threshold(GARBAGE_THRESHOLD)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Snakemake gives a job one thread too, so a fit has the same digits wherever it is made.
    for name in THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    args, others = parser().parse_known_args(argv)
    if "snakemake" in args:
        args.snakemake = [word for word in others if word != "--"]
    elif others:
        parser().error(f"unrecognized arguments: {' '.join(others)}")
    try:
        return args.handler(args) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (MlcfError, OSError, MemoryError) as error:
        print(f"Error: {explained(error)}", file=sys.stderr)
        return explained(error).exit_status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
