"""An archive is one file with a campaign's source, runs, results, versions and checksums.

Its results can be fitted again from its runs, for which none of its code is run.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from mlcf.campaign.identity import fit_code, simulator_files
from mlcf.campaign.paths import RoundFiles, StudyFiles
from mlcf.campaign.snapshot import (
    REFERENCE,
    RESULT_SUFFIX,
    RESULTS,
    Kind,
    Snapshot,
    has_changed,
    home_of,
    read_snapshot,
    result_path,
    results_of,
)
from mlcf.campaign.stages import fitted
from mlcf.campaign.study import stages as study
from mlcf.config.input_kinds import input_kind
from mlcf.core.errors import InputError
from mlcf.planning.goal import ROUNDING
from mlcf.results.curves import bands
from mlcf.results.netcdf import provenance, read_dataset
from mlcf.simulators.sources import function_files
from mlcf.store.files import STAMP, check_stamp, checksum, writing_whole

_MANIFEST = "manifest.json"
_BESIDE_RESULTS = ("report.html", "errors.png", "errors.pdf")
_TRANSIENT = (".lock", ".log", ".partial")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError, OSError)


def write_archive(home: Path, output: Path, source: Path | None = None) -> None:
    """`source` is the campaign file, if not where it was when the campaign last started."""
    folder = results_of(home)
    kinds = [kind for kind in RESULT_SUFFIX if result_path(home.name, kind, folder).is_file()]
    snapshots = [
        snapshot
        for snapshot in (read_snapshot(home, kind, source) for kind in kinds)
        if _is_current(snapshot)
    ]
    if not snapshots:
        raise InputError(
            f"{home.name} has no result that is up to date with its campaign file and simulator."
            " Make one with `mlcf run` or `mlcf study`, and archive it then."
        )
    members, campaign_file = _sources(snapshots)
    results = [result_path(home.name, snapshot.kind, folder) for snapshot in snapshots]
    beside = [folder / f"{home.name}_{suffix}" for suffix in _BESIDE_RESULTS]
    stored = [path for path in sorted(home.rglob("*")) if _is_kept(path.relative_to(home))]
    kept = [path for path in (*results, *beside, *stored) if path.is_file()]
    members |= {(RESULTS / path.relative_to(folder)).as_posix(): path for path in kept}
    manifest = {
        **STAMP,
        "name": home.name,
        "kinds": [snapshot.kind for snapshot in snapshots],
        "campaign_file": campaign_file,
        "versions": json.loads(provenance(snapshots[0].campaign)["versions"]),
        "sha256": {name: checksum(path) for name, path in members.items()},
    }
    with (
        writing_whole(output) as whole,
        zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as file,
    ):
        file.writestr(_MANIFEST, json.dumps(manifest, indent=1))
        for name, path in members.items():
            file.write(path, name)


@contextlib.contextmanager
def unpacked(archive: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Check and unpack an archive, and give its temporary folder and its manifest."""
    if not archive.is_file():
        raise InputError(f"There is no archive {archive}. `mlcf archive` writes one.")
    with tempfile.TemporaryDirectory() as folder:
        with _reading(archive, "it is not a whole zip file"):
            file = zipfile.ZipFile(archive)
        with file:
            with _reading(archive, f"its {_MANIFEST} cannot be read"):
                manifest = json.loads(file.read(_MANIFEST))
                sums = dict(manifest["sha256"])
            manifest = check_stamp(manifest, archive)
            for name, expected in sums.items():
                with _reading(archive, f"{name} is missing or altered"), file.open(name) as member:
                    if hashlib.file_digest(cast(Any, member), "sha256").hexdigest() != expected:
                        raise ValueError(name)
                file.extract(name, folder)
        yield Path(folder), manifest


@contextlib.contextmanager
def _reading(archive: Path, problem: str) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, TypeError):
        raise InputError(
            f"The archive {archive} is damaged: {problem}. Get another copy."
        ) from None


def _is_current(snapshot: Snapshot) -> bool:
    result = read_dataset(result_path(snapshot.name, snapshot.kind, results_of(snapshot.home)))
    same = result.attrs.get("identity") == snapshot.identity
    return same and not has_changed(snapshot, Path(snapshot.source))


def _is_kept(path: Path) -> bool:
    return "scratch" not in path.parts and path.name != "lock" and path.suffix not in _TRANSIENT


def _files_read(snapshot: Snapshot) -> dict[str, Path]:
    """Find the project's files that the runs have read. A hidden one may hold a password."""
    dependencies = snapshot.dependencies()
    records = map(dependencies.record, [snapshot.simulators[0], *snapshot.levels])
    labels = [label for record in records for label in record.files]
    paths = {label: dependencies.path(label) for label in labels if not Path(label).is_absolute()}
    hidden = re.compile(r"(^|/)\.[^./]")
    return {
        label: path for label, path in paths.items() if path.is_file() and not hidden.search(label)
    }


def _sources(snapshots: list[Snapshot]) -> tuple[dict[str, Path], str]:
    """Give the source files by names in the archive that keep relative paths working."""
    source = Path(snapshots[0].source)
    files: dict[str, Path] = {}
    for campaign in (snapshot.campaign for snapshot in snapshots):
        files |= simulator_files(campaign)
        files |= input_kind(campaign).files()
        files |= {
            o.file: campaign.folder / o.file for o in campaign.observations.values() if o.file
        }
        if campaign.study.reference.python:
            files |= function_files(campaign.study.reference.python, campaign.folder)
    for snapshot in snapshots:
        files |= _files_read(snapshot)
    near = {
        path: os.path.normpath(path)
        for path in (source, *files.values())
        if path.is_relative_to(source.parent)
    }
    root = os.path.commonpath([Path(path).parent for path in near.values()])
    names = {path: f"source/{os.path.relpath(normal, root)}" for path, normal in near.items()}
    for label, path in files.items():
        names.setdefault(path, f"installed{os.path.normpath(f'/{label}'.replace('//', '/'))}")
    return {name: path for path, name in names.items()}, names[source]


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
