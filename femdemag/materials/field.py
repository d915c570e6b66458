"""The result of a solve with permeable materials."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.compilation import running
from ..base.timing import announce
from ..base.types import FloatArray, Mask
from ..bem.charges import Simplices
from ..bem.treecode import Sources
from ..fem import bernstein
from ..fem.cell_field import CellField, from_corners
from ..fem.derivatives import SkeletonTerms
from ..fem.domain import weighted_counts
from ..fem.quadrature import simplex_rule
from ..post.discrete import DiscreteField, Setting
from ..post.error_bars import ErrorBars
from ..post.estimate import Estimate
from ..post.interaction import insets
from ..post.lost import LostM
from ..post.slivers import Slivers
from .corrections import Corrections, Estimator
from .gaps import gaps_between
from .layers import Layers

# Of the field of the layers: what the boundary integrals leave, however fine the mesh.
_BOUNDARY_ERROR = 1.5e-5
_FRINGE = 0.4  # the energy of the finest charge over its square and its face's size, at such a gap
_WHOLLY = 1 - 1e-6  # the share of directions around a point from which it lies inside


class Induced(NamedTuple):
    """What gives the field of the induced M at any point.

    Attributes:
        fixed: the rest of M.
        density: (k, b) on the `layers`.
        inside: (N,) the potential that the layers leave out. It is zero on and beyond them.
        steel: (m,) the cells so permeable that H in them is a small difference of charges' fields.
        H: (s, d + 1, 3) the whole field at the corners of those cells.
        tolerance: the relative residual of the solve.
    """

    fixed: CellField
    layers: Layers
    density: FloatArray
    inside: FloatArray
    steel: Mask
    H: FloatArray
    tolerance: float


class InducedField(DiscreteField):
    """A field whose M is partly `induced`.

    Attributes:
        estimator: finds the `corrections`. A result from a file or a pickle has only those.
    """

    def __init__(
        self, setting: Setting, M: CellField, u: FloatArray, terms: SkeletonTerms, induced: Induced
    ) -> None:
        super().__init__(setting, M, u, terms)
        self._known_pulls: dict[bytes, FloatArray] = {}
        self.induced = induced
        self.fixed = induced.fixed
        self.estimator: Estimator | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"corrections": self.corrections, "estimator": None}

    @cached_property
    def corrections(self) -> Corrections:
        assert self.estimator is not None
        with announce("Estimating the error"):
            return self.estimator.corrections()

    @property
    def energy_error(self) -> float:
        return self.corrections.energy + self._rounding * abs(self.energy)

    @cached_property
    def estimate(self) -> Estimate:
        assert self.estimator is not None
        return self.estimator.estimate(self.energy_error)

    def linear_H(self) -> FloatArray:
        corners = super().linear_H()
        corners[self.induced.steel] = self.induced.H
        return corners

    def potential_and_field_at(self, x: FloatArray) -> FloatArray:
        values = super().potential_and_field_at(x)
        if self.induced.inside.any():
            potential, field = self._inside_fields
            values[:, 0] += self.sample(potential, x)[:, 0]
            values[:, 1:] += self.sample(field, x)
        return values

    def field_at(self, x: FloatArray) -> FloatArray:
        H = np.empty(x.shape)
        within = self._in_steel(x)
        H[~within] = super().field_at(x[~within])
        if within.any():
            H[within] = self.sample(self._steel_field, x[within])
        return H

    def rough_field_at(self, x: FloatArray) -> FloatArray:
        return self.field_at(x)  # behind steel the field is a small difference

    def field_error_at(self, x: FloatArray) -> FloatArray:
        inside = self.corrections.inside
        within = self._in_steel(x)
        errors = np.zeros(len(x))
        errors[within] = self._cell_values(inside, x[within])
        x = x[~within]
        with running(self.threads):
            fields = [sources.at(x)[:, 1:] for sources in self._lacking_layers]
            outside = np.linalg.norm(fields, axis=2).sum(axis=0) + self._skins.skin(x)
        # In a magnet only the share of the field that its recoil causes comes from the potential.
        outside += self._cell_values(self._inside_error, x)
        errors[~within] = outside + super().field_error_at(x)
        return errors

    def least_error_at(self, x: FloatArray) -> FloatArray:
        with running(self.threads):
            H = self._lacking_layers[-1].at(x)[:, 1:]
        return np.linalg.norm(H, axis=1) * ~self._in_steel(x)

    def force_errors(self, chosen: Mask) -> FloatArray:
        fixed = super().force_errors(chosen)
        densities = self._lacking_densities
        with running(self.threads), announce("Estimating the error of the force"):
            pulls = self._pulls(chosen)
        forces = np.einsum("jkb,kbi->ji", densities, pulls)
        total = np.linalg.norm(forces, axis=1).sum()
        direct = np.linalg.norm(np.einsum("kb,kbi->ki", densities[0], pulls), axis=1)
        shares = weighted_counts(self.induced.layers.faces.inner_cells, direct, len(chosen))
        return fixed + total * _evenly(shares + 1e-300) + self._fringe_errors(chosen)

    def force_blame(self, chosen: Mask) -> FloatArray:
        assert self.estimator is not None
        with running(self.threads):
            pulls = self._pulls(chosen)
        forces = np.einsum("jkb,kbi->ji", self._lacking_densities, pulls)
        direction = forces[np.linalg.norm(forces, axis=1).argmax()]
        dual = self.estimator.blame(self.estimator.harmonic(pulls @ direction))
        return _evenly(self.force_errors(chosen), dual)

    def probe_blame(self, x: FloatArray) -> FloatArray:
        assert self.estimator is not None
        with running(self.threads):
            fields = np.array([sources.at(x[None])[0, 1:] for sources in self._lacking_layers])
            fixed = super().field_error_at(x[None])[0] * ~self._in_steel(x[None])[0]
        sizes = np.linalg.norm(fields, axis=1)
        dual = self.estimator.blame(self.estimator.dipole_potential(x, fields[sizes.argmax()]))
        return sizes.sum() * _evenly(dual) + fixed * _evenly(super().probe_blame(x))

    def _charges(self, chosen: Mask | None) -> tuple[Simplices, Simplices]:
        faces, cells = super()._charges(chosen)
        return faces.joined(self.induced.layers.charges(self.induced.density, chosen)), cells

    def _fringe_errors(self, chosen: Mask) -> FloatArray:
        """(m,) the force of the fringe field that the mesh misses at a narrow gap around them.

        That field changes with the width of the gap, so its force is its energy over the width.
        """
        layers = self.induced.layers
        cells = layers.faces.inner_cells
        gaps = gaps_between(layers, self.induced.steel)
        across = np.not_equal(*chosen[cells[gaps.faces]].T)
        widths = np.full(len(self.domain.points), np.inf)
        np.minimum.at(widths, layers.faces.faces[gaps.faces[across, 0]], gaps.widths[across, None])
        fine = self.corrections.densities[0]
        mass = bernstein.mass(self.domain.dim, self.domain.space.order)
        energies = np.einsum("ka,ab,kb->k", fine, mass, fine)
        energies *= _FRINGE * layers.areas ** (self.domain.dim / (self.domain.dim - 1))
        return weighted_counts(
            cells, energies / widths[layers.faces.faces].min(axis=1), len(chosen)
        )

    def _pulls(self, chosen: Mask) -> FloatArray:
        """(k, b, 3) the force on the `chosen` cells from each function of the layers."""
        key = np.packbits(chosen).tobytes()
        if key in self._known_pulls:
            return self._known_pulls[key]
        layers = self.induced.layers
        hats, weights = simplex_rule(self.domain.dim, 6)
        basis = bernstein.values(hats, self.domain.space.order).T * weights
        pulls = np.zeros((*layers.faces.dofs.shape, 3))
        for side, sign in ((chosen, 1.0), (~chosen, -1.0)):
            faces = layers.charges(np.ones(pulls.shape[:2]), side)
            if len(faces.dofs):
                x, charge = faces.at(hats)
                x = (x + insets(self.domain, side, faces)[:, None]).reshape(-1, 3)
                H = self.field_on(side)(x) if sign > 0 else self.sources_on(chosen).at(x)[:, 1:]
                forces = basis @ (H.reshape(len(charge), -1, 3) * charge)
                pulls[side[layers.faces.inner_cells]] = (
                    sign * faces.measures[:, None, None] * forces
                )
        self._known_pulls[key] = pulls
        return pulls

    @property
    def _rounding(self) -> float:
        return self.induced.tolerance + _BOUNDARY_ERROR

    @cached_property
    def _lacking_densities(self) -> FloatArray:
        return np.concatenate([self.corrections.densities, [self._rounding * self.induced.density]])

    @cached_property
    def _lacking_layers(self) -> list[Sources]:
        charges = map(self.induced.layers.charges, self._lacking_densities)
        return [Sources(self.domain.resolution, faces) for faces in charges]

    @cached_property
    def _skins(self) -> ErrorBars:
        count = len(self.domain.cells)
        slivers = Slivers(self.domain, self.slivers.skeleton, self.M, self.missing_volume)
        return ErrorBars(self.domain, LostM(np.zeros((count, 1, 3)), np.zeros(count)), slivers)

    @cached_property
    def _inside_gradients(self) -> FloatArray:
        """(m, d + 1, 3) at the corners."""
        return self.domain.gradients(self.induced.inside)

    @cached_property
    def _inside_error(self) -> FloatArray:
        """(m,) the error of that gradient: half its change over the cell, at order 1 its size."""
        gradients = self._inside_gradients
        centres = gradients.mean(axis=1, keepdims=True) * (self.domain.space.order == 2)
        return np.linalg.norm(gradients - centres, axis=2).mean(axis=1) / 2

    @cached_property
    def _inside_fields(self) -> tuple[CellField, CellField]:
        space = self.domain.space
        potential = CellField(np.outer(self.induced.inside, [1.0, 0, 0]), space.dofs, True)
        return potential, from_corners(-self._inside_gradients, 1)

    @cached_property
    def _steel_field(self) -> CellField:
        corners = np.zeros((*self.domain.cells.shape, 3))
        corners[self.induced.steel] = self.induced.H
        return from_corners(corners, 1)

    def _in_steel(self, x: FloatArray) -> Mask:
        return self._cell_values(self.induced.steel, x) > _WHOLLY

    def _cell_values(self, values: FloatArray | Mask, x: FloatArray) -> FloatArray:
        """(k,) the (m,) `values` of the cells at points `x`, and zero outside."""
        if not values.any():
            return np.zeros(len(x))
        cells = np.arange(len(values), dtype=np.int32)[:, None].repeat(self.domain.dim + 1, axis=1)
        return self.sample(CellField(np.outer(values, [1.0, 0, 0]), cells, False), x)[:, 0]


def _evenly(*shares: FloatArray) -> FloatArray:
    """The sum of the `shares`, each scaled to a total of one."""
    return np.sum([part / (part.sum() or 1.0) for part in shares], axis=0)
