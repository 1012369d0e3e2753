"""A field's figures on its nodes: as pictures for the page, and as a .vtu file for ParaView."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from mlcf.core.runs import TINY, Floats, Integers
from mlcf.curves.grids import Stencils, for_search, varying_axes
from mlcf.results.charts import Chart

# By the number of corners: VTK's vertex, line, triangle and tetrahedron.
_CELL_TYPES = {1: 1, 2: 3, 3: 5, 4: 10}
_VTK_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
# Joining more nodes than this in three dimensions takes too long, so they stay points.
_MOST_JOINED = 30_000
# A cell spans a hole if an edge is this much longer than its corners' neighbours are far,
# and if that ratio also lies so many interquartile ranges above those of the other cells.
_LONGEST_EDGE, _FAR_OUT = 1.3, 4
# A domain that is more slender than this is stretched in a picture.
_MOST_SLENDER = 5


def cells_between(nodes: Floats) -> Integers:
    """The Delaunay cells of (m, d) nodes, without those across a hole or a bay of the domain."""
    from scipy.spatial import Delaunay, KDTree, QhullError

    points = np.arange(len(nodes))[:, None]
    nodes = (nodes - nodes[0])[:, varying_axes(nodes)]
    d = nodes.shape[1]
    if d < 2 or len(nodes) <= d or (d > 2 and len(nodes) > _MOST_JOINED):
        return points
    count = min(6 * (d - 1) + 1, len(nodes))
    nodes = for_search(nodes / np.ptp(nodes), nodes[:0], min(2 * count, len(nodes)))[0]
    try:
        cells = Delaunay(nodes).simplices.astype(np.int64)
    except QhullError:
        return points
    spacing = KDTree(nodes).query(nodes, [count])[0][cells, 0].max(axis=1)
    first, second = np.triu_indices(d + 1, 1)
    edges = nodes[cells[:, second]] - nodes[cells[:, first]]
    longest, volumes = np.linalg.norm(edges, axis=2).max(axis=1), np.linalg.det(edges[:, :d])
    # VTK wants the corners in the order that gives a positive volume.
    cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
    lower, upper = np.quantile(stretch := longest / np.maximum(spacing, TINY), [0.25, 0.75])
    kept = stretch <= max(_LONGEST_EDGE, upper + _FAR_OUT * (upper - lower))
    kept &= np.abs(volumes) > 1e-9 * longest**d
    return cells[kept] if kept.any() else points


def as_vtu(nodes: Floats, figures: Mapping[str, Floats]) -> bytes:
    """An unstructured grid in VTK's XML format, with each of the (m,) figures as point data."""

    def array(name: str, values: NDArray[Any], components: int = 1) -> str:
        content = np.ascontiguousarray(values).tobytes()
        text = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
        label = quoteattr("".join(letter if letter.isprintable() else " " for letter in name))
        width = f' NumberOfComponents="{components}"' * (components > 1)
        kind = _VTK_TYPES[values.dtype.str]
        return f'<DataArray type="{kind}" Name={label}{width} format="binary">{text}</DataArray>'

    cells = cells_between(nodes)
    count, corners = cells.shape
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"'
        ' header_type="UInt64"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{len(nodes)}" NumberOfCells="{count}"><Points>',
        array("Points", np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1]))), 3),
        "</Points><Cells>",
        array("connectivity", cells),
        array("offsets", corners * np.arange(1, count + 1)),
        array("types", np.full(count, _CELL_TYPES[corners], dtype=np.uint8)),
        '</Cells><PointData Scalars="mean">',
        *(array(name, values) for name, values in figures.items()),
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    return "\n".join(lines).encode()


class Map:
    """It draws figures on (m, d) nodes. A solid is cut across its last axes, through one `node`.

    The nodes of a bare array are its `indices`, and its rows go down the picture.
    """

    def __init__(self, nodes: Floats, node: int, *, indices: bool) -> None:
        from scipy.spatial import KDTree

        names = [f"index {j + 1}" for j in range(nodes.shape[1])] if indices else "xyz"
        order = np.argsort(~varying_axes(nodes), kind="stable")
        shown, cut = order[1::-1] if indices else order[:2], order[2 : varying_axes(nodes).sum()]
        self._labels, self._indices = [names[axis] for axis in shown], indices
        self._rows, self._stencils = np.arange(len(nodes)), None
        places = ", ".join(f"{names[axis]} = {nodes[node, axis]:.4g}" for axis in cut)
        self._remark = f" This is a cut at {places}." if places else ""
        if len(cut):
            apart = np.abs(nodes[:, cut] - nodes[node, cut]).max(axis=1)
            self._rows = np.flatnonzero(apart <= 1e-9 * apart.max())
            # Unless many nodes lie in the plane, those near it are moved there.
            if not indices and len(self._rows) < len(nodes) ** (2 / 3) / 4:
                spacing = KDTree(nodes).query(nodes, [min(4, len(nodes))])[0][:, 0]
                self._rows = np.flatnonzero(apart <= spacing)
                plane = nodes[self._rows]
                plane[:, cut] = nodes[node, cut]
                self._stencils = Stencils(nodes, plane)
        self._at = nodes[self._rows][:, shown]
        self._cells = cells_between(self._at)

    def chart(self, values: Floats, label: str, caption: str, colours: str = "viridis") -> Chart:
        """A picture of finite (m,) values, with a colour bar."""
        from matplotlib.figure import Figure
        from matplotlib.tri import Triangulation

        if self._stencils is None:
            values = values[self._rows]
        else:
            values = self._stencils.read(values).clip(values.min(), values.max())
        figure = Figure(figsize=(4.3, 3.3), dpi=130)
        axes = figure.subplots()
        if self._cells.shape[1] == 3:
            mesh = Triangulation(self._at[:, 0], self._at[:, 1], self._cells)
            drawn: Any = axes.tripcolor(mesh, values, shading="gouraud", cmap=colours)
        else:
            drawn = axes.scatter(self._at[:, 0], self._at[:, 1], c=values, cmap=colours)
        extent = np.ptp(self._at, axis=0)
        if extent.max() <= _MOST_SLENDER * extent.min():
            axes.set_aspect("equal")
        axes.margins(0)
        axes.set(xlabel=self._labels[0], ylabel=self._labels[1])
        axes.yaxis.set_inverted(self._indices)
        figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1))).set_label(
            label[:40], parse_math=False
        )
        picture = io.BytesIO()
        figure.savefig(picture, format="png", bbox_inches="tight", metadata={"Software": None})
        encoded = base64.b64encode(picture.getvalue()).decode()
        return Chart(f"data:image/png;base64,{encoded}", caption + self._remark)
