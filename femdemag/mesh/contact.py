"""Bodies that meet: join those that touch with duplicate nodes, report those that overlap."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..base.errors import InputError, warn
from ..base.types import FloatArray, IndexArray, Mask
from . import boxes, topology
from .mesh import Mesh

_SKIN = 1e-3  # part of a cell's height; a thinner overlap is the rounding of a file's numbers
_SMOOTH = np.radians(50)  # faces that meet at less than this may stand for a curved surface


def contact_nodes(points: FloatArray, cells: IndexArray) -> IndexArray | None:
    """(n,) for each node the node that replaces it when coincident faces are joined.

    None if there are no such faces.
    """
    from scipy.spatial import KDTree

    count = len(points)
    edges = np.linalg.norm(points[cells[:, 1]] - points[cells[:, 0]], axis=1)
    reach = min(1e-6 * np.ptp(points, axis=0).max(), 1e-3 * edges.min())
    pairs = KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    if not len(pairs):
        return None
    place = topology.components(count, pairs[:, 0], pairs[:, 1])
    faces = cells[:, topology.FACES[cells.shape[1]]].reshape(-1, points.shape[1])
    faces = faces[(np.bincount(place) > 1)[place][faces].all(axis=1)]
    faces = np.take_along_axis(faces, np.argsort(place[faces], axis=1), axis=1)
    faces = faces[np.lexsort(place[faces].T)]
    same = (place[faces[1:]] == place[faces[:-1]]).all(axis=1)
    label = topology.components(count, faces[1:][same].ravel(), faces[:-1][same].ravel())
    first = np.unique(label, return_index=True)[1]
    return first[label] if len(first) < count else None


def check_overlaps(mesh: Mesh) -> None:
    """Raise if two bodies share volume; only warn if faceting of a curved contact explains it."""
    count, label = _cell_bodies(mesh.twins, mesh.dim + 1)
    if count == 1:
        return
    cells = mesh.positive_cells()
    members = np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
    exposed = mesh.twins.reshape(cells.shape) < 0
    bodies = [_Body(mesh.points, cells[own], exposed[own]) for own in members]
    extents = np.array([body.extent for body in bodies])
    slivers = None
    for batch in boxes.meeting_pairs(extents, extents):
        for i, j in zip(*batch, strict=True):
            if i == j or not bodies[i].enters(bodies[j]):
                continue
            first, second = (_cell_label(mesh, members[k][0]) for k in (i, j))
            which = f"The bodies of {first} and of {second}"
            if bodies[i].enters_deeply(bodies[j]):
                raise InputError(
                    f"{which} overlap, so their common volume would count twice. Move them "
                    "apart, exclude one, or unite or fragment them before meshing."
                )
            slivers = which
    if slivers:
        warn(
            f"{slivers} overlap in thin slivers, as meshes that do not match on a curved contact "
            "do. The slivers count twice; fragment the solids before meshing to avoid them."
        )


def _cell_label(mesh: Mesh, cell: int) -> str:
    number = mesh.regions[cell]
    names = [f", {name!r}" for name, own in mesh.region_names.items() if own == number]
    return f"cell {cell} (region {number}{''.join(names[:1])})"


def _cell_bodies(twins: IndexArray, corners: int) -> tuple[int, IndexArray]:
    """The number of bodies whose cells are linked by faces, and (m,) the body of each cell."""
    shared = twins >= 0
    starts = np.zeros(len(twins) // corners + 1, np.int32)
    starts[1:] = np.cumsum(shared)[corners - 1 :: corners]
    graph = csr_array(
        (np.ones(starts[-1]), twins[shared] // corners, starts), shape=(len(starts) - 1,) * 2
    )
    # The graph is symmetric already; "strong" spares SciPy its transpose.
    return connected_components(graph, connection="strong")


class _Body:
    """One body, probed by points and segments that lie just under its surface."""

    def __init__(self, points: FloatArray, cells: IndexArray, exposed: Mask) -> None:
        self.points = points
        self.cells = cells
        faces = np.flatnonzero(exposed)
        self.faces = topology.face_nodes(cells, faces)
        self.apexes = points[cells.ravel()[faces]]
        self.extent = boxes.bounds(points[self.faces.reshape(1, -1)])[0]

    def enters(self, other: "_Body") -> bool:
        """Whether any of this body's skin lies inside `other`."""
        corners = self.points[self.faces]
        near = boxes.meet(boxes.bounds(corners), other.extent)
        corners, apexes = corners[near], self.apexes[near, None]
        corners += 0.1 * (corners.mean(axis=1, keepdims=True) - corners)
        corners += _SKIN * (apexes - corners)
        ends = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2)
        return bool(other.holds(ends.reshape(-1, 2, ends.shape[-1])).any())

    def enters_deeply(self, other: "_Body") -> bool:
        """Given that it enters `other`: whether it does so by more than faceting explains."""
        depth = max(self.sagitta(), other.sagitta())
        centres = self.points[self.faces].mean(axis=1)
        inward = self.apexes - centres
        part = depth / np.abs(np.einsum("ij,ij->i", inward, self.normals()))
        if part.max() < _SKIN:
            return True
        probes = centres + np.clip(part, _SKIN, 0.5)[:, None] * inward
        inside = other.holds(np.stack([probes, probes], axis=1))
        return bool(inside[part <= 0.5].any() or inside.mean() > 0.75)

    def normals(self) -> FloatArray:
        """(k, d) outward unit normals of the surface."""
        return topology.normals_and_areas(self.points, self.faces)[0]

    def sagitta(self) -> float:
        """A bound on the distance between the flat faces and the curved surface they stand for."""
        corners = self.faces.shape[1]
        rims = np.concatenate([np.delete(self.faces, k, axis=1) for k in range(corners)])
        rims.sort(axis=1)
        order = np.lexsort(rims.T)
        same = (rims[order[1:]] == rims[order[:-1]]).all(axis=1)
        first, second = order[1:][same] % len(self.faces), order[:-1][same] % len(self.faces)
        normals, lengths = self.normals(), topology.longest_edges(self.points, self.faces)
        bend = np.linalg.norm(normals[first] - normals[second], axis=1)
        sag = bend * np.maximum(lengths[first], lengths[second]) / 4
        return float(sag[bend < _SMOOTH].max(initial=0.0))

    def holds(self, segments: FloatArray) -> Mask:
        """(k,) whether any part of each of the (k, 2, d) segments lies in this body."""
        found = np.zeros(len(segments), bool)
        spans = boxes.bounds(segments)
        near = np.flatnonzero(boxes.meet(spans, self.extent))
        if not len(near):
            return found
        corners = self.points[self.cells]
        reach = boxes.bounds(segments[near].reshape(1, -1, segments.shape[2]))[0]
        corners = corners[boxes.meet(boxes.bounds(corners), reach)]
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        for i, j in boxes.meeting_pairs(spans[near], boxes.bounds(corners)):
            local = (segments[near[i]] - corners[j, :1]) @ inverse[j]
            weights = np.concatenate([local, 1 - local.sum(axis=2, keepdims=True)], axis=2)
            # Clip each segment to where all its barycentric weights are positive.
            start, end = weights[:, 0] + 1e-9, weights[:, 1] + 1e-9
            zero = start / np.where(start == end, 1, start - end)
            enter = np.where(start < 0, zero, 0).max(axis=1)
            leave = np.where(end < 0, zero, 1).min(axis=1)
            outside = ((start < 0) & (end < 0)).any(axis=1)
            found[near[i[~outside & (enter <= leave)]]] = True
        return found
