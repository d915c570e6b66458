"""Integrals of one part's field over another part's charges: force and torque."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.types import FloatArray, IndexArray, Mask
from ..bem.charges import Simplices
from ..fem.adaptive import Integral, integrate
from ..fem.cell_field import CellField
from ..fem.domain import Domain
from ..fem.quadrature import Rule, graded_rule, simplex_rule
from ..fem.space import padded
from ..mesh import topology

# How far a coarse and a fine rule may disagree on a force, as a share of the force, or a tenth of
# that of the integral of its density's size. The fine rule is closer by this factor.
_FORCE_DISAGREEMENT = 5e-4
_FINE_RULE_GAIN = 12.0
_TREE_ERROR = 3e-7  # of the integral of the density's size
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

        found = integrate(charges.corner_points, charges.measures, density, rules, allowed)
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
