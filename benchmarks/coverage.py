"""How honest and how sharp the mean's interval is, on random problems with exact means.

    python -m benchmarks.coverage [--part development] [--replicates 12] [--campaigns]

Python looks in the current folder first. So to measure an installed release, run this from a
folder that holds a link to `benchmarks` and no `mlcf`.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import mlcf
from benchmarks import DATA, Row, print_table, read_table, write_table
from benchmarks.generator import FAMILIES, PARTS, Case, cases

# A problem's stated mean is good to about this share of the output's spread.
_EXACT = 1e-10
# An answer without a warning is confidently wrong if it is this many half-widths off.
_CONFIDENTLY = 3


@dataclass(frozen=True)
class Answer:
    """Errors and the half-width are in standard deviations of the output.

    `plain_error` is that of plain MLMC on the fixed design, which a campaign's budget would buy.
    A refusal has no error, and counts as a warning and as an interval that does not cover.
    """

    family: str
    number: int
    design: str
    inputs: int
    levels: int
    sizes: str
    nested: bool
    told: bool
    error: float
    half_width: float
    plain_error: float
    warning: str
    seconds: float

    @property
    def covered(self) -> bool:
        return self.error <= self.half_width

    @property
    def warned(self) -> bool:
        return bool(self.warning)

    @property
    def confidently_wrong(self) -> bool:
        return self.error > _CONFIDENTLY * self.half_width and not self.warned


def answer(case: Case, campaign: bool = False, tolerance: float | None = None) -> Answer:
    """Answer a case from its fixed design, or by a campaign. `tolerance` is a share of the sd."""
    truth, levels, sizes = case.truth, case.levels, case.sizes
    aim = {"tolerance": tolerance * truth.sd, "budget": 8 * case.budget} if tolerance else {}
    began = time.process_time()
    try:
        result: Any = case.run(**aim) if campaign else truth.estimate(levels)
        lower, upper = result.interval()
        error, half_width = abs(result.mean - truth.mean), (upper - lower) / 2
        warning = " ".join(str(text)[:60] for text in result.warnings)
        sizes = result.runs if campaign else sizes
    except (mlcf.InputError, mlcf.CampaignError) as refusal:
        error, half_width, warning = math.nan, math.nan, f"Refused: {refusal}"
    seconds = time.process_time() - began
    plain = abs(sum(np.mean(np.asarray(level.values)) for level in levels) - truth.mean)
    error, half_width, plain = np.maximum(np.array([error, half_width, plain]) / truth.sd, _EXACT)
    design = ("tolerance" if tolerance else "budget") if campaign else case.design
    return Answer(
        family=case.family,
        number=case.number,
        design=design,
        inputs=truth.inputs.dimension,
        levels=len(levels),
        sizes=" ".join(map(str, sizes)),
        nested=case.nested and not campaign,
        told=case.told and not campaign,
        error=float(error),
        half_width=float(half_width),
        plain_error=float(plain),
        warning=warning,
        seconds=seconds,
    )


def share(answers: Sequence[Answer], name: str) -> float:
    return float(np.mean([getattr(answer, name) for answer in answers]))


def width(answers: Sequence[Answer]) -> float:
    """Find the median ratio of half-width to error, which is 2.9 for an exact normal interval."""
    return float(np.nanmedian([answer.half_width / answer.error for answer in answers]))


def summary(answers: Sequence[Answer], earlier: Sequence[Row] = ()) -> list[Row]:
    """Make a row for each family, for some groups and for all, with ratios to an earlier run."""
    before = {(row["family"], int(row["number"]), row["design"]): row for row in earlier}
    groups: dict[str, list[Answer]] = {}
    for label in (
        lambda a: a.family,
        lambda a: f"ALL {a.design}",
        lambda a: "ALL smooth" if FAMILIES[a.family].smooth else "ALL rough",
        lambda a: "ALL one level" if a.levels == 1 else "ALL several levels",
        lambda a: "ALL",
    ):
        for one in answers:
            groups.setdefault(label(one), []).append(one)
    rows = []
    for name, group in groups.items():
        row = {
            "family": name,
            "answers": len(group),
            "covered": f"{share(group, 'covered'):.1%}",
            "confidently wrong": f"{share(group, 'confidently_wrong'):.1%}",
            "warned": f"{share(group, 'warned'):.0%}",
            "width / error": width(group),
            "error / MLMC's": float(np.nanmedian([a.error / a.plain_error for a in group])),
            "CPU s": sum(a.seconds for a in group),
        }
        pairs = [
            (a, before[key]) for a in group if (key := (a.family, a.number, a.design)) in before
        ]
        for column in ("error", "half_width") if pairs else ():
            ratios = [getattr(new, column) / float(old[column]) for new, old in pairs]
            row[f"{column} / earlier"] = float(np.nanmedian(ratios))
        rows.append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=PARTS, default="development")
    parser.add_argument("--families", nargs="+", default=(), help="left out, all of the part")
    parser.add_argument("--replicates", type=int, default=12, help="the cases of each family")
    parser.add_argument("--first", type=int, default=0, help="the first case's number")
    parser.add_argument("--campaigns", action="store_true", help="let mlcf.run choose the runs")
    parser.add_argument("--tolerance", type=float, help="stop campaigns at this share of the sd")
    parser.add_argument("--output", type=Path, help="the CSV file of the answers")
    parser.add_argument("--against", type=Path, help="the CSV file of an earlier run")
    given = parser.parse_args()
    if unknown := set(given.families) - set(PARTS[given.part]):
        parser.error(f"these are not {given.part} families: {', '.join(sorted(unknown))}")
    earlier = read_table(given.against) if given.against else []
    campaigns = given.campaigns or given.tolerance is not None
    with threadpool_limits(1):
        answers = [
            answer(case, campaigns, given.tolerance)
            for case in cases(given.part, given.replicates, given.families, given.first)
            if case.runnable or not campaigns
        ]
    kind = ("-tolerance" if given.tolerance else "-campaigns") if campaigns else ""
    path = given.output or DATA / f"coverage-{given.part}{kind}.csv"
    write_table(path, [asdict(one) for one in answers])
    print_table(summary(answers, earlier))


if __name__ == "__main__":
    main()
