"""The arguments that several commands take, and the estimator's options."""

from __future__ import annotations

import argparse
import functools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mlcf.core.errors import InputError
from mlcf.surrogates.options import OPTIONS, Option


def add_campaign(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("campaign", metavar="CAMPAIGN", help="a YAML file, or a bundled name")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print an estimate as JSON")


def positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"should be a number above 0, not {text!r}")
    return number


def check_target(
    option: str, path: Path | None, suffixes: Sequence[str], read: Sequence[Path]
) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{option} {path}: give a file that ends in {' or '.join(suffixes)}.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"{option} {path}: {folder} is no folder to write in. Name another.")
    if path.exists() and any(other.exists() and path.samefile(other) for other in read):
        raise InputError(
            f"{option} {path} would replace the runs that are read. Name another file."
        )


def add_estimator(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the estimator", "Each replaces the campaign file's key.")
    for name, option in OPTIONS.items():
        if option.lists_levels:
            form: dict[str, Any] = {"nargs": "+", "type": int, "metavar": "LEVEL"}
        else:
            words = [*map(_word, option.choices), *["NUMBER"] * bool(option.bounds)]
            form = {"type": functools.partial(_read, option), "metavar": "|".join(words)}
        group.add_argument(_flag(name), help=option.about, **form)


def estimator_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the estimator's options that were given."""
    return {name: getattr(args, name) for name in OPTIONS if getattr(args, name) is not None}


def estimator_words(args: argparse.Namespace) -> list[str]:
    """Return the estimator's options that were given, as they would be typed."""
    words = []
    for name, value in estimator_options(args).items():
        words += [_flag(name), *map(_word, value if isinstance(value, list) else [value])]
    return words


def _read(option: Option, text: str) -> Any:
    choices = {_word(choice): choice for choice in option.choices}
    try:
        value = choices[text] if text in choices else float(text)
    except ValueError:
        value = text
    if text not in choices and not (option.bounds and option.allows(value)):
        raise argparse.ArgumentTypeError(f"should be {option.wanted}, not {text!r}")
    return value


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _word(value: Any) -> str:
    return str(value).lower()
