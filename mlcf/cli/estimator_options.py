"""The estimator's options on the command line."""

from __future__ import annotations

import argparse
import functools
from typing import Any

from mlcf.surrogates.options import OPTIONS, Option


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
    """Those that were given."""
    return {name: getattr(args, name) for name in OPTIONS if getattr(args, name) is not None}


def estimator_words(args: argparse.Namespace) -> list[str]:
    """Those that were given, as they would be typed."""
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
