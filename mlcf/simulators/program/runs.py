"""A program's runs. Each has a folder of its own, which is kept if it fails."""

from __future__ import annotations

import errno
import shlex
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlcf.core.errors import CampaignError
from mlcf.simulators.outputs import named_outputs
from mlcf.simulators.processes import Child, last_lines, raise_if_disk_full
from mlcf.simulators.program import placeholders
from mlcf.simulators.program.command import (
    FOLDER_NAME,
    command_line,
    level_name,
    read_template,
    template_values,
    texts_to_fill,
)
from mlcf.simulators.program.results import read_outputs, read_result_file
from mlcf.simulators.program.streams import Stream
from mlcf.simulators.protocol import Outcome, Request, RunError, Simulator, Spec
from mlcf.simulators.symptoms import Printout

_CANNOT_START = (errno.ENOENT, errno.EACCES, errno.ENOEXEC, errno.ENOTDIR)
_FILES_LISTED = 8


class Program(Simulator):
    """A command that is started once for each run."""

    def __init__(self, spec: Spec, scratch: Path) -> None:
        self._spec = spec
        self._scratch = scratch
        self._templates = {
            name: read_template(spec.folder / source) for name, source in spec.templates.items()
        }

    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        spelled = self._spec.spellings.get(level_name(settings), {})
        settings = placeholders.with_reals(settings, self._spec.reals)
        texts = texts_to_fill(self._spec).values()
        known = requests[0].keywords(settings) if requests else {}
        found = [it for text in texts for it in placeholders.find(text, known)]
        for request in requests:
            self._scratch.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="run-", dir=self._scratch))
            outcome = None
            try:
                values = {FOLDER_NAME: self._spec.folder} | request.keywords(settings)
                outcome = self._run_in(folder, values, spelled)
            finally:
                if outcome is None or outcome.outputs is not None:
                    shutil.rmtree(folder, ignore_errors=True)
            if outcome.outputs is not None:
                outcome = replace(outcome, rounded=placeholders.rounded(found, request.arguments))
            yield outcome

    def close(self) -> None:
        """Nothing outlives a run."""

    def _run_in(self, folder: Path, values: dict[str, Any], spelled: Mapping[str, Any]) -> Outcome:
        began = time.perf_counter()
        words: list[str] = []
        child, printout = None, Printout(self._spec.fails_if)
        try:
            words = command_line(self._spec, values, spelled)
            anchored = template_values(self._spec, values)
            for name, template in self._templates.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                text = placeholders.fill(template, anchored, spelled)
                (folder / name).write_bytes(text.encode(errors="surrogateescape"))
            child = _start(words, folder)
            streams = [
                Stream("Its output", self._spec, printout, keep=not self._spec.result_file),
                Stream("Its error output", self._spec, printout, keep=False),
            ]
            child.stdout.listener, child.stderr.listener = (it.add for it in streams)
            try:
                child.wait(self._spec.timeout)
                if child.process.returncode:
                    raise child.exit_error()
            finally:
                child.close()
            outputs = self._outputs(child, folder, streams, printout)
            log = child.printed.take()
            return Outcome(outputs, _seconds(began, child), "", log, symptoms=printout.symptoms)
        except RunError as error:
            seconds = _seconds(began, child)
            log = child.printed.take() if child else ""
            raise_if_disk_full(f"{error}\n{log}")
            # This write also fails on a full disk, which the program may not have mentioned.
            folder.mkdir(exist_ok=True)
            record = f"{shlex.join(words)}\n{log}\n{error}\n"
            (folder / "mlcf.log").write_text(record, encoding="utf-8", errors="replace")
            log = f"{log}\nIts folder is kept: {folder}".strip()
            return Outcome(None, seconds, str(error), log, symptoms=printout.symptoms)

    def _outputs(
        self, child: Child, folder: Path, streams: list[Stream], printout: Printout
    ) -> dict[str, float]:
        """The results of a program that has exited with status 0."""
        spec, name = self._spec, self._spec.result_file
        try:
            arrays = None
            if name and (folder / name).is_file():
                # A full disk can cut a number short, so check that there was room.
                (folder / ".mlcf-room").write_bytes(bytes(4096))
                streams = [Stream(name, spec, printout, keep=True), *streams]
                arrays = read_result_file(folder / name, streams[0], spec)
            for stream in streams:
                stream.finish()
            if printout.failure:
                raise RunError(printout.failure)
            if name and not (folder / name).is_file():
                raise RunError(f"wrote no {name}")
            if arrays is not None:
                return named_outputs(arrays, spec.outputs)
            return read_outputs(spec, streams, printout.symptoms)
        except RunError as error:
            words = last_lines(child.stderr.take().strip())
            hint = "" if name or printout.failure else self._files_written(folder)
            raise RunError(f"{error}\n{hint}{words}".strip()) from None

    def _files_written(self, folder: Path) -> str:
        files = (it for it in folder.iterdir() if it.is_file() and it.stat().st_size)
        names = sorted(it.name for it in files if it.name not in self._templates)
        advice = "If the result is in such a file, name it in `simulator.result_file`."
        return f"It wrote {', '.join(names[:_FILES_LISTED])}. {advice}\n" if names else ""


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
