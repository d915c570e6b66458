"""Find cracks: cells that share nodes and touch, but whose faces do not match.

They come from bricks cut into five tetrahedra without alternating the cut, and from hanging
nodes. Both sides of a crack count as surface, which makes a solve slow and less accurate.
"""

import numpy as np

from ..base.errors import warn
from ..base.types import FloatArray, IndexArray, Mask
from . import topology
from .mesh import Mesh

# Faces lie back to back if the cosine between their normals is below this (26° from opposite),
# which leaves room for the warped face of a distorted brick.
_OPPOSITE = -0.9
# Two normals whose cosines with one direction both exceed this cannot lie back to back.
_ALIGNED = 0.25
# A gap or an overlap below this part of a cell's height is the rounding of a file's numbers.
_ROUNDING = 1e-3
_BATCH = 512  # nodes examined at once; the search ends at the first crack


def check_faces(mesh: Mesh) -> None:
    """Warn if the mesh has a crack."""
    if (cells := first_crack(mesh)) is not None:
        warn(
            f"The faces of cells {cells[0]} and {cells[1]} touch but do not match, so the mesh "
            "has cracks that count as surface: solving is slower and less accurate. Remesh "
            "without hanging nodes. If bricks were cut into tetrahedra, give the bricks "
            "themselves, or cut neighbours along the same diagonal."
        )


def first_crack(mesh: Mesh) -> tuple[int, int] | None:
    """Two cells on either side of a crack, if any. Only the surface is searched, which is quick."""
    surface = _Surface(mesh)
    suspects = surface.folded_nodes()
    for part in topology.chunks(len(suspects), _BATCH):
        if (cells := surface.crack_at(suspects[part])) is not None:
            return cells
    return None


class _Surface:
    """The faces that no second cell shares."""

    def __init__(self, mesh: Mesh) -> None:
        self.points = mesh.points
        faces = np.flatnonzero(mesh.twins < 0)
        self.owners = faces // (mesh.dim + 1)
        self.faces = topology.face_nodes(mesh.positive_cells(), faces)
        self.normals, areas = topology.normals_and_areas(self.points, self.faces)
        self.heights = mesh.dim * np.abs(mesh.signed_volumes[self.owners]) / areas

    def folded_nodes(self) -> IndexArray:
        """The nodes whose faces' normals spread so far that two might lie back to back."""
        corners = np.ascontiguousarray(self.faces.T, np.intp)
        along = np.zeros(corners.shape)
        squared = np.zeros(len(self.points))
        for component in np.ascontiguousarray(self.normals.T):
            total = topology.node_weights(len(self.points), corners.T, component)
            along += total[corners] * component
            squared += total**2
        return np.unique(corners[along <= (_ALIGNED * np.sqrt(squared) + 1e-9)[corners]])

    def crack_at(self, nodes: IndexArray) -> tuple[int, int] | None:
        """Two cells on either side of a crack at one of `nodes`, if there is one."""
        face, corner = np.nonzero(np.isin(self.faces, nodes))
        dim = self.faces.shape[1]
        # Each face is turned to begin with the node in question.
        turned = self.faces[face[:, None], (corner[:, None] + np.arange(dim)) % dim]
        i, j = _equal_pairs(turned[:, 0])
        cosines = np.einsum("ij,ij->i", self.normals[face[i]], self.normals[face[j]])
        facing = (cosines < _OPPOSITE) & (self.owners[face[i]] != self.owners[face[j]])
        i = i[facing]
        j = j[facing]
        found = self._covers(face[i], turned[i], turned[j])
        if dim == 3 and len(i):
            found |= self._crossed(turned[i], turned[j])
        if not found.any():
            return None
        k = np.argmax(found)
        first, second = sorted(self.owners[face[[i[k], j[k]]]].tolist())
        return first, second

    def _covers(self, faces: IndexArray, first: IndexArray, second: IndexArray) -> Mask:
        """Whether `second` lies in the plane of `first` and, at their common node, on it."""
        edges = self._edges(first)
        others = self._edges(second)
        gaps = np.abs(np.einsum("kij,kj->ki", others, self.normals[faces])).max(axis=1)
        # The direction towards the middle of the second face, in the edges of the first.
        basis = np.concatenate([edges, self.normals[faces, None]], axis=1)
        weights = np.linalg.solve(basis.mT, others.mean(axis=1)[..., None])[:, :-1, 0]
        return (gaps < _ROUNDING * self.heights[faces]) & (weights > _ROUNDING).all(axis=1)

    def _edges(self, faces: IndexArray) -> FloatArray:
        return self.points[faces[:, 1:]] - self.points[faces[:, :1]]

    def _crossed(self, first: IndexArray, second: IndexArray) -> Mask:
        """Whether two triangles are halves of one quadrilateral, cut along different diagonals.

        Then all four triangles on its corners are surface, even if it is warped.
        """
        a, b, c = first.T
        d = second[:, 2]
        known = _keys(self.faces, len(self.points))
        halves = np.stack([np.column_stack([a, b, d]), np.column_stack([b, c, d])])
        present = np.isin(_keys(halves, len(self.points)), known).all(axis=0)
        return (second[:, 1] == c) & (d != b) & present


def _keys(triangles: IndexArray, count: int) -> IndexArray:
    """A number for each of (..., 3) triangles that does not depend on the order of its nodes."""
    ordered = np.sort(triangles, axis=-1).astype(np.int64)
    return (ordered[..., 0] * count + ordered[..., 1]) * count + ordered[..., 2]


def _equal_pairs(labels: IndexArray) -> tuple[IndexArray, IndexArray]:
    """All (i, j) with labels[i] == labels[j]."""
    order = np.argsort(labels)
    low = np.searchsorted(labels[order], labels, "left")
    counts = np.searchsorted(labels[order], labels, "right") - low
    i = np.repeat(np.arange(len(labels)), counts)
    return i, order[np.arange(len(i)) - np.repeat(np.cumsum(counts) - counts - low, counts)]
