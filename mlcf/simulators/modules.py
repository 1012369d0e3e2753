"""Python files and what they import, found without running any of them."""

from __future__ import annotations

import ast
import importlib.machinery
import importlib.util
from collections.abc import Iterator, Sequence
from pathlib import Path

_SUFFIXES = (*importlib.machinery.EXTENSION_SUFFIXES, ".py")


def locate(source: str, folder: Path) -> tuple[Path, Path] | None:
    """The file of `file.py` or `package.module`, and the folder that its imports start from."""
    if source.endswith(".py"):
        path = folder / source
        return (path, path.parent) if path.is_file() else None
    parts = source.split(".")
    if not all(part.isidentifier() for part in parts):
        return None
    for root in [folder, *_installed_roots(parts[0])]:
        if found := _module_file(root, parts):
            return found, root
    return None


def packages_above(path: Path, root: Path) -> list[Path]:
    """The `__init__.py` files that run before the module does."""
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
    """What the file imports from `roots`, or only from the package `within`."""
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
    """The number of leading dots, and the dotted name, of everything that may be a module."""
    try:
        tree = ast.parse(path.read_bytes() if path.suffix == ".py" else b"")
    except (SyntaxError, ValueError):
        return  # The run reports it.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = node.module.split(".") if node.module else []
            yield from ((node.level, [*module, alias.name]) for alias in node.names)
