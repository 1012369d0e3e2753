"""The commands that show a result: `show`, `explain` and `refit`."""

from __future__ import annotations

import argparse
import json
import re
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from mlcf.cli.arguments import add_json
from mlcf.core.errors import CampaignError, Diagnostic, InputError
from mlcf.core.wording import closest

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.campaign.archive import Refit


def print_result(dataset: xr.Dataset, as_json: bool) -> None:
    from mlcf.results import formatting, summary

    if "replicate" not in dataset.dims:
        print(json.dumps(summary.as_json(dataset)) if as_json else summary.as_text(dataset))
        return
    if as_json:
        raise InputError("--json is for an estimate, and this is a study. Open it with xarray.")

    from mlcf.results.figures import errors_table

    print(errors_table(dataset))
    if warnings := formatting.stored_warnings(dataset):
        print(formatting.paragraphs([f"Warning: {warning}" for warning in warnings]))


def show_result(path: Path, as_json: bool) -> None:
    """Print a result, and say where its files are."""
    from mlcf.results.netcdf import read_dataset

    dataset = read_dataset(path)
    print_result(dataset, as_json)
    sys.stdout.flush()
    report = path.with_name(path.name.replace("_estimate.nc", "_report.html"))
    files = {"Report": report, "Figure": path.with_suffix(".png")}
    lines = [f"{label}: {file}" for label, file in files.items() if file != path and file.is_file()]
    if report != path and report.is_file() and dataset["failed"].any():
        lines.append("The report and `mlcf status` show the failed runs' inputs and messages.")
    print("", f"Result: {path}", *lines, sep="\n", file=sys.stderr if as_json else sys.stdout)


def add_show_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="FILE.nc", help="an estimate or a study")
    add_json(parser)


def show_command(args: argparse.Namespace) -> None:
    """Print a result file."""
    show_result(args.result, args.json)


def add_explain_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the name that ends a warning; left out, list all"
    )


def warning_entries() -> dict[str, str]:
    """Return the manual's entry for each warning, by its name."""
    from mlcf.config.loading import BUNDLE

    page = (BUNDLE / "docs" / "warnings.md").read_text(encoding="utf-8")
    return dict(re.findall(r"(?ms)^### (\S+)\n\n(.*?)\s*(?=^#|\Z)", page))


def explain_command(args: argparse.Namespace) -> None:
    """Say what a warning means, and what to do about it."""
    known = warning_entries()
    if args.name is None:
        print(*sorted(known), sep="\n")
        return
    name = args.name.strip("`.").lower()
    if name not in known:
        close = closest(name, known)
        hint = f"Did you mean {close}? " if close else ""
        raise InputError(f"No warning is called {name!r}. {hint}`mlcf explain` lists the names.")
    text = re.sub(r"\[([^]]+)\]\(([^)]+)\)", r"\1 (docs/\2)", known[name])
    paragraphs = (
        textwrap.fill(paragraph, 100, break_on_hyphens=False) for paragraph in text.split("\n\n")
    )
    print(*paragraphs, sep="\n\n")


# Another machine's arithmetic may move an estimate by this share of its standard error.
_SAME_SHIFT = 0.01


def add_refit_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", type=Path, metavar="ARCHIVE.zip")
    add_json(parser)


def refit_command(args: argparse.Namespace) -> None:
    """Check an archive, and fit its runs again."""
    from mlcf.campaign.archive import refit
    from mlcf.campaign.snapshot import RESULTS, result_path
    from mlcf.results.formatting import paragraphs
    from mlcf.results.netcdf import write_dataset

    for fit in refit(args.archive):
        path = RESULTS / "refit" / result_path(fit.name, fit.kind).name
        write_dataset(fit.again, path)
        if fit.kind == "estimate" or not args.json:
            print_result(fit.again, args.json)
        sys.stdout.flush()
        print(f"\n{paragraphs(_verdict(fit, path))}\nResult: {path}", file=sys.stderr)


def _verdict(fit: Refit, path: Path) -> list[str]:
    if fit.shift <= _SAME_SHIFT:
        same = "has the archived numbers" if fit.shift == 0 else "differs only by rounding"
        return [f"The archive is whole, and the refit {same}."]
    versions = json.loads(fit.archived.attrs["versions"])
    remedy = "For the archived numbers, install " + ", ".join(map(" ".join, versions.items())) + "."
    if fit.same_code:
        raise CampaignError(
            f"The refit, in {path}, differs from the archived result by {fit.shift:.2g} standard"
            f" errors, though mlcf's estimators are the same. {remedy}"
        )
    agreement = "Every new interval overlaps the archived one."
    if fit.disagreements:
        agreement = Diagnostic(
            "refit",
            f"Warning: {fit.disagreements} of the {fit.again['estimate'].size} new intervals do not"
            " overlap the archived ones. More runs would show which is right.",
        )
    return [
        "The archive is whole. mlcf's estimators have changed since it was made, so the same runs"
        " now give other numbers. The largest change of an estimate or of its standard error is"
        f" {fit.shift:.2g} archived standard errors.",
        agreement,
        remedy,
    ]
