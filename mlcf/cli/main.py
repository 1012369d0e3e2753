"""The command `mlcf`. Its exit status is 0 for a result, 2 for bad input and 1 for a failure."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Callable, Sequence

from mlcf import __version__
from mlcf.campaign.snakemake.job import GARBAGE_THRESHOLD, THREAD_VARIABLES
from mlcf.campaign.snakemake.messages import explained
from mlcf.cli import campaigns, results, tables
from mlcf.cli.arguments import add_campaign
from mlcf.core.errors import MlcfError

_INTERRUPTED = 130
# Each command has a function that adds its arguments, and one that runs it, whose docstring is its
# help. These import what they work with when called, so that `mlcf --help` loads none of it.
COMMANDS: dict[str, tuple[Callable[..., None], Callable[..., int | None]]] = {
    "init": (campaigns.add_init_arguments, campaigns.init_command),
    "check": (add_campaign, campaigns.check_command),
    "run": (campaigns.add_run_arguments, campaigns.run_command),
    "study": (campaigns.add_study_arguments, campaigns.study_command),
    "status": (add_campaign, campaigns.status_command),
    "show": (results.add_show_arguments, results.show_command),
    "explain": (results.add_explain_arguments, results.explain_command),
    "harmless": (add_campaign, campaigns.harmless_command),
    "archive": (add_campaign, campaigns.archive_command),
    "refit": (results.add_refit_arguments, results.refit_command),
    "estimate": (tables.add_estimate_arguments, tables.estimate_command),
    "suggest": (tables.add_suggest_arguments, tables.suggest_command),
    "export": (tables.add_export_arguments, tables.export_command),
}


def parser() -> argparse.ArgumentParser:
    about = "The expected output of an expensive multi-fidelity simulator, with an error bar."
    top = argparse.ArgumentParser(prog="mlcf", description=about)
    top.add_argument("--version", action="version", version=f"mlcf {__version__}")
    parsers = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (add_arguments, handler) in COMMANDS.items():
        sentence = (handler.__doc__ or "").removesuffix(".")
        about = sentence[:1].lower() + sentence[1:]
        own = parsers.add_parser(name, help=about, description=about)
        add_arguments(own)
        own.set_defaults(handler=handler)
    return top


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
