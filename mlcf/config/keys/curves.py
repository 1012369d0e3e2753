"""The keys of one entry of `curves`."""

from __future__ import annotations

from mlcf.config.keys.section import Finite, Section


class Curve(Section):
    """An output that is a list, such as a time series or a profile, to be treated as one."""

    over: str | None = None
    """The output that holds each run's own grid, such as `time`, which must be increasing. Left
    out, all runs give lists of one length, whose places are `at`, or 1, 2 and so on."""
    at: list[Finite] | None = None
    """The places at which the mean is wanted, in increasing order. Left out, those of a run of the
    finest level, as far as all runs cover them. Changing them repeats no run."""
