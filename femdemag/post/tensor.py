"""The demagnetizing tensor ∮∮ n G n' / V, by two quadratures."""

import numpy as np

from ..base.types import FloatArray, IndexArray, Mask
from ..bem.charges import Simplices, normal_parts
from ..bem.layers import LayerOperator
from ..bem.surface import SurfaceSpace
from ..bem.treecode import Sources
from ..fem.adaptive import integrate
from ..fem.domain import Domain, weighted_counts
from ..fem.quadrature import graded_rule
from ..fem.skeleton import Faces
from ..linalg.solver import Solver
from ..methods.tolerances import shared_out

# How far a coarse and a fine rule may disagree. The fine one is at least thirty times closer.
_TENSOR_DISAGREEMENT = 2e-5
_TOLERANCE = 1e-4  # that of a default solver
_FEWEST_FACES = 1000  # on fewer, the adaptive quadrature is quick too, and more exact
_TRACE_ERROR = 5e-6  # half of what is promised for each entry


def galerkin_tensor(domain: Domain, chosen: Mask) -> FloatArray | None:
    """(d, d) that of the `chosen` cells, from the solver's single layer, or None if it is unsure.

    This is several times quicker than `tensor`. But its rules are fixed, and too coarse for some
    meshes, which shows in the trace.
    """
    dim = domain.dim
    faces = Faces(domain.space, domain.faces_around(chosen))
    if len(faces.dofs) < _FEWEST_FACES:
        return None
    space = SurfaceSpace(domain.space, faces, np.zeros(len(faces.dofs), np.int64))
    tolerances = shared_out(_TOLERANCE, domain, space)
    layer = LayerOperator(
        space, space, False, tolerances.compression, domain.resolution, tolerances.reach
    )
    mass = Solver(space.mass_matrix(space.hats), "surface charge", False)
    loads = faces.normal_matrices(slice(None)).sum(axis=2).reshape(-1, 3).T[:dim]
    normals = [
        mass.solve(weighted_counts(space.hats.ravel(), load), tolerances.projection)
        for load in loads
    ]
    N = np.einsum("ik,jk->ij", normals, [layer @ normal for normal in normals])
    N /= domain.space.volumes[chosen].sum()
    return N if abs(N.trace() - 1) < _TRACE_ERROR else None


def tensor(domain: Domain, target: Mask, source: Mask) -> FloatArray:
    """(d, d) that of the cells `source` in the cells `target`, by adaptive quadrature."""
    dim = domain.dim
    layers = Sources(domain.resolution, _normals(domain, source))
    faces = _normals(domain, target)

    def products(k: IndexArray, hats: FloatArray) -> FloatArray:
        x, normals = faces.picked(k).at(hats)
        potentials = layers.potentials_at(x.reshape(-1, 3)).reshape(x.shape)
        return (normals[..., :, None] * potentials[..., None, :]).reshape(*x.shape[:2], 9)

    rules = graded_rule(dim, 5), graded_rule(dim, 7)
    volume = float(domain.space.volumes[target].sum())
    allowed = _TENSOR_DISAGREEMENT * volume
    total = integrate(
        faces.corner_points, faces.measures, products, rules, lambda *_: allowed
    ).value
    return total.reshape(3, 3)[:dim, :dim] / volume


def _normals(domain: Domain, chosen: Mask) -> Simplices:
    """The surface of the `chosen` cells, with the components of its normal as densities."""
    faces = Faces(domain.space, domain.faces_around(chosen))
    return normal_parts(domain, faces, np.broadcast_to(np.eye(3), (*faces.dofs.shape, 3, 3)))
