"""An archive's results, fitted again from its runs. None of its code is run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcf.campaign.archive import unpacked
from mlcf.campaign.identity import fit_code
from mlcf.campaign.paths import RoundFiles, StudyFiles
from mlcf.campaign.snapshot import REFERENCE, Kind, Snapshot, home_of, read_snapshot, result_path
from mlcf.campaign.stages import fitted
from mlcf.campaign.study import stages as study
from mlcf.planning.goal import ROUNDING
from mlcf.results.netcdf import read_dataset

_COMPARED = ("estimate", "std_error")


@dataclass(frozen=True)
class Refit:
    """`same_code` says whether the archived result was fitted by the code that is installed."""

    name: str
    kind: Kind
    archived: xr.Dataset
    again: xr.Dataset
    same_code: bool

    @property
    def shift(self) -> float:
        """The largest change of an estimate or of its standard error, in archived ones."""
        old, new = self.archived, self.again
        with np.errstate(divide="ignore", invalid="ignore"):
            changes = np.fmax(*(abs(_of(new, it) - _of(old, it)) for it in _COMPARED))
            return float(np.nanmax(changes / _of(old, "std_error"), initial=0))

    @property
    def disagreements(self) -> int:
        """How many of the new intervals do not meet the archived ones."""
        old, new = self.archived, self.again
        gaps = np.maximum(*(_of(a, "lower") - _of(b, "upper") for a, b in ((old, new), (new, old))))
        return int((gaps > ROUNDING * abs(_of(old, "estimate"))).sum())


def _of(dataset: xr.Dataset, figure: str) -> Any:
    """The outputs' figure, and then that at each place of the curves and fields."""
    from mlcf.results.curves import bands

    places = (band[figure.replace("estimate", "mean")] for band in bands(dataset))
    return np.concatenate([dataset[figure].values, *places])


def refit(archive: Path) -> Iterator[Refit]:
    with unpacked(archive) as (folder, manifest):
        name, source = manifest["name"], folder / manifest["campaign_file"]
        for kind in manifest["kinds"]:
            snapshot = read_snapshot(folder / home_of(name), kind, source)
            archived = read_dataset(folder / result_path(name, kind))
            if kind == "estimate":
                again = fitted(snapshot, RoundFiles(snapshot.home / archived.attrs["last_round"]))
            else:
                again = _study(snapshot, archived)
            yield Refit(name, kind, archived, again, snapshot.fit_code == fit_code())


def _study(snapshot: Snapshot, archived: xr.Dataset) -> xr.Dataset:
    fits = [study.fitted(snapshot, group) for group in StudyFiles(snapshot).groups()]
    stated = snapshot.campaign.study.reference
    reference: Any
    if stated.python is None and stated.value is None:
        reference = study.fitted(snapshot, REFERENCE)
    else:
        values = np.atleast_1d(archived["reference"].values)
        reference = dict(zip(fits[0][1]["outputs"], values, strict=True))
    return study.gathered(snapshot, fits, reference)
