"""The discrete M as it is: its charges, and its value at any point."""

import numpy as np

from .. import topology
from ..checks import Array
from ..compiled import kernel, thread_map
from ..fem.derivatives import CellField, cell_charges, hat_slopes
from ..fem.domain import Domain, padded
from ..vectors import dot, minus, plus, row
from .elements import subtended
from .tree import MAX_DEPTH, Tree, build_tree, cluster_maxima, within_reach
from .treecode import Sources, cell_face


def charges(
    domain: Domain, M: CellField, chosen: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """Faces (k, d), σ at their corners, cells and ρ: the charges of M on the `chosen` cells alone.

    `chosen` is a mask over the cells; None is all. Faces point out of a chosen cell.
    """
    corners = domain.dim + 1
    mask = np.ones(len(domain.cells), bool) if chosen is None else chosen
    if M.nodal and chosen is None:
        own, twin = domain.surface_faces, np.full(len(domain.surface_faces), -1)
    else:
        own = np.flatnonzero(mask.repeat(corners))
        twin = domain.twins[own]
        twin = np.where(mask[twin // corners], twin, -1)
        # Where two cells use the same values at their face, M has no jump.
        shared = (
            np.sort(topology.face_nodes(M.slots, own)),
            np.sort(topology.face_nodes(M.slots, twin)),
        )
        keep = (twin < 0) | ((own < twin) & (shared[0] != shared[1]).any(axis=1))
        own, twin = own[keep], twin[keep]
    faces = topology.face_nodes(domain.cells, own)
    jump = M.values[topology.face_nodes(M.slots, own)]
    inner = twin >= 0
    beyond = twin[inner] // corners
    corner = (domain.cells[beyond, None, :] == faces[inner, :, None]).argmax(axis=2)
    jump[inner] -= M.values[M.slots[beyond[:, None], corner]]
    normals = padded(topology.area_vectors(domain.points, faces))
    sigma = np.einsum("kcj,kj->kc", jump, normals) / np.linalg.norm(normals, axis=1)[:, None]
    cells = domain.cells[mask]
    return faces, sigma, cells, cell_charges(domain.points3, cells, M.values, M.slots[mask])


def sources(domain: Domain, M: CellField, chosen: Array | None = None) -> Sources:
    """What gives u and H of M on the `chosen` cells at any point."""
    return Sources(domain.points3, *charges(domain, M, chosen), domain.resolution)


class Sampler:
    """M at any points: zero outside, and the mean over all directions where it jumps."""

    def __init__(self, domain: Domain, M: CellField) -> None:
        self._domain, self._M = domain, M
        self._centres = np.sum([domain.points3[nodes] for nodes in domain.cells.T], axis=0)
        self._centres /= domain.dim + 1
        self._reach = 0.76 * topology.longest_edges(domain.points, domain.cells) + domain.resolution
        self._tree = build_tree(self._centres, 16)
        self._cluster_reach = cluster_maxima(self._tree, self._reach)

    def at(self, x: Array) -> Array:
        """(k, 3) M at points (k, 3)."""
        domain, result = self._domain, np.zeros(x.shape)

        def fill(part: slice) -> None:
            _sample(
                domain.points3, domain.cells, self._M.values, self._M.slots, self._tree,
                self._centres, self._reach, self._cluster_reach, x[part], domain.resolution,
                result[part],
            )  # fmt: skip

        thread_map(fill, topology.chunks(len(x), 4096))
        return result


@kernel
def _sample(
    points: Array, cells: Array, values: Array, slots: Array, tree: Tree, centres: Array,
    reach: Array, cluster_reach: Array, x: Array, tiny: float, result: Array,
) -> None:  # fmt: skip
    corners = cells.shape[1]
    stack, found = np.empty(MAX_DEPTH, np.int64), np.empty(len(cells) + 1, np.int64)
    for p in range(len(x)):
        point = row(x, p)
        for c in found[
            : within_reach(tree, centres, reach, cluster_reach, x[p], 0.0, stack, found)
        ]:
            slopes, arm = hat_slopes(points, cells, c), minus(point, row(centres, c))
            value, inside = (0.0, 0.0, 0.0), True
            for k in range(corners):
                hat = 1 / corners + dot(slopes[k], arm)
                inside &= hat >= 0 or hat**2 <= 4 * tiny**2 * dot(slopes[k], slopes[k])
                value = plus(value, hat, row(values, slots[c, k]))
            for k in range(corners if inside else 0):
                share = -subtended(cell_face(points, cells, c, k), point, tiny)
                for axis in range(3):
                    result[p, axis] += share * value[axis]
