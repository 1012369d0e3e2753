"""A `Spec`'s simulator is opened here, and checked without importing or asking it."""

from __future__ import annotations

import ast
import symtable
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from mlcf.core.errors import InputError
from mlcf.core.wording import closest, did_you_mean
from mlcf.simulators.function import Function, InProcess, check_callable
from mlcf.simulators.program.command import program_mistakes
from mlcf.simulators.program.meshes import missing_reader
from mlcf.simulators.program.runs import Program
from mlcf.simulators.protocol import Levels, Simulator, Spec, how_to_pass
from mlcf.simulators.server import Server
from mlcf.simulators.sources import dependency_mistakes, locate, source_files
from mlcf.simulators.symptoms import fails_if_mistakes

_FORMS = ("python", "command", "umbridge")
_OWN_KEYS = {
    "vectorized": "python",
    "templates": "command",
    "result_file": "command",
    "patterns": "command",
}


def open_simulator(spec: Spec, scratch: Path) -> Simulator:
    """Use it in a `with`. `scratch` is for working files, and a campaign's jobs share it."""
    spec = replace(spec, folder=spec.folder.absolute())
    match _form(spec):
        case "python":
            return Function(spec) if spec.function is None else InProcess(spec)
        case "command":
            return Program(spec, scratch.absolute())
        case _:
            return Server(spec, scratch.absolute())


def check(spec: Spec, names: Sequence[str] | None, levels: Levels) -> None:
    """Refuse a simulator that could not run on inputs of these names, if they are known."""
    if messages := list(mistakes(spec, names, levels)):
        raise InputError("\n".join(dict.fromkeys(messages)))
    source_files(spec)


def mistakes(spec: Spec, names: Sequence[str] | None, levels: Levels) -> Iterator[str]:
    """Say why the simulator could not run. A mistake that hides the others is raised."""
    yield from dependency_mistakes(spec)
    form = _form(spec)
    for key, owner in _OWN_KEYS.items():
        if getattr(spec, key) and form != owner:
            yield f"simulator.{key}: applies to `{owner}` only; remove it"
    yield from fails_if_mistakes(spec)
    if advice := missing_reader(spec.result_file):
        yield f"simulator.result_file: {advice}"
    if spec.outputs is not None and not 0 < len(set(spec.outputs)) == len(spec.outputs):
        yield "simulator.outputs: should list one or more names, each once"
    for number, settings in enumerate(levels):
        given = spec.arguments(names or (), settings)
        if twice := [name for name in given if given.count(name) > 1]:
            yield (
                f"levels[{number}]: {twice[0]!r} would reach the simulator twice, as inputs, "
                "settings and the seed share their names. Rename one."
            )
            break
    if spec.function is not None:
        check_callable(spec, names, levels)
    elif form == "python":
        yield from function_mistakes(spec, names, levels)
    elif form == "command":
        yield from program_mistakes(spec, names, levels)
    else:
        check_server(spec)


def _form(spec: Spec) -> str:
    forms = [form for form in _FORMS if getattr(spec, form) is not None]
    forms += ["python"] * (spec.function is not None)
    if len(forms) != 1:
        raise InputError("simulator: give exactly one of `python`, `command` and `umbridge`")
    return forms[0]


def function_mistakes(spec: Spec, names: Sequence[str] | None, levels: Levels) -> Iterator[str]:
    source, _, name = str(spec.python).rpartition(":")
    if not source or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"simulator.python: should be file.py:function or package.module:function, "
            f"not {spec.python!r}"
        )
    located = locate(source, spec.folder)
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
    if (definition := _plain_definition(tree, name)) and names is not None:
        told: dict[str, str] = {}
        for number, settings in enumerate(levels):
            given = spec.arguments(names, settings)
            for argument, message in _signature_mistakes(name, definition.args, given, number):
                told.setdefault(argument, message)
        yield from told.values()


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
            message = (
                f"simulator.python: {name} takes no argument {keyword!r}, which level {level} "
                f"passes.{did_you_mean(keyword, lacking)} It is called with each input and "
                f"setting by name: {', '.join(given)}. To ignore some, add `**unused`."
            )
            yield keyword, message
    positional = signature.posonlyargs + signature.args
    required = positional[: len(positional) - len(signature.defaults)]
    defaults = zip(signature.kwonlyargs, signature.kw_defaults, strict=True)
    for argument in required + [argument for argument, default in defaults if default is None]:
        if argument.arg not in {*given, *explained}:
            problem = f"{name} needs {argument.arg!r}, which level {level} does not pass"
            yield argument.arg, f"simulator.python: {problem}. {how_to_pass(argument.arg)}"
