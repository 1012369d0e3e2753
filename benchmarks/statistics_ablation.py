"""What each rule of the statistics is worth: the development families, with one rule left out.

    python -m benchmarks.statistics_ablation [NAME ...] [--replicates 2]

Each case is fitted once, and its predictions serve every variant. Errors and widths are geometric
means of ratios to those with all rules. Widths count only where neither interval has a warning.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import Row, column, options, print_table, write_table
from benchmarks.generator import DEVELOPMENT, Case, cases
from benchmarks.statistics import judged, questions
from mlcf.core import constants
from mlcf.statistics import predictive, residuals, route
from mlcf.statistics.events import Comparison
from mlcf.statistics.predictive import Effort, Predictive
from mlcf.statistics.probability import Probability
from mlcf.statistics.quantile import Quantile
from mlcf.statistics.sd import StandardDeviation
from mlcf.surrogates.process import Process

_EFFORT = Effort(0, 4096, 4096, 512, None)
# Errors and widths below this share of the truth's scale count as equal.
_NEGLIGIBLE = 0.01
_CORRECTION = route._Term.correction


def _weighted(weight: float) -> Callable[..., Any]:
    def correction(term: Any, influence: Any) -> Any:
        size = _CORRECTION(term, influence)[1]
        return np.full_like(size, weight * (term.count > 0)), size

    return correction


def _one_scale(predicted: Any, scaled: Any, blur: float) -> Any:
    return predicted[:1], np.sqrt([np.mean(scaled**2)])


def _for_each_term(value: float) -> property:
    return property(lambda self: np.full((len(self.runs), len(self.columns)), value))


# Each variant replaces one attribute of an object.
VARIANTS: dict[str, tuple[Any, str, Any] | None] = {
    "all rules": None,
    "no importance sampling": (constants, "RARE", 0),
    "no process": (Predictive, "processes", property(lambda self: [None] * len(self.runs))),
    "no power of its deviation": (residuals, "_POWERS", np.ones(1)),
    "no local scale": (residuals, "_local_scale", _one_scale),
    "no cap in the value": (residuals.ErrorModel, "capped", lambda self, sizes, columns: sizes),
    "no correction": (route._Term, "correction", _weighted(0)),
    "no shrinkage of the correction": (route._Term, "correction", _weighted(1)),
    "no factor on the process": (constants, "STATISTIC_PROCESS", 1),
    "no floor from the mean": (Predictive, "coherence", _for_each_term(0)),
    "no floor from the runs": (route._Term, "_seen_bias", lambda *_: 0),
    "no optimism": (Predictive, "optimism", _for_each_term(1)),
    "no error of the residuals' shape": (route._Term, "_of_donors", lambda *_: 0),
    "no unseen jumps": (route.Analysis, "_unseen_jumps", lambda _: ()),
    "no unpaired terms": (route.Analysis, "_unpaired", lambda _: ()),
    "no fallback": (route.Analysis, "resolved", True),
}


def _remembered(owner: Any, name: str, key: Callable[..., Any]) -> Any:
    """Patch a function so that it is computed once for each key."""
    function, known = getattr(owner, name), {}

    def remembering(*given: Any, **named: Any) -> Any:
        if (label := key(*given, **named)) not in known:
            known[label] = function(*given, **named)
        return known[label]

    return patch.object(owner, name, remembering)


def _answers(own: Predictive) -> SimpleNamespace:
    """Stand in for a result, with few nodes."""
    places = {"y": 0}
    return SimpleNamespace(
        sd=lambda: route.statistic(StandardDeviation(own, places)),
        quantile=lambda p: route.statistic(Quantile(own, places, p)),
        probability=lambda above: route.statistic(Probability(own, places, Comparison("y", above))),
    )


def ablated(case: Case) -> Iterator[Row]:
    """Judge each statistic of one case under each variant."""
    source, asked, asking = case.estimate().source, questions(case), [""]
    with ExitStack() as stack:
        for remembered in (
            _remembered(Predictive, "predict", lambda _, points: points.keys.tobytes()),
            _remembered(Predictive, "_drawn", lambda _, count, blocks=0: (count, blocks)),
            _remembered(Process, "covariance", lambda own, at: (id(own), at.keys.tobytes())),
            _remembered(predictive, "importance_sample", lambda *_: asking[0]),
        ):
            stack.enter_context(remembered)
        for variant, change in VARIANTS.items():
            with patch.object(*change) if change else ExitStack():
                result = _answers(Predictive(source.fit, source._given, [0], _EFFORT))
                for asking[0], (ask, truth, doubt) in asked.items():
                    scale = max(truth, 1e-3) if asking[0].startswith("p") else case.truth.sd
                    row = {"variant": variant, "negligible": _NEGLIGIBLE * scale}
                    yield row | judged(ask(result), truth, doubt)


def summary(rows: list[Row]) -> Iterator[Row]:
    """One row for each variant."""
    whole = [row for row in rows if row["variant"] == "all rules"]
    for variant in VARIANTS:
        own = [row for row in rows if row["variant"] == variant]
        floor = column(own, "negligible")
        with np.errstate(all="ignore"):
            errors, widths = (
                np.log((column(own, name) + floor) / (column(whole, name) + floor))
                for name in ("error", "half_width")
            )
        plain = column(own, "warned") + column(whole, "warned") == 0
        yield {
            "variant": variant,
            "answers": len(own),
            "covered": float(column(own, "covered").mean()),
            "confidently_wrong": int(column(own, "wrong").sum()),
            "warned": int(column(own, "warned").sum()),
            "error": float(np.exp(errors.mean())),
            "width": float(np.exp(widths[plain].mean())),
        }


def main() -> None:
    given = options(__doc__, DEVELOPMENT, replicates=2).parse_args()
    with threadpool_limits(1):
        rows = [
            row
            for name in given.names
            for case in cases(replicates=given.replicates, families=[name], first=len(name) % 2)
            for row in ablated(case)
        ]
    table = list(summary(rows))
    write_table(given.folder / "statistics-ablation.csv", table, digits=3)
    print_table(table)


if __name__ == "__main__":
    main()
