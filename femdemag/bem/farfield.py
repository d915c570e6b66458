"""The Green function between two distant hat functions, from their centres and covariances.

The Taylor series of G to second order is a quadrature that costs one square root. Its terms of
third order differ in sign from pair to pair, but those of fourth order would add up. So the single
layer takes them from the covariances too, as for a normal distribution (Isserlis's theorem).
"""

import math
from typing import Any

import numpy as np

from ..base.compilation import helper, subroutine
from ..base.types import FloatArray, Index
from .surface import SurfaceSpace

# The fourth moments of the offset between two hats, over those of a normal distribution.
_KURTOSIS = 0.9


def moment_table(space: SurfaceSpace, normals: bool) -> FloatArray:
    """(13, size) rows x, y, z, six covariances, the radius, and the normal or zero."""
    spreads = space.spreads[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    columns = [space.centres, spreads, space.radii, space.hat_normals * normals]
    return np.ascontiguousarray(np.column_stack(columns).T)


@helper
def mean_green(
    one: tuple[float, ...], table: FloatArray, j: Index, dim: int, double: bool
) -> float:
    """The mean of G, or of ∂G/∂n at the hat that has a normal, over hats `one` and `j`."""
    x, y, z = one[0] - table[0, j], one[1] - table[1, j], one[2] - table[2, j]
    xx, yy, zz = one[3] + table[3, j], one[4] + table[4, j], one[5] + table[5, j]
    xy, xz, yz = one[6] + table[6, j], one[7] + table[7, j], one[8] + table[8, j]
    cx, cy, cz = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
    # Hats that touch get a finite value, which the near field then corrects.
    squared = max(x * x + y * y + z * z, (one[9] + table[9, j]) ** 2)
    inverse = 1 / squared
    power = inverse * math.sqrt(inverse) if dim == 3 else inverse
    along = (x * cx + y * cy + z * cz) * inverse
    trace = xx + yy + zz
    if double:
        nx, ny, nz = table[10, j] - one[10], table[11, j] - one[11], table[12, j] - one[12]
        height = nx * x + ny * y + nz * z
        tilt = nx * cx + ny * cy + nz * cz
        bend = 2 * tilt + (trace - (dim + 2) * along) * height
        value = power * (height - dim / 2 * inverse * bend)
    else:
        square_trace = xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)
        mixed = trace * along + 2 * (cx * cx + cy * cy + cz * cz) * inverse
        fourth = trace * trace + 2 * square_trace + (dim + 2) * ((dim + 4) * along**2 - 2 * mixed)
        value = power * squared if dim == 3 else -math.log(squared) / 2
        value += power * ((dim * along - trace) / 2 + _KURTOSIS * dim / 8 * fourth * inverse)
    return value * (1 / (2 * math.pi * (dim - 1)))


@helper
def moments_of(table: FloatArray, i: int) -> tuple[float, ...]:
    return (
        table[0, i], table[1, i], table[2, i], table[3, i], table[4, i], table[5, i], table[6, i],
        table[7, i], table[8, i], table[9, i], table[10, i], table[11, i], table[12, i],
    )  # fmt: skip


@subroutine
def fill_row(
    own: FloatArray, i: int, table: FloatArray, first: int, dim: int, double: Any, out: FloatArray
) -> None:
    """`mean_green` between hat `i` of `own` and the hats of `table` from `first` on."""
    one = moments_of(own, i)
    start = np.uint64(first)
    if dim == 3 and not double:  # here both are constants, and so this loop vectorises
        for j in range(np.uint64(len(out))):
            out[j] = mean_green(one, table, start + j, dim, double)
    else:
        for j in range(np.uint64(len(out))):
            out[j] = mean_green(one, table, start + j, dim, double)
