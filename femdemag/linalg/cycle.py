"""Conjugate gradients with a multigrid V-cycle, in the notation of hierarchy.py.

The iteration is the form with one reduction of Chronopoulos and Gear, J. Comput. Appl. Math. 25
(1989) 153. All vectors lie end to end in one work array, (rows,) or (rows, 8) for eight systems at
once. Each number of the iteration has eight lanes, which are equal if there is one system.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..base.compilation import helper, parallel_kernel, subroutine
from ..base.lanes import LANES, load, spread, store, total
from ..base.types import FloatArray, Index, IndexArray
from .slices import Slices, parts_of, set_slice

# The vectors of the finest level, which come first.
SOLUTION = 0  # x
RESIDUAL = 1  # M⁻¹ (b - A x)
HALF = 2  # Mᵀ z
SMOOTHED = 3  # z, the V-cycle applied to b - A x
SWEPT = 4  # M⁻¹ A z - z
DIRECTION = 5  # p
PRODUCT = 6  # M⁻¹ A p
VECTORS = 7
NONE = -(2**40)  # the distance to the source of a sweep that has none

# The rows of the iteration's state. The error and its goal are energies.
GOAL = 0  # the error that is allowed at the start
GOAL_SLOPE = 1  # how that changes with the energy gained
LEAST_GOAL = 2
GAINED = 3
ERROR = 4  # r·A⁻¹r is taken to be r·z, since the V-cycle is close to the inverse of A
_GOING, _ALPHA, _BETA, _RZ, _PAP, _RATE = range(5, 11)
STATE_ROWS = 11


class Cycle(NamedTuple):
    """The sweeps from the `RESIDUAL` to the next three vectors. All places count in slices.

    Attributes:
        starts, columns, values: their matrices, as `Slices`.
        blocks: (k, 5) the first slice of a block's matrix, their number, its first target, the
            distance from there to its source, and its step, which is 1 or -1.
        sweeps: the first block of each sweep, and the end of the last.
        cuts: the first slice of each block of the finest level, and the end of the last.
    """

    starts: IndexArray
    columns: IndexArray
    values: FloatArray
    blocks: IndexArray
    sweeps: IndexArray
    cuts: IndexArray


@helper
def _sweep(c: Cycle, block: Index, work: FloatArray) -> None:
    matrix = Slices(c.starts, c.columns, c.values)
    for k in range(c.blocks[block, 1]):
        target = c.blocks[block, 2] + k * c.blocks[block, 4]
        source = target + c.blocks[block, 3]
        set_slice(matrix, np.uint32(c.blocks[block, 0] + k), work, work, target, source)


@helper
def _advance(c: Cycle, block: Index, work: FloatArray, state: FloatArray) -> None:
    """Take the new direction, and move along it."""
    step = LANES * parts_of(work)
    n = step * c.cuts[-1]
    alpha = load(state, _ALPHA * LANES, work)
    beta = load(state, _BETA * LANES, work)
    for i in range(step * c.cuts[block], step * c.cuts[block + 1], LANES):
        z = load(work, SMOOTHED * n + i, work)
        p = z + beta * load(work, DIRECTION * n + i, work)
        q = z + load(work, SWEPT * n + i, work) + beta * load(work, PRODUCT * n + i, work)
        store(work, DIRECTION * n + i, p)
        store(work, PRODUCT * n + i, q)
        store(work, SOLUTION * n + i, load(work, SOLUTION * n + i, work) + alpha * p)
        store(work, RESIDUAL * n + i, load(work, RESIDUAL * n + i, work) - alpha * q)


@helper
def _measure(c: Cycle, block: Index, work: FloatArray, shares: FloatArray) -> None:
    """Note the block's `shares` of z·r and of z·A z, in float64."""
    step = LANES * parts_of(work)
    n = step * c.cuts[-1]
    error = spread(0, shares)
    energy = spread(0, shares)
    for i in range(step * c.cuts[block], step * c.cuts[block + 1], LANES):
        half = load(work, HALF * n + i, shares)
        error += half * load(work, RESIDUAL * n + i, shares)
        energy += half * (load(work, SMOOTHED * n + i, shares) + load(work, SWEPT * n + i, shares))
    store(shares, 2 * LANES * block, error)
    store(shares, 2 * LANES * block + LANES, energy)


@subroutine
def _run(
    c: Cycle, stage: int, k: Index, work: FloatArray, state: FloatArray, shares: FloatArray
) -> None:
    """Block `k` of a stage: the first advances, and the others are the sweeps."""
    if stage == 0:
        _advance(c, k, work, state)
        return
    _sweep(c, c.sweeps[stage - 1] + k, work)
    if stage == len(c.sweeps) - 1:
        _measure(c, k, work, shares)


@helper
def _steer(state: FloatArray, j: int, rz: float, zAz: float, first: bool, rounding: float) -> bool:
    """Set the next step of system `j`, and return whether a V-cycle must follow it.

    Below the share `rounding` of the energy gained, the error would not fall any more.
    """
    state[_ALPHA, j] = 0.0
    state[_BETA, j] = 0.0
    if not (first or state[_GOING, j]):
        return False
    state[ERROR, j] = abs(rz)
    state[_GOING, j] = _is_above_goal(state, j, rounding)
    if not state[_GOING, j]:
        return False
    beta = 0.0 if first else rz / state[_RZ, j]
    state[_PAP, j] = zAz - beta * beta * state[_PAP, j]
    state[_ALPHA, j] = rz / state[_PAP, j]
    state[_BETA, j] = beta
    state[_RZ, j] = rz
    state[GAINED, j] += state[_ALPHA, j] * rz
    # A last V-cycle would only measure the error, so predict it from the last two rates.
    rate = 1.0 if first else abs(beta)
    state[ERROR, j] *= max(rate, state[_RATE, j])
    state[_RATE, j] = rate
    state[_GOING, j] = _is_above_goal(state, j, rounding)
    return state[_GOING, j] > 0


@helper
def _is_above_goal(state: FloatArray, j: int, rounding: float) -> bool:
    """False also if the error is NaN."""
    gained = state[GAINED, j]
    goal = max(state[GOAL, j] + state[GOAL_SLOPE, j] * gained, state[LEAST_GOAL, j])
    return state[ERROR, j] > max(goal, rounding * gained)


@helper
def _steer_all(
    state: FloatArray, shares: FloatArray, parts: int, first: bool, rounding: float
) -> bool:
    going = False
    for j in range(LANES):
        rz = 0.0
        zAz = 0.0
        for block in range(len(shares)):  # outside the parallel loop, so the order is fixed
            for i in range(LANES):
                if parts == 1 or i == j:
                    rz += shares[block, 0, i]
                    zAz += shares[block, 1, i]
        going |= _steer(state, j, rz, zAz, first, rounding)
    return going


@parallel_kernel
def conjugate_gradients(
    c: Cycle, work: FloatArray, state: FloatArray, shares: FloatArray, rounding: float, limit: int
) -> int:
    """Iterate for the load in `HALF`, and return the number of steps, which is at most `limit`.

    The other vectors must be zero, as must the (STATE_ROWS, 8) `state` beyond its goals. `shares`
    is (blocks, 2, 8) work space.
    """
    stages = len(c.sweeps)
    size = LANES * parts_of(work) * c.cuts[-1]
    first = stages - 1  # with z = 0, the last sweep applies M⁻¹
    last = stages
    for step in range(-1, limit + 1):
        for stage in range(first, last):
            count = c.sweeps[stage] - c.sweeps[stage - 1] if stage else len(c.cuts) - 1
            if count == 1:
                _run(c, stage, np.int64(0), work, state, shares)
                continue
            for k in prange(count):
                _run(c, stage, np.int64(k), work, state, shares)
        if step < 0:
            for i in range(0, size, LANES):
                store(work, RESIDUAL * size + i, load(work, SWEPT * size + i, work))
            first = 1
        elif last < stages:
            return step
        else:
            first = 0
            going = _steer_all(state, shares, parts_of(work), step == 0, rounding)
            if not going and total(load(state, _ALPHA * LANES, state)) == 0:
                return step
            if not going or step + 1 == limit:
                last = 1
    return limit
