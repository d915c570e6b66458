"""The induced charges, as a layer on the boundary of each permeable region.

Outside its region such a layer has the field of the induced M. It is the density that the solve
itself used, so it cancels a field as well as the solve did; the charges of M in cells would not.
Two regions that touch each have a layer there, and the force between them follows as across a gap.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.types import FloatArray, IndexArray, Mask
from ..bem.charges import Simplices
from ..fem import bernstein
from ..fem.domain import Domain, weighted_counts
from ..fem.quadrature import simplex_rule
from ..fem.skeleton import Faces
from .elements import Elements


class Swept(NamedTuple):
    """Charges as a (N,) potential `inside` that is zero on the skeleton, and a `load` per hat."""

    inside: FloatArray
    load: FloatArray


class Layers:
    """The faces of a `domain` with these `numbers`, each of which belongs to its inner cell.

    A density on them is (k, b) coefficients of the charge per area.
    """

    def __init__(self, domain: Domain, numbers: IndexArray) -> None:
        self.domain = domain
        self.numbers = numbers
        self.faces = Faces(domain.space, numbers)
        self.areas = np.linalg.norm(self.faces.area_vectors, axis=1)

    def charges(self, density: FloatArray, chosen: Mask | None = None) -> Simplices:
        """The layers of the `chosen` cells, or all."""
        faces = self.faces
        density = density.copy()
        density[faces.curved] = (self._to_flat @ density[faces.curved, :, None])[..., 0]
        points = self.domain.space.controls
        found = Simplices(
            points, faces.dofs, faces.curved, self.domain.dim, self.areas, density[..., None], False
        )
        return found if chosen is None else found.picked(chosen[faces.inner_cells])

    @cached_property
    def _to_flat(self) -> FloatArray:
        """(j, b, b) on each curved face, the projection on the charge per area of the flat one."""
        space = self.domain.space
        curved = self.faces.curved
        hats, weights = simplex_rule(space.dim, 6)
        basis = bernstein.values(hats, space.order)
        elements = bernstein.area_elements(space.controls[self.faces.dofs[curved]], hats)
        stretch = np.linalg.norm(elements, axis=2) / self.areas[curved, None]
        projection = np.linalg.solve(bernstein.mass(space.dim, space.order), basis.T * weights)
        return (projection * stretch[:, None]) @ basis


class Sides:
    """Shares out a density on the skeleton among the regions of some `elements`.

    Attributes:
        layers: their boundaries.
        hats: (k, b) the hat of each function of those.
    """

    def __init__(self, elements: Elements, susceptibilities: FloatArray) -> None:
        self._elements = elements
        ops = elements.operators
        domain = ops.domain
        skeleton = ops.skeleton
        between = skeleton.interfaces
        inner = np.flatnonzero(susceptibilities[skeleton.inner_cells])
        outer = between.start + np.flatnonzero(susceptibilities[skeleton.outer_cells])
        numbers = np.append(skeleton.numbers[inner], domain.twins[skeleton.numbers[outer]])
        self.layers = Layers(domain, numbers)
        faces = np.append(inner, outer)
        matches = self.layers.faces.dofs[:, :, None] == skeleton.dofs[faces, None, :]
        self.hats = np.take_along_axis(ops.space.hats[faces], matches.argmax(axis=2), axis=1)

        # Where two permeable regions touch, the less permeable one keeps its own load, and the
        # other takes what is left of the sum.
        cells = self.layers.faces.inner_cells
        self._regions = np.unique(domain.pieces, return_inverse=True)[1]
        self._shared = np.bincount(faces)[faces] == 2
        ranks = np.lexsort((self._regions[cells], susceptibilities[cells], faces))
        self._weaker = np.zeros(len(faces), bool)
        self._weaker[ranks[self._shared[ranks]][::2]] = True

    def densities(self, M: FloatArray, swept: Swept, total: FloatArray) -> FloatArray:
        """(k, b) the layers of `M` (c, q, d), whose `swept` charges have the `total` density."""
        density = total[self.hats]
        if self._shared.any():
            own = self._elements.operators.density(self._weaker_load(M, swept))[self.hats]
            density[self._weaker] = own[self._weaker]
            stronger = self._shared & ~self._weaker
            density[stronger] -= own[stronger]
        return density

    def on_hats(self, loads: FloatArray) -> FloatArray:
        """The (k, b) `loads` on the layers per hat. Of two in contact, the stronger counts."""
        count = self._elements.operators.space.size
        return weighted_counts(self.hats.ravel(), (loads * ~self._weaker[:, None]).ravel(), count)

    def _weaker_load(self, M: FloatArray, swept: Swept) -> FloatArray:
        """The load per hat of the weaker side of each interface, which keeps its region neutral."""
        elements = self._elements
        surface = elements.operators.space
        regions = self._regions[self.layers.faces.inner_cells, None].repeat(self.hats.shape[1], 1)
        _, first = np.unique(regions.astype(np.int64) * surface.size + self.hats, True)
        regions = regions.ravel()[first]
        hats = self.hats.ravel()[first]
        faces = first // self.hats.shape[1]
        dofs = surface.nodes[hats]
        shared = self._shared[faces]

        load = np.where(shared, self._loads(elements.on_rests, M)[regions, hats], swept.load[hats])
        H = (elements.on_dofs @ swept.inside).reshape(M.shape)
        groups = np.unique(regions * len(swept.inside) + dofs, return_inverse=True)[1]
        left = self._loads(elements.on_dofs, M + H)[regions, dofs]
        left -= weighted_counts(groups, load)[groups]
        masses = shared * surface.masses[hats]
        load += left * masses / (weighted_counts(groups, masses)[groups] + 1e-300)
        return weighted_counts(hats, load * self._weaker[faces], surface.size)

    def _loads(self, gradient: sp.bsr_array, M: FloatArray) -> sp.csr_array:
        """(regions, columns) each region's load on the columns of `gradient`."""
        elements = self._elements
        rows = np.arange(len(M)).repeat(np.diff(gradient.indptr))
        moments = (elements.weights[..., None] * M).reshape(len(M), -1)
        loads = -np.einsum("kj,kj->k", gradient.data[..., 0], moments[rows])
        places = self._regions[elements.cells[rows]], gradient.indices
        return sp.csr_array((loads, places), shape=(self._regions.max() + 1, gradient.shape[1]))
