"""Adaptive cross approximation: Bebendorf, Numer. Math. 86 (2000) 565.

It finds a block of low rank from a few of its rows and columns. Each term u vᵀ is a *cross*.
"""

from typing import Any

import numpy as np

from ..base.compilation import helper, subroutine
from ..base.types import Array
from .farfield import fill_row


@helper
def _deflate(vectors: Array, rank: int, partners: Array, index: int) -> tuple[float, int]:
    """Take what is already approximated from vectors[rank]; return its square and largest entry."""
    for k in range(rank):
        factor = partners[k, index]
        for j in range(vectors.shape[1]):
            vectors[rank, j] -= factor * vectors[k, j]
    square, peak, largest = 0.0, 0, 0.0
    for j in range(vectors.shape[1]):
        square += vectors[rank, j] ** 2
        if abs(vectors[rank, j]) > largest:
            peak, largest = j, abs(vectors[rank, j])
    return square, peak


@helper
def _least(cover: Array) -> int:
    best = 0
    for k in range(len(cover)):
        if cover[k] < cover[best]:
            best = k
    return best


@subroutine
def cross_approximation(
    own: Array, row: int, other: Array, column: int, dim: int, double: bool, accuracy: float,
    u: Array, v: Array,
) -> int:  # fmt: skip
    """Fill the rows of u and v until uᵀv is the block; return the rank, or -1 if out of room.

    Plain pivoting can miss a whole part of a block, as where the double layer vanishes between
    faces in one plane. So the row and the column that the crosses touched least must agree too.
    """
    m, n = u.shape[1], v.shape[1]
    row_cover, column_cover = np.zeros(m), np.zeros(n)
    rank: Any = np.int64(0)  # for a literal, the callees would be compiled twice
    total = 0.0
    i = m // 2
    testing = False
    fill_row(own, row, other, column, dim, np.bool_(False), v[0])
    noise = (1e-13 * v[0, 0]) ** 2 * m * n  # entries that vanish are not exactly zero
    while rank < len(u) - 1:
        allowed = max(accuracy**2 * total, noise)
        fill_row(own, row + i, other, column, dim, double, v[rank])
        row_square, j = _deflate(v, rank, u, i)
        row_cover[i] = np.inf
        settled = row_square * m <= (allowed if testing else noise)
        if settled:
            j = _least(column_cover)
        fill_row(other, column + j, own, row, dim, double, u[rank])
        column_square, peak = _deflate(u, rank, v, j)
        column_cover[j] = np.inf
        if settled:
            if column_square * n <= allowed or row_cover[peak] == np.inf:
                return rank
            i, testing = peak, False
            continue
        scale = 1 / v[rank, j]
        for k in range(n):
            v[rank, k] *= scale
            column_cover[k] += v[rank, k] ** 2
        largest = -1.0
        for k in range(m):
            row_cover[k] += u[rank, k] ** 2 / column_square
            if abs(u[rank, k]) > largest and row_cover[k] < np.inf:
                i, largest = k, abs(u[rank, k])
        size = column_square * row_square * scale**2
        total = max(total, size)
        rank += 1
        testing = size <= accuracy**2 * total
        if testing:
            i = _least(row_cover)
    return -1


@subroutine
def recompress(u: Array, v: Array, rank: int, accuracy: float) -> int:
    """Lower the `rank` of uᵀv as far as a relative `accuracy` allows, and return it.

    Two pivoted orthogonalisations come close to a singular value decomposition: Stewart, SIAM J.
    Sci. Comput. 20 (1999) 1336. The rows of u end orthonormal, and those of v fall in size.
    """
    squares = np.empty(rank)
    for step in range(2):
        own, partners = (u, v) if step else (v, u)
        rank = _orthogonalize(own, partners, rank, step * accuracy, squares)
    return rank


@helper
def _orthogonalize(own: Array, partners: Array, rank: int, accuracy: float, squares: Array) -> int:
    """Gram-Schmidt on `own`, which keeps ownᵀ partners. It ends when the rest is small enough."""
    for j in range(rank):
        squares[j] = _dot(own, j, j)
    allowed = 0.0
    for k in range(rank):
        pivot = k
        rest = 0.0
        for j in range(k, rank):
            rest += squares[j]
            if squares[j] > squares[pivot]:
                pivot = j
        allowed = max(allowed, accuracy**2 * rest)
        if rest <= allowed:
            return k
        length = np.sqrt(squares[pivot])
        squares[pivot] = squares[k]
        _bring_forward(own, pivot, k, 1 / length)
        _bring_forward(partners, pivot, k, length)
        for j in range(k + 1, rank):
            overlap = _dot(own, k, j)
            _add_row(own, k, j, -overlap)
            _add_row(partners, j, k, overlap)
            squares[j] = _dot(own, j, j)
    return rank


@helper
def _dot(rows: Array, a: int, b: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[a, i] * rows[b, i]
    return total


@helper
def _add_row(rows: Array, source: int, target: int, factor: float) -> None:
    for i in range(rows.shape[1]):
        rows[target, i] += factor * rows[source, i]


@helper
def _bring_forward(rows: Array, source: int, target: int, factor: float) -> None:
    for i in range(rows.shape[1]):
        value = factor * rows[source, i]
        rows[source, i] = rows[target, i]
        rows[target, i] = value
