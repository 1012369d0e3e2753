"""A result's curves, as JSON and as a few lines for the terminal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlcf.results.numbers import rounded_interval, with_unit

if TYPE_CHECKING:
    import xarray as xr

    from mlcf.core.runs import Floats

_PLACES_SHOWN = 6


@dataclass(frozen=True)
class Band:
    """A curve of the dataset. `runs` is (examples, places), with NaN for those that it lacks."""

    name: str
    over: str
    unit: str
    over_unit: str
    at: Floats
    mean: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    runs: Floats

    @property
    def axis(self) -> str:
        return with_unit(self.over or "place", self.over_unit)

    def table(self) -> list[list[str]]:
        """Some of its places, from end to end."""
        count = len(self.at)
        shown = np.linspace(0, count - 1, min(count, _PLACES_SHOWN)).round().astype(int).tolist()
        title = f"{with_unit(self.name, self.unit)} at {self.axis}"
        rows = [
            [title + f", {len(shown)} of {count:,}" * (len(shown) < count), "mean", "95% interval"]
        ]
        for j in shown:
            mean, lower, upper = rounded_interval(self.mean[j], self.lower[j], self.upper[j])
            ends = f"{lower} to {upper}" if math.isfinite(self.upper[j]) else "unbounded"
            rows.append([f"{self.at[j]:.6g}", mean, ends])
        return rows


def bands(dataset: xr.Dataset) -> list[Band]:
    if "curve" not in dataset.dims:
        return []
    ends = np.cumsum(dataset["curve_places"].values)[:-1]
    words = [dataset[f"curve{key}"].values for key in ("", "_over", "_unit", "_over_unit")]
    keys = "at", "mean", "std_error", "lower", "upper", "runs"
    figures = [np.split(dataset[f"curve_{key}"].values, ends, axis=-1) for key in keys]
    return [Band(*own) for own in zip(*words, *figures, strict=True)]


def single_outputs(dataset: xr.Dataset) -> xr.Dataset:
    """Without the outputs that are only a point of a curve."""
    return (
        dataset.isel(output=dataset["point_of"].values == "") if "point_of" in dataset else dataset
    )


def curves_json(dataset: xr.Dataset) -> dict[str, Any]:
    """The key `curves`, where the result has any."""
    found = {
        band.name: {
            key: [it if math.isfinite(it) else None for it in getattr(band, key).tolist()]
            for key in ("at", "mean", "lower", "upper", "std_error")
        }
        for band in bands(dataset)
    }
    return {"curves": found} if found else {}
