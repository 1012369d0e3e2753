"""Symptoms that a run gave no true result, although it ended without an error.

With `fails_if`, what a run prints can fail it. Other symptoms are stored with each run, and give
a warning where they set some runs apart from the rest.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mlcf.core.errors import Diagnostic
from mlcf.simulators.protocol import Spec

_USUAL_PHRASES = (
    *("failed to converge", "failure to converge", "fails to converge", "unable to converge"),
    *("not converge", "n't converge", "no convergence", "nonconvergence", "non-convergence"),
    *("unconverged", "convergence fail", "convergence not", "convergence was not"),
    *("diverged", "diverging", "divergence detected", "blew up", "is unstable"),
    *("step too small", "step size too small", "singular matrix", "matrix is singular"),
    *("aborted", "aborting", "abandon", "giving up", "gave up", "prematurely", "abnormal"),
    *("fatal", "*error", "* error", "error termination", "traceback", "out of memory"),
    *("segmentation fault", "floating point exception", "floating-point exception"),
    *("solver failed", "solve failed", "analysis failed", "simulation failed", "step failed"),
    *("too many iter", "too many attempts", "iteration limit", "iterations exceeded"),
    *("iterations reached", "nan detected"),
)
# A table ends early if it falls short of the usual end by this share.
_SHORTFALL = 0.02


class Printout:
    """Searches what one run prints, a part at a time.

    failure   the message of a run that matched `fails_if`.
    symptoms  what is stored with the run. The reader of its results adds to them.
    """

    def __init__(self, fails_if: str | Sequence[str]) -> None:
        self._patterns = as_patterns(fails_if)
        self.failure: str | None = None
        self.symptoms: dict[str, Any] = {"passed": self._patterns} if self._patterns else {}

    def search(self, text: str) -> None:
        """Look for the patterns or, if there are none, for the usual phrases of failure."""
        for pattern in () if self.failure else self._patterns:
            if match := re.search(pattern, text, re.MULTILINE):
                start = max(text.rfind("\n", 0, match.start()) + 1, match.start() - 100)
                line = text[start : start + 200].partition("\n")[0].strip()
                self.failure = f"printed {line!r}, which matches `simulator.fails_if`"
                self.symptoms = {"matched": pattern}
                return
        lower = "" if self._patterns else text.lower()
        for phrase in _USUAL_PHRASES:
            if phrase in lower and phrase not in self.symptoms.get("phrases", ()):
                self.symptoms.setdefault("phrases", []).append(phrase)


def as_patterns(fails_if: str | Sequence[str]) -> list[str]:
    """The value of `fails_if` as a list."""
    return [fails_if] if isinstance(fails_if, str) else list(fails_if)


def fails_if_mistakes(spec: Spec) -> Iterator[str]:
    """Why `fails_if` could not do its work."""
    if spec.fails_if and (spec.umbridge or spec.function):
        yield (
            "simulator.fails_if: mlcf does not see what a server or a function object prints. Make"
            " it raise an error when it gives up."
        )
    for pattern in as_patterns(spec.fails_if):
        try:
            if re.search(pattern, ""):
                yield f"simulator.fails_if: {pattern!r} matches empty text, so every run would fail"
        except (re.error, OverflowError, RecursionError) as error:
            yield (
                f"simulator.fails_if: {pattern!r} is not a regular expression: {error}. Put a"
                " backslash before a * or a bracket that stands for itself."
            )


def still_judged(symptoms: Mapping[str, Any], succeeded: bool, patterns: Sequence[str]) -> bool:
    """Whether a stored run would have succeeded or failed just the same under these patterns."""
    if succeeded:
        return set(patterns) <= set(symptoms.get("passed", ()))
    return "matched" not in symptoms or symptoms["matched"] in patterns


def symptom_warnings(levels: Sequence[Sequence[Mapping[str, Any]]], stated: bool) -> Iterator[str]:
    """Warnings from the symptoms of each level's runs. `stated` says that there is a `fails_if`."""
    runs = [run for level in levels for run in level]
    units: dict[str, set[str]] = {}
    for run in runs:
        for name, unit in run.get("units", {}).items():
            units.setdefault(name, set()).add(unit)
    for name, seen in units.items():
        if len(seen) > 1:
            yield Diagnostic(
                "mixed-units",
                f"The program prints {name} in different units ({', '.join(sorted(seen)[:5])}),"
                " and mlcf converts none. Make it print one unit.",
            )
    if stated:
        return
    counts = Counter(phrase for run in runs for phrase in run.get("phrases", ()))
    signs = [f"{n} printed {phrase!r}" for phrase, n in counts.most_common() if n < len(runs)][:2]
    if early := sum(map(_ended_early, levels)):
        signs.append(f"{early} ended their table early")
    if signs:
        yield Diagnostic(
            "gave-up",
            f"Some runs may have given up, and their results are used: of {len(runs)} runs,"
            f" {' and '.join(signs)}. To count such runs as failed, state what they print in"
            " `simulator.fails_if`.",
        )


def _ended_early(runs: Sequence[Mapping[str, Any]]) -> int:
    """How many tables stop short, while still changing, of an end that is the usual one."""
    ends = Counter(float(f"{run['end']:.3g}") for run in runs if "end" in run)
    last = max(ends, default=0.0)
    if ends[last] < max(2, *ends.values(), 0) or len({run.get("rows") for run in runs}) < 2:
        return 0
    short = last - _SHORTFALL * abs(last)
    return sum(run.get("end", last) < short and not run.get("settled") for run in runs)
