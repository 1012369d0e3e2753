"""These functions check a function or a server's address, without importing or asking it."""

from __future__ import annotations

import ast
import symtable
from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import urlsplit

from mlcf.core.errors import InputError
from mlcf.core.wording import closest, did_you_mean
from mlcf.simulators import modules
from mlcf.simulators.protocol import Spec

Levels = Sequence[dict[str, Any]]


def function_mistakes(spec: Spec, names: Sequence[str] | None, levels: Levels) -> Iterator[str]:
    source, _, name = str(spec.python).rpartition(":")
    if not source or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"simulator.python: should be file.py:function or package.module:function, "
            f"not {spec.python!r}"
        )
    located = modules.locate(source, spec.folder)
    if located is None:
        raise InputError(
            f"simulator.python: found no {source} in {spec.folder}, or installed. "
            "Give its path relative to the campaign file."
        )
    if located[0].suffix != ".py":
        return
    try:
        tree = ast.parse(located[0].read_bytes(), source)
        symbols = symtable.symtable(ast.unparse(tree), source, "exec").get_symbols()
    except (SyntaxError, ValueError) as error:
        raise InputError(f"simulator.python: {source} is not valid Python: {error}") from None

    defined = [symbol.get_name() for symbol in symbols]
    starred = any(isinstance(node, ast.alias) and node.name == "*" for node in ast.walk(tree))
    dynamic = starred or {"__getattr__", "globals", "exec"} & set(defined)
    if name.partition(".")[0] not in defined and not dynamic:
        raise InputError(
            f"simulator.python: {source} defines no {name}.{did_you_mean(name, defined)}"
        )
    definition = _plain_definition(tree, name)
    if definition and names is not None:
        told: set[str] = set()
        for number, settings in enumerate(levels):
            given = [*names, *settings, *["seed"] * spec.seed]
            for argument, message in _signature_mistakes(name, definition.args, given, number):
                if argument not in told:
                    told.add(argument)
                    yield message


def check_server(spec: Spec) -> None:
    try:
        url = urlsplit(str(spec.umbridge))
        valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
        valid = valid and not url.username and len(url.geturl().split()) == 1
    except ValueError:
        valid = False
    if not valid:
        raise InputError(
            f"simulator.umbridge: should be like http://localhost:4242, not {spec.umbridge!r}"
        )


def _plain_definition(tree: ast.Module, name: str) -> ast.FunctionDef | None:
    """Find the function's definition, if nothing else in the file could change its signature."""
    bindings = [
        node
        for node in ast.walk(tree)
        if (isinstance(node, ast.FunctionDef) and node.name == name)
        or (isinstance(node, ast.alias) and name in (node.name, node.asname))
        or (isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Store))
    ]
    match bindings:
        case [ast.FunctionDef(decorator_list=[]) as only] if only in tree.body:
            return only
    return None


def _signature_mistakes(
    name: str, signature: ast.arguments, given: list[str], level: int
) -> Iterator[tuple[str, str]]:
    """Give each mistake with its argument. A misspelt name is one mistake, not two."""
    accepted = [argument.arg for argument in signature.args + signature.kwonlyargs]
    lacking = set(accepted) - set(given)
    explained = set()
    for keyword in given:
        if keyword not in accepted and signature.kwarg is None:
            explained.add(closest(keyword, lacking) or keyword)
            yield (
                keyword,
                (
                    f"simulator.python: {name} takes no argument {keyword!r}, which level {level} "
                    f"passes.{did_you_mean(keyword, lacking)} It is called with each "
                    f"input and setting by name: {', '.join(given)}. "
                    "To ignore some, add `**unused`."
                ),
            )
    positional = signature.posonlyargs + signature.args
    required = positional[: len(positional) - len(signature.defaults)]
    defaults = zip(signature.kwonlyargs, signature.kw_defaults, strict=True)
    for argument in required + [argument for argument, default in defaults if default is None]:
        if argument.arg not in {*given, *explained}:
            yield (
                argument.arg,
                (
                    f"simulator.python: {name} needs {argument.arg!r}, which level {level} does "
                    f"not pass. {how_to_pass(argument.arg)}"
                ),
            )


def how_to_pass(name: str) -> str:
    return "Set `simulator.seed: true`." if name == "seed" else "Add it to `inputs` or `levels`."
