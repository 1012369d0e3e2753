"""Derive the fitted constants of the mean's interval, and show what each rule is worth.

    python -m benchmarks.calibrate [--replicates 16] [--rules]

It uses the development families and the fixed problems with far tails, and never the sealed part.
The factors minimise the pinball loss of log(error / half-width) at 96%, which weighs width against
misses. Each part is then left out in turn, with the other factors derived again.

With `--rules`, each rule of the fit is switched off in turn, and the cases are fitted again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from benchmarks import Row, options, print_table, write_table
from benchmarks.generator import cases
from benchmarks.problem import Floats, Problem
from benchmarks.problems import PROBLEMS
from mlcf.core import constants
from mlcf.core.estimate import squared_quantiles
from mlcf.inference.estimate import term_correlations, term_loadings
from mlcf.surrogates import auto, families, logarithm, search, tuning

_AIM = 0.96
_FAR_TAILS = "banana", "slow_chain", "student_input", "skewed_inputs", "ode"
# On pure noise the process and the jackknife each give the exact variance, so their factors add
# up to 1. The others are free.
_FREE = "disagreement", "jackknife", "bias", "edge", "jumps"
_MOST_TERMS, _EXACT, _FAR_OFF = 5, 1e-10, 3

RULES: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "the logarithm's fit": lambda: patch.object(logarithm.Logarithms, "offer", lambda *_: None),
    "the sparse polynomial": lambda: patch.object(families, "sparse_model", lambda *_: None),
    "the coarser term's prior": lambda: patch.object(tuning, "INHERITED_PRIOR", 0.0),
    "the second start": lambda: patch.object(search, "POOR_LOSS", np.inf),
    "the test for noise": lambda: patch.object(constants, "NOISE_EVIDENCE", -np.inf),
    "the proportional model": lambda: patch.object(auto, "PROPORTIONAL_POINTS", 0),
    "the empirical likelihood's veto": lambda: patch.object(
        auto, "implausible", lambda mean, _: np.zeros(len(mean), dtype=bool)
    ),
}


@dataclass(frozen=True)
class Answers:
    """What the intervals of many answers are made of, in standard deviations of their outputs.

    Arrays are (terms, answers), but for the errors and the (terms, terms, answers) correlations.
    `fixed` is the variance of a term that no factor changes.
    """

    errors: Floats
    parts: Mapping[str, Floats]
    fixed: Floats
    dofs: Floats
    loadings: Floats
    correlations: Floats
    predicted: float

    @classmethod
    def of(cls, replicates: int) -> Answers:
        given = list(_results(replicates))
        shape = _MOST_TERMS, len(given)
        parts = {name: np.zeros(shape) for name in constants.FACTORS}
        fixed, loadings, dofs = np.zeros(shape), np.zeros(shape), np.ones(shape)
        correlations, errors, inside = np.zeros((_MOST_TERMS, *shape)), [], []
        for number, (problem, result) in enumerate(given):
            fit, count = result.fit, len(result.levels)
            errors.append(max(abs(result.mean - problem.mean) / problem.sd, _EXACT))
            loadings[:count, number] = term_loadings(fit.fits).sum(axis=0)[:, 0]
            loadings[:, number] *= fit.unit[0] / problem.sd
            correlations[:count, :count, number] = term_correlations(fit.samples, fit.fits)[..., 0]
            for term, own in enumerate(fit.fits):
                dofs[term, number], fixed[term, number] = own.dof[0], own.variance[0]
                if own.parts and own.variance[0] == own.parts.variance()[0]:
                    fixed[term, number] = own.parts.numerical[0]
                    for name, size in own.parts.sizes.items():
                        parts[name][term, number] = size[0]
            if fit.samples[0].scores is None:
                x = problem.draw(1, 16).x
                truth = sum(problem.term(x, level) for level in range(count))
                guess = fit.prediction(fit.inputs.numbered(x))
                missed = np.abs(guess.mean[:, 0] - truth) - _EXACT * problem.sd
                inside.append(np.mean(missed <= guess.half_width()[:, 0]))
        return cls(
            np.array(errors), parts, fixed, dofs, loadings, correlations, float(np.mean(inside))
        )

    def half_widths(self, factors: Mapping[str, float]) -> Floats:
        variances = self.fixed + sum(size * factors[name] for name, size in self.parts.items())
        each = self.loadings * np.sqrt(variances)
        total = np.einsum("an,abn,bn->n", each, self.correlations, each)
        shares = each**2 / ((each**2).sum(axis=0) + 1e-300)
        widths = np.sqrt(total * squared_quantiles(shares, self.dofs, 0.95).sum(axis=0))
        return np.maximum(widths, _EXACT)

    def loss(self, factors: Mapping[str, float]) -> float:
        """The pinball loss. A miss counts only so far, as no factor could mend a gross one."""
        logs = np.log(self.errors / self.half_widths(factors))
        return float(np.mean(np.clip(logs, 0, _FAR_OFF) - (1 - _AIM) * logs))

    def derived(self, without: str = "") -> dict[str, float]:
        free = [name for name in _FREE if name != without]

        def factors(logs: Floats) -> dict[str, float]:
            own = dict.fromkeys(_FREE, 0.0) | dict(zip(free, np.exp(logs).tolist(), strict=True))
            return {"process": max(1 - own["jackknife"], 0)} | own

        start = np.log([constants.FACTORS[name] for name in free])
        best = optimize.minimize(
            lambda logs: self.loss(factors(logs)),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": start + 0.7 * np.eye(len(free) + 1, len(free))},
            tol=1e-2,
        )
        return factors(best.x)

    def row(self, label: str, factors: Mapping[str, float]) -> Row:
        widths = self.half_widths(factors)
        return {
            "variant": label,
            "loss": self.loss(factors),
            "covered": float(np.mean(self.errors <= widths)),
            "far_off": float(np.mean(self.errors > _FAR_OFF * widths)),
            "width": float(np.median(widths / self.errors)),
            "mean_error": float(np.exp(np.log(self.errors).mean())),
            "predictions_covered": self.predicted,
            **factors,
        }


def _results(replicates: int) -> Iterator[tuple[Problem, Any]]:
    fixed = [(PROBLEMS[name], number) for name in _FAR_TAILS for number in range(2 * replicates)]
    given = [(case.truth, case.levels) for case in cases("development", replicates)]
    for problem, levels in given + [(it, it.levels(1000 + number)) for it, number in fixed]:
        if np.isfinite((result := problem.estimate(levels)).std_error):
            yield problem, result


def main() -> None:
    parser = options(__doc__, replicates=16)
    parser.add_argument("--rules", action="store_true", help="switch off the fit's rules in turn")
    given = parser.parse_args()
    with threadpool_limits(1):
        answers = Answers.of(given.replicates)
        rows = [answers.row("as it is", constants.FACTORS)]
        if given.rules:
            for name, switched_off in RULES.items():
                with switched_off():
                    rows.append(
                        Answers.of(given.replicates).row(f"without {name}", constants.FACTORS)
                    )
        else:
            rows.append(answers.row("derived", answers.derived()))
            rows += [answers.row(f"without {name}", answers.derived(name)) for name in _FREE]
    write_table(given.folder / f"calibrate-{'rules' if given.rules else 'parts'}.csv", rows)
    print_table(rows)


if __name__ == "__main__":
    main()
