"""M on a domain: a polynomial of the domain's order in each cell."""

from typing import NamedTuple

import numpy as np

from ..base.types import FloatArray, IndexArray, Mask
from ..linalg.sparse import rows_of
from ..magnetization.forms import Function, Magnetization
from ..mesh import topology
from . import bernstein
from .domain import Domain
from .space import padded


class CellField(NamedTuple):
    """(k, 3) coefficients at (m, b) `slots`. If M is `nodal`, or continuous, those are the dofs.

    Two cells that have the same slots at the corners of a face have no jump there.
    """

    values: FloatArray
    slots: IndexArray
    nodal: bool


def on_domain(M: Magnetization, domain: Domain) -> CellField:
    """`M` in the numbering of `domain`. At order 2, a function is sampled on the edges too."""
    space = domain.space
    if M.slots is None:
        values = rows_of(M.values, domain.nodes)
        values = space.elevated(values if domain.dim == 3 else padded(values))
        field = CellField(values, space.dofs, True)
    else:
        slots = np.take(M.slots, domain.cell_order, axis=0).astype(np.int32, copy=False)
        field = CellField(padded(M.values), topology.swap_corners(slots, domain.swapped), False)
        if space.order == 2:
            field = _elevated(field)
    for function in M.functions if space.order == 2 else ():
        _sample_edges(field, function, domain)
    return field


def from_corners(values: FloatArray, order: int) -> CellField:
    """The field that is linear in each cell, with (m, d + 1, 3) `values` at its corners."""
    slots = np.arange(values.size // 3, dtype=np.int32).reshape(values.shape[:2])
    field = CellField(values.reshape(-1, 3), slots, False)
    return _elevated(field) if order == 2 else field


def cells_of(function: Function, domain: Domain) -> Mask:
    """(m,) the cells of `domain` in which M is this `function`."""
    if function.cells is None:
        return np.ones(len(domain.cells), bool)
    return function.cells[domain.cell_order]


def set_midpoints(M: CellField, chosen: Mask | slice, midpoints: FloatArray) -> None:
    """Give `M` the (k, e, 3) values `midpoints` on the edges of the `chosen` cells."""
    slots = M.slots[chosen]
    corners = slots.shape[1] - midpoints.shape[1]
    linear = bernstein.elevated(M.values[slots[:, :corners]])[:, corners:]
    M.values[slots[:, corners:]] = 2 * midpoints - linear


def _elevated(M: CellField) -> CellField:
    """A linear field at order 2, with new slots for the edges of each cell."""
    count, corners = M.slots.shape
    middles = bernstein.elevated(M.values[M.slots])[:, corners:].reshape(-1, 3)
    slots = len(M.values) + np.arange(len(middles), dtype=np.int32).reshape(count, -1)
    return CellField(np.vstack([M.values, middles]), np.hstack([M.slots, slots]), False)


def _sample_edges(M: CellField, function: Function, domain: Domain) -> None:
    space = domain.space
    chosen = cells_of(function, domain)
    dofs = space.dofs[chosen, domain.dim + 1 :]
    edges = np.flatnonzero(np.bincount(dofs.ravel()))
    samples = np.zeros((space.size, 3))
    places = domain.unscaled(space.at_midpoints(space.controls)[edges])
    samples[edges, : domain.dim] = function.at(places)
    if M.nodal:
        M.values[edges] = 2 * samples[edges] - M.values[edges]
    else:
        set_midpoints(M, chosen, samples[dofs])
