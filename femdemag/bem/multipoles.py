"""Multipole expansions: solid harmonics in 3D, powers of x + iy in 2D.

See Greengard and Rokhlin, J. Comput. Phys. 73 (1987) 325, and for this scaling of the harmonics
White and Head-Gordon, J. Chem. Phys. 101 (1994) 6593.

With R = rⁿ Pₙᵐ e^{imφ}/(n+m)! and I = (n-m)! Pₙᵐ e^{imφ}/rⁿ⁺¹, 1/|x-y| = Σ conj(R(y)) I(x).
Only m ≥ 0 is stored, at n(n+1)/2 + m; a term of -m is (-1)ᵐ times the conjugate.
"""

import math

import numpy as np

from ..base.compilation import helper, subroutine
from ..base.types import Array
from ..base.vectors import Vector

ORDER = 10
TERMS = (ORDER + 1) * (ORDER + 2) // 2
TERMS_2D = 22
BATCH = 256  # points that go through an expansion together
RESULTS = 8 * BATCH  # where the four rows of results start in the work array
_RECIPROCALS = 1 / np.maximum(np.subtract.outer(*[np.arange(ORDER + 1.0) ** 2] * 2), 1)


@helper
def _term(series: Array, n: int, m: int) -> complex:
    if n < 0 or n > ORDER or abs(m) > n:
        return 0j
    value = series[n * (n + 1) // 2 + abs(m)]
    return value if m >= 0 else value.conjugate() * (1 - 2 * (m & 1))


@subroutine
def add_charge(moments: Array, y: Vector, charge: float, dim: int) -> None:
    """Add a point charge at `y`, relative to the centre of the expansion."""
    power = complex(charge, 0.0)
    if dim == 2:
        for k in range(TERMS_2D):
            moments[k] += power
            power *= complex(y[0], y[1])
        return
    squared = y[0] ** 2 + y[1] ** 2 + y[2] ** 2
    for m in range(ORDER + 1):
        before, now = 0.0, 1.0
        for n in range(m, ORDER + 1):
            if n > m:
                before, now = (
                    now,
                    ((2 * n - 1) * y[2] * now - squared * before) * _RECIPROCALS[n, m],
                )
            moments[np.uint64(n * (n + 1) // 2 + m)] += complex(now * power.real, now * power.imag)
        power *= complex(y[0] / (2 * m + 2), -y[1] / (2 * m + 2))


@subroutine
def add_shifted(moments: Array, child: Array, offset: Vector, dim: int) -> None:
    """Add the expansion `child`, whose centre lies at `offset`."""
    shift = np.zeros(TERMS, np.complex128)
    add_charge(shift, offset, 1.0, dim)
    if dim == 2:
        for n in range(TERMS_2D):
            binomial = 1.0
            for k in range(n + 1):
                moments[n] += binomial * shift[k] * child[n - k]
                binomial *= (n - k) / (k + 1)
        return
    both = np.empty((2, ORDER + 1, 2 * ORDER + 1), np.complex128)
    for n in range(ORDER + 1):
        for m in range(-n, n + 1):
            both[0, n, ORDER + m], both[1, n, ORDER + m] = _term(shift, n, m), _term(child, n, m)
    for n in range(ORDER + 1):
        for m in range(n + 1):
            total = 0j
            for k in range(n + 1):
                for j in range(max(-k, m - n + k), min(k, m + n - k) + 1):
                    total += (
                        both[0, k, np.uint64(ORDER + j)] * both[1, n - k, np.uint64(ORDER + m - j)]
                    )
            moments[n * (n + 1) // 2 + m] += total


@helper
def _weights(moments: Array, n: int, m: int) -> tuple[complex, complex, complex, complex]:
    """What multiplies I(n, m) in u, Hx, Hy and Hz, or in the potentials of three expansions."""
    one = moments[0]
    if len(moments) == 3:
        return 0j, _term(one, n, m), _term(moments[1], n, m), _term(moments[2], n, m)
    up, down = _term(one, n - 1, m - 1), _term(one, n - 1, m + 1)
    return _term(one, n, m), (up - down) * 0.5, (up + down) * -0.5j, _term(one, n - 1, m)


@subroutine
def evaluate_3d(moments: Array, count: int, work: Array) -> None:
    """From x, y, z in rows 0 to 2 of the flat (12, BATCH) `work`, put four results in rows 8 on."""
    x, y, z, inverse, real, imaginary, before, now, u, a, b, c = (
        0, BATCH, 2 * BATCH, 3 * BATCH, 4 * BATCH, 5 * BATCH, 6 * BATCH, 7 * BATCH,
        8 * BATCH, 9 * BATCH, 10 * BATCH, 11 * BATCH,
    )  # fmt: skip
    for p in range(count):
        work[inverse + p] = 1 / (work[x + p] ** 2 + work[y + p] ** 2 + work[z + p] ** 2)
        work[real + p], work[imaginary + p] = math.sqrt(work[inverse + p]) / (4 * math.pi), 0.0
        work[z + p] *= work[inverse + p]
        work[u + p] = work[a + p] = work[b + p] = work[c + p] = 0.0
    for m in range(ORDER + 2):
        for p in range(count):
            work[before + p], work[now + p] = 0.0, 2.0 if m else 1.0  # twice, for -m
        for n in range(m, ORDER + 2):
            wu, wa, wb, wc = _weights(moments, n, m)
            rise, fall = 2.0 * n + 1, 1.0 * (n * n - m * m)
            for p in range(count):
                value = work[now + p]
                re, im = value * work[real + p], value * work[imaginary + p]
                work[u + p] += wu.real * re - wu.imag * im
                work[a + p] += wa.real * re - wa.imag * im
                work[b + p] += wb.real * re - wb.imag * im
                work[c + p] += wc.real * re - wc.imag * im
                work[now + p] = (
                    rise * work[z + p] * value - fall * work[inverse + p] * work[before + p]
                )
                work[before + p] = value
        for p in range(count):
            re, im, scale = work[real + p], work[imaginary + p], (2 * m + 1) * work[inverse + p]
            work[real + p] = scale * (re * work[x + p] - im * work[y + p])
            work[imaginary + p] = scale * (re * work[y + p] + im * work[x + p])


@subroutine
def evaluate_2d(moments: Array, count: int, work: Array) -> None:
    """As `evaluate_3d`, for the logarithmic kernel."""
    for p in range(count):
        x, y = work[p], work[BATCH + p]
        squared = x * x + y * y
        inverse = complex(x / squared, -y / squared)
        for channel in range(len(moments)):
            series, field = 0j, 0j
            for k in range(TERMS_2D - 1, 0, -1):
                series = (series + moments[channel, k] * (1 / k)) * inverse
                field = (field + moments[channel, k]) * inverse
            field = (field + moments[channel, 0]) * inverse * (1 / (2 * math.pi))
            u = (series.real - moments[channel, 0].real * math.log(squared) / 2) / (2 * math.pi)
            if len(moments) == 1:
                work[8 * BATCH + p], work[11 * BATCH + p] = u, 0.0
                work[9 * BATCH + p], work[10 * BATCH + p] = field.real, -field.imag
            else:
                work[8 * BATCH + p], work[(9 + channel) * BATCH + p] = 0.0, u
