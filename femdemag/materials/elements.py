"""The unknowns of the equilibrium, and the field that they give in the permeable cells.

The potential has an unknown on each interior dof and on each hat of the skeleton, so its trace may
jump at a crease, and with it the induced charge. In the cells it is continuous, with a mean of the
hats on the skeleton. H is its weak gradient: what the trace exceeds that mean by is lifted into the
cells, as by Bassi and Rebay, J. Comput. Phys. 131 (1997) 267.
"""

from functools import cache, cached_property

import numpy as np
import scipy.sparse as sp

from ..base.types import FloatArray, IndexArray
from ..fem import bernstein
from ..fem.domain import weighted_counts
from ..fem.quadrature import simplex_rule
from ..fem.space import linear_functions
from ..mesh.ordering import morton_order
from ..methods.operators import Operators, Potential


@cache
def law_points(corners: int, order: int) -> tuple[FloatArray, FloatArray]:
    """The (q, corners) Gauss points at which a law is applied, and their (q, corners) polynomials.

    H and the induced M are of the order below the potential's, so these points determine them.
    Each polynomial is given at the corners, and is one at its own point and zero at the others.
    """
    if order == 1:
        return np.full((1, corners), 1 / corners), np.ones((1, corners))
    hats = simplex_rule(corners, 2)[0]
    return hats, np.linalg.inv(hats).T


class Elements:
    """The discretisation for the (m,) largest `susceptibilities` of the cells.

    Attributes:
        cells: (c,) the permeable ones.
        weights: (c, q) the volume that each of their points stands for.
        size: the number of unknowns.
        dofs, hats: (size,) the dof of each unknown, and its hat or -1.
        means: (N, hats) from the hats to the continuous potential on the skeleton.
        gradient: (c q d, size) from the unknowns to H at the points.
    """

    def __init__(self, operators: Operators, susceptibilities: FloatArray) -> None:
        self.operators = operators
        space = operators.domain.space
        surface = operators.space
        self.cells = np.flatnonzero(susceptibilities)
        self._rows = np.full(len(susceptibilities), -1)
        self._rows[self.cells] = np.arange(len(self.cells))
        self.points, self.polynomials = law_points(space.dim + 1, space.order)
        self._coefficients = self.polynomials
        if space.order == 2:
            self._coefficients = bernstein.elevated(self.polynomials)

        beside = self._beside_hats(susceptibilities)
        self.means = self._means(beside)
        used = np.bincount(space.dofs[self.cells].ravel(), minlength=space.size) > 0
        interior = np.flatnonzero(used & ~operators.skeleton.contains)
        hats = np.flatnonzero(beside)
        dofs = np.concatenate([interior, surface.nodes[hats]])
        order = morton_order(space.controls[dofs])
        self.dofs = dofs[order]
        self.hats = np.concatenate([np.full(len(interior), -1), hats])[order]
        self.size = len(dofs)
        self._on_hats = self.hats >= 0
        self.to_hats = _placement(self.hats, surface.size)
        self.to_interior = _placement(np.where(self._on_hats, -1, self.dofs), space.size)
        self.to_dofs = (self.to_interior + self.means @ self.to_hats).tocsr()
        self.to_rests = (self.to_hats - self.to_dofs[surface.nodes]).tocsr()

        self.weights, self.on_dofs = self._cell_gradients()
        self.on_rests = self._lifts()
        self.gradient = self.on_dofs @ _blocked(self.to_dofs)
        self.gradient += self.on_rests @ _blocked(self.to_rests)
        self._transposed = self.gradient.T

    def field(self, x: FloatArray) -> FloatArray:
        """(c, q, d) H at the points, for the (size,) unknowns `x`."""
        return (self.gradient @ x).reshape(*self.weights.shape, -1)

    def load(self, M: FloatArray) -> FloatArray:
        """(size,) the load of the charges of `M` (c, q, d)."""
        return -(self._transposed @ (self.weights[..., None] * M).ravel())

    def stiffness(self, tensors: FloatArray) -> sp.csr_array:
        """∫ H'·T H for the susceptibility T: (c,) numbers, or (c, q, d, d) tensors."""
        gradient = self.gradient
        counts = np.diff(gradient.indptr)
        blocks = gradient.data.reshape(len(gradient.data), self.weights.shape[1], -1)
        if tensors.ndim == 1:
            blocks = blocks * (tensors[:, None] * self.weights).repeat(counts, axis=0)[..., None]
        else:
            weighted = (self.weights[..., None, None] * tensors).repeat(counts, axis=0)
            blocks = np.einsum("kqij,kqj->kqi", weighted, blocks)
        arrays = blocks.reshape(gradient.data.shape), gradient.indices, gradient.indptr
        found = self._transposed @ sp.bsr_array(arrays, shape=gradient.shape)
        return sp.csr_array((found.data.ravel(), found.indices, found.indptr), shape=found.shape)

    def unknowns(self, potential: Potential) -> FloatArray:
        """(size,) those of a `potential`."""
        x = potential.nodal[self.dofs]
        if potential.rest is not None:
            x[self._on_hats] += potential.rest[self.hats[self._on_hats]]
        return x

    @cached_property
    def linear_subspace(self) -> sp.csr_array | None:
        """At order 2, the continuous linear functions, for multigrid."""
        space = self.operators.domain.space
        if space.order == 1:
            return None
        dofs, places = np.unique(self.dofs, return_inverse=True)
        return linear_functions(space.ends[dofs])[places]

    def _beside_hats(self, susceptibilities: FloatArray) -> FloatArray:
        """The larger susceptibility on the two sides of each hat."""
        skeleton = self.operators.skeleton
        larger = susceptibilities[skeleton.inner_cells]
        between = larger[skeleton.interfaces]
        np.maximum(between, susceptibilities[skeleton.outer_cells], out=between)
        beside = np.zeros(self.operators.space.size)
        np.maximum.at(beside, self.operators.space.hats, larger[:, None])
        return beside

    def _means(self, beside: FloatArray) -> sp.csr_array:
        # Weighted by susceptibility, so that steel does not tie the hats of a magnet on it.
        surface = self.operators.space
        count = self.operators.domain.space.size
        permeable = weighted_counts(surface.nodes, beside, count) > 0
        weights = surface.masses * np.where(permeable[surface.nodes], beside, 1.0)
        weights /= weighted_counts(surface.nodes, weights, count)[surface.nodes]
        places = surface.nodes.astype(np.int32), np.arange(surface.size, dtype=np.int32)
        means = sp.csr_array((weights, places), shape=(count, surface.size))
        means.eliminate_zeros()
        return means

    def _cell_gradients(self) -> tuple[FloatArray, sp.bsr_array]:
        """The weights, and -∇ from the dofs to the points. Curved cells take local means of it."""
        domain = self.operators.domain
        space = domain.space
        dim = space.dim
        count = len(self.points)
        corners = space.points[space.cells[self.cells]]
        of_hats = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        slopes = bernstein.slopes(self.points, space.order).transpose(2, 0, 1)
        slopes = (slopes[..., :1] - slopes[..., 1:]).reshape(-1, dim)
        blocks = (slopes @ of_hats).reshape(len(corners), -1, count, dim)
        weights = space.straight_volumes[self.cells, None].repeat(count, axis=1) / count

        among = np.flatnonzero(self._rows[space.curved] >= 0)
        if len(among):
            rows = self._rows[space.curved[among]]
            hats, shares = simplex_rule(dim + 1, 5)
            controls = space.controls[space.dofs[space.curved[among]]]
            elements = bernstein.volume_elements(controls, hats) * shares
            weights[rows] = elements @ hats @ self.polynomials.T
            couplings = domain.integrals.couplings[among][..., :dim]
            moments = np.einsum("qa,cabj->cbqj", self._coefficients, couplings, optimize=True)
            blocks[rows] = -moments / weights[rows, None, :, None]
        columns = space.dofs[self.cells]
        starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
        arrays = blocks.reshape(columns.size, -1, 1), columns.ravel(), starts
        return weights, sp.bsr_array(arrays, shape=(weights.size * dim, space.size))

    def _lifts(self) -> sp.bsr_array:
        """From a function r on the hats to the field whose moments in each cell are -∮ ψ r n."""
        skeleton = self.operators.skeleton
        surface = self.operators.space
        space = self.operators.domain.space
        dim = space.dim
        faces = np.arange(len(skeleton.dofs))
        signs = np.append(np.ones(len(faces)), -np.ones(len(skeleton.outer_cells)))
        faces = np.append(faces, faces[skeleton.interfaces])
        cells, functions = np.divmod(
            np.vstack([skeleton.inner_places, skeleton.outer_places]), space.dofs.shape[1]
        )
        rows = self._rows[cells[:, 0]]
        kept = np.flatnonzero(rows >= 0)
        kept = kept[np.argsort(rows[kept], kind="stable")]
        faces = faces[kept]
        rows = rows[kept]

        hats, shares = simplex_rule(dim, 6)
        basis = bernstein.values(hats, space.order)
        pairs = np.einsum("p,pa,pb->abp", shares, basis, basis)
        masses = pairs.sum(axis=2)[..., None] * skeleton.area_vectors[faces, None, None, :dim]
        curved = skeleton.curved[faces]
        normals = bernstein.area_elements(space.controls[skeleton.dofs[faces[curved]]], hats)
        masses[curved] = pairs @ normals[:, None, :, :dim]
        tests = self._coefficients.T[functions[kept]] / self.weights[rows, None]
        blocks = (-signs[kept, None, None] * tests).transpose(0, 2, 1)[:, None] @ masses
        columns = surface.hats[faces]
        counts = np.bincount(rows, minlength=len(self.cells)) * columns.shape[1]
        starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        arrays = blocks.reshape(columns.size, -1, 1), columns.ravel(), starts
        return sp.bsr_array(arrays, shape=(self.weights.size * dim, surface.size))


def _placement(rows: IndexArray, count: int) -> sp.csr_array:
    """The matrix of `count` rows that puts entry k in `rows[k]`, unless that is negative."""
    columns = np.flatnonzero(rows >= 0).astype(np.int32)
    places = rows[columns].astype(np.int32), columns
    return sp.csr_array((np.ones(len(columns)), places), shape=(count, len(rows)))


def _blocked(matrix: sp.csr_array) -> sp.bsr_array:
    return matrix.tobsr(blocksize=(1, 1))
