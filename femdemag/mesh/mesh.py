"""A validated mesh of tetrahedra, or of triangles in 2D, with its regions and length unit."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, warn
from ..base.types import Array, FloatArray, IndexArray, Mask
from ..base.units import canonical_unit, metres_per
from ..base.validation import real_array
from . import topology
from .curves import Curves
from .selection import Choice, Selection, chosen_regions, region_number


class Mesh:
    """Nodes, cells and regions, in the order given. The arrays are read-only copies.

    Args:
        points: (n, 3) coordinates in `unit`, or (n, 2) in 2D.
        cells: (m, 4) node numbers from 0, or (m, 3) in 2D. Cells may be inverted.
        regions: (m,) an integer per cell; by default all cells are region 1.
        unit: the length unit, such as "m", "mm", "um" or "nm".
        region_names: name to region number (number to name is accepted too).

    Attributes:
        region_groups: name to region numbers, for groups that span several regions.
        pieces: (m,) a label per cell that changes where M is expected to jump: its region, or a
            part of it such as a layer.
        point_data, cell_data: arrays that came with the mesh, by name.
        selection: what was kept of a larger mesh, or None if nothing was left out.
        curves: the curved edges, or None. Only order 2 follows them; the volumes here do not.
        signed_volumes: (m,) in `unit`, negative where a cell is inverted.
        twins: `topology.face_twins` of the positive cells.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: ArrayLike | None = None,
        unit: str = "m",
        *,
        region_names: Mapping[Any, Any] | None = None,
    ) -> None:
        self.unit = canonical_unit(unit)
        self.unit_assumed = False
        self.points = _frozen(_checked_points(points))
        self.cells = _frozen(_checked_cells(cells, self.points))
        self.regions = _frozen(_checked_regions(regions, len(self.cells)))
        self.region_names = _checked_names(region_names or {}, self.regions)
        self.region_groups: dict[str, tuple[int, ...]] = {}
        self.pieces: IndexArray = self.regions
        self.point_data: dict[str, Array] = {}
        self.cell_data: dict[str, Array] = {}
        self.selection: Selection | None = None
        self.curves: Curves | None = None
        self.signed_volumes = _checked_volumes(self.points, self.cells)
        self.twins = topology.face_twins(self.positive_cells())

    @property
    def dim(self) -> int:
        """3, or 2 for a mesh of triangles."""
        return self.points.shape[1]

    @cached_property
    def volume(self) -> float:
        """The volume in m³; in 2D, the area in m²."""
        return float(self.cell_volumes.sum())

    @property
    def cell_volumes(self) -> FloatArray:
        """(m,) cell volumes in m³; in 2D, areas in m²."""
        return np.abs(self.signed_volumes) * metres_per(self.unit) ** self.dim

    @cached_property
    def node_volumes(self) -> FloatArray:
        """(n,) each node's equal share of the cells around it, in the unit of `cell_volumes`."""
        return _frozen(topology.node_weights(len(self.points), self.cells, self.cell_volumes))

    @cached_property
    def bodies(self) -> IndexArray:
        """(m,) the connected body of each cell, numbered from 1 in the order of their cells."""
        labels = topology.node_bodies(len(self.points), self.cells)[self.cells[:, 0]]
        _, first, compact = np.unique(labels, return_index=True, return_inverse=True)
        return _frozen(np.argsort(np.argsort(first))[compact] + 1)

    @cached_property
    def region_numbers(self) -> list[int]:
        """The numbers of the regions, in rising order."""
        return np.unique(self.regions).tolist()

    @cached_property
    def usable_curves(self) -> Curves | None:
        """`curves`, changed where they would turn a cell inside out.

        Edges inside the magnet or inside a plane face are bent first. Only if that fails do the
        surface and the interfaces change, with a warning.
        """
        if self.curves is None:
            return None
        from .mending import mended  # loads SciPy's solvers

        usable, count = mended(self.points, self.cells, self.bounding_faces(), self.curves)
        if count:
            warn(
                f"{count} of {len(self.curves.edges)} curved edges would turn a cell inside out, "
                "and were left straighter. The error estimates include this; a finer mesh "
                "avoids it."
            )
        return usable

    @property
    def region_labels(self) -> dict[int, str]:
        """Each region's number, with its name or else its number as text."""
        names = {number: name for name, number in reversed(self.region_names.items())}
        return {number: names.get(number, str(number)) for number in self.region_numbers}

    def numbers_of(self, regions: Choice) -> list[int]:
        """The numbers of a region or group, of a list of them or, for None, of all regions."""
        return chosen_regions(
            self.region_numbers, self.region_names, self.region_groups, regions, None
        )

    def cells_of(self, regions: Choice) -> Mask:
        """(m,) a mask of the cells in `regions`."""
        return np.isin(self.regions, self.numbers_of(regions))

    def bounding_faces(self) -> IndexArray:
        """(k, d) the nodes of the faces on the surface and, twice, of those between `pieces`."""
        corners = self.dim + 1
        between = self.pieces[self.twins // corners] != self.pieces.repeat(corners)
        faces = np.flatnonzero((self.twins < 0) | between)
        return topology.face_nodes(self.positive_cells(), faces)

    def positive_cells(self) -> IndexArray:
        """(m, d + 1) the cells, with two corners swapped in those that are inverted."""
        return topology.oriented(self.cells, self.signed_volumes)


def _frozen(array: Array) -> Array:
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array


def _checked_points(points: ArrayLike) -> FloatArray:
    array = real_array(points, "points")
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(
            f"points has shape {array.shape}. Give one row per node: (n, 3), or (n, 2) in 2D."
        )
    return array


def _whole_numbers(values: ArrayLike, what: str) -> IndexArray:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu":
        return values
    array = real_array(values, what)
    if (array != np.round(array)).any() or (np.abs(array) > 2**53).any():
        raise InputError(f"{what} must hold whole numbers.")
    return array.astype(np.int64)


def _checked_cells(cells: ArrayLike, points: FloatArray) -> IndexArray:
    array = _whole_numbers(cells, "cells")
    if array.size == 0:
        raise InputError("The mesh has no tetrahedra (or triangles, in 2D). Mesh the volume first.")
    if array.ndim != 2 or array.shape[1] != points.shape[1] + 1:
        raise InputError(
            f"cells has shape {array.shape}, which does not suit points of shape {points.shape}. "
            "Give (m, 4) tetrahedra with 3D points, or (m, 3) triangles with 2D points; "
            "a surface must be filled with tetrahedra first."
        )
    if array.min() < 0 or array.max() >= len(points):
        raise InputError(
            f"cells refers to nodes {array.min()} to {array.max()}, but there are {len(points)} "
            "points. Number the nodes from 0."
        )
    return array.astype(np.int32)


def _checked_regions(regions: ArrayLike | None, count: int) -> IndexArray:
    if regions is None:
        return np.ones(count, np.int64)
    array = _whole_numbers(regions, "regions")
    if array.shape != (count,):
        raise InputError(f"regions has shape {array.shape}. Give one integer per cell: ({count},).")
    return array.astype(np.int64)


def _checked_names(names: Mapping[Any, Any], regions: IndexArray) -> dict[str, int]:
    if not isinstance(names, Mapping):
        raise InputError("region_names must be a dict from name to region number.")
    pairs = [(a, b) if isinstance(a, str) else (b, a) for a, b in names.items()]
    numbers = np.unique(regions).tolist() if pairs else []
    return {str(name): region_number(number, numbers, {}) for name, number in pairs}


def _checked_volumes(points: FloatArray, cells: IndexArray) -> FloatArray:
    with np.errstate(over="ignore", invalid="ignore"):
        volumes = topology.signed_volumes(points, cells)
        flat = ~(np.abs(volumes) > 1e-14 * topology.longest_edges(points, cells) ** points.shape[1])
    if flat.any():
        raise InputError(
            f"{flat.sum()} cell(s) have zero volume, the first is cell {np.argmax(flat)}. "
            "Remove them or remesh."
        )
    return volumes
