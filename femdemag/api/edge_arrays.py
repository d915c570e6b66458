"""The cell arrays that a result of order 2 adds to its file.

A value per edge is that at the edge's midpoint. The edges of a cell are in VTK's order for its
corners sorted by node, so that turning a cell over does not change them.
"""

from collections.abc import Mapping

import numpy as np

from ..base.errors import FileError
from ..base.types import Array, FloatArray, IndexArray
from ..fem.bernstein import EDGE_BETWEEN, elevated
from ..fem.cell_field import CellField, set_midpoints
from ..fem.domain import Domain
from ..fem.space import padded
from ..mesh import topology
from ..mesh.curves import Curves
from ..mesh.mesh import Mesh
from ..post.discrete import DiscreteField
from ..post.lost import LostM

UNITS = {
    "potential_edges": "A",
    **dict.fromkeys(("M_edges", "M_lost_corners", "M_lost_ripple"), "A/m"),
}


def edge_arrays(field: DiscreteField, mesh: Mesh, metres: float) -> dict[str, FloatArray]:
    """The arrays of `field`, whose domain has this unit of length."""
    domain = field.domain
    dim = domain.dim
    space = domain.space
    M = field.M.values[field.M.slots, :dim]
    places = _edge_places(domain)
    arrays = {
        "potential_edges": metres * space.at_midpoints(field.u)[space.dofs][places],
        "M_edges": ((M + elevated(M[:, : dim + 1])) / 2)[places],
        "curved_volume": space.volumes * domain.scale**dim,
    }
    if (lost := field.setting.sampled_loss) is not None:
        arrays["M_lost_corners"] = topology.swap_corners(lost.linear[..., :dim], domain.swapped)
        arrays["M_lost_ripple"] = lost.ripple
    arrays = {name: domain.by_cell(values) for name, values in arrays.items()}
    given, usable = mesh.curves, mesh.usable_curves
    if given is not None and usable is not None and not np.array_equal(given.bulges, usable.bulges):
        arrays["bulge_edges"] = usable.bulges_of(topology.simplex_edges(np.sort(mesh.cells)))
    return {
        name: values.reshape(len(values), -1) if values.ndim > 1 else values
        for name, values in arrays.items()
    }


def stored_curves(arrays: Mapping[str, Array], mesh: Mesh) -> Curves | None:
    """The curves that the solve used."""
    if "bulge_edges" not in arrays:
        return mesh.curves
    edges = topology.simplex_edges(np.sort(mesh.cells)).reshape(-1, 2)
    bulges = arrays["bulge_edges"].reshape(-1, mesh.dim)
    bent = np.flatnonzero(bulges.any(axis=1))
    rows = bent[np.unique(topology.edge_keys(edges[bent]), return_index=True)[1]]
    curves = Curves(np.sort(edges[rows], axis=1).astype(np.int32), bulges[rows])
    return curves if len(rows) else None


def restore_edges(
    arrays: Mapping[str, Array], domain: Domain, M: CellField, nodal_u: FloatArray, metres: float
) -> tuple[FloatArray, LostM | None]:
    """Give `M` its values on the edges. Returns all of u, and what was lost of M."""
    if not {"potential_edges", "M_edges"} <= arrays.keys():
        raise FileError("This result of order 2 has lost its arrays on the edges. Solve again.")
    space = domain.space
    count, corners = domain.cells.shape
    places = _edge_places(domain)
    midpoints = np.zeros((*space.dofs.shape, 3))
    midpoints[places] = padded(arrays["M_edges"][domain.cell_order].reshape(count, -1, domain.dim))
    set_midpoints(M, slice(None), midpoints[:, corners:])
    u = space.elevated(nodal_u)
    edges = space.dofs[places]
    u[edges] = 2 * arrays["potential_edges"][domain.cell_order] / metres - u[edges]
    if "M_lost_corners" not in arrays:
        return u, None
    linear = padded(arrays["M_lost_corners"][domain.cell_order].reshape(count, corners, -1))
    ripple = arrays["M_lost_ripple"][domain.cell_order]
    return u, LostM(topology.swap_corners(linear, domain.swapped), ripple)


def _edge_places(domain: Domain) -> tuple[IndexArray, IndexArray]:
    """The index of each cell's edges, in the file's order, in (m, b, ...) coefficients."""
    corners = domain.dim + 1
    ends = topology.simplex_edges(np.argsort(domain.nodes[domain.cells]))
    return np.arange(len(ends))[:, None], corners + EDGE_BETWEEN[ends[..., 0], ends[..., 1]]
