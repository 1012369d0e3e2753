"""A job's error reaches the user through Snakemake's output, without a traceback."""

from __future__ import annotations

import re
import textwrap
from pathlib import Path

from mlcf.core.errors import DISK_FULL, NO_SPACE, CampaignError, InputError, MlcfError

_MARKS: dict[str, type[MlcfError]] = {"mlcf: bad input": InputError, "mlcf: failed": CampaignError}
_MARKED = re.compile(rf"({'|'.join(_MARKS)})\n((?:[ \t]*\|.*\n)+)")
# Snakemake's own error with the lines under it, or an executor's reason for a job's failure.
_REASON = re.compile(
    r"^[ \t]+message: (?!None$)(.+(?:\n(?![ \t]+(?:\w+: |sbatch call:)).+)*)"
    r"|^(?!RuleException)((?:\w+(?:Error|Exception)|Error:)\b.*(?:\n(?!\[|Complete log).*){0,20})",
    re.MULTILINE,
)
_NO_REASONS = ("CalledProcessError", "WorkflowError:\nAt least one job")


def explained(error: MlcfError | OSError | MemoryError) -> MlcfError:
    if isinstance(error, MlcfError):
        return error
    if isinstance(error, MemoryError):
        return CampaignError("Out of memory. Every finished run is kept. Run it again with more.")
    if error.errno in NO_SPACE:
        return CampaignError(DISK_FULL)
    where = f"{error.filename}: " if error.filename else ""
    return CampaignError(f"{where}{error.strerror or error}. Put that right, and run it again.")


def marked(error: MlcfError) -> str:
    mark = next(mark for mark, kind in _MARKS.items() if kind.exit_status == error.exit_status)
    return "".join([f"{mark}\n", *(f"  | {line}\n" for line in str(error).splitlines())])


def cause_of_failure(output: str, log: Path) -> MlcfError:
    """From the end of what Snakemake printed."""
    if marked_error := _MARKED.search(output):
        return _MARKS[marked_error[1]](re.sub(r"(?m)^[ \t]*\| ?", "", marked_error[2]).rstrip())
    if any(words in output for words in ("No space left", "quota exceeded", "File too large")):
        return CampaignError(DISK_FULL)
    reasons = [match[match.lastindex or 0].strip() for match in _REASON.finditer(output)]
    reason = next((text for text in reasons if not text.startswith(_NO_REASONS)), "")
    if "Building DAG" not in output and len(output) < 2**16:
        last = reason or "\n".join(output.strip().splitlines()[-3:])
        return InputError(f"Snakemake did not start. Check the options passed to it:\n{last}")
    said = "A job was ended from outside, or Snakemake failed. "
    if reason:
        said = f"Snakemake stopped:\n{textwrap.indent(reason, '  ')}\n"
    return CampaignError(
        f"{said}Every finished run is kept, and the same command goes on from there. The log is"
        f" {log}."
    )
