"""Sparse matrices in slices of eight rows, stored column by column (sliced ELLPACK).

A row of a P1 matrix is too short to hide the mispredicted branch at its end, or the latency of its
sum. Eight rows at once share one branch and keep eight sums in flight, which is twice as fast.
"""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from ..compiled import helper, kernel
from ..sparse import Rows

HEIGHT = 8
_WINDOW = 64 * HEIGHT  # rows are reordered only this far, which keeps them close in memory
_ONE, _TWO, _THREE, _FOUR, _FIVE, _SIX, _SEVEN, _EIGHT = np.arange(1, 9, dtype=np.uint64)


class Slices(NamedTuple):
    """Slice s has the entries from starts[s] to starts[s + 1], padded with zeros, row fastest."""

    starts: Array
    columns: Array
    values: Array


@helper
def slice_product(matrix: Slices, s: int, x: Array, zero: Any) -> tuple:
    """The eight rows of slice `s` times `x`, summed in the type of `zero`."""
    columns, values = matrix.columns, matrix.values
    a = b = c = d = e = f = g = h = zero
    k, end = np.uint64(matrix.starts[s]), np.uint64(matrix.starts[s + np.uint32(1)])
    while k < end:
        a += values[k] * x[columns[k]]
        b += values[k + _ONE] * x[columns[k + _ONE]]
        c += values[k + _TWO] * x[columns[k + _TWO]]
        d += values[k + _THREE] * x[columns[k + _THREE]]
        e += values[k + _FOUR] * x[columns[k + _FOUR]]
        f += values[k + _FIVE] * x[columns[k + _FIVE]]
        g += values[k + _SIX] * x[columns[k + _SIX]]
        h += values[k + _SEVEN] * x[columns[k + _SEVEN]]
        k += _EIGHT
    return a, b, c, d, e, f, g, h


@kernel
def sliced(matrix: Rows, rows: Array, places: Array, values_like: Array) -> Slices:
    """The `rows` of `matrix` (-1 for an empty one), with column j moved to places[j]."""
    starts = np.zeros(len(rows) // HEIGHT + 1, np.uint32)
    for s in range(len(starts) - 1):
        width: Any = 0
        for i in rows[s * HEIGHT : (s + 1) * HEIGHT]:
            if i >= 0:
                width = max(width, np.int64(matrix.starts[i + 1] - matrix.starts[i]))
        starts[s + 1] = starts[s] + HEIGHT * width
    columns, values = np.zeros(starts[-1], np.uint32), np.zeros(starts[-1], values_like.dtype)
    for slot, i in enumerate(rows):
        if i >= 0:
            at = starts[slot // HEIGHT] + slot % HEIGHT
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                columns[at], values[at] = places[matrix.columns[k]], matrix.values[k]
                at += HEIGHT
    return Slices(starts, columns, values)


def joined(parts: list[Slices]) -> Slices:
    """The slices of all `parts`, one after the other."""
    lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    return Slices(
        np.cumsum(lengths).astype(np.uint32),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


def slice_order(matrix: Rows) -> Array:
    """Rows in an order in which those of a slice are uncoupled and about equally long.

    The order is padded with -1 to whole slices.
    """
    order = np.argsort(_sort_keys(matrix), kind="stable")
    return np.pad(order, (0, -len(order) % HEIGHT), constant_values=-1)


@kernel
def _sort_keys(matrix: Rows) -> Array:
    """By window, then by a greedy colouring inside the window, then by length."""
    count = len(matrix.starts) - 1
    colours, keys = np.empty(count, np.int64), np.empty(count, np.int64)
    taken = np.full(_WINDOW + 1, -1, np.int64)
    for i in range(count):
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            if i - i % _WINDOW <= matrix.columns[k] < i:
                taken[colours[matrix.columns[k]]] = i
        colours[i] = 0
        while taken[colours[i]] == i:
            colours[i] += 1
        length: Any = min(np.int64(matrix.starts[i + 1] - matrix.starts[i]), 1023)
        keys[i] = (i - i % _WINDOW + colours[i]) * 1024 + (
            length if colours[i] % 2 else 1023 - length
        )
    return keys
