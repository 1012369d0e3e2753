"""Derives the constants in mlcf/estimators/error/constants.py, and shows what each part is worth.

    python -m benchmarks.calibrate [--count 24]

The constants minimise the mean of log h + max(log(|error| / h), 0) / MISS, for the half-width h.
That is the pinball loss, whose minimum leaves a share MISS of the errors outside the interval.
Only the calibration families are used, with given points and with budgets.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from benchmarks.answers import answer, over_cases
from benchmarks.generator import CALIBRATION
from benchmarks.planning_trials import print_row
from mlcf.core.runs import Floats
from mlcf.estimators.error.constants import DOF_PER_POINT, FACTORS
from mlcf.estimators.error.parts import Parts
from mlcf.estimators.error.total import combined, term_correlations, term_loadings
from mlcf.estimators.result import squared_quantiles

# Below the nominal 5%, so that the hardest families are covered too.
MISS = 0.025
_TERMS = max(family.levels for family in CALIBRATION.values())
# Errors below this share of the output's spread are within the doubt of the stated mean.
_EXACT = 1e-9
# An answer further off than this many half-widths missed an event, which no constant would mend.
_LOST = 10


def evidence(family: str, setting: str, number: int) -> dict[str, Floats]:
    """What one answer's interval is made of, padded to the same number of terms for all."""
    found = answer(family, setting, number)
    fitted = found.result.fit
    sizes, rest = np.zeros((len(FACTORS), _TERMS)), np.zeros((5, _TERMS))
    rest[1:3] = 2
    for term, fit in enumerate(fitted.fits):
        if parts := fit.parts:
            sizes[:, term] = [parts.sizes[name][0] for name in FACTORS]
            rest[:3, term] = parts.known[0], parts.points[0], parts.count
        if not parts or fit.variance[0] != parts.variance()[0]:
            rest[3:, term] = fit.variance[0], fit.dof[0]
    missing = 0, _TERMS - len(fitted.fits)
    error = max(abs(np.ravel(found.result.mean)[0] - found.mean), _EXACT * found.sd)
    return {
        "error": error / fitted.unit[0],
        "sizes": sizes,
        "rest": rest,
        "loadings": np.pad(term_loadings(fitted.fits).sum(axis=0)[:, 0], missing),
        "correlations": np.pad(term_correlations(fitted.samples, fitted.fits)[..., 0], missing),
        "exact": np.array(_EXACT * found.sd / fitted.unit[0]),
    }


@dataclass(frozen=True)
class Answers:
    """All answers side by side, as if they were the outputs of one estimate."""

    arrays: dict[str, Floats]

    @classmethod
    def of(cls, each: Sequence[dict[str, Floats]]) -> Answers:
        return cls({name: np.stack([one[name] for one in each], axis=-1) for name in each[0]})

    def half_widths(self, factors: dict[str, float], per_point: float) -> Floats:
        known, points, count, floor, floor_dof = self.arrays["rest"]
        parts = Parts(dict(zip(FACTORS, self.arrays["sizes"], strict=True)), known, points, count)
        variance = parts.variance(factors)
        dofs = np.where(floor > variance, floor_dof, parts.dof(per_point))
        errors = np.sqrt(np.maximum(variance, floor))
        error, shares = combined(self.arrays["loadings"], errors, self.arrays["correlations"])
        half = error * np.sqrt(squared_quantiles(shares, dofs, 0.95).sum(axis=0))
        return np.maximum(half, self.arrays["exact"])

    def loss(self, factors: dict[str, float], per_point: float) -> float:
        half = self.half_widths(factors, per_point)
        ratios = np.log(half / self.arrays["error"])
        return float(
            np.mean(np.maximum(ratios, -np.log(_LOST)) * np.where(ratios < 0, 1 - 1 / MISS, 1))
        )

    def best(self, names: Sequence[str]) -> tuple[dict[str, float], float, float]:
        """The factors of these parts alone, the degrees of freedom, and the loss."""

        def constants(logs: Floats) -> tuple[dict[str, float], float]:
            return dict(zip(names, np.exp(logs[1:]).tolist(), strict=True)), np.exp(logs[0])

        found = optimize.minimize(
            lambda logs: self.loss(*constants(logs)),
            np.full(len(names) + 1, -0.5),
            method="L-BFGS-B",
            bounds=[(-7, 3)] * (len(names) + 1),
            options={"eps": 0.02, "maxfun": 400},
        )
        return *constants(found.x), found.fun


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=24, help="budgets for each family")
    found = over_cases(evidence, CALIBRATION, ("iid", "sobol", "budget"), parser.parse_args().count)
    answers = Answers.of(list(found.values()))
    factors, per_point, least = answers.best(list(FACTORS))
    print("FACTORS =", {name: float(f"{factor:.2g}") for name, factor in factors.items()})
    print(f"DOF_PER_POINT = {per_point:.2g}")
    excess = answers.loss(FACTORS, DOF_PER_POINT) - least
    print(f"From {len(found):,} answers. The constants in use lose {excess:.3f} more.\n")
    print_row(["Part left out", "Rise in the loss, with the rest fitted again"], header=True)
    for name in FACTORS:
        print_row([name, f"{answers.best([n for n in FACTORS if n != name])[2] - least:.3f}"])


if __name__ == "__main__":
    main()
