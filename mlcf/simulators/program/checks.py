"""What can be found wrong with a command, its templates and its patterns, before it runs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mlcf.core.errors import CampaignError
from mlcf.simulators.checks import Levels, did_you_mean, how_to_pass
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.command import (
    FOLDER_NAME,
    command_words,
    find_program,
    texts_to_fill,
)
from mlcf.simulators.program.unfilled import near_misses
from mlcf.simulators.protocol import RunError, Spec

_SHELL_WORDS = {"|", "||", "&&", ">", ">>", "<", "2>", "2>&1"}


def program_mistakes(spec: Spec, names: Sequence[str] | None, levels: Levels) -> Iterator[str]:
    yield from _pattern_mistakes(spec)
    for name, source in spec.templates.items():
        yield from _outside(f"simulator.templates.{name}", name)
        if not (spec.folder / source).is_file():
            yield (
                f"simulator.templates.{name}: there is no template {spec.folder / source}. Give its"
                " path relative to the campaign file."
            )
    if spec.result_file is not None:
        yield from _outside("simulator.result_file", spec.result_file)
    try:
        words = command_words(spec)
    except ValueError as error:
        yield f"simulator.command: cannot be split into words: {error}. Give them as a list."
        return
    if not words:
        yield "simulator.command: is empty; name a program"
        return
    if isinstance(spec.command, str) and (
        shell := _SHELL_WORDS & set(spec.command.split()) & set(words)
    ):
        yield (
            f"simulator.command: no shell reads it, so {min(shell)!r} would reach the program as "
            "an argument. Put the pipeline in a script, or give the command as a list."
        )
    for settings in levels:
        yield from _executable_mistakes(spec, words[0], settings)
    if names is not None:
        yield from _placeholder_mistakes(spec, names, levels)


def _pattern_mistakes(spec: Spec) -> Iterator[str]:
    for name, pattern in spec.patterns.items():
        try:
            groups = re.compile(pattern).groups
        except (re.error, OverflowError, RecursionError) as error:
            yield (
                f"simulator.patterns.{name}: is not a regular expression: {error}. Put a backslash"
                " before a bracket that stands for itself."
            )
            continue
        if groups != 1:
            yield (
                f"simulator.patterns.{name}: has {groups} groups. Put round brackets around the"
                r" number alone, as in 'stress (\S+)'. Write other groups as (?:...), and a"
                r" printed bracket as \(."
            )


def _placeholder_mistakes(spec: Spec, names: Sequence[str], levels: Levels) -> Iterator[str]:
    texts = texts_to_fill(spec)
    shared = [*names, *["seed"] * spec.seed]
    given = dict.fromkeys([*shared, *(name for settings in levels for name in settings)])
    known = given | {FOLDER_NAME: None}
    found = {key: placeholders.find(text, known) for key, text in texts.items()}
    used = {it.name for each in found.values() for it in each}
    unused = [name for name in given if name not in used]
    for key, text in texts.items():
        told: set[str] = set()
        for it in found[key]:
            fault = it.text not in told and _fault(it, [*shared, FOLDER_NAME], levels)
            if fault:
                told.add(it.text)
                yield f"{key}: {fault}{_line(spec, key, text, it.start)}"
        for start, mark, name in near_misses(text, known, unused):
            yield (
                f"{key}: {mark} would reach the program unfilled. Write {{{name}}}, or with a"
                f" format, {{{name}:12.5e}}.{_line(spec, key, text, start)}"
            )
    if spec.seed and "seed" in unused and len(texts) > len(spec.templates):
        yield "simulator.seed: is true, but no command or template has {seed}. Add it there."


def _fault(it: placeholders.Placeholder, shared: list[str], levels: Levels) -> str | None:
    for number, settings in enumerate(levels):
        if it.name in settings:
            try:
                it.words(settings)
            except (RunError, CampaignError) as error:
                return f"at level {number}, {str(error).rstrip('.')}."
        elif it.name not in shared:
            return (
                f"{it.text} has no value at level {number}."
                f"{did_you_mean(it.name, [*shared, *settings])} {how_to_pass(it.name)}"
                f" For the text itself, write {{{it.text}}}."
            )
    return None


def _line(spec: Spec, key: str, text: str, position: int) -> str:
    source = spec.templates.get(key.removeprefix("simulator.templates."))
    number = text.count("\n", 0, position) + 1
    return f" It is on line {number} of {source}." if source else ""


def _executable_mistakes(spec: Spec, word: str, settings: dict[str, Any]) -> Iterator[str]:
    try:
        program = placeholders.fill(word, {FOLDER_NAME: spec.folder} | settings)
    except (RunError, CampaignError):
        yield f"simulator.command: the program's name, {word}, may only use settings of `levels`."
        return
    path = find_program(spec, program)
    if path is None and not (spec.folder / program).is_file():
        yield (
            f"simulator.command: found no program {program} in {spec.folder} or on the PATH. "
            "Build it, or correct its name."
        )
    elif path is None or not os.access(path, os.X_OK):
        yield (
            f"simulator.command: {program} is not executable. Run `chmod +x` on it, or put its "
            "interpreter first."
        )


def _outside(key: str, name: str) -> Iterator[str]:
    if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).parts:
        yield f"{key}: {name!r} should name a file inside the run's own folder"
