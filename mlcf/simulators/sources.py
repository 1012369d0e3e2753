"""These functions find the files that a simulator names, without running anything.

Those of `source_files` and `level_files` go into the keys of runs, so what the two find must never
change. Those of `named_files` and `named_by_level` go into the record of what the runs have used.
"""

from __future__ import annotations

import ast
import contextlib
import dis
import glob
import importlib.machinery
import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlcf.core.errors import CampaignError, InputError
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
    *(".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4", ".cdf", ".grib", ".mat", ".parquet"),
    *(".msh", ".xdmf", ".vtk", ".vtu", ".exo", ".cgns", ".med", ".tif", ".shp", ".gpkg", ".onnx"),
    *(".inp", ".xml", ".pt", ".fits", ".feather"),
}


def source_files(spec: Spec) -> dict[str, Path]:
    """Find the files that all levels share, by labels that stay when the folder moves."""
    files = _labelled(spec, [spec.folder / source for source in spec.templates.values()])
    if spec.python:
        files |= function_files(spec.python, spec.folder)
    words = command_words(spec)
    for position, word in enumerate(words):
        if position > 1 and words[position - 1] == "-m" and "python" in words[position - 2]:
            for module in (word, f"{word}.__main__"):
                if locate(module, spec.folder):
                    files |= function_files(f"{module}:", spec.folder)
        elif _is_shared(word):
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
        if _is_of_level(word, settings):
            files |= _word_files(spec, position, word, settings)
    return dict(sorted(files.items()))


def function_files(target: str, folder: Path) -> dict[str, Path]:
    """Find the file of `file.py:function` or `package.module:function`, and its local imports."""
    source = target.rpartition(":")[0]
    located = locate(source, folder)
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
        starts = [path, *packages_above(path, root)]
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
    shared = [it for it in command_words(spec) if _is_shared(it)]
    for text in (*shared, *_templates(spec)):
        texts |= _possible_paths(text.replace(f"{{{FOLDER_NAME}}}", "."))
    named = _existing(spec, texts, [spec.folder])
    scripts = [*source_files(spec).values(), *named]
    return named | reached_from(scripts, spec, watched=bool(spec.python))


def named_by_level(spec: Spec, settings: Mapping[str, Any]) -> set[Path]:
    """Find the files that a level names, by its settings or by a word that they fill."""
    texts = set() if spec.umbridge else set(_texts(settings))
    in_templates = re.findall(r"[^\s\"',;()]*\{[^\s\"',;()]+", " ".join(_templates(spec)))
    for word in (*command_words(spec), *in_templates):
        with contextlib.suppress(RunError, CampaignError):
            if _is_of_level(word, settings):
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
        folders = [*roots, *search_path(), *filter(os.path.isdir, places)]
        folders += [Path(entry) for entry in sys.path if entry]
        files = _existing(spec, texts, roots)
        if watched:
            files = {path for path in files if path.suffix.lower() in _OPENED_UNSEEN}
        files |= {
            Path(os.path.normpath(path))
            for path in imported_files(script, folders, "")
            if is_users(path)
        }
        queue += files - reached
        reached |= files
    return reached


def _is_shared(word: str) -> bool:
    return {holder.name for holder in placeholders.find(word)} <= {FOLDER_NAME}


def _is_of_level(word: str, settings: Mapping[str, Any]) -> bool:
    """Say whether a word has placeholders that these settings fill, and no input's."""
    names = {holder.name for holder in placeholders.find(word, settings)} - {FOLDER_NAME}
    return bool(names) and names <= set(settings)


def _templates(spec: Spec) -> list[str]:
    return [read_template(spec.folder / source) for source in spec.templates.values()]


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
        more = [*imported_files(file, roots, within)]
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
    nodes = syntax_nodes(path)
    unused = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in unused]
    return " ".join(text.strip().partition(" ")[0] for text in strings if isinstance(text, str))


_SUFFIXES = (*importlib.machinery.EXTENSION_SUFFIXES, ".py")


def locate(source: str, folder: Path) -> tuple[Path, Path] | None:
    """Find the file of `file.py` or `package.module`, and the folder that it imports from."""
    if source.endswith(".py"):
        path = folder / source
        return (path, path.parent) if path.is_file() else None
    parts = source.split(".")
    if not all(part.isidentifier() for part in parts):
        return None
    for root in [folder, *_installed_roots(parts[0])]:
        if file := _module_file(root, parts):
            return file, root
    return None


def packages_above(path: Path, root: Path) -> list[Path]:
    """Return the `__init__.py` files that run before the module does."""
    files = [root / parent / "__init__.py" for parent in path.relative_to(root).parents[:-1]]
    return [file for file in files if file.is_file()]


def _installed_roots(package: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(package)  # Imports nothing, for a top-level name.
    except ValueError:
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or [spec.origin or ""]
    return [Path(place).parent for place in places if place]


def _module_file(root: Path, parts: Sequence[str]) -> Path | None:
    candidates = [root.joinpath(*parts, "__init__.py")]
    if parts:
        candidates += [root.joinpath(*parts[:-1], parts[-1] + suffix) for suffix in _SUFFIXES]
    return next((path for path in candidates if path.is_file()), None)


def imported_files(path: Path, roots: Sequence[Path], within: str) -> Iterator[Path]:
    """Find what the file imports from `roots`, or only from the package `within`."""
    for level, parts in _imports(path):
        for root in path.parents[level - 1 : level] if level else roots:
            for end in range(0 if level else 1, len(parts) + 1):
                file = _module_file(root, parts[:end])
                name = ".".join(parts[:end])
                # Our own code is no part of a run's identity.
                wanted = f"{name}.".startswith(f"{within}.") if within else parts[:1] != ["mlcf"]
                if file and (level or wanted):
                    yield file


def _imports(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Give the number of leading dots and the dotted name of all that may be a module."""
    for node in syntax_nodes(path):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = node.module.split(".") if node.module else []
            yield from ((node.level, [*module, alias.name]) for alias in node.names)


def syntax_nodes(path: Path) -> list[ast.AST]:
    """Parse a Python file. Any other file has no nodes, and a run reports a syntax error."""
    try:
        return list(ast.walk(ast.parse(path.read_bytes() if path.suffix == ".py" else b"")))
    except (SyntaxError, ValueError):
        return []


def search_path() -> list[Path]:
    """Return the folders on PYTHONPATH."""
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return [Path(os.path.normpath(Path(entry).absolute())) for entry in entries if entry]


def arguments_before_keywords(spec: Spec) -> set[str] | None:
    """If the simulator may read `**kwargs`, name the arguments that surely do not go there."""
    if spec.function is not None:
        try:
            parameters = inspect.signature(spec.function).parameters
        except (TypeError, ValueError):
            return set()
        rest = [name for name, own in parameters.items() if own.kind is own.VAR_KEYWORD]
        code = getattr(inspect.unwrap(spec.function), "__code__", None)
        steps = dis.get_instructions(code) if code and rest else ()
        used = {word for step in steps for word in step.argrepr.split(", ")}
        return set(parameters) if rest and (not code or used & {*rest, "locals"}) else None
    source, _, target = (spec.python or "").rpartition(":")
    if not (located := locate(source, spec.folder)):
        return None
    name, (path, root) = target.rpartition(".")[2], located
    files = [path] if source.startswith("mlcf.") else [path, *imported_files(path, [root], "")]
    nodes = [node for file in files for node in syntax_nodes(file)]
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef | ast.Lambda)]
    # What is not defined under its own name may be any of the functions.
    defined = [node for node in functions if getattr(node, "name", None) == name]
    for node in defined or functions:
        used = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
        if node.args.kwarg and used & {node.args.kwarg.arg, "locals"}:
            return {own.arg for own in node.args.args + node.args.kwonlyargs if len(defined) == 1}
    return None
