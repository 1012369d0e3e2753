"""Any program as a simulator. Each run has a folder of its own, which is kept if it fails."""

from __future__ import annotations

import errno
import shlex
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mlcf.core.errors import CampaignError
from mlcf.simulators import placeholders
from mlcf.simulators.command import FOLDER_NAME, command_line, template_values
from mlcf.simulators.outputs import named_outputs, parse_result
from mlcf.simulators.processes import Child, last_lines, raise_if_disk_full
from mlcf.simulators.protocol import Outcome, Request, RunError, Simulator, Spec

_CANNOT_START = (errno.ENOENT, errno.EACCES, errno.ENOEXEC, errno.ENOTDIR)
_RESULT_BYTES = 2**22


def read_template(path: Path) -> str:
    """Any encoding and line ending survive the way through `fill` and back to bytes."""
    return path.read_bytes().decode(errors="surrogateescape")


class Program(Simulator):
    def __init__(self, spec: Spec, scratch: Path) -> None:
        self._spec = spec
        self._scratch = scratch
        self._templates = {
            name: read_template(spec.folder / source) for name, source in spec.templates.items()
        }

    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        for request in requests:
            self._scratch.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="run-", dir=self._scratch))
            outcome = None
            try:
                values = {FOLDER_NAME: self._spec.folder} | request.keywords(settings)
                outcome = self._run_in(folder, values)
            finally:
                if outcome is None or outcome.outputs is not None:
                    shutil.rmtree(folder, ignore_errors=True)
            yield outcome

    def close(self) -> None:
        """Nothing outlives a run."""

    def _run_in(self, folder: Path, values: dict[str, Any]) -> Outcome:
        began = time.perf_counter()
        words: list[str] = []
        child = None
        try:
            words = command_line(self._spec, values)
            self._write_templates(folder, template_values(self._spec, values))
            child = _start(words, folder)
            try:
                child.wait(self._spec.timeout)
                if child.process.returncode:
                    raise child.exit_error()
            finally:
                child.close()
            outputs = self._outputs(child, folder)
            return Outcome(outputs, _seconds(began, child), "", child.printed.take())
        except RunError as error:
            seconds = _seconds(began, child)
            log = child.printed.take() if child else ""
            raise_if_disk_full(f"{error}\n{log}")
            # This write also fails on a full disk, which the program may not have mentioned.
            folder.mkdir(exist_ok=True)
            record = f"{shlex.join(words)}\n{log}\n{error}\n"
            (folder / "mlcf.log").write_text(record, encoding="utf-8", errors="replace")
            return Outcome(
                None, seconds, str(error), f"{log}\nIts folder is kept: {folder}".strip()
            )

    def _write_templates(self, folder: Path, values: dict[str, Any]) -> None:
        for name, template in self._templates.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(placeholders.fill(template, values).encode(errors="surrogateescape"))

    def _outputs(self, child: Child, folder: Path) -> dict[str, float]:
        name = self._spec.result_file
        try:
            text = child.stdout.take() if name is None else _read_result(folder, name)
            return named_outputs(parse_result(text), self._spec.outputs)
        except RunError as error:
            words = last_lines(child.stderr.take().strip())
            raise RunError(f"{error}\n{words}".strip()) from None


def _seconds(began: float, child: Child | None) -> float:
    return ((child and child.ended) or time.perf_counter()) - began


def _start(words: list[str], folder: Path) -> Child:
    try:
        return Child(words, folder)
    except OSError as error:
        if error.errno not in _CANNOT_START:
            raise
        raise CampaignError(
            f"Could not start {words[0]}: {error.strerror}. A program must be built for this "
            "machine. A script needs a first line such as #!/bin/sh, with a Unix line ending."
        ) from None


def _read_result(folder: Path, name: str) -> str:
    path = folder / name
    if not path.is_file():
        raise RunError(f"wrote no {name}")
    # A full disk can cut a number short and leave it readable, so check that there was room.
    (folder / ".mlcf-room").write_bytes(bytes(4096))
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _RESULT_BYTES))
        return file.read().decode(errors="replace")
