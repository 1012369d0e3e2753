"""These functions read Python code for what it imports and takes, without running any of it."""

from __future__ import annotations

import ast
import dis
import importlib.machinery
import importlib.util
import inspect
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from mlcf.simulators.protocol import Spec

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
