"""These functions find the files that a simulator names, without running anything.

Those of `source_files` and `level_files` go into the keys of runs, so what the two find must never
change. Those of `named_files` and `named_by_level` go into the record of what the runs have used.
"""

from __future__ import annotations

import ast
import contextlib
import glob
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlcf.core.errors import CampaignError, InputError
from mlcf.simulators import modules
from mlcf.simulators.fingerprint import fingerprint
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.command import (
    FOLDER_NAME,
    command_words,
    find_program,
    local_path,
    option_and_value,
    read_template,
)
from mlcf.simulators.protocol import RunError, Spec
from mlcf.simulators.watching import is_users

_LAUNCHERS = re.compile(
    r"(python|pypy|perl|ruby|lua|tclsh)[\d.]*|(ba|da|z|k|c|tc)?sh|env|node|java|julia|R|Rscript"
    r"|octave|matlab|g?awk|mpirun|mpiexec|srun|apptainer|singularity|docker|podman|uv|conda|pixi"
)
_SYSTEM_FOLDERS = (Path("/bin"), Path("/usr/bin"))
_GENERATED = {"__pycache__", "results"}
SCRIPTS = {".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".awk", ".jar"}
_NUMBER = re.compile(r"[-+./\deEdD]*")
_LARGEST_SCRIPT = 2**20
# A script, ELF and Mach-O.
_MAGIC = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe")
# Compiled libraries open such files by themselves, so that watching a function does not show it.
_OPENED_UNSEEN = {
    *(
        ".h5",
        ".hdf5",
        ".hdf",
        ".he5",
        ".nc",
        ".nc4",
        ".cdf",
        ".grib",
        ".mat",
        ".parquet",
        ".feather",
    ),
    *(".msh", ".xdmf", ".vtk", ".vtu", ".exo", ".cgns", ".med", ".tif", ".shp", ".gpkg", ".onnx"),
    *(".inp", ".xml", ".pt", ".fits"),
}


def source_files(spec: Spec, levels: Iterable[Mapping[str, Any]] = ()) -> dict[str, Path]:
    """Find the files that all levels share, by labels that stay when the folder moves."""
    files = _labelled(spec, [spec.folder / source for source in spec.templates.values()])
    if spec.python:
        files |= function_files(spec.python, spec.folder)
    words = command_words(spec)
    for position, word in enumerate(words):
        if position > 1 and words[position - 1] == "-m" and "python" in words[position - 2]:
            for module in (word, f"{word}.__main__"):
                if modules.locate(module, spec.folder):
                    files |= function_files(f"{module}:", spec.folder)
        elif {holder.name for holder in placeholders.find(word)} <= {FOLDER_NAME}:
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
    """Find the further files that one level's settings name, such as its mesh."""
    files: dict[str, Path] = {}
    if spec.umbridge is None:
        named = [local_path(spec, text) for text in _texts(settings)]
        files = _labelled(spec, [path for path in named if path and path.is_file()])
    for position, word in enumerate(command_words(spec)):
        if (
            set()
            < {holder.name for holder in placeholders.find(word, settings)} - {FOLDER_NAME}
            <= set(settings)
        ):
            files |= _word_files(spec, position, word, settings)
    return dict(sorted(files.items()))


def function_files(target: str, folder: Path) -> dict[str, Path]:
    """Find the file of `file.py:function` or `package.module:function`, and its local imports."""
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


def named_files(spec: Spec, words: Mapping[str, list[Any]]) -> set[Path]:
    """Find the files that the code, the command, a template or one of the inputs' `words` names.

    For a function in memory, a path stays relative if the function holds it so.
    """
    if spec.umbridge:
        return set()
    texts = set(_texts(words))
    if spec.function:
        held = fingerprint(spec.function).paths
        folders = [Path(text).parent if text.endswith(".py") else Path(text) for text in held]
        roots = [Path(), *(path for path in folders if path.is_absolute() and os.path.isdir(path))]  # noqa: PTH112
        # The driver script is not read just because `__file__` is used.
        files = {text for text in held if not text.endswith(".py")}
        return _existing(spec, texts | files, roots)
    for word in command_words(spec):
        if {holder.name for holder in placeholders.find(word)} <= {FOLDER_NAME}:
            texts |= _possible_paths(word.replace(f"{{{FOLDER_NAME}}}", "."))
    for source in spec.templates.values():
        texts |= _possible_paths(
            read_template(spec.folder / source).replace(f"{{{FOLDER_NAME}}}", ".")
        )
    named = _existing(spec, texts, [spec.folder])
    return named | reached_from(
        [*source_files(spec).values(), *named], spec, watched=bool(spec.python)
    )


def named_by_level(spec: Spec, settings: Mapping[str, Any]) -> set[Path]:
    """Find the files that a level names, by its settings or by a word that they fill."""
    texts = set() if spec.umbridge else set(_texts(settings))
    templates = [read_template(spec.folder / source) for source in spec.templates.values()]
    for word in [
        *command_words(spec),
        *re.findall(r"[^\s\"',;()]*\{[^\s\"',;()]+", " ".join(templates)),
    ]:
        names = {holder.name for holder in placeholders.find(word, settings)} - {FOLDER_NAME}
        with contextlib.suppress(RunError, CampaignError):
            if names and names <= set(settings):
                filled = placeholders.fill_word(word, {FOLDER_NAME: ".", **settings})
                texts |= {text for part in filled for text in _possible_paths(part)}
    named = _existing(spec, texts, [spec.folder])
    return named | reached_from(named, spec)


def reached_from(scripts: Iterable[Path], spec: Spec, *, watched: bool = False) -> set[Path]:
    """Find what the scripts import or name, and so on.

    If they are `watched` as they run, a data file counts only if the watching could miss it.
    """
    queue, reached = [path for path in scripts if is_users(path)], set[Path]()
    for script in queue:
        roots, texts = [script.parent, spec.folder], _possible_paths(_code(script))
        places = [root / text for root in (*roots, script.parent.parent) for text in sorted(texts)]
        folders = [*roots, *modules.search_path(), *filter(os.path.isdir, places)]
        folders += [Path(entry) for entry in sys.path if entry]
        files = _existing(spec, texts, roots)
        if watched:
            files = {path for path in files if path.suffix.lower() in _OPENED_UNSEEN}
        files |= {
            Path(os.path.normpath(path))
            for path in modules.imported_files(script, folders, "")
            if is_users(path)
        }
        queue += files - reached
        reached |= files
    return reached


def _possible_paths(text: str) -> set[str]:
    """Return the text, its quoted parts and its words, but for those that a shell writes to.

    A name may follow a variable, as in `$HERE/table`, so each comes without its first slash too.
    """
    parts = {text, option_and_value(text)[1], *re.findall(r"[\w.+/-]+", text)}
    parts |= {match[2] for match in re.finditer(r"""(["'])(.*?)\1""", text)}
    parts |= set(re.findall(r"\$\w+(/[\w.+/-]+)", text))
    parts -= set(re.findall(r">\s*([\w.+/-]+)", text))
    parts = {part for part in parts if "\n" not in part and not _NUMBER.fullmatch(part)}
    return parts | {part.lstrip("/") for part in parts}


def _existing(spec: Spec, texts: Iterable[str], roots: Sequence[Path]) -> set[Path]:
    """Leave out what a run writes, what is empty, and the programs that only start others."""
    own = {*spec.templates, spec.result_file}
    paths = {root / text for text in texts if text not in own for root in roots}
    return {
        Path(os.path.normpath(path))
        for path in filter(os.path.isfile, paths)
        if path.stat().st_size and path.suffix != ".log" and is_users(path)
        if not _LAUNCHERS.fullmatch(path.name)
    }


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
    """Say whether a word may be the program that a launcher starts, as in `mpirun -n 4 solver`."""
    launcher, *between = command_words(spec)[:position]
    options = all(re.fullmatch(r"-.*|\d+|\{.*\}|\w+=.*|run", word) for word in between)
    return options and bool(_LAUNCHERS.fullmatch(Path(launcher).name))


def _with_code(path: Path, roots: Sequence[Path], within: str = "") -> list[Path]:
    """Return the file with what it imports or names, and so on."""
    files = [path]
    for file in files:
        more = [*modules.imported_files(file, roots, within)]
        more += _mentioned_code(file, [file.parent] if within else [file.parent, *roots])
        files += [new for new in dict.fromkeys(more) if new not in files]
    return files


def _program(spec: Spec, word: str) -> Path | None:
    path = find_program(spec, word)
    if path is None or path.parent in _SYSTEM_FOLDERS or _LAUNCHERS.fullmatch(path.name):
        return None
    return path


def _argument(spec: Spec, word: str) -> Path | None:
    """Take a relative file, or an absolute one that is code, as others may be written to."""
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
    """A label is relative to the campaign's folder, unless the file was named absolutely."""
    return {
        os.path.relpath(path, spec.folder) if path.is_relative_to(spec.folder) else str(path): path
        for path in paths
    }


def _mentioned_code(script: Path, roots: Sequence[Path]) -> Iterator[Path]:
    """A name may follow a variable, as in `$HERE/solver`, so its first slash is dropped."""
    for word in sorted(set(re.findall(r"[\w.+/-]+", _code(script)))):
        for root in roots:
            path = root / word.lstrip("/")
            if os.path.isfile(path) and _is_code(path):  # noqa: PTH113
                yield Path(os.path.normpath(path))


def _is_code(path: Path) -> bool:
    return path.suffix.lower() in SCRIPTS or _start(path).startswith(_MAGIC)


def _start(path: Path) -> bytes:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4)
    return b""


def _code(path: Path) -> str:
    """Return a script without comments, or of Python the first word of each string in use."""
    script = path.suffix.lower() in SCRIPTS - {".jar"} or _start(path).startswith(b"#!")
    if not script or path.stat().st_size > _LARGEST_SCRIPT:
        return ""
    if path.suffix != ".py":
        return re.sub(r"(?m)(^\s*%|(^|\s)#).*", "", path.read_text("utf-8", "replace"))
    nodes = modules.syntax_nodes(path)
    unused = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in unused]
    return " ".join(text.strip().partition(" ")[0] for text in strings if isinstance(text, str))
