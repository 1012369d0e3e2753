"""What can be found wrong with a simulator before it runs, and without importing it."""

from __future__ import annotations

import ast
import difflib
import os
import symtable
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mlcf.core.errors import InputError
from mlcf.simulators import modules, placeholders
from mlcf.simulators.command import FOLDER_NAME, command_words, find_program
from mlcf.simulators.program import read_template
from mlcf.simulators.protocol import RunError, Spec

Levels = Sequence[dict[str, Any]]

_SHELL_WORDS = {"|", "||", "&&", ">", ">>", "<", "2>", "2>&1"}


def check_function(spec: Spec, names: Sequence[str] | None, levels: Levels) -> None:
    source, _, name = str(spec.python).rpartition(":")
    if not source or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"simulator.python: should be file.py:function or package.module:function, "
            f"not {spec.python!r}"
        )
    located = modules.locate(source, spec.folder)
    if located is None:
        raise InputError(f"simulator.python: found no {source} in {spec.folder}, or installed")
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
        raise InputError(f"simulator.python: {source} defines no {name}.{_close(name, defined)}")
    definition = _plain_definition(tree, name)
    if definition and names is not None:
        for number, settings in enumerate(levels):
            given = [*names, *settings, *["seed"] * spec.seed]
            _check_signature(name, definition.args, given, number)


def check_program(spec: Spec, names: Sequence[str] | None, levels: Levels) -> None:
    try:
        words = command_words(spec)
    except ValueError as error:
        raise InputError(f"simulator.command: cannot be split into words: {error}") from None
    if not words:
        raise InputError("simulator.command: is empty; name a program")
    if isinstance(spec.command, str) and (
        shell := _SHELL_WORDS & set(spec.command.split()) & set(words)
    ):
        raise InputError(
            f"simulator.command: no shell reads it, so {min(shell)!r} would reach the program as "
            "an argument. Put the pipeline in a script, or give the command as a list."
        )
    texts = {"simulator.command": "\n".join(words)}
    for name, source in spec.templates.items():
        key = f"simulator.templates.{name}"
        _check_inside(key, name)
        if not (spec.folder / source).is_file():
            raise InputError(f"{key}: there is no template {spec.folder / source}")
        texts[key] = read_template(spec.folder / source)
    if spec.result_file is not None:
        _check_inside("simulator.result_file", spec.result_file)

    for number, settings in enumerate(levels):
        if names is not None:
            known = [*names, *settings, *["seed"] * spec.seed, FOLDER_NAME]
            for key, text in texts.items():
                _check_placeholders(key, text, known, number)
        _check_executable(spec, words[0], settings)
    if spec.seed and not any("seed" in placeholders.names(text) for text in texts.values()):
        raise InputError("simulator.seed: is true, but no command or template has {seed}")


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
    """The function's definition, if nothing else in the file could change its signature."""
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


def _check_signature(name: str, signature: ast.arguments, given: list[str], level: int) -> None:
    accepted = [argument.arg for argument in signature.args + signature.kwonlyargs]
    for keyword in given:
        if keyword not in accepted and signature.kwarg is None:
            raise InputError(
                f"simulator.python: {name} takes no argument {keyword!r}, which level {level} "
                f"passes.{_close(keyword, set(accepted) - set(given))} It is called with each "
                f"input and setting by name: {', '.join(given)}. To ignore some, add `**unused`."
            )
    positional = signature.posonlyargs + signature.args
    required = positional[: len(positional) - len(signature.defaults)]
    defaults = zip(signature.kwonlyargs, signature.kw_defaults, strict=True)
    for argument in required + [argument for argument, default in defaults if default is None]:
        if argument.arg not in given:
            raise InputError(
                f"simulator.python: {name} needs {argument.arg!r}, which level {level} does not "
                f"pass. {_how_to_pass(argument.arg)}"
            )


def _check_placeholders(key: str, text: str, known: list[str], level: int) -> None:
    for name in placeholders.names(text):
        if name not in known:
            raise InputError(
                f"{key}: {{{name}}} has no value at level {level}.{_close(name, known)} "
                f"{_how_to_pass(name)} For the text itself, write {{{{{name}}}}}."
            )


def _check_executable(spec: Spec, word: str, settings: dict[str, Any]) -> None:
    try:
        program = placeholders.fill(word, {FOLDER_NAME: spec.folder} | settings)
    except RunError as error:
        raise InputError(f"simulator.command: {error}") from None
    path = find_program(spec, program)
    if path is None and not (spec.folder / program).is_file():
        raise InputError(
            f"simulator.command: found no program {program} in {spec.folder} or on the PATH. "
            "Build it, or correct its name."
        )
    if path is None or not os.access(path, os.X_OK):
        raise InputError(
            f"simulator.command: {program} is not executable. Run `chmod +x` on it, or put its "
            "interpreter first."
        )


def _check_inside(key: str, name: str) -> None:
    if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).parts:
        raise InputError(f"{key}: {name!r} should name a file inside the run's own folder")


def _how_to_pass(name: str) -> str:
    return "Set `simulator.seed: true`." if name == "seed" else "Add it to `inputs` or `levels`."


def _close(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, sorted(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
