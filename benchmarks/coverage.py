"""How the error bar does on random problems of families that its calibration never saw.

    python -m benchmarks.coverage [FAMILY ...] [--count 18]

Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.answers import SETTINGS, answer, over_cases
from benchmarks.generator import FAMILIES, HELD_OUT
from benchmarks.planning_trials import print_row

# A problem's stated mean is good to about this share of the output's spread.
_EXACT = 1e-10
_CONFIDENTLY = 3


@dataclass(frozen=True)
class Verdict:
    """The error and the half-width are in standard deviations of the output."""

    error: float
    half_width: float
    warned: bool
    runs: int

    @property
    def covered(self) -> bool:
        return self.error <= self.half_width

    @property
    def confidently_wrong(self) -> bool:
        return self.error > _CONFIDENTLY * self.half_width and not self.warned


def verdict(family: str, setting: str, number: int) -> Verdict:
    found = answer(family, setting, number)
    mean, upper = (float(np.ravel(it)[0]) for it in (found.result.mean, found.result.interval()[1]))
    sizes = (max(size / found.sd, _EXACT) for size in (abs(mean - found.mean), upper - mean))
    return Verdict(*sizes, bool(found.result.warnings), found.runs)  # type: ignore[call-arg,arg-type]


def share(verdicts: Sequence[Verdict], name: str) -> float:
    return float(np.mean([getattr(it, name) for it in verdicts]))


def width(verdicts: Sequence[Verdict]) -> float:
    """The median half-width, in errors."""
    return float(np.median([it.half_width / it.error for it in verdicts]))


def report(found: Mapping[tuple[str, str, int], Verdict]) -> bool:
    """Prints the tables, and says whether every target is met."""

    def of(*keys: str, smooth: bool = False) -> list[Verdict]:
        return [
            it
            for case, it in found.items()
            if set(keys) <= set(case) and (FAMILIES[case[0]].smooth or not smooth)
        ]

    families = list(dict.fromkeys(case[0] for case in found))
    settings = list(dict.fromkeys(case[1] for case in found))
    columns = ["Answers", "Covered", "Confidently wrong", "Warned", "Half-width / error"]
    print_row(["", *columns, "Typical error / sd"], header=True)
    for name in (*families, *settings):
        some = of(name)
        shares = (f"{share(some, it):.1%}" for it in ("covered", "confidently_wrong", "warned"))
        typical = np.exp(np.mean(np.log([it.error for it in some])))
        print_row([name, str(len(some)), *shares, f"{width(some):.1f}", f"{typical:.1e}"])
    each = [of(family) for family in families]
    rows = [
        ("Confidently wrong, %", 100 * share(of(), "confidently_wrong"), "≤", 0.5),
        ("… in the worst family", 100 * max(share(it, "confidently_wrong") for it in each), "≤", 4),
        ("Covered, %", 100 * share(of(), "covered"), "≥", 93),
        ("… in the worst family", 100 * min(share(it, "covered") for it in each), "≥", 85),
        ("Warned, %", 100 * share(of(), "warned"), "≤", 35),
    ]
    if smooth := of(smooth=True):
        rows.append(("… of smooth problems", 100 * share(smooth, "warned"), "≤", 5))
        rows.append(("Smooth: half-width / error", width(smooth), "≤", 7))
    if smooth := of("tolerance", smooth=True):
        runs = float(np.median([it.runs for it in smooth]))
        rows.append(("Smooth: median runs to the tolerance", runs, "≤", 60))
    print()
    print_row(["", "Measured", "Target", ""], header=True)
    met = [value <= limit if sign == "≤" else value >= limit for _, value, sign, limit in rows]
    for (name, value, sign, limit), is_met in zip(rows, met, strict=True):
        print_row([name, f"{value:.3g}", f"{sign} {limit}", "met" if is_met else "missed"])
    return all(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="left out, all that calibration never saw")
    parser.add_argument("--count", type=int, default=18, help="campaigns of each kind and family")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
    given = parser.parse_args()
    if unknown := set(given.families) - set(FAMILIES):
        parser.error(f"unknown families: {', '.join(sorted(unknown))}")
    found = over_cases(verdict, given.families or HELD_OUT, given.settings, given.count)
    return 0 if report(found) else 1


if __name__ == "__main__":
    raise SystemExit(main())
