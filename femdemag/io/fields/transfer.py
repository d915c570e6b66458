"""Carry values onto a mesh from a plain array, from points, or from another copy of the mesh."""

import numpy as np

from ...base.errors import InputError, warn
from ...base.types import FloatArray, IndexArray
from ...base.units import metres_per
from ...magnetization.forms import centroids
from ...magnetization.grids.alignment import StoredGrid
from ...magnetization.grids.sampling import nodal_if_continuous
from ...mesh.mesh import Mesh
from ..data import MeshData
from .vectors import Vectors

_SAME_POINT = 0.05  # of a cell's size: coordinates written with few digits are this far off


def by_shape(values: FloatArray, mesh: Mesh, origin: str) -> Vectors:
    """`values` on the nodes, cells or corners that their shape fits.

    They may also be given for the whole mesh of which `mesh` is a selection.
    """
    dim = mesh.dim
    whole = mesh.selection
    counts = [(len(mesh.points), len(mesh.cells))]
    counts += [(whole.node_count, whole.cell_count)] if whole else []
    rows = values.shape[:-1] if values.shape[-1:] in ((dim,), (3,)) else None
    meanings = [
        (k, place)
        for k, (n, m) in enumerate(counts)
        for place, shape in (("nodes", (n,)), ("cells", (m,)), ("corners", (m, dim + 1)))
        if rows == shape
    ]
    if rows in ((), (1,)) and not meanings:
        return Vectors(np.tile(values, (len(mesh.points), 1)), "nodes")
    if not meanings:
        also = ", or ({}, {d}) or ({}, {d}) for its whole file".format(*counts[-1], d=dim)
        raise InputError(
            f"{origin} holds values of shape {values.shape}. Give one vector per node "
            f"({counts[0][0]}, {dim}) or per cell ({counts[0][1]}, {dim}) of the magnet"
            f"{also if whole else ''}, or a CSV file with the columns x, y, z, Mx, My, Mz."
        )
    k, place = meanings[0]
    if any(other != place for _, other in meanings):
        warn(f"The number of rows in {origin} fits both nodes and cells. They count as {place}.")
    if place != "nodes":
        values = values[whole.cells] if k and whole else values
        return Vectors(values, "cells" if place == "cells" else "corners")
    if k and whole:
        dropped, kept = whole.joined.T
        if not np.allclose(values[dropped], values[kept], 0, 1e-5 * np.abs(values).max()):
            raise InputError(
                f"{origin} differs on the two sides of a contact, whose nodes were joined. Give M "
                "per cell or by region, or save it in the mesh file as an array."
            )
        values = values[whole.nodes]
    return Vectors(values, "nodes")


def match(have: FloatArray, want: FloatArray, mesh: Mesh) -> IndexArray | None:
    """For each point of `want`, its row in `have`, within rounding; None if one is missing."""
    sizes = np.abs(mesh.signed_volumes) ** (1 / mesh.dim)
    if have.shape == want.shape and np.abs(have - want).max() <= _SAME_POINT * sizes.min():
        return np.arange(len(want))
    tolerance = _SAME_POINT * float(np.median(sizes))
    from scipy.spatial import cKDTree

    distances, rows = cKDTree(have).query(want, k=2, distance_upper_bound=tolerance)
    # A second point just as near, as on the face between two bodies, leaves the match open.
    return rows[:, 0] if (distances[:, 1] > 2 * distances[:, 0]).all() else None


def from_other_mesh(vectors: Vectors, other: MeshData, mesh: Mesh, origin: str) -> Vectors:
    """`vectors` from a mesh that holds the cells of `mesh`, in any order and among others."""
    # Either file's unit may have been assumed: equal numbers mean the same mesh too.
    scales = [1.0, *([metres_per(other.unit) / metres_per(mesh.unit)] if other.unit else [])]
    for scale in scales if other.points.shape[1] == mesh.dim else ():
        points = other.points * scale
        if np.array_equal(points, mesh.points) and np.array_equal(other.cells, mesh.cells):
            return vectors
        cells = match(centroids(points, other.cells), centroids(mesh.points, mesh.cells), mesh)
        if cells is None:
            continue
        if vectors.place == "cells":
            return vectors._replace(values=vectors.values[cells])
        theirs = points[other.cells[cells]]
        nearest = np.column_stack(
            [
                ((theirs - mesh.points[corner, None]) ** 2).sum(axis=2).argmin(axis=1)
                for corner in mesh.cells.T
            ]
        )
        if vectors.place == "corners":
            return vectors._replace(values=vectors.values[cells[:, None], nearest])
        values = nodal_if_continuous(vectors.values[other.cells[cells[:, None], nearest]], mesh)
        return Vectors(values, "nodes" if values.ndim == 2 else "corners", vectors.unit)
    raise InputError(
        f"The mesh in {origin} is not the magnet's mesh. Use that file as the magnet too, or "
        "check that both have the same unit."
    )


def from_own_grid(stored: StoredGrid, mesh: Mesh) -> Vectors | None:
    """The values as they are, if `mesh` is the grid itself, split into simplices; else None."""
    if not stored.may_be_mesh:
        return None
    places = np.zeros((3, len(mesh.points)))
    for axis, (nodes, x) in enumerate(zip(mesh.points.T, stored.coordinates, strict=False)):
        # One point beyond each end, so that nodes outside the grid do not count as on it.
        padded = np.pad(x, 1, mode="reflect", reflect_type="odd")
        places[axis] = np.interp(nodes, padded, np.arange(-1, len(x) + 1))
    indices = places.round().astype(int)
    counts = np.array([len(x) for x in stored.coordinates])
    inside = (indices >= 0).all() and (indices.max(axis=1) < counts).all()
    if not inside or np.abs(places - indices).max() > 1e-3:
        return None
    corners = indices[:, mesh.cells]
    if np.ptp(corners, axis=2).max() > 1 or (mesh.dim == 2 and counts[2] > 1):
        return None
    if stored.on_points:
        return Vectors(stored.values[tuple(indices)], "nodes", stored.unit)
    return Vectors(stored.values[tuple(corners.min(axis=2))], "cells", stored.unit)


def kept_out_of_air(vectors: Vectors, mesh: Mesh) -> Vectors:
    """Nodal values that end at a region's surface must not leak into the cells beyond it."""
    bare = ~np.asarray(vectors.values.any(axis=1))[mesh.cells]
    partly = np.unique(mesh.regions[bare.any(axis=1)])
    magnetic = np.zeros(len(mesh.points), bool)
    magnetic[mesh.cells[~np.isin(mesh.regions, partly)]] = True
    own = (~bare & ~magnetic[mesh.cells]).any(axis=1)
    air = np.setdiff1d(partly, mesh.regions[own])
    in_air = np.isin(mesh.regions, air)
    if bare[in_air].all():
        return vectors
    warn(
        f"Region(s) {', '.join(map(str, air))} have M only on nodes that they share with "
        "magnetized regions, and were taken as not magnetic. Exclude them to solve faster."
    )
    return Vectors(vectors.values[mesh.cells] * ~in_air[:, None, None], "corners", vectors.unit)
