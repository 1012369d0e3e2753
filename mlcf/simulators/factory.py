"""These functions check and open the simulator that a `Spec` describes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlcf.core.errors import InputError
from mlcf.simulators import checks
from mlcf.simulators.function import Function
from mlcf.simulators.in_process import InProcess, check_callable
from mlcf.simulators.program.command import program_mistakes
from mlcf.simulators.program.meshes import missing_reader
from mlcf.simulators.program.runs import Program
from mlcf.simulators.protocol import Simulator, Spec
from mlcf.simulators.server import Server
from mlcf.simulators.sources import dependency_mistakes, source_files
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


def check(spec: Spec, names: Sequence[str] | None, levels: Sequence[dict[str, Any]]) -> None:
    """Refuse a simulator that could not run on inputs of these names, if they are known."""
    if messages := list(mistakes(spec, names, levels)):
        raise InputError("\n".join(dict.fromkeys(messages)))
    source_files(spec)


def mistakes(
    spec: Spec, names: Sequence[str] | None, levels: Sequence[dict[str, Any]]
) -> Iterator[str]:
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
        given = [*(names or ()), *settings, *["seed"] * spec.seed]
        if twice := [name for name in given if given.count(name) > 1]:
            yield (
                f"levels[{number}]: {twice[0]!r} would reach the simulator twice, as inputs, "
                "settings and the seed share their names. Rename one."
            )
            break
    if spec.function is not None:
        check_callable(spec, names, levels)
    elif form == "python":
        yield from checks.function_mistakes(spec, names, levels)
    elif form == "command":
        yield from program_mistakes(spec, names, levels)
    else:
        checks.check_server(spec)


def _form(spec: Spec) -> str:
    forms = [form for form in _FORMS if getattr(spec, form) is not None]
    forms += ["python"] * (spec.function is not None)
    if len(forms) != 1:
        raise InputError("simulator: give exactly one of `python`, `command` and `umbridge`")
    return forms[0]
