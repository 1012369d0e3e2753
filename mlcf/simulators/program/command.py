"""A campaign's `command`: its words and templates, and which files beside the campaign it names."""

from __future__ import annotations

import json
import os
import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mlcf.simulators.program import placeholders
from mlcf.simulators.protocol import Spec

FOLDER_NAME = "campaign_folder"


def command_words(spec: Spec) -> list[str]:
    """Split before any value is filled in, so that a value is never split or interpreted."""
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
