"""How an error reaches the user from a job, through Snakemake's output, without a traceback."""

from __future__ import annotations

import errno
import re

from mlcf.core.errors import CampaignError, InputError, MlcfError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MARKS: dict[str, type[MlcfError]] = {"mlcf: bad input": InputError, "mlcf: failed": CampaignError}
_MARKED = re.compile(rf"({'|'.join(_MARKS)})\n((?:[ \t]*\|.*\n)+)")
DISK_FULL = (
    "The disk is full, or a quota is reached. Every finished run is kept. Free some space, and"
    " run the same command to go on."
)


def explained(error: MlcfError | OSError | MemoryError) -> MlcfError:
    if isinstance(error, MlcfError):
        return error
    if isinstance(error, MemoryError):
        return CampaignError("Out of memory. Every finished run is kept. Run it again with more.")
    if error.errno in _FULL:
        return CampaignError(DISK_FULL)
    where = f"{error.filename}: " if error.filename else ""
    return CampaignError(f"{where}{error.strerror or error}. Put that right, and run it again.")


def marked(error: MlcfError) -> str:
    mark = next(mark for mark, kind in _MARKS.items() if kind.exit_status == error.exit_status)
    return "".join([f"{mark}\n", *(f"  | {line}\n" for line in str(error).splitlines())])


def first_marked(output: str) -> MlcfError | None:
    if not (found := _MARKED.search(output)):
        return None
    return _MARKS[found[1]](re.sub(r"(?m)^[ \t]*\| ?", "", found[2]).rstrip())
