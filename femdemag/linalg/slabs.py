"""Products with small dense matrices, for the supernodes of a factor and the blocks of an H-matrix.

A *slab* is a matrix cut into slices of eight rows, each stored column by column, with zeros to fill
the last. Two slices form a *band*, and are multiplied together. In a *triangular* slab, each band
ends with the diagonal. All slabs of an operator lie end to end in one array of any number type.

A vector is (n,), or (n, 8) for eight at once, and its type is that of the arithmetic. It must have
room for the whole of the last slice.
"""

from typing import NamedTuple

import numpy as np

from ..base.compilation import helper
from ..base.lanes import LANES, lane, load, prefetch, spread, store, total
from ..base.types import Array, FloatArray

_BAND = 2 * LANES
_SMALLEST = 1e-30  # smaller entries are dropped, since subnormal numbers are slow


class Slab(NamedTuple):
    """Where a slab starts in its array, and its shape."""

    start: int
    rows: int
    columns: int
    triangular: bool


class Stream(NamedTuple):
    """What a product fetches into the cache: from `start` on, `pace` entries per eight of its own.

    The CPU's own prefetching starts too late for such short loops.
    """

    start: int
    pace: int


class _Band(NamedTuple):
    """One or two `slices` of this `width`, and what to fetch while they are read."""

    start: int
    width: int
    slices: int
    fetch: int
    pace: int


def slab_size(rows: Array, columns: Array, triangular: bool = False) -> Array:
    """The entries of slabs of these shapes. A triangular one has at least as many rows."""
    short = triangular * ((columns - 1) // _BAND)  # bands that end before the last column
    saved = _BAND * short * (2 * columns - _BAND * (short + 1)) // 2
    return -(-rows // LANES) * LANES * columns - saved


@helper
def _width(slab: Slab, top: int) -> int:
    return min(slab.columns, (top // _BAND + 1) * _BAND) if slab.triangular else slab.columns


@helper
def _band(slab: Slab, number: int, ahead: Stream) -> _Band:
    short = min(number, (slab.columns - 1) // _BAND) if slab.triangular else 0
    offset = _BAND * (_BAND * short * (short + 1) // 2 + (number - short) * slab.columns)
    top = _BAND * number
    slices = 2 if top + LANES < slab.rows else 1
    fetch = ahead.start + offset // LANES * ahead.pace
    return _Band(slab.start + offset, _width(slab, top), slices, fetch, ahead.pace)


@helper
def pack(data: Array, slab: Slab, entries: FloatArray, strides: tuple[int, int]) -> int:
    """Store the matrix that has these `strides` among the flat `entries`, and return its end."""
    at = slab.start
    for top in range(0, slab.rows, LANES):
        for j in range(_width(slab, top)):
            for i in range(top, top + LANES):
                place = np.uint64(i * strides[0] + j * strides[1])
                kept = i < slab.rows and abs(entries[place]) > _SMALLEST
                data[np.uint64(at)] = entries[place] if kept else 0.0
                at += 1
    return at


@helper
def add_product(
    data: Array, slab: Slab, ahead: Stream, x: FloatArray, x_start: int, y: FloatArray, y_start: int
) -> None:
    """y += A x, for the parts of the vectors from these starts on."""
    for number in range((slab.rows + _BAND - 1) // _BAND):
        band = _band(slab, number, ahead)
        top = y_start + _BAND * number
        if x.ndim == 1:
            _add_rows(data, band, x, x_start, y, top)
        else:
            for k in range(band.slices):
                _add_four_rows(data, band, k, 0, x, x_start, y, top)
                _add_four_rows(data, band, k, 4, x, x_start, y, top)


@helper
def _add_rows(
    data: Array, band: _Band, x: FloatArray, x_start: int, y: FloatArray, top: int
) -> None:
    second = band.start + (band.slices - 1) * LANES * band.width
    one = load(y, top, y)
    other = spread(0, y)
    for j in range(band.width):
        prefetch(data, band.fetch + j * band.slices * band.pace)
        value = spread(x[np.uint64(x_start + j)], y)
        one += load(data, band.start + LANES * j, y) * value
        other += load(data, second + LANES * j, y) * value
    store(y, top, one)
    if band.slices == 2:
        store(y, top + LANES, load(y, top + LANES, y) + other)


@helper
def _add_four_rows(
    data: Array, band: _Band, k: int, first: int, x: FloatArray, x_start: int, y: FloatArray,
    top: int,
) -> None:  # fmt: skip
    """Four rows of slice `k` times eight vectors. More would not fit in the registers."""
    place = LANES * (top + LANES * k + first)
    a = load(y, place, y)
    b = load(y, place + LANES, y)
    c = load(y, place + 2 * LANES, y)
    d = load(y, place + 3 * LANES, y)
    for j in range(band.width):
        prefetch(data, band.fetch + (k * band.width + j) * band.pace)
        entries = load(data, band.start + LANES * (k * band.width + j), y)
        values = load(x, LANES * (x_start + j), y)
        a += lane(entries, first) * values
        b += lane(entries, first + 1) * values
        c += lane(entries, first + 2) * values
        d += lane(entries, first + 3) * values
    store(y, place, a)
    store(y, place + LANES, b)
    store(y, place + 2 * LANES, c)
    store(y, place + 3 * LANES, d)


@helper
def add_transposed_product(
    data: Array, slab: Slab, ahead: Stream, x: FloatArray, x_start: int, y: FloatArray,
    y_start: int, sums: FloatArray,
) -> None:  # fmt: skip
    """y += Aᵀ x. `sums` is (columns, 8) work space, which is zero before and after.

    If `ahead` lies before the slab, that is read from its end.
    """
    bands = (slab.rows + _BAND - 1) // _BAND
    for step in range(bands):
        number = bands - 1 - step if ahead.start < slab.start else step
        band = _band(slab, number, ahead)
        top = x_start + _BAND * number
        if x.ndim == 1:
            _add_terms(data, band, x, top, sums)
        else:
            for k in range(band.slices):
                _add_four_terms(data, band, k, 0, x, top, y, y_start)
                _add_four_terms(data, band, k, 4, x, top, y, y_start)
    if x.ndim == 1:
        for j in range(slab.columns):
            y[np.uint64(y_start + j)] += total(load(sums, LANES * j, x))
            store(sums, LANES * j, spread(0, x))


@helper
def _add_terms(data: Array, band: _Band, x: FloatArray, top: int, sums: FloatArray) -> None:
    """The transpose of `_add_rows`, but for the sum over the lanes."""
    second = band.start + (band.slices - 1) * LANES * band.width
    one = load(x, top, x)
    other = load(x, top + LANES, x) if band.slices == 2 else spread(0, x)
    for j in range(band.width):
        prefetch(data, band.fetch + j * band.slices * band.pace)
        terms = load(sums, LANES * j, x) + load(data, band.start + LANES * j, x) * one
        store(sums, LANES * j, terms + load(data, second + LANES * j, x) * other)


@helper
def _add_four_terms(
    data: Array, band: _Band, k: int, first: int, x: FloatArray, top: int, y: FloatArray,
    y_start: int,
) -> None:  # fmt: skip
    """The transpose of `_add_four_rows`."""
    place = LANES * (top + LANES * k + first)
    a = load(x, place, x)
    b = load(x, place + LANES, x)
    c = load(x, place + 2 * LANES, x)
    d = load(x, place + 3 * LANES, x)
    for j in range(band.width):
        prefetch(data, band.fetch + (k * band.width + j) * band.pace)
        entries = load(data, band.start + LANES * (k * band.width + j), x)
        terms = load(y, LANES * (y_start + j), x) + lane(entries, first) * a
        terms += lane(entries, first + 1) * b
        terms += lane(entries, first + 2) * c
        store(y, LANES * (y_start + j), terms + lane(entries, first + 3) * d)
