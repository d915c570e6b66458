"""The two ends of every method: the charges of M, and the field of a potential."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.types import FloatArray, IndexArray, Mask
from ..linalg.vector_matrix import VectorMatrix
from .cell_field import CellField
from .domain import Domain, sums_by_label
from .skeleton import Skeleton

_ROUNDING = 1e-11  # of the terms of a load: what is left where they cancel


class SkeletonTerms(NamedTuple):
    """Terms of ∫ φ H beyond those of the continuous potential, for the functions of single cells.

    `vectors` (k, 3) belong to the `places` (k,), numbered b * cell + function, with repeats.
    """

    places: IndexArray
    vectors: FloatArray

    @classmethod
    def none(cls) -> "SkeletonTerms":
        return cls(np.empty(0, np.int64), np.empty((0, 3)))


class Derivatives:
    """The weak divergence of M, and its transpose, which is the weak gradient.

    `coupling` (nnz, 3) is the matrix ∫ φi ∇φj, which has the pattern of `stiffness`, and is kept
    in `dtype`. The `hats` (k, b) number the functions of the skeleton's faces. For a continuous M,
    each array may have a last axis of eight magnetizations.
    """

    def __init__(
        self, domain: Domain, skeleton: Skeleton, hats: IndexArray, stiffness: sp.csr_array,
        coupling: FloatArray, dtype: type,
    ) -> None:  # fmt: skip
        self._domain = domain
        self._skeleton = skeleton
        self._hats = hats
        self._hat_count = int(hats.max()) + 1
        self._volume = VectorMatrix(stiffness, coupling, dtype)
        # A continuous M has no jump at the interfaces, and their two sides cancel in H.
        surface = slice(len(domain.surface))
        local = skeleton.normal_matrices(surface)
        shape = self._hat_count, domain.space.size
        places = hats[surface], skeleton.dofs[surface]
        self._to_hats = VectorMatrix.assembled(local, *places, shape, dtype)
        self.nbytes = self._volume.nbytes + self._to_hats.nbytes

    def surface_load(self, M: CellField) -> FloatArray:
        """∫ σ φ for each hat φ; σ is the jump of M·n."""
        if M.nodal:
            return self._to_hats.dot(M.values)
        return self._jump_load(M, self._hats, self._hat_count)

    def volume_load(self, M: CellField) -> FloatArray:
        """(N,) ∫ M·∇φ - ∫ σ φ: the charge -∇·M, with that of any jumps off the skeleton."""
        if M.nodal:
            return self._volume.dot(M.values, differences=True)
        load, scale = self._domain.integrals.load(M.values, M.slots)
        load -= self._jump_load(M, self._skeleton.dofs, len(load))
        # Where M is uniform in each region, the two terms cancel.
        return load if (np.abs(load) > _ROUNDING * scale).any() else np.zeros_like(load)

    def moments(self, u: FloatArray, rest: FloatArray | None) -> FloatArray:
        """(N, 3) ∫ φ H.

        The potential is `u` (N,), and on the skeleton it exceeds that by `rest`, given per hat.
        """
        moments = np.zeros((len(u), 3, *u.shape[1:]))
        self._volume.add_product(u, moments, differences=True)
        if rest is not None:
            self._from_hats.add_product(-rest, moments)
        return moments

    def skeleton_terms(self, rest: FloatArray | None) -> SkeletonTerms:
        """-∮ φ `rest` n over the faces of each cell on the skeleton."""
        if rest is None:
            return SkeletonTerms.none()
        skeleton = self._skeleton
        hats = self._hats
        targets = np.arange(hats.size, dtype=np.int32).reshape(hats.shape)
        terms = skeleton.normal_moments(-rest, hats, targets, hats.size)
        return SkeletonTerms(
            np.concatenate([skeleton.inner_places.ravel(), skeleton.outer_places.ravel()]),
            np.concatenate([terms, -terms[targets[skeleton.interfaces].ravel()]]),
        )

    @cached_property
    def _from_hats(self) -> VectorMatrix:
        return self._to_hats.transposed()

    def _jump_load(self, M: CellField, numbers: IndexArray, size: int) -> FloatArray:
        skeleton = self._skeleton
        slots = M.slots.ravel()
        inner = skeleton.normal_load(M.values, slots[skeleton.inner_places], numbers, size)
        outer = slots[skeleton.outer_places]
        first = skeleton.interfaces.start
        return inner - skeleton.normal_load(M.values, outer, numbers, size, first)


def one_sided_moments(
    domain: Domain, u: FloatArray, terms: SkeletonTerms, chosen: Mask
) -> FloatArray:
    """(N, 3) ∫ φ H over the `chosen` cells alone."""
    dofs = domain.space.dofs
    own = chosen[terms.places // dofs.shape[1]]
    added = sums_by_label(dofs.ravel()[terms.places[own]], terms.vectors[own], len(u))
    return added - domain.integrals.gradient_moments(u, chosen)
