"""Carry charges from points to a tensor grid, and potentials back, by cubic B-splines."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from ...base.compilation import helper, parallel_kernel
from ...base.lanes import LANES, converted, load, spread, store, total
from ...base.types import FloatArray, Index, IndexArray
from .spectral import padded_shape

_SHARES = 4  # of the points, each spread by one thread onto a grid of its own
# The four splines over a step of the grid, as the coefficients of t⁰ to t³.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_X, _Y, _Z = 0, 4, 8  # where the splines of each axis lie in a row of weights


class _Points(NamedTuple):
    """The points, sorted by the first of the 4 × 4 × 4 splines that cover each."""

    order: IndexArray
    corners: IndexArray  # the place of that spline in the grid
    weights: FloatArray  # (n, 16) the splines along each axis, and zeros to fill the lanes
    x_stride: int
    y_stride: int


class Splines:
    """For (n, d) `places` in a grid of this `shape` and `dtype`, in steps from its second point.

    Attributes:
        axes: the order in which the grids have the three axes. In 2D the third has one point.
    """

    def __init__(self, places: FloatArray, shape: IndexArray, dtype: type) -> None:
        firsts = np.minimum(places.astype(np.int64), shape - 4)
        missing = (0, 0), (0, 3 - len(shape))
        lengths = np.pad(shape, missing[1], constant_values=1)
        self.axes = np.argsort(lengths, kind="stable")[[1, 0, 2]]
        self._shape = padded_shape(tuple(lengths[self.axes].tolist()))
        strides = np.array([self._shape[1] * self._shape[2], self._shape[2], 1])
        corners = np.einsum("ij,j->i", np.pad(firsts, missing)[:, self.axes], strides)
        order = np.argsort(corners, kind="stable")
        fractions = np.pad(places - firsts, missing)[order][:, self.axes]
        weights: FloatArray = np.zeros((len(order), 2 * LANES), dtype)
        splines = np.polynomial.polynomial.polyval(fractions, _POWERS)
        weights[:, :12] = splines.transpose(1, 2, 0).reshape(-1, 12)
        strides *= lengths[self.axes] > 1  # all four splines of a missing axis are its one point
        self._points = _Points(
            order.astype(np.uint32), corners[order].astype(np.uint32), weights, *strides[:2]
        )
        self._size = np.prod(self._shape)
        self.nbytes = sum(array.nbytes for array in self._points[:3])

    def spread(self, load: FloatArray, unit: Any) -> FloatArray:
        """The grid, or the eight grids, of an (n,) or (n, 8) `load` in its `unit`."""
        grids = np.zeros((_SHARES, self._size + LANES, *load.shape[1:]), self._points.weights.dtype)
        _exchange(self._points, True, load, np.full(LANES, 1 / unit), grids)
        return np.ascontiguousarray(grids.sum(axis=0)[: self._size].T).reshape(-1, *self._shape)

    def gather(self, grids: FloatArray, unit: Any) -> FloatArray:
        """The values at the points, from grids in this `unit`."""
        each = () if len(grids) == 1 else (LANES,)
        flat = np.zeros((1, self._size + LANES, *each), grids.dtype)
        flat[0, : self._size] = grids.reshape(*each, -1).T
        values = np.empty((len(self._points.order), *each))
        _exchange(self._points, False, values, np.full(LANES, unit), flat)
        return values


@parallel_kernel
def _exchange(
    points: _Points, spreading: bool, values: FloatArray, factors: FloatArray, grids: FloatArray
) -> None:
    """Add the `values` to a grid for each share, or set them from the only grid, by `factors`."""
    count = len(values)
    for k in prange(_SHARES):
        share = np.int64(k)
        grid = grids[share if spreading else 0]
        for p in range(share * count // _SHARES, (share + 1) * count // _SHARES):
            if spreading:
                _spread_point(points, np.uint64(p), values, factors, grid)
            else:
                _gather_point(points, np.uint64(p), values, factors, grid)


@helper
def _spread_point(
    points: _Points, p: Index, values: FloatArray, factors: FloatArray, grid: FloatArray
) -> None:
    i = points.order[p]
    weights = points.weights[p]
    if values.ndim == 1:  # the lanes run along z
        charge = spread(values[i] * factors[0], grid) * load(weights, _Z, grid)
    else:
        charge = converted(load(values, LANES * i, values) * load(factors, 0, values), grid)
    for a in range(4):
        plane = charge * spread(weights[_X + a], grid)
        for b in range(4):
            at = points.corners[p] + a * points.x_stride + b * points.y_stride
            weight = spread(weights[_Y + b], grid)
            if values.ndim == 1:
                store(grid, at, load(grid, at, grid) + plane * weight)
            else:
                line = plane * weight
                for c in range(4):
                    term = line * spread(weights[_Z + c], grid)
                    store(grid, LANES * (at + c), load(grid, LANES * (at + c), grid) + term)


@helper
def _gather_point(
    points: _Points, p: Index, values: FloatArray, factors: FloatArray, grid: FloatArray
) -> None:
    weights = points.weights[p]
    sums = spread(0, grid)
    for a in range(4):
        plane = spread(0, grid)
        for b in range(4):
            at = points.corners[p] + a * points.x_stride + b * points.y_stride
            if values.ndim == 1:
                line = load(grid, at, grid)
            else:
                line = spread(0, grid)
                for c in range(4):
                    line += load(grid, LANES * (at + c), grid) * spread(weights[_Z + c], grid)
            plane += line * spread(weights[_Y + b], grid)
        sums += plane * spread(weights[_X + a], grid)
    if values.ndim == 1:
        values[points.order[p]] = factors[0] * total(sums * load(weights, _Z, grid))
    else:
        store(values, LANES * points.order[p], converted(sums, values) * load(factors, 0, values))
