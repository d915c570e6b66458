"""A magnetization and its potential on a domain, and all that follows from the two."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.compilation import running
from ..base.timing import announce
from ..base.types import FloatArray, Mask
from ..bem.charges import Simplices, cell_charges, face_charges
from ..bem.treecode import Sources
from ..fem.cell_field import CellField
from ..fem.derivatives import SkeletonTerms, one_sided_moments
from ..fem.domain import Domain, sums_by_label
from ..fem.face_shapes import FaceShapes
from ..fem.recovery import Recovery
from ..fem.skeleton import Skeleton
from ..mesh import topology
from .applied import AppliedField
from .error_bars import ErrorBars
from .estimate import Estimate, estimate
from .interaction import Wrench, force_and_torque
from .lost import LostM, recovered_loss
from .resolution import check_magnetization
from .sampler import Sampler
from .slivers import Slivers

_ROUGH = 0.75  # of the distances from which the tree code approximates


class Setting(NamedTuple):
    """What a result needs beside M and its potential.

    Attributes:
        shapes: those of the skeleton's faces, unless the result comes from a file.
        exact_volume: that of the geometry that was meshed, in the mesh's unit, if it is known.
        sampled_loss: what the mesh lost of a function M, if that was sampled.
    """

    domain: Domain
    shapes: FaceShapes | None
    recovery: Recovery
    threads: int
    exact_volume: float | None
    sampled_loss: LostM | None
    applied: AppliedField | None


class DiscreteField:
    """The result of one solve, in the numbering and the lengths of its `domain`.

    Attributes:
        M: in A/m. `fixed` is the part of it that no field has induced.
        u: (N,) the coefficients of its potential.
        terms: what the potential on the skeleton adds to the field of `u`.
        force_accuracy: a relative error that the quadrature of a force must keep well within.
    """

    def __init__(self, setting: Setting, M: CellField, u: FloatArray, terms: SkeletonTerms) -> None:
        self.setting = setting
        self.domain = setting.domain
        self.threads = setting.threads
        self.applied = setting.applied
        self.M = M
        self.fixed = M
        self.u = u
        self.terms = terms
        self.force_accuracy = 1.0
        self._wrenches: dict[bytes, Wrench] = {}
        self._stored_corners: FloatArray | None = None

    def restore(
        self,
        H_cell: FloatArray,
        energy_density: FloatArray,
        H_corners: FloatArray | None,
        mean_H: FloatArray | None,
    ) -> None:
        """Take from a file what followed from the terms on the skeleton, which it does not hold.

        Files of femdemag 0.1 have no such terms, and neither `H_corners` nor `mean_H`. A magnet of
        one region needs no `H_corners`.
        """
        self.H_cell = H_cell
        self.energy_density = energy_density
        self._stored_corners = H_corners
        if mean_H is not None:
            self.mean_H = mean_H

    @property
    def M_corners(self) -> FloatArray:
        """(m, d + 1, 3) M at the corners of the cells."""
        return self.M.values[self.M.slots[:, : self.domain.dim + 1]]

    @cached_property
    def nodal_M(self) -> FloatArray:
        """(n, 3) M at the nodes; where it jumps, its volume-weighted mean."""
        if self.M.nodal:
            return self.M.values[: len(self.domain.points)]
        return self._nodal_means(self.M_corners, slice(None))

    @cached_property
    def H_cell(self) -> FloatArray:
        """(m, 3) the mean field in each cell, or the field at the centre of an irregular one."""
        H = self._cell_means.copy()
        if (chosen := self._irregular_cells).any():
            # There a small error of u is divided by a small height.
            with announce("Integrating the field in flat cells"):
                H[chosen] = self.field_at(self.domain.space.centres(chosen))
        return H

    @cached_property
    def mean_H(self) -> FloatArray:
        """(3,) the mean field over the domain."""
        return np.average(self._cell_means, axis=0, weights=self.domain.space.volumes)

    @cached_property
    def H_slopes(self) -> FloatArray:
        """(m, d + 1, 3) H at the corners less its mean; in irregular cells, the applied H alone."""
        with running(self.threads):
            H = -self.domain.gradients(self._whole_u)
        H[self._irregular_cells] = 0
        if self.applied:
            H += self.applied.direct[self.domain.cells]
        return H - H.mean(axis=1, keepdims=True)

    def linear_H(self) -> FloatArray:
        """(m, d + 1, 3) H at the corners, with the mean `H_cell`."""
        return self.H_slopes + self.H_cell[:, None]

    @cached_property
    def energy_density(self) -> FloatArray:
        """(m,) the mean of -M·H/2 over each cell."""
        return -self._cell_sums[:, 3] / (2 * self.domain.space.volumes)

    @property
    def energy(self) -> float:
        """-∫ M·H / 2."""
        return float(np.einsum("i,i->", self.energy_density, self.domain.space.volumes))

    def H_in(self, chosen: Mask) -> FloatArray:
        """(n, d) the field from the `chosen` cells alone, at the nodes in the mesh's own order."""
        domain = self.domain
        if self._stored_corners is not None:
            return domain.by_node(self._nodal_means(self._stored_corners, chosen))
        with running(self.threads):
            moments = one_sided_moments(domain, self._whole_u, self.terms, chosen)
            H = self.setting.recovery.values(moments, chosen, keep=False)
        return H + self.applied.at_nodes(chosen) if self.applied else H

    def H_corners(self) -> FloatArray:
        """(m, d + 1, d) at each corner of each cell, the field in that cell's region."""
        domain = self.domain
        corners = np.empty((*domain.cells.shape, domain.dim))
        for piece in np.unique(domain.pieces):
            chosen = domain.pieces == piece
            corners[chosen] = self.H_in(chosen)[domain.nodes[domain.cells[chosen]]]
        return corners

    @property
    def energy_error(self) -> float:
        """An estimate of the error of the energy."""
        return self.estimate.total

    @cached_property
    def estimate(self) -> Estimate:
        """That error by cause, and by cell."""
        with running(self.threads), announce("Estimating the error"):
            return estimate(
                self.domain, self.M, self.u, self.energy, lambda: self._sources, self.lost,
                self.slivers, self.missing_volume,
            )  # fmt: skip

    def potential_and_field_at(self, x: FloatArray) -> FloatArray:
        """(k, 4) u and H of M at points (k, 3), by integrating its charges."""
        with running(self.threads):
            return self._sources.at(x)

    def field_at(self, x: FloatArray) -> FloatArray:
        """(k, 3) H at points (k, 3), with the applied field."""
        H = self.potential_and_field_at(x)[:, 1:]
        return H + self.applied.at(x) if self.applied else H

    def rough_field_at(self, x: FloatArray) -> FloatArray:
        """The same in less time, and within a per cent where it is weak: enough for a picture."""
        with running(self.threads):
            H = self._sources.at(x, _ROUGH)[:, 1:]
        return H + self.applied.at(x) if self.applied else H

    def field_error_at(self, x: FloatArray) -> FloatArray:
        """(k,) an estimate of the error of H at points (k, 3)."""
        with running(self.threads):
            return self._error_bars.field_error(x, self._sources)

    def least_error_at(self, x: FloatArray) -> FloatArray:
        """(k,) the part of that error that no mesh removes."""
        return np.zeros(len(x))

    def probe_blame(self, x: FloatArray) -> FloatArray:
        """(m,) in proportion to each cell's share of that error at one point."""
        return self._error_bars.blame(x)

    def sample(self, field: CellField, x: FloatArray) -> FloatArray:
        """(k, 3) a `field` on the cells, such as M, at points (k, 3)."""
        with running(self.threads):
            return self._sampler.at(field, x)

    def wrench(self, chosen: Mask) -> Wrench:
        """The force and torque on the `chosen` cells."""
        key = np.packbits(chosen).tobytes()
        if key not in self._wrenches:
            with running(self.threads), announce("Integrating the force"):
                self._wrenches[key] = force_and_torque(
                    self.domain, self.M, chosen, self._charges(chosen), self.field_on(chosen),
                    self.force_accuracy,
                )  # fmt: skip
        return self._wrenches[key]

    def force_errors(self, chosen: Mask) -> FloatArray:
        """(m,) shares by cell of the error that the mesh causes in that force."""
        with running(self.threads), announce("Estimating the error of the force"):
            return self._error_bars.force_error(chosen, self.sources_on)

    def force_blame(self, chosen: Mask) -> FloatArray:
        """(m,) in proportion to how much refining each cell would lower that error."""
        return self.force_errors(chosen)

    def warn_if_unresolved(self) -> None:
        """Warn if the fixed M changes too much within the cells, or seems to be in tesla."""
        with running(self.threads):
            check_magnetization(self.domain, self.fixed)

    @cached_property
    def lost(self) -> LostM:
        """What the mesh lacks of the fixed M within its cells."""
        return self.setting.sampled_loss or recovered_loss(self.domain, self.fixed)

    @cached_property
    def slivers(self) -> Slivers:
        """What it lacks of that M on curved faces."""
        skeleton = Skeleton(self.domain, interfaces=True)
        return Slivers(self.domain, skeleton, self.fixed, self.missing_volume)

    def _charges(self, chosen: Mask | None) -> tuple[Simplices, Simplices]:
        """Those of the `chosen` cells or of all, on faces and in cells."""
        domain = self.domain
        return face_charges(domain, self.fixed, chosen), cell_charges(domain, self.fixed, chosen)

    def sources_on(self, chosen: Mask | None) -> Sources:
        """What gives the field of the `chosen` cells, or of all."""
        return Sources(self.domain.resolution, *self._charges(chosen))

    def field_on(self, chosen: Mask) -> Callable[[FloatArray], FloatArray]:
        """H of all but the `chosen` cells, as a function of (k, 3) points."""
        others = self.sources_on(~chosen)
        return lambda x: others.at(x)[:, 1:] + (self.applied.at(x) if self.applied else 0)

    def _nodal_means(self, corner_values: FloatArray, chosen: Mask | slice) -> FloatArray:
        """(n, c) the volume-weighted mean of (m, d + 1, c) values over the `chosen` cells."""
        count = len(self.domain.points)
        cells = self.domain.cells[chosen]
        volumes = self.domain.volumes[chosen]
        weighted = (volumes[:, None, None] * corner_values[chosen]).reshape(cells.size, -1)
        sums = sums_by_label(cells.ravel(), weighted, count)
        weights = cells.shape[1] * topology.node_weights(count, cells, volumes)
        return sums / np.where(weights > 0, weights, 1.0)[:, None]

    @cached_property
    def _cell_sums(self) -> FloatArray:
        """(m, 4) ∫ H and ∫ M·H over each cell."""
        M = self.M
        places, vectors = self.terms
        with running(self.threads):
            sums = self.domain.integrals.gradient_and_work(self.u, M.values, M.slots)
        work = np.einsum("ij,ij->i", M.values[M.slots.ravel()[places]], vectors)
        cells = places // M.slots.shape[1]
        return sums_by_label(cells, np.column_stack([vectors, work]), len(sums)) - sums

    @cached_property
    def _cell_means(self) -> FloatArray:
        """(m, 3) of H, with the applied field."""
        with running(self.threads):
            applied = self.applied.cell_means() if self.applied else 0
        return self._cell_sums[:, :3] / self.domain.space.volumes[:, None] + applied

    @property
    def _whole_u(self) -> FloatArray:
        return self.u + self.applied.potential if self.applied else self.u

    @property
    def _irregular_cells(self) -> Mask:
        shapes = self.setting.shapes or FaceShapes(self.domain, self.slivers.skeleton)
        return shapes.irregular_cells()

    @cached_property
    def _sources(self) -> Sources:
        return self.sources_on(None)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.domain)

    @cached_property
    def _error_bars(self) -> ErrorBars:
        with running(self.threads):
            return ErrorBars(self.domain, self.lost, self.slivers)

    @property
    def missing_volume(self) -> float | None:
        """The geometry's volume over the mesh's, less one, if that is known."""
        domain = self.domain
        if (exact := self.setting.exact_volume) is None:
            return None
        return float(exact / domain.space.volumes.sum() / domain.scale**domain.dim - 1)
