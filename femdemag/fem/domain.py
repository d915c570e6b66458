"""The magnet as the numerics see it: centred, scaled to order one and ordered for the cache."""

from functools import cached_property

import numpy as np

from ..base.types import FloatArray, IndexArray, Mask
from ..mesh import topology
from ..mesh.curves import Curves
from ..mesh.mesh import Mesh
from ..mesh.ordering import morton_order
from .cell_integrals import CellIntegrals
from .space import Space


def weighted_counts(labels: IndexArray, values: FloatArray, count: int = 0) -> FloatArray:
    """The sum of those of the (k,) `values` that have each label, for at least `count` labels."""
    return np.asarray(np.bincount(labels, values, count), float)


def sums_by_label(labels: IndexArray, rows: FloatArray, count: int) -> FloatArray:
    """(count, c) the sum of those of the (k, c) `rows` that have each label."""
    return np.column_stack([weighted_counts(labels, column, count) for column in rows.T])


class Domain:
    """A mesh in internal numbering, without unused nodes, with its longest side from -1 to 1.

    Attributes:
        centre, scale: a point of the mesh is `centre + scale * point`.
        points, points3: (n, d), and the same as (n, 3).
        cells: (m, d + 1), all positive.
        nodes, cell_order: the mesh's number of each node and cell.
        swapped: (m,) whether corners 0 and 1 of a cell were swapped to make it positive.
        volumes: (m,) of the cells as if they were straight.
        space: the functions of the chosen `order`, and the curved cells.
        curves: the mesh's curved edges as it was given them, at either order; or None.
        twins: per face, numbered (d + 1) * cell + opposite corner, its other number or -1.
        surface_faces: (k,) numbers of the faces on the surface.
        surface: (k, d) their nodes, facing outward.
    """

    def __init__(self, mesh: Mesh, order: int = 1) -> None:
        self.dim = mesh.dim
        self.mesh_node_count = len(mesh.points)
        corners = self.dim + 1
        used = np.flatnonzero(np.bincount(mesh.cells.ravel()))
        low, high = mesh.points[used].min(axis=0), mesh.points[used].max(axis=0)
        self.centre = (low + high) / 2
        self.scale = float((high - low).max() / 2)
        self.nodes = used[morton_order(mesh.points[used])]
        self.points = (mesh.points[self.nodes] - self.centre) / self.scale

        number = np.zeros(len(mesh.points), np.int32)
        number[self.nodes] = np.arange(len(self.nodes))
        cells = number[mesh.positive_cells()]
        self.cell_order = np.argsort(cells[:, 0], kind="stable").astype(np.int32)
        self.cells = cells[self.cell_order]
        self.regions = mesh.regions[self.cell_order]
        self.pieces = mesh.pieces[self.cell_order]
        volumes = mesh.signed_volumes[self.cell_order]
        self.swapped = volumes < 0
        self.volumes = np.abs(volumes) / self.scale**self.dim

        self.curves = self._own_curves(mesh.curves, number)
        usable = self._own_curves(mesh.usable_curves, number) if order == 2 else None
        self.space = Space(self.points, self.cells, order, usable)
        self.space.straight_volumes = self.volumes
        self.points3 = self.space.controls[: len(self.points)]

        self._mesh_twins = mesh.twins.reshape(-1, corners)
        self.surface_faces = np.flatnonzero((self._mesh_twins < 0)[self.cell_order])
        self.surface = topology.face_nodes(self.cells, self.surface_faces)

    @cached_property
    def twins(self) -> IndexArray:
        corners = self.dim + 1
        twins = self._mesh_twins[self.cell_order].ravel()
        cell = np.argsort(self.cell_order).astype(np.int32)[twins // corners]
        return np.where(twins < 0, -1, corners * cell + twins % corners)

    @cached_property
    def integrals(self) -> CellIntegrals:
        """The integrals of gradients over single cells."""
        return CellIntegrals(self.space)

    def gradients(self, u: FloatArray) -> FloatArray:
        """(m, d + 1, 3) ∇u at the corners of the cells, for (N,) coefficients."""
        space = self.space
        curved = space.curved
        gradients = self.integrals.corner_gradients(u, space.dofs)
        if len(curved):  # the chain rule, from each straight cell to its curved one
            jacobians = np.tile(np.eye(3), (len(curved), self.dim + 1, 1, 1))
            for axis in range(self.dim):
                slopes = self.integrals.corner_gradients(space.controls[:, axis].copy(), space.dofs)
                jacobians[..., axis] = slopes[curved]
            gradients[curved] = np.linalg.solve(jacobians, gradients[curved, ..., None])[..., 0]
        return np.broadcast_to(gradients, (*self.cells.shape, 3))

    def faces_around(self, chosen: Mask) -> IndexArray:
        """(k,) the numbers of the faces that bound the `chosen` cells."""
        if chosen.all():
            return self.surface_faces
        across = chosen[self.twins // (self.dim + 1)] & (self.twins >= 0)
        return np.flatnonzero(chosen.repeat(self.dim + 1) & ~across)

    @cached_property
    def on_surface(self) -> Mask:
        """(n,) whether a node lies on the surface."""
        return np.bincount(self.surface.ravel(), minlength=len(self.points)) > 0

    @cached_property
    def bodies(self) -> IndexArray:
        """(n,) the connected body of each node, numbered from 0."""
        return topology.node_bodies(len(self.points), self.cells)

    @cached_property
    def weights(self) -> FloatArray:
        """(n,) the integral of each node's hat function over the straight cells."""
        return topology.node_weights(len(self.points), self.cells, self.volumes)

    @property
    def resolution(self) -> float:
        """Distances below this are the rounding of the user's coordinates."""
        return max(1e-12, 1e-15 * float(np.abs(self.centre).max()) / self.scale)

    def by_node(self, values: FloatArray) -> FloatArray:
        """(n, ...) `values` in the mesh's own node order, with zeros at its unused nodes."""
        result = np.zeros((self.mesh_node_count, *values.shape[1:]))
        result[self.nodes] = values
        return result

    def by_cell(self, values: FloatArray) -> FloatArray:
        """(m, ...) `values` in the mesh's own cell order."""
        result = np.empty(values.shape)
        result[self.cell_order] = values
        return result

    def scaled(self, points: FloatArray) -> FloatArray:
        """(k, d) points of the mesh's frame in this one."""
        return (points - self.centre) / self.scale

    def unscaled(self, points: FloatArray) -> FloatArray:
        """(k, d) points of the mesh's frame, from (k, 3) points of this one."""
        return self.centre + self.scale * points[:, : self.dim]

    def _own_curves(self, curves: Curves | None, number: IndexArray) -> Curves | None:
        if curves is None:
            return None
        edges = np.sort(number[curves.edges], axis=1)
        order = np.argsort(topology.edge_keys(edges))
        return Curves(edges[order], curves.bulges[order] / self.scale)
