"""The files whose edits change a simulator's results, and so the identity of its runs."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlcf.core.errors import CampaignError, InputError
from mlcf.simulators import modules
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.command import (
    FOLDER_NAME,
    command_words,
    find_program,
    local_path,
    option_and_value,
)
from mlcf.simulators.protocol import RunError, Spec
from mlcf.simulators.script_references import SCRIPTS, mentioned_code

_LAUNCHERS = re.compile(
    r"(python|pypy|perl|ruby|lua|tclsh)[\d.]*|(ba|da|z|k|c|tc)?sh|env|node|java|julia|R|Rscript"
    r"|octave|matlab|g?awk|mpirun|mpiexec|srun|apptainer|singularity|docker|podman|uv|conda|pixi"
)
_SYSTEM_FOLDERS = (Path("/bin"), Path("/usr/bin"))
_GENERATED = {"__pycache__", "results"}


def source_files(spec: Spec, levels: Iterable[Mapping[str, Any]] = ()) -> dict[str, Path]:
    """The files that all levels share, by a label that stays when the campaign's folder moves."""
    files = _labelled(spec, [spec.folder / source for source in spec.templates.values()])
    if spec.python:
        files |= function_files(spec.python, spec.folder)
    words = command_words(spec)
    for position, word in enumerate(words):
        if position > 1 and words[position - 1] == "-m" and "python" in words[position - 2]:
            for module in (word, f"{word}.__main__"):
                if modules.locate(module, spec.folder):
                    files |= function_files(f"{module}:", spec.folder)
        elif {it.name for it in placeholders.find(word)} <= {FOLDER_NAME}:
            files |= _word_files(spec, position, word, {})
    for pattern in spec.depends_on:
        files |= _labelled(spec, _matches(spec.folder, pattern))
    return dict(sorted(files.items()))


def dependency_mistakes(spec: Spec) -> Iterator[str]:
    for number, pattern in enumerate(spec.depends_on):
        try:
            _matches(spec.folder, pattern)
        except InputError as error:
            yield str(error).replace("depends_on", f"depends_on[{number}]", 1)


def level_files(spec: Spec, settings: Mapping[str, Any]) -> dict[str, Path]:
    """The further files that one level's settings name, such as its mesh."""
    files: dict[str, Path] = {}
    if spec.umbridge is None:
        named = [local_path(spec, text) for text in _texts(settings)]
        files = _labelled(spec, [path for path in named if path and path.is_file()])
    for position, word in enumerate(command_words(spec)):
        if (
            set()
            < {it.name for it in placeholders.find(word, settings)} - {FOLDER_NAME}
            <= set(settings)
        ):
            files |= _word_files(spec, position, word, settings)
    return dict(sorted(files.items()))


def function_files(target: str, folder: Path) -> dict[str, Path]:
    """The file of `file.py:function` or `package.module:function`, and its local imports."""
    source = target.rpartition(":")[0]
    located = modules.locate(source, folder)
    if located is None:
        raise InputError(f"simulator.python: found no {source} in {folder}, or installed")
    path, root = located
    if source.endswith(".py"):
        return _labelled(Spec(folder), _with_code(path, [root, folder]))
    if source.startswith("mlcf."):
        files = _with_code(path, [root], within=source.rpartition(".")[0])
        files = [file for file in files if file.name != "__init__.py"]
    else:
        within = "" if root == folder else source.partition(".")[0]
        starts = [path, *modules.packages_above(path, root)]
        files = [file for start in starts for file in _with_code(start, [root], within)]
    return {os.path.relpath(file, root): file for file in files}


def _word_files(
    spec: Spec, position: int, word: str, settings: Mapping[str, Any]
) -> dict[str, Path]:
    try:
        filled = placeholders.fill_word(word, {FOLDER_NAME: ".", **settings})
    except (RunError, CampaignError):
        return {}  # The run reports it.
    files = {}
    for text in filled:
        path = _program(spec, text) if position == 0 else _argument(spec, text)
        if path is None and position and _launched(spec, position) and "/" not in text:
            path = _program(spec, text)
        if path is None:
            continue
        if path != spec.folder / text and path == find_program(spec, text):
            files[f"PATH/{text}"] = path
        else:
            files |= _labelled(spec, _with_code(path, [path.parent, spec.folder]))
    return files


def _launched(spec: Spec, position: int) -> bool:
    """Whether a word may be the program that a launcher starts, as in `mpirun -n 4 solver`."""
    launcher, *between = command_words(spec)[:position]
    options = all(re.fullmatch(r"-.*|\d+|\{.*\}|\w+=.*|run", word) for word in between)
    return options and bool(_LAUNCHERS.fullmatch(Path(launcher).name))


def _with_code(path: Path, roots: Sequence[Path], within: str = "") -> list[Path]:
    """The file, with what it imports or names, and so on."""
    found = [path]
    for file in found:
        more = [*modules.imported_files(file, roots, within)]
        more += mentioned_code(file, [file.parent] if within else [file.parent, *roots])
        found += [new for new in dict.fromkeys(more) if new not in found]
    return found


def _program(spec: Spec, word: str) -> Path | None:
    path = find_program(spec, word)
    if path is None or path.parent in _SYSTEM_FOLDERS or _LAUNCHERS.fullmatch(path.name):
        return None
    return path


def _argument(spec: Spec, word: str) -> Path | None:
    """A relative file, or an absolute one that is code: other absolute ones may be written to."""
    for text in (word, option_and_value(word)[1]):
        path = local_path(spec, text)
        if path and path.is_file():
            return path
        if text.startswith("/") and os.path.isfile(text):  # noqa: PTH113
            if Path(text).suffix.lower() in SCRIPTS:
                return Path(text)
            if os.access(text, os.X_OK):
                return _program(spec, text)
    return None


def _matches(folder: Path, pattern: str) -> list[Path]:
    literal = folder / pattern
    names = [pattern] if literal.exists() else glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
    stated = set(Path(pattern).parts)
    files = []
    for name in names:
        if _GENERATED.intersection(Path(name).parts) - stated:
            continue
        if (folder / name).is_file():
            files.append(folder / name)
        for parent, folders, inside in os.walk(folder / name):
            folders[:] = [part for part in folders if part[0] != "." and part not in _GENERATED]
            files += [Path(parent, part) for part in inside if part[0] != "."]
    if not files:
        raise InputError(
            f"simulator.depends_on: {pattern!r} matches no file in {folder}. Correct it."
        )
    return [file for file in files if file.is_file()]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _labelled(spec: Spec, paths: Iterable[Path]) -> dict[str, Path]:
    """Relative to the campaign's folder; absolute for a file elsewhere that was named so."""
    return {
        os.path.relpath(path, spec.folder) if path.is_relative_to(spec.folder) else str(path): path
        for path in paths
    }
