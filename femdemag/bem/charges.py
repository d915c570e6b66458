"""The charges of the discrete M, on faces and in cells."""

from typing import NamedTuple

import numpy as np

from ..base.types import FloatArray, IndexArray, Mask
from ..fem import bernstein
from ..fem.cell_field import CellField
from ..fem.domain import Domain
from ..fem.quadrature import simplex_rule
from ..fem.skeleton import Faces
from ..mesh import topology


class Simplices(NamedTuple):
    """Faces or cells that carry c densities, each a polynomial.

    On a face, a density is the charge per area of the flat face through the same nodes. For a
    uniform M that is of order 2 exactly, however the face is curved. In a cell it is the charge per
    volume, and linear in space.

    Attributes:
        points: (N, 3) control points, to which the (k, b) `dofs` refer.
        curved: (k,) whether a simplex has a curved edge.
        measures: (k,) the area or volume of the straight simplex through its `corners` nodes.
        density: (k, b, c) coefficients on faces, or (k, d + 1, c) values at the nodes of cells.
    """

    points: FloatArray
    dofs: IndexArray
    curved: Mask
    corners: int
    measures: FloatArray
    density: FloatArray
    are_cells: bool

    @property
    def corner_points(self) -> FloatArray:
        """(k, corners, 3)."""
        return self.points[self.dofs[:, : self.corners]]

    def picked(self, chosen: Mask | IndexArray) -> "Simplices":
        """The `chosen` ones."""
        return self._replace(
            dofs=self.dofs[chosen],
            curved=self.curved[chosen],
            measures=self.measures[chosen],
            density=self.density[chosen],
        )

    def joined(self, other: "Simplices") -> "Simplices":
        """These and the `other` ones, over the same points."""
        return self._replace(
            dofs=np.concatenate([self.dofs, other.dofs]),
            curved=np.concatenate([self.curved, other.curved]),
            measures=np.concatenate([self.measures, other.measures]),
            density=np.concatenate([self.density, other.density]),
        )

    def charged(self) -> "Simplices":
        """Those that carry any charge."""
        return self.picked(np.asarray(self.density.any(axis=(1, 2))))

    def at(self, hats: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(k, q, 3) places and (k, q, c) charge per `measures`, at (q, corners) `hats` or more."""
        controls = self.points[self.dofs]
        x = bernstein.evaluated(controls, hats)
        density = bernstein.evaluated(self.density, hats)
        if self.are_cells and self.curved.any():
            bent = self.curved
            elements = bernstein.volume_elements(
                controls[bent], hats[bent] if hats.ndim > 2 else hats
            )
            linear = _straight_hats(controls[bent, : self.corners], x[bent]) @ self.density[bent]
            density[bent] = linear * (elements / self.measures[bent, None])[..., None]
        return x, density


def face_charges(domain: Domain, M: CellField, chosen: Mask | None = None) -> Simplices:
    """The jumps of M·n, for M on the `chosen` cells alone, or on all.

    The faces point out of a chosen cell.
    """
    corners = domain.dim + 1
    if M.nodal and chosen is None:
        own = domain.surface_faces
        twin = np.full(len(own), -1)
    else:
        mask = np.ones(len(domain.cells), bool) if chosen is None else chosen
        own = np.flatnonzero(mask.repeat(corners))
        twin = domain.twins[own]
        twin = np.where(mask[twin // corners], twin, -1)
        slots = M.slots[:, :corners]
        differ = np.sort(topology.face_nodes(slots, own)) != np.sort(
            topology.face_nodes(slots, twin)
        )
        keep = (twin < 0) | ((own < twin) & differ.any(axis=1))
        own = own[keep]
        twin = twin[keep]
    faces = Faces(domain.space, own)
    jumps = M.values[M.slots.ravel()[faces.inner_places]]
    inner = np.flatnonzero(twin >= 0)
    jumps[inner] -= M.values[M.slots.ravel()[faces.places_in(twin[inner] // corners, inner)]]
    return normal_parts(domain, faces, jumps[:, :, None]).charged()


def normal_parts(domain: Domain, faces: Faces, vectors: FloatArray) -> Simplices:
    """The densities v·n, for c vectors v with the (k, b, c, 3) coefficients `vectors`."""
    points = domain.space.controls
    areas = np.linalg.norm(faces.area_vectors, axis=1)
    density = np.einsum("kbcj,kj->kbc", vectors, faces.area_vectors)
    if faces.curved.any():  # the L² projection on order 2
        hats, weights = simplex_rule(domain.dim, 6)
        basis = bernstein.values(hats, 2)
        elements = bernstein.area_elements(points[faces.dofs[faces.curved]], hats)
        flux = np.einsum("qb,kbcj,kqj->kqc", basis, vectors[faces.curved], elements, optimize=True)
        density[faces.curved] = (
            np.linalg.solve(bernstein.mass(domain.dim, 2), basis.T * weights) @ flux
        )
    density /= areas[:, None, None]
    return Simplices(points, faces.dofs, faces.curved, domain.dim, areas, density, False)


def cell_charges(domain: Domain, M: CellField, chosen: Mask | None = None) -> Simplices:
    """-∇·M in the `chosen` cells, or all. In a curved cell it is projected on linear functions."""
    space = domain.space
    corners = domain.dim + 1
    rho = np.zeros((len(domain.cells), corners if space.order == 2 else 1))
    for axis in range(domain.dim):
        rho -= domain.integrals.corner_gradients(M.values[:, axis].copy(), M.slots)[..., axis]
    curved = np.zeros(len(domain.cells), bool)
    curved[space.curved] = True
    if curved.any():
        controls = space.controls[space.dofs[curved]]
        linear = _straight_hats(controls[:, :corners], controls)
        values = M.values[M.slots[curved]]
        moments = -np.einsum("cabj,cbj->ca", domain.integrals.couplings, values - values[:, :1])
        hats, weights = simplex_rule(corners, 5)
        at_points = bernstein.evaluated(linear, hats)
        weighted = at_points * (weights * bernstein.volume_elements(controls, hats))[..., None]
        gram = weighted.transpose(0, 2, 1) @ at_points
        rho[curved] = np.linalg.solve(gram, linear.transpose(0, 2, 1) @ moments[..., None])[..., 0]
    density = np.broadcast_to(rho[..., None], (len(rho), corners, 1))
    cells = Simplices(space.controls, space.dofs, curved, corners, domain.volumes, density, True)
    charged = np.asarray(rho.any(axis=1))
    return cells.picked(charged if chosen is None else charged & chosen)


def _straight_hats(corners: FloatArray, x: FloatArray) -> FloatArray:
    """(k, q, d + 1) the hats of straight cells with (k, d + 1, 3) `corners` at (k, q, 3) `x`."""
    dim = corners.shape[1] - 1
    edges = (corners[:, 1:] - corners[:, :1])[..., :dim]
    rest = (x - corners[:, :1])[..., :dim] @ np.linalg.inv(edges)
    return np.concatenate([1 - rest.sum(axis=2, keepdims=True), rest], axis=2)
