"""The faces on which M may carry a surface charge: the surface, and the interfaces of regions."""

from typing import NamedTuple

import numpy as np

from ..base.compilation import helper, kernel
from ..base.types import FloatArray, Index, IndexArray
from ..base.vectors import Vector, dot, plus, row, times
from ..mesh import topology
from . import bernstein
from .domain import Domain
from .quadrature import simplex_rule
from .space import Space, padded


def interface_faces(domain: Domain) -> IndexArray:
    """The numbers of the faces between two regions, each seen from the lower region."""
    if (domain.pieces == domain.pieces[0]).all():
        return np.empty(0, np.int64)
    regions = domain.pieces.repeat(domain.dim + 1)
    return np.flatnonzero((domain.twins >= 0) & (regions < regions[domain.twins]))


class _Tables(NamedTuple):
    """∫ φi φj n dS: on a flat face a mass matrix times its area vector, on a curved one stored."""

    area_vectors: FloatArray
    mass: FloatArray
    curved: IndexArray  # (k,) the row of a face in `matrices`, or -1
    matrices: FloatArray  # (c, b · b, 3)


class Faces:
    """The faces of a `space` with these `numbers`, (d + 1) * cell + opposite corner.

    Each points out of its *inner* cell. The functions of all cells have *places*, which are
    numbered b * cell + function.

    Attributes:
        dofs: (k, b) those of each face; `faces` (k, d) are its nodes.
        area_vectors: (k, 3) normal times area, as if the face were flat.
        curved: (k,) whether it has a curved edge.
        inner_places: (k, b) the inner cell's function for each of the face's.
    """

    def __init__(self, space: Space, numbers: IndexArray) -> None:
        self._space = space
        self.numbers = numbers
        dim = space.dim
        self.inner_cells, sides = np.divmod(numbers, dim + 1)
        functions = bernstein.face_functions(dim + 1, space.order)[sides]
        self.inner_places = space.dofs.shape[1] * self.inner_cells[:, None] + functions
        self.dofs = space.dofs.ravel()[self.inner_places]
        self.faces = np.ascontiguousarray(self.dofs[:, :dim])
        self.area_vectors = padded(topology.area_vectors(space.points, self.faces))
        self.curved = np.asarray(space.bent[self.dofs].any(axis=1))

        hats, weights = simplex_rule(dim, 6)
        basis = bernstein.values(hats, space.order)
        pairs = np.einsum("q,qa,qb->abq", weights, basis, basis).reshape(-1, len(weights))
        self._tables = _Tables(
            self.area_vectors,
            bernstein.mass(dim, space.order),
            np.where(self.curved, np.cumsum(self.curved) - 1, -1).astype(np.int32),
            pairs @ bernstein.area_elements(space.controls[self.dofs[self.curved]], hats),
        )

    def places_in(self, cells: IndexArray, chosen: IndexArray | slice) -> IndexArray:
        """(j, b) the places of the functions of the `chosen` faces in their other `cells`."""
        dofs = self._space.dofs
        matches = dofs[cells, None, :] == self.dofs[chosen, :, None]
        return dofs.shape[1] * cells[:, None] + matches.argmax(axis=2)

    def normal_matrices(self, chosen: slice) -> FloatArray:
        """(k, b, b, 3) ∫ φi φj n on the `chosen` faces."""
        t = self._tables
        matrices = t.mass[:, :, None] * t.area_vectors[chosen, None, None]
        rows = t.curved[chosen]
        matrices[rows >= 0] = t.matrices[rows[rows >= 0]].reshape(-1, *matrices.shape[1:])
        return matrices

    def normal_load(
        self, values: FloatArray, slots: IndexArray, hats: IndexArray, size: int, first: int = 0
    ) -> FloatArray:
        """∫ φ v·n for `size` functions φ, numbered `hats` (k, b).

        The vector v has its (j, 3) `values` at (i, b) `slots`, on the i faces from `first` on.
        """
        return _normal_load(self._tables, values, slots, hats, size, first)

    def normal_moments(
        self, values: FloatArray, hats: IndexArray, targets: IndexArray, size: int
    ) -> FloatArray:
        """(size, 3) ∫ φ v n over the first i faces, for the φ numbered `targets` (i, b).

        v has its `values` at `hats` (k, b). This is the transpose of `normal_load`.
        """
        return _normal_moments(self._tables, values, hats, targets, size)


class Skeleton(Faces):
    """The surface of a domain and, with `interfaces`, the faces between its regions.

    The j interfaces come last, and have an *outer* cell.

    Attributes:
        interfaces: the slice that picks them.
        outer_places: (j, b) the outer cell's function for each of the face's.
        sides: (k,) a label that is equal for faces between the same two regions.
        contains: (N,) whether a dof lies on a face.
    """

    def __init__(self, domain: Domain, interfaces: bool) -> None:
        between = interface_faces(domain) if interfaces else np.empty(0, np.int64)
        super().__init__(domain.space, np.concatenate([domain.surface_faces, between]))
        self.contains = np.bincount(self.dofs.ravel(), minlength=domain.space.size) > 0
        self.interfaces = slice(len(domain.surface_faces), None)
        self.outer_cells = domain.twins[between] // (domain.dim + 1) if len(between) else between
        self.outer_places = self.places_in(self.outer_cells, self.interfaces)

        regions = np.unique(domain.pieces, return_inverse=True)[1]
        self.sides = regions[self.inner_cells] * (regions.max() + 2)
        self.sides[self.interfaces] += regions[self.outer_cells] + 1


@kernel
def _normal_load(
    t: _Tables, values: FloatArray, slots: IndexArray, hats: IndexArray, size: int, first: int
) -> FloatArray:
    functions = slots.shape[1]
    load = np.zeros(size)
    densities = np.empty(functions)
    for i in range(len(slots)):
        k = np.uint64(first + i)
        for b in range(functions):
            densities[b] = dot(row(t.area_vectors, k), row(values, np.uint32(slots[i, b])))
        for a in range(functions):
            total = 0.0
            if t.curved[k] < 0:
                for b in range(functions):
                    total += t.mass[a, b] * densities[b]
            else:
                matrix = t.matrices[t.curved[k]]
                for b in range(functions):
                    total += dot(row(matrix, a * functions + b), row(values, slots[i, b]))
            load[np.uint32(hats[k, a])] += total
    return load


@kernel
def _normal_moments(
    t: _Tables, values: FloatArray, hats: IndexArray, targets: IndexArray, size: int
) -> FloatArray:
    functions = targets.shape[1]
    moments = np.zeros((size, 3))
    for k in range(len(targets)):
        for a in range(functions):
            if t.curved[k] < 0:
                mean = 0.0
                for b in range(functions):
                    mean += t.mass[a, b] * values[np.uint32(hats[k, b])]
                total = times(mean, row(t.area_vectors, k))
            else:
                matrix = t.matrices[t.curved[k]]
                total = (0.0, 0.0, 0.0)
                for b in range(functions):
                    total = plus(total, values[hats[k, b]], row(matrix, a * functions + b))
            _add(moments, targets[k, a], total)
    return moments


@helper
def _add(moments: FloatArray, target: Index, vector: Vector) -> None:
    i = np.uint32(target)
    moments[i, 0] += vector[0]
    moments[i, 1] += vector[1]
    moments[i, 2] += vector[2]
