"""The commands that work on a campaign, from `init` to `archive`."""

from __future__ import annotations

import argparse
import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from mlcf.campaign.snakemake.job import THREAD_VARIABLES
from mlcf.cli.arguments import add_campaign, add_json
from mlcf.cli.results import show_result
from mlcf.core.errors import CampaignError, Diagnostic, InputError

if TYPE_CHECKING:
    from mlcf.campaign.runs.runner import Trial
    from mlcf.campaign.snapshot import Kind, Snapshot
    from mlcf.config.keys import Campaign


_STARTER = Path(__file__).parent / "starter"


def add_init_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER")


def init_command(args: argparse.Namespace) -> None:
    """Write a small campaign that works as it stands."""
    names = ("campaign.yaml", "simulator.py")
    if taken := [path for name in names if (path := args.folder / name).exists()]:
        raise InputError(f"{taken[0]} exists. Name a new folder, as in `mlcf init example`.")
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (args.folder / name).write_bytes((_STARTER / name).read_bytes())
    campaign = args.folder / names[0]
    print(f"Wrote {campaign} and {args.folder / names[1]}.")
    print(f"Next: mlcf run {shlex.quote(str(campaign))}")


_OUTPUTS_SHOWN = 5
# Shorter runs are timed too roughly to question the stated costs.
_TELLING_SECONDS = 0.05
_COSTS_OFF_BY = 5


def check_command(args: argparse.Namespace) -> None:
    """Show the inputs, try one point at each level, and forecast the cost."""
    from mlcf.campaign.runs.runner import describe, try_levels
    from mlcf.campaign.snapshot import notices, take_snapshot
    from mlcf.cli.input_table import input_rows
    from mlcf.config import convert
    from mlcf.config.loading import find_campaign
    from mlcf.curves.grids import on_one_grid
    from mlcf.results.formatting import aligned
    from mlcf.store.lock import locked

    snapshot = take_snapshot(find_campaign(args.campaign), "estimate")
    # Before any run, as a slip in the inputs may be why one fails.
    if rows := input_rows(convert.input_model(snapshot.campaign)):
        print(*(line.rstrip() for line in aligned(rows)), "", sep="\n", flush=True)
    for notice in notices(snapshot):
        print(notice, file=sys.stderr)
    with locked(snapshot.home):
        trial = try_levels(snapshot)
    if trial.reading.failures:
        raise CampaignError("\n".join(map(describe, trial.reading.failures)))
    for curve in trial.reading.curves:
        on_one_grid(curve)
    print(_trial_text(snapshot.campaign, trial))


def _trial_text(campaign: Campaign, trial: Trial) -> str:
    import numpy as np

    from mlcf.results.formatting import aligned, paragraphs

    reading = trial.reading
    seconds = np.diagonal(reading.seconds)
    values = np.diagonal(reading.runs.values)[:_OUTPUTS_SHOWN]
    rows = [
        ["level", *map(str, range(len(seconds)))],
        ["seconds", *(f"{number:.3g}" for number in seconds)],
    ]
    rows += [
        [name + " (last point)" * (name in campaign.gridded), *(f"{number:.6g}" for number in row)]
        for name, row in zip(reading.outputs, values, strict=False)
    ]
    costs = np.array(campaign.costs or seconds)[: len(seconds)]
    tried = "Every level" + " of the pilot" * (len(seconds) < len(campaign.levels))
    sentences = [
        f"{tried} works, and these runs are kept for the campaign.",
        f"Forecast: the pilot makes {trial.pilot.sum():,} runs, at a cost of"
        f" {trial.pilot @ costs:.4g}, in about {_duration(float(trial.pilot @ seconds))}.",
    ]
    rates = seconds / costs
    if campaign.budget:
        whole = campaign.budget * seconds.sum() / costs.sum()
        unit = "" if campaign.costs else " seconds, as there are no `costs`,"
        sentences.append(
            f"The budget of {campaign.budget:g}{unit} buys about {_duration(whole)} of simulator"
            f" time, or {campaign.budget / max(costs[-1], 1e-9):,.0f} runs like the last one."
        )
    if campaign.tolerance or campaign.relative_tolerance or campaign.steering:
        sentences.append("The cost of reaching the tolerance is forecast after the pilot.")
    if seconds.min() > _TELLING_SECONDS and rates.max() > _COSTS_OFF_BY * rates.min():
        sentences.append(
            Diagnostic(
                "costs",
                "Warning: `costs` are out of proportion with these times. Correct them, or leave"
                " them out to have seconds measured.",
            )
        )
    return "\n".join([*aligned(rows), "", paragraphs(sentences)])


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{float(f'{seconds:.2g}'):g} seconds"


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    _add_workflow_options(parser)
    add_json(parser)


def run_command(args: argparse.Namespace) -> int:
    """Run a campaign, or go on with it, and print its estimate."""
    return _start_workflow(args, "estimate")


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    _add_workflow_options(parser)
    parser.add_argument("--replicates", metavar="N", help="in place of the campaign's")


def study_command(args: argparse.Namespace) -> int:
    """Compare methods over budgets and replicates, against a reference."""
    return _start_workflow(args, "study")


def _add_workflow_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Options that are not listed here go to Snakemake. Give them after CAMPAIGN."
    parser.allow_abbrev = False
    add_campaign(parser)
    parser.add_argument(
        "-c", "--cores", type=_cores, metavar="N", help="cores to use (default: all)"
    )
    parser.add_argument("--profile", metavar="NAME", help="a Snakemake profile, such as slurm")
    parser.set_defaults(snakemake=[])


def _start_workflow(args: argparse.Namespace, kind: Kind) -> int:
    # The jobs are forks of this process, and Snakemake gives a job one thread.
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))

    from mlcf.campaign.snapshot import notices, read_snapshot, result_path, take_snapshot
    from mlcf.cli.launch import look, run_workflow, snakemake_command
    from mlcf.config.loading import find_campaign
    from mlcf.results.netcdf import read_dataset

    source = find_campaign(args.campaign)
    command = snakemake_command(source.stem, kind, args)
    snapshot = take_snapshot(source, kind, command.replicates if kind == "study" else None)
    for notice in notices(snapshot):
        print(notice, file=sys.stderr)
    if not command.makes_result:
        return look(snapshot, command.words)
    if status := run_workflow(snapshot, command.words):
        return status
    path, identity = result_path(snapshot.name, kind), read_snapshot(snapshot.home, kind).identity
    if path.is_file() and read_dataset(path).attrs.get("identity") == identity:
        show_result(path, getattr(args, "json", False))
    else:
        print("With these options, Snakemake stopped before the result.", file=sys.stderr)
    return 0


def _cores(text: str) -> str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"should be a whole number above 0, or all, not {text!r}")
    return text


_FAILURES_SHOWN = 3


def status_command(args: argparse.Namespace) -> None:
    """Show the runs done, failed and left."""
    from mlcf.campaign.snapshot import home_of, read_snapshot, started
    from mlcf.config.loading import campaign_name, find_campaign

    home = home_of(campaign_name(args.campaign))
    if not started(home):
        print(f"{find_campaign(args.campaign).stem} has not been started in this folder.")
    for kind in started(home):
        print(_status_text(read_snapshot(home, kind), args.campaign))


def _status_text(snapshot: Snapshot, given: str) -> str:
    from mlcf.campaign.runs.progress import fitted_replicates, status
    from mlcf.campaign.runs.runner import describe
    from mlcf.campaign.snapshot import result_path
    from mlcf.results.formatting import aligned
    from mlcf.store.lock import holder

    progress, result = status(snapshot), result_path(snapshot.name, snapshot.kind)
    if running := holder(snapshot.home):
        state = f"is running, {running}"
    elif _changed(snapshot, given):
        state = "has been changed since it last ran. Run it again to bring it up to date"
    elif progress.stopped:
        state = "was stopped by failed runs"
    elif result.is_file() and result.stat().st_mtime >= snapshot.path.stat().st_mtime:
        state = f"is finished: {result}"
    else:
        state = "is not finished, and not running. The command that started it goes on from here"
    lines = [f"The {'study' if snapshot.kind == 'study' else 'campaign'} {snapshot.name} {state}."]
    if snapshot.kind == "study":
        count = snapshot.campaign.study.replicates
        lines.append(f"{fitted_replicates(snapshot)} of {count} replicates are fitted.")
    rows = [["level", *map(str, range(len(progress.done))), "all"]]
    for name in ("done", "failed", "left"):
        counts = getattr(progress, name)
        rows.append([name, *(f"{number:,}" for number in (*counts, counts.sum()))])
    shown = map(describe, progress.failures[:_FAILURES_SHOWN])
    failures = [progress.stopped] if progress.stopped else shown
    return "\n\n".join(["\n".join(lines), "\n".join(aligned(rows)), *failures])


def _changed(snapshot: Snapshot, given: str) -> bool:
    """The status needs neither the campaign file nor the simulator to be there."""
    from mlcf.campaign.snapshot import has_changed
    from mlcf.config.loading import find_campaign

    try:
        return has_changed(snapshot, find_campaign(given))
    except InputError:
        return False


def harmless_command(args: argparse.Namespace) -> None:
    """Declare that the simulator's edit changes no result."""
    from mlcf.campaign.snapshot import home_of, read_snapshot, snapshot_of, started
    from mlcf.config.loading import campaign_name, find_campaign, load_campaign
    from mlcf.store.lock import locked

    home = home_of(campaign_name(args.campaign))
    try:
        source = find_campaign(args.campaign)
    except InputError:
        # `mlcf.run` needs no campaign file, but only it can see a function in memory.
        last = read_snapshot(home, "estimate") if "estimate" in started(home) else None
        if last is None or not (last.simulator.python or last.simulator.command):
            raise
        campaign = last.campaign
    else:
        campaign = load_campaign(source, need="simulator")
    with locked(home):
        snapshot = snapshot_of(campaign, home, args.campaign)
        edited = snapshot.dependencies().declare_harmless(snapshot.version)
    print(f"The edit of {edited} is declared harmless. The runs from before it count again.")


def archive_command(args: argparse.Namespace) -> None:
    """Write the source, runs and results into one file."""
    from mlcf.campaign.archive import write_archive
    from mlcf.campaign.snapshot import RESULTS, home_of
    from mlcf.config.loading import find_campaign
    from mlcf.store.lock import locked

    source = find_campaign(args.campaign)
    output = RESULTS / f"{source.stem}_archive.zip"
    with locked(home_of(source.stem)):
        write_archive(home_of(source.stem), output, source)
    print(f"Archive: {output}")
