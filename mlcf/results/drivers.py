"""For the report: which inputs matter to an output, and how."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mlcf.results.charts import Chart
from mlcf.results.outcome_charts import effects

if TYPE_CHECKING:
    import xarray as xr

_MOST_INPUTS = 10


@dataclass(frozen=True)
class Share:
    """An input's first-order and total Sobol index, and the interval of the second."""

    name: str
    first: float
    total: float
    lower: float
    upper: float

    @property
    def alone_of_total(self) -> float:
        return min(self.first / self.total, 1) if self.total > 0 else 0


@dataclass(frozen=True)
class Drivers:
    """`shares` are the largest, and `others` counts the inputs that are left out."""

    output: str
    shares: list[Share]
    others: int
    effects: list[Chart]


def drivers(dataset: xr.Dataset, charted: Sequence[int]) -> list[Drivers]:
    """Of these outputs, and of those whose indices were asked for, which are the more precise."""
    names = dataset["output"].values.tolist()
    indices = {names[it]: dataset["indices"].values[it] for it in charted if "indices" in dataset}
    if "sensitivities" in dataset:
        asked = (dataset[key].values for key in ("sensitivity_output", "sensitivities"))
        indices |= dict(zip(*asked, strict=True))
    found = []
    for name, (first, total) in indices.items():
        result, inputs = dataset.isel(output=names.index(name)), dataset["input"].values.tolist()
        shares = [
            Share(inputs[j], first[0, j], *total[[0, 2, 3], j])
            for j in np.argsort(-total[0], kind="stable")
            if np.isfinite(total[0, j])
        ]
        if any(share.total > 0 for share in shares):
            others = max(len(shares) - _MOST_INPUTS, 0)
            found.append(Drivers(name, shares[:_MOST_INPUTS], others, effects(result)))
    return found
