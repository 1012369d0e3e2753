"""The errors that a user sees as a message, without a traceback, and warnings."""

import contextlib
import errno
import re
from collections.abc import Iterator

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
DISK_FULL = (
    "The disk is full, or a quota is reached. Every finished run is kept. Free some space, and"
    " run the same command to go on."
)


class MlcfError(Exception):
    """A problem whose message names the cause and the fix."""

    exit_status = 1


class InputError(MlcfError, ValueError):
    """A file, an option or an array is wrong. The message names the cause and the fix.

    It is a `ValueError`.

    Examples
    --------
    >>> import mlcf
    >>> try:
    ...     mlcf.estimate([mlcf.Level([1, 2], [3, float("nan")])], method="mlmc")
    ... except mlcf.InputError:
    ...     print("refused")
    refused
    """

    exit_status = 2


class CampaignError(MlcfError):
    """A campaign with valid input could not go on, as when too many of its runs fail.

    Examples
    --------
    >>> import mlcf, scipy.stats
    >>> try:
    ...     mlcf.run(lambda x: float("nan"), inputs={"x": scipy.stats.norm()}, costs=[1], budget=20)
    ... except mlcf.CampaignError:
    ...     print("stopped")
    stopped
    """


@contextlib.contextmanager
def explaining_full_disk() -> Iterator[None]:
    """Turn the system's error for a lack of space into a `CampaignError`."""
    try:
        yield
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        raise CampaignError(DISK_FULL) from error


class Diagnostic(str):
    """A reason to doubt a result. It reads as its sentence, and code tells it by its `name`.

    The name is the heading of its entry in docs/warnings.md, which `mlcf explain` prints.
    """

    name: str
    text: str

    def __new__(cls, name: str, text: str) -> "Diagnostic":
        diagnostic = super().__new__(cls, text + (f" See `mlcf explain {name}`." if name else ""))
        diagnostic.name, diagnostic.text = name, text
        return diagnostic

    @classmethod
    def read(cls, sentence: str) -> "Diagnostic":
        """Recover one that was stored as text. Release 0.1 stored no names, so those are empty."""
        if parts := re.fullmatch(r"(.*) See `mlcf explain ([\w-]+)`\.", sentence, re.DOTALL):
            return cls(parts[2], parts[1])
        return cls("", sentence)

    def about(self, subject: str) -> "Diagnostic":
        """Put what it is about before the sentence."""
        return Diagnostic(self.name, f"{subject}: {self.text}")

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.name, self.text
