"""The arrays in a program's result file of netCDF, HDF5 or VTK. Only VTK needs meshio."""

from __future__ import annotations

import contextlib
import importlib.util
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.core.wording import did_you_mean, listing
from mlcf.simulators.protocol import RunError, Spec

VTK, HDF5 = "a VTK file", "a netCDF or HDF5 file"
# Arrays by name, and for some of them the coordinates that the file gives their values.
_Contents = tuple[dict[str, Any], dict[str, Any]]


def missing_reader(result_file: str | None) -> str | None:
    """How to install what a file of this name needs, unless that is there."""
    if Path(result_file or "").suffix.lower() not in (".vtk", ".vtu"):
        return None
    advice = "a VTK file needs meshio. Install it with `pip install meshio`"
    return None if importlib.util.find_spec("meshio") else advice


def read_arrays(path: Path, kind: str, spec: Spec) -> dict[str, Any]:
    """The arrays that the campaign names, and all single numbers.

    If the file has no array of the name that a field is `over`, that field's own coordinates do.
    """
    if kind == VTK and (advice := missing_reader("any.vtu")):
        raise CampaignError(f"{path.name} cannot be read, as {advice}.")
    try:
        arrays, coordinates = _read_vtk(path) if kind == VTK else _read_hdf5(path, spec)
    except Exception as error:
        # Each library has errors of its own for a file that is damaged or cut short.
        reason = str(error) or type(error).__name__
        advice = " Write an unstructured grid (.vtu), or the legacy format (.vtk)." * (kind == VTK)
        raise RunError(
            f"wrote {path.name}, which is {kind} that cannot be read ({reason}).{advice}"
        ) from None
    for name, over in spec.meshes.items():
        if over and over not in arrays and name in coordinates:
            arrays[over] = coordinates[name]
    wanted = [*reversed(spec.lists), *(name.partition("[")[0] for name in spec.outputs or ())]
    if missing := [name for name in wanted if name not in arrays]:
        raise RunError(
            f"wrote no array named {missing[0]!r} to {path.name}, only {listing(arrays)}."
            + did_you_mean(missing[0], list(arrays))
        )
    return {
        name: np.reshape(array, ()) if np.size(array) == 1 else array
        for name, array in arrays.items()
        if name in wanted or np.size(array) == 1
    }


def _read_vtk(path: Path) -> _Contents:
    """A cell's value lies at its centre. A vector's components are `name_x` and so on."""
    import meshio

    legacy = b"<VTKFile" not in path.read_bytes()[:1024]
    with contextlib.redirect_stderr(io.StringIO()):
        mesh = (meshio.vtk if legacy else meshio.vtu).read(str(path))
    arrays, coordinates = dict(mesh.field_data), dict[str, Any]()
    used = 2 if mesh.points.shape[1] == 3 and not mesh.points[:, 2].any() else 3
    points = mesh.points[:, :used].astype(float)
    located = [(name, values, points) for name, values in mesh.point_data.items()]
    if mesh.cell_data:
        # Cells of a lower dimension only mark the boundary.
        top = max(block.dim for block in mesh.cells)
        blocks = [number for number, block in enumerate(mesh.cells) if block.dim == top]
        centres = np.vstack([points[mesh.cells[number].data].mean(axis=1) for number in blocks])
        for name, parts in mesh.cell_data.items():
            located.insert(0, (name, np.concatenate([parts[it] for it in blocks]), centres))
    for name, values, places in located:
        columns = values.reshape(len(places), -1).T
        named = {name: columns[0] if len(columns) == 1 else values}
        if len(columns) in (2, 3):
            named |= {
                f"{name}_{axis}": column for axis, column in zip("xyz", columns, strict=False)
            }
        arrays |= named
        coordinates |= dict.fromkeys(named, places)
    return arrays, coordinates


def _read_hdf5(path: Path, spec: Spec) -> _Contents:
    """An array in a group goes by its path, and by its own name if no other has that."""
    import netCDF4

    named = {*spec.lists, *(name.partition("[")[0] for name in spec.outputs or ())}
    with netCDF4.Dataset(path) as file:
        variables = dict(_variables(file))
        names = [variable.name for variable in variables.values()]
        aliases = {it.name: key for key, it in variables.items() if names.count(it.name) == 1}
        keys = {alias: key for alias, key in aliases.items() if key not in named}
        keys |= {key: key for key in variables if key not in keys.values()}
        arrays, coordinates = {}, {}
        for name, key in keys.items():
            variable = variables[key]
            if name not in named and variable.size != 1:
                arrays[name] = np.empty(0)
                continue
            arrays[name] = np.ma.filled(variable[...].astype(float), np.nan).squeeze()
            dimensions = [it for it in variable.get_dims() if len(it) > 1]
            axes = [it.group().variables.get(it.name) for it in dimensions]
            if name in spec.meshes and axes and all(axis is not None for axis in axes):
                # By custom the dimensions are (z, y, x), unless their names say otherwise.
                grids = np.meshgrid(*(np.asarray(axis[:], float) for axis in axes), indexing="ij")
                coordinates[name] = np.stack(grids[:: 1 if axes[0].name == "x" else -1], axis=-1)
    return arrays, coordinates


def _variables(group: Any) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        if getattr(variable.dtype, "kind", "") in ("f", "i", "u"):
            yield f"{group.path}/{name}".lstrip("/"), variable
    for inner in group.groups.values():
        yield from _variables(inner)
