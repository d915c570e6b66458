"""Copy vectors to and from a solver's work array, where the matrix has a unit diagonal."""

from typing import Any

import numpy as np

from ..base.compilation import kernel
from ..base.lanes import LANES, load, spread, store
from ..base.types import FloatArray, IndexArray
from .sparse import largest


class Reordering:
    """Row i lies at `places[i]` of the work array, and differs there by `scale[i]`."""

    def __init__(self, places: IndexArray, scale: FloatArray) -> None:
        self._places = places.astype(np.uint32)
        self._scale = scale

    def copy_in(self, load: FloatArray, work: FloatArray) -> Any:
        """Returns the unit by which each load was divided, since float32 has a narrow range."""
        unit = largest(load) + 1e-300
        _copy_in(load, self._places, self._scale, np.full(LANES, 1 / unit), work)
        return unit

    def copy_out(self, work: FloatArray, unit: Any) -> tuple[FloatArray, Any]:
        """The solution x, and x·D x for the diagonal D of the matrix."""
        x = np.empty((len(self._places), *work.shape[1:]))
        squares = np.empty(LANES)
        _copy_out(work, self._places, self._scale, np.full(LANES, unit), x, squares)
        return x, (squares if x.ndim == 2 else float(squares[0])) * unit * unit


@kernel
def _copy_in(
    x: FloatArray, places: IndexArray, scale: FloatArray, units: FloatArray, work: FloatArray
) -> None:
    unit = units[0]
    for i in range(len(places)):
        if x.ndim == 1:
            work[places[i]] = x[i] * scale[i] * unit
        else:
            values = load(x, LANES * i, x) * load(units, 0, x) * spread(scale[i], x)
            store(work, LANES * places[i], values)


@kernel
def _copy_out(
    work: FloatArray, places: IndexArray, scale: FloatArray, units: FloatArray, x: FloatArray,
    squares: FloatArray,
) -> None:  # fmt: skip
    if x.ndim == 1:
        unit = units[0]
        square = 0.0
        for i in range(len(places)):
            value = 1.0 * work[places[i]]
            x[i] = value * scale[i] * unit
            square += value * value
        squares[0] = square
    else:
        sums = spread(0, x)
        for i in range(len(places)):
            values = load(work, LANES * places[i], x)
            store(x, LANES * i, values * spread(scale[i], x) * load(units, 0, x))
            sums += values * values
        store(squares, 0, sums)
