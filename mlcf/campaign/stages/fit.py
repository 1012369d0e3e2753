"""A campaign's result, from the runs of its last round."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from mlcf.campaign.fitting import fit_campaign
from mlcf.campaign.netcdf import write_dataset
from mlcf.campaign.paths import RoundFiles
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import MAIN, Snapshot, read_snapshot
from mlcf.campaign.state import read_state
from mlcf.campaign.statistics import with_overview
from mlcf.store.files import read_plan


def fit(home: Path, output: Path, last_plan: str) -> None:
    last = RoundFiles(Path(last_plan).parent)
    write_dataset(fitted(read_snapshot(home, "estimate"), last), output)


def fitted(snapshot: Snapshot, last: RoundFiles) -> xr.Dataset:
    state = read_state(last.planned)
    reading = RunStore(snapshot, MAIN).read_whole(state.applied(snapshot))
    result, dataset = fit_campaign(snapshot, state, reading, read_plan(last.plan))
    dataset = with_overview(dataset, result)
    return dataset.assign_attrs(last_round=last.folder.relative_to(snapshot.home).as_posix())
