"""An archive's results, fitted again from its runs. None of its code is run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mlcf.campaign.archive import unpacked
from mlcf.campaign.netcdf import read_dataset
from mlcf.campaign.paths import RoundFiles, StudyFiles
from mlcf.campaign.snapshot import REFERENCE, Kind, Snapshot, home_of, read_snapshot, result_path
from mlcf.campaign.stages import fit
from mlcf.campaign.study import fit as study_fit
from mlcf.campaign.study import gather


@dataclass(frozen=True)
class Refit:
    name: str
    kind: Kind
    archived: xr.Dataset
    again: xr.Dataset

    @property
    def shift(self) -> float:
        """The largest change of an estimate, in archived standard errors."""
        change = np.abs(self.again["estimate"].values - self.archived["estimate"].values)
        with np.errstate(divide="ignore"):
            return float(
                np.max(
                    change[change > 0] / self.archived["std_error"].values[change > 0], initial=0
                )
            )


def refit(archive: Path) -> Iterator[Refit]:
    with unpacked(archive) as (folder, manifest):
        name = manifest["name"]
        for kind in manifest["kinds"]:
            snapshot = read_snapshot(folder / home_of(name), kind)
            archived = read_dataset(folder / result_path(name, kind))
            if kind == "estimate":
                again = fit.fitted(
                    snapshot, RoundFiles(snapshot.home / archived.attrs["last_round"])
                )
            else:
                again = _study(snapshot, archived)
            yield Refit(name, kind, archived, again)


def _study(snapshot: Snapshot, archived: xr.Dataset) -> xr.Dataset:
    fits = [study_fit.fitted(snapshot, group) for group in StudyFiles(snapshot).groups()]
    stated = snapshot.campaign.study.reference
    reference: Any
    if stated.python is None and stated.value is None:
        reference = study_fit.fitted(snapshot, REFERENCE)
    else:
        values = np.atleast_1d(archived["reference"].values)
        reference = dict(zip(fits[0][1]["outputs"], values, strict=True))
    return gather.gathered(snapshot, fits, reference)
