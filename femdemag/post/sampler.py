"""A field on the cells, such as the discrete M, at any point."""

from typing import NamedTuple

import numpy as np

from ..base.compilation import helper, kernel, subroutine, thread_map
from ..base.types import FloatArray, IndexArray, Mask
from ..base.vectors import Vector, dot, minus, plus, row
from ..bem.elements import cell_face
from ..bem.panels import subtended
from ..bem.tree import MAX_DEPTH, Tree, build_tree, cluster_maxima, within_reach
from ..fem.bernstein import Hats, de_casteljau, value
from ..fem.cell_field import CellField
from ..fem.cell_integrals import hat_slopes
from ..fem.domain import Domain
from ..mesh import topology

_NEWTON_STEPS = 12
_FAR_OUTSIDE = -0.6  # a point with a hat below this lies outside the cell, however that is curved


class _Cells(NamedTuple):
    controls: FloatArray
    dofs: IndexArray
    corners: int
    curved: Mask
    tree: Tree
    centres: FloatArray
    reach: FloatArray
    cluster_reach: FloatArray


class Sampler:
    """Fields at any points: zero outside, and the mean over all directions where they jump."""

    def __init__(self, domain: Domain) -> None:
        self._tiny = domain.resolution
        space = domain.space
        centres = space.centres(slice(None))
        squares = np.zeros(len(centres))
        for dofs in space.dofs.T:  # a cell lies within its control points
            arms = space.controls[dofs] - centres
            np.maximum(squares, np.einsum("ij,ij->i", arms, arms), out=squares)
        reach = 1.01 * np.sqrt(squares) + domain.resolution
        tree = build_tree(centres, 16)
        curved = np.bincount(space.curved, minlength=len(centres)) > 0
        self._cells = _Cells(
            space.controls, space.dofs, domain.dim + 1, curved, tree, centres, reach,
            cluster_maxima(tree, reach),
        )  # fmt: skip

    def at(self, M: CellField, x: FloatArray) -> FloatArray:
        """(k, 3) the field `M`, of either order, at points (k, 3)."""
        result = np.zeros(x.shape)

        def fill(part: slice) -> None:
            _sample(self._cells, M.values, M.slots, x[part], self._tiny, result[part])

        thread_map(fill, topology.chunks(len(x), 4096))
        return result


@helper
def _hats_in(simplex: FloatArray, numbers: IndexArray, x: Vector) -> Hats:
    slopes = hat_slopes(simplex, numbers, 0, numbers.shape[1])
    arm = minus(x, row(simplex, 0))
    return 1 + dot(slopes[0], arm), dot(slopes[1], arm), dot(slopes[2], arm), dot(slopes[3], arm)


@subroutine
def _locate(cells: _Cells, c: int, x: Vector, simplex: FloatArray, numbers: IndexArray) -> Hats:
    """The hats of `x` in cell `c`, by Newton's method.

    `simplex` receives the corners of the straight cell that is tangent to it there.
    """
    corners = cells.corners
    for k in range(corners):
        simplex[k, 0], simplex[k, 1], simplex[k, 2] = row(cells.controls, cells.dofs[c, k])
    hats = _hats_in(simplex, numbers, x)
    for _ in range(_NEWTON_STEPS if cells.curved[c] else 0):
        if not min(hats) > _FAR_OUTSIDE:
            return hats
        y = (0.0, 0.0, 0.0)
        for k in range(corners):
            point = de_casteljau(cells.controls, cells.dofs, c, corners, hats, k)
            simplex[k, 0], simplex[k, 1], simplex[k, 2] = point
            y = plus(y, hats[k], point)
        for k in range(corners):
            for axis in range(3):
                simplex[k, axis] = 2 * simplex[k, axis] - y[axis]
        hats = _hats_in(simplex, numbers, x)
        if dot(minus(y, x), minus(y, x)) < 1e-22:
            return hats
    return (-1.0, -1.0, -1.0, -1.0) if cells.curved[c] else hats


@kernel
def _sample(
    cells: _Cells, values: FloatArray, slots: IndexArray, x: FloatArray, tiny: float,
    result: FloatArray,
) -> None:  # fmt: skip
    corners = cells.corners
    stack = np.empty(MAX_DEPTH, np.int64)
    found = np.empty(len(slots) + 1, np.int64)
    simplex = np.empty((corners, 3))
    numbers = np.arange(corners).reshape(1, corners)
    for p in range(len(x)):
        point = row(x, p)
        count = within_reach(
            cells.tree, cells.centres, cells.reach, cells.cluster_reach, x[p], 0.0, stack, found
        )
        for c in found[:count]:
            hats = _locate(cells, c, point, simplex, numbers)
            slopes = hat_slopes(simplex, numbers, 0, corners)
            inside = True
            for k in range(corners):
                inside &= hats[k] >= 0 or hats[k] ** 2 <= 4 * tiny**2 * dot(slopes[k], slopes[k])
            if not inside:
                continue
            share = 0.0
            for k in range(corners):
                share -= subtended(cell_face(simplex, numbers, 0, k, corners - 1), point, tiny)
            for k in range(slots.shape[1]):
                weight = hats[k] if slots.shape[1] == corners else value(hats, k, corners)
                for axis in range(3):
                    result[p, axis] += share * weight * values[slots[c, k], axis]
