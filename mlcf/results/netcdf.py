"""Result files: what they say of their origin, and how they are written and read."""

from __future__ import annotations

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from mlcf import __version__
from mlcf.config.input_kinds import input_kind
from mlcf.core.errors import InputError
from mlcf.store.files import write_whole

if TYPE_CHECKING:
    from mlcf.config.keys import Campaign

FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "xarray", "snakemake")


def provenance(campaign: Campaign) -> dict[str, Any]:
    """The attributes that every result file has. `config` and `versions` are JSON."""
    packages = [*_PACKAGES, *input_kind(campaign).packages]
    versions = {"mlcf": __version__, "python": platform.python_version()}
    versions |= {package: metadata.version(package) for package in packages}
    return {
        "format_version": FORMAT_VERSION,
        "config": campaign.model_dump_json(exclude_defaults=True),
        # netCDF's integers end at 64 bits, and a seed need not.
        "seed": campaign.seed if campaign.seed < 2**63 else str(campaign.seed),
        "versions": json.dumps(versions),
    }


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Write the whole file or none of it.

    The file is built in memory, so HDF5 takes no lock on a shared disk, and a full disk is an
    ordinary `OSError`.
    """
    write_whole(path, bytes(dataset.to_netcdf(engine="netcdf4")))


def read_dataset(path: Path) -> xr.Dataset:
    """Load a result file, and refuse one of another format."""
    try:
        dataset = xr.load_dataset(path.read_bytes(), engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a result file: {error}") from error
    version = dataset.attrs.get("format_version")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this mlcf reads version {FORMAT_VERSION}. "
            "Delete the file and make it again, or use the mlcf that wrote it."
        )
    return dataset
