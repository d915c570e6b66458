"""Integrals of one part's field over another part's charges: forces and demagnetizing tensors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.types import FloatArray, IndexArray, Mask
from ..bem.charges import Simplices, normal_parts
from ..bem.treecode import Sources
from ..fem.adaptive import Integral, integrate
from ..fem.cell_field import CellField
from ..fem.domain import Domain
from ..fem.quadrature import Rule, graded_rule, simplex_rule
from ..fem.skeleton import Faces
from ..fem.space import padded
from ..mesh import topology

# How far a coarse and a fine rule may disagree on a force, as a share of the force, or a tenth of
# that of the integral of its density's size. The fine rule is closer by this factor.
_FORCE_DISAGREEMENT = 5e-4
_FINE_RULE_GAIN = 12.0
_TREE_ERROR = 3e-7  # of the integral of the density's size
# The same for a tensor, whose fine rule is at least thirty times closer.
_TENSOR_DISAGREEMENT = 2e-5
# In contact the others' field jumps at a face, so it is taken this far inside: a share of the
# part's radius or of its thickness, whichever is less.
_INSET_PER_RADIUS = 1e-6
_INSET_PER_THICKNESS = 1e-3


class Wrench(NamedTuple):
    """A force and a torque over µ0.

    Attributes:
        force, torque, centroid: (3,); the torque is about the centroid.
        error: of the force's quadrature.
        bulk: the integral of the size of the force's density.
    """

    force: FloatArray
    torque: FloatArray
    centroid: FloatArray
    error: float
    bulk: float


def force_and_torque(
    domain: Domain,
    M: CellField,
    chosen: Mask,
    charges: tuple[Simplices, Simplices],
    field: Callable[[FloatArray], FloatArray],
    accuracy: float,
) -> Wrench:
    """∫ q H and ∫ q r×H over the `charges` q, on faces and in cells, of the `chosen` part of `M`.

    `field` gives H of all else at (k, 3) points. The quadrature is made tighter than usual if a
    relative `accuracy` asks for that.
    """
    dim = domain.dim
    centroid, radius = _extent(domain, chosen)
    faces, cells = charges
    share = min(_FORCE_DISAGREEMENT, _FINE_RULE_GAIN * accuracy / 3)
    total = np.zeros(6)
    parts: list[Integral] = []

    contact = _contact_force(domain, M, chosen, faces)

    def allowed(part: FloatArray, bulk: float) -> float:
        force = max(float(np.linalg.norm(part)), float(np.linalg.norm(total)))
        return share * max(force, bulk / 10, contact / 10)

    def add(charges: Simplices, shifts: FloatArray, rules: tuple[Rule, Rule]) -> None:
        if not len(charges.dofs):
            return

        def density(k: IndexArray, hats: FloatArray) -> FloatArray:
            x, charge = charges.picked(k).at(hats)
            x += shifts[k, None]
            force = field(x.reshape(-1, 3)).reshape(x.shape) * charge
            return np.concatenate([force, np.cross((x - centroid) / radius, force)], axis=2)

        found = integrate(_corners(charges), charges.measures, density, rules, allowed)
        total[:] += found.value
        parts.append(found)

    if len(faces.dofs):
        shifts = insets(domain, chosen, faces)
        # Where parts touch, the others' field grows like the logarithm of the distance to an edge.
        touching = np.asarray(np.isin(faces.dofs[:, :dim], domain.cells[~chosen]).any(axis=1))
        add(faces.picked(touching), shifts[touching], (graded_rule(dim, 7), graded_rule(dim, 9)))
        free = ~touching
        add(faces.picked(free), shifts[free], (simplex_rule(dim, 3), simplex_rule(dim, 5)))
    add(cells, np.zeros((len(cells.dofs), 3)), (simplex_rule(dim + 1, 2), simplex_rule(dim + 1, 5)))
    bulk = sum(part.bulk for part in parts)
    error = sum(part.disagreement for part in parts) / _FINE_RULE_GAIN + _TREE_ERROR * bulk
    return Wrench(total[:3], total[3:] * radius, centroid, error, bulk)


def insets(domain: Domain, chosen: Mask, faces: Simplices) -> FloatArray:
    """(k, 3) the shift from each of the `faces` of the `chosen` cells to just inside it."""
    normals = padded(topology.normals_and_areas(domain.points, faces.dofs[:, : domain.dim])[0])
    thickness = domain.space.volumes[chosen].sum() / faces.measures.sum()
    inset = min(_INSET_PER_RADIUS * _extent(domain, chosen)[1], _INSET_PER_THICKNESS * thickness)
    return -max(inset, 10 * domain.resolution) * normals


def _extent(domain: Domain, chosen: Mask) -> tuple[FloatArray, float]:
    """The centroid of the `chosen` cells, and how far they reach from it."""
    controls = domain.space.controls
    masses = domain.space.masses_in(chosen)
    centroid = masses @ controls / masses.sum()
    return centroid, float(np.linalg.norm(controls[masses > 0] - centroid, axis=1).max())


def _contact_force(domain: Domain, M: CellField, chosen: Mask, faces: Simplices) -> float:
    """∫ |σ| |M of the others| over the `faces` in contact: the natural size of the force there.

    The others' field can cancel, as in a spherical hole. What is left is the error of the mesh,
    which is singular on every edge and not worth integrating.
    """
    strengths = np.zeros(len(domain.points))
    others = np.flatnonzero(~chosen)
    others = others[np.isin(domain.cells[others], faces.dofs[:, : domain.dim]).any(axis=1)]
    corners = M.values[M.slots[others, : domain.dim + 1]]
    np.maximum.at(strengths, domain.cells[others], np.linalg.norm(corners, axis=2))
    beside = strengths[faces.dofs[:, : domain.dim]].min(axis=1)
    return float(faces.measures @ (beside * np.abs(faces.density).mean(axis=(1, 2))))


def tensor(domain: Domain, target: Mask, source: Mask) -> FloatArray:
    """(d, d) ∮∮ n G n' over the surfaces of the cells `target` and `source`, per target volume."""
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
    total = integrate(_corners(faces), faces.measures, products, rules, lambda *_: allowed).value
    return total.reshape(3, 3)[:dim, :dim] / volume


def _normals(domain: Domain, chosen: Mask) -> Simplices:
    """The surface of the `chosen` cells, with the components of its normal as densities."""
    faces = Faces(domain.space, domain.faces_around(chosen))
    return normal_parts(domain, faces, np.broadcast_to(np.eye(3), (*faces.dofs.shape, 3, 3)))


def _corners(simplices: Simplices) -> FloatArray:
    return simplices.points[simplices.dofs[:, : simplices.corners]]
