"""A campaign's `command`: its words, its templates, and what can be wrong with them."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlcf.core.errors import CampaignError
from mlcf.core.wording import did_you_mean
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.placeholders import near_misses
from mlcf.simulators.protocol import Levels, RunError, Spec, how_to_pass

FOLDER_NAME = "campaign_folder"

_SHELL_WORDS = {"|", "||", "&&", ">", ">>", "<", "2>", "2>&1"}


def command_words(spec: Spec) -> list[str]:
    """Split the command before it is filled in, so that no value is ever split or interpreted."""
    if isinstance(spec.command, str):
        return shlex.split(spec.command)
    return list(spec.command or ())


def read_template(path: Path) -> str:
    """Any encoding and line ending survive the way through `fill` and back to bytes."""
    return path.read_bytes().decode(errors="surrogateescape")


def texts_to_fill(spec: Spec) -> dict[str, str]:
    """The command, with a word on each line, and each template that exists, by their keys."""
    paths = {name: spec.folder / source for name, source in spec.templates.items()}
    return {"simulator.command": "\n".join(command_words(spec))} | {
        f"simulator.templates.{name}": read_template(path)
        for name, path in paths.items()
        if path.is_file()
    }


def level_name(settings: Mapping[str, Any]) -> str:
    """A level's key in `Spec.spellings`."""
    return json.dumps(settings, sort_keys=True, default=str)


def command_line(spec: Spec, values: Mapping[str, Any], spelled: Mapping[str, Any]) -> list[str]:
    """The filled words, with the campaign's files made absolute for a run in another folder."""
    words = [
        it for word in command_words(spec) for it in placeholders.fill_word(word, values, spelled)
    ]
    return [str(find_program(spec, words[0]) or words[0]), *(_anchored(spec, w) for w in words[1:])]


def template_values(spec: Spec, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with the campaign's files made absolute as on the command line."""
    return {name: _anchored(spec, v) if isinstance(v, str) else v for name, v in values.items()}


def find_program(spec: Spec, word: str) -> Path | None:
    """The program's file: beside the campaign, or else on the PATH."""
    beside = spec.folder / word
    if os.path.isfile(beside) and ("/" in word or os.access(beside, os.X_OK)):  # noqa: PTH113
        return beside
    if "/" in word:
        return None
    found = shutil.which(word) or (sys.executable if word in ("python", "python3") else None)
    return Path(found).absolute() if found else None


def local_path(spec: Spec, text: str) -> Path | None:
    """The file beside the campaign that `text` names; or the folder, if `text` has a slash.

    What a run writes is its own, even where a trial by hand left a file of that name.
    """
    relative = Path(text)
    own = [Path(name) for name in (*spec.templates, spec.result_file) if name]
    if relative.is_absolute() or relative in own or relative.suffix == ".log":
        return None
    path = spec.folder / relative
    try:
        named = path.is_file() or ("/" in text and relative != Path() and path.is_dir())
    except OSError:  # Too long to be a name.
        return None
    return path if named else None


def option_and_value(word: str) -> tuple[str, str]:
    """`--mesh=fine.msh` is (`--mesh=`, `fine.msh`), and `fine.msh` is (``, `fine.msh`)."""
    option, equals, value = word.partition("=")
    return (option + equals, value) if equals else ("", word)


def _anchored(spec: Spec, word: str) -> str:
    for option, value in (("", word), option_and_value(word)):
        if path := local_path(spec, value):
            return f"{option}{path}{'/' if value.endswith('/') else ''}"
    return word


def program_mistakes(spec: Spec, names: Sequence[str] | None, levels: Levels) -> Iterator[str]:
    """Yield what is wrong with a command, its templates and its patterns, before it runs."""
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
    shared = spec.arguments(names, {})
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


def spaced_names(spec: Spec, known: Collection[str]) -> list[str]:
    """The names with spaces or punctuation between braces, which used to be left as they were."""
    found = (
        placeholders.parse(braces, known)
        for text in texts_to_fill(spec).values()
        for braces in placeholders.BRACES.finditer(text)
    )
    return sorted(
        {it.name for it in found if it and not placeholders.PLAIN_NAME.fullmatch(it.name)}
    )


def fixed_fields(spec: Spec) -> list[placeholders.Placeholder]:
    """The placeholders that have a width."""
    found = (it for text in texts_to_fill(spec).values() for it in placeholders.find(text))
    return [it for it in found if placeholders.width(it.form)]


def missed_a_field(
    fields: Collection[placeholders.Placeholder], values: Mapping[str, Any], *, fitted: bool
) -> bool:
    """Whether an earlier release wrote one of the values so that a program could misread it.

    None gave a real number its decimal point. Before values were `fitted`, they could overflow.
    """
    for field in (field for field in fields if field.name in values):
        for _, value in field.elements(values):
            word = value is None or isinstance(value, bool | dict)
            try:
                text = json.dumps(value) if word else format(value, field.form or "")
            except ValueError:
                return False  # Such a run failed.
            real = isinstance(value, float | placeholders.WholeReal) and "d" not in str(field.form)
            real |= not word and re.search("[efgEG]", field.form or "") is not None
            fits = len(text) == placeholders.width(field.form)
            if (real and "." not in text) if fits else not fitted:
                return True
    return False
