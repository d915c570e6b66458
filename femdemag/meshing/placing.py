"""Move a finished mesh, with its curves and the vectors among its arrays."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from ..base.types import Array
from ..io.arrays import CORNER_SUFFIX, NamedArrays, is_bookkeeping
from ..io.data import MeshData
from ..io.labels import components, split_unit
from ..mesh import topology
from ..mesh.mesh import Mesh
from ..mesh.motion import Motion

_FARTHEST = 1e10  # in widths of the mesh: there, coordinates keep only six digits of its shape


def data_of(mesh: Mesh) -> MeshData:
    """The content of `mesh`, as a reader would give it."""
    return MeshData(
        mesh.points,
        mesh.cells,
        mesh.regions,
        dict(mesh.region_names),
        mesh.unit,
        point_data=dict(mesh.point_data),
        cell_data=dict(mesh.cell_data),
        region_groups=dict(mesh.region_groups),
        curves=mesh.curves,
    )


def placed(data: MeshData, motion: Motion) -> MeshData:
    """`data` after `motion`, with arrays of its own."""
    require_near(motion, motion.scale * np.ptp(data.points, axis=0).max())
    dim = data.points.shape[1]
    curves = data.curves
    return replace(
        data,
        points=motion.applied(data.points),
        curves=curves and curves._replace(bulges=motion.scale * motion.turned(curves.bulges)),
        point_data=_turned(data.point_data, motion, dim),
        cell_data=_turned(data.cell_data, motion, dim),
    )


def moved_mesh(mesh: Mesh, motion: Motion) -> Mesh:
    """A copy of `mesh` after the rigid `motion`."""
    data = placed(data_of(mesh), motion)
    moved = Mesh(data.points, data.cells, data.regions, mesh.unit, region_names=data.region_names)
    moved.region_groups = data.region_groups
    moved.point_data = data.point_data
    moved.cell_data = data.cell_data
    moved.curves = data.curves
    moved.unit_assumed = mesh.unit_assumed
    moved.pieces = mesh.pieces
    moved.selection = mesh.selection
    return moved


def require_near(motion: Motion, width: float) -> None:
    """Raise if `motion` takes a body of this `width` so far that rounding would deform it."""
    distance = np.abs(motion.offset).max() / width
    if distance > _FARTHEST:
        raise InputError(
            f"A body would lie {distance:.2g} times its size from the origin, where rounding "
            "spoils its shape. Check the units, or keep it nearer to the origin."
        )


def _turned(arrays: Mapping[str, Array], motion: Motion, dim: int) -> NamedArrays:
    """Copies of `arrays`. Vectors turn, whether they are one array or one per component."""
    result = NamedArrays({name: np.array(values) for name, values in arrays.items()})
    if np.array_equal(motion.rotation, np.eye(3)):
        return result
    numeric = {
        name: values
        for name, values in result.items()
        if values.dtype.kind in "fi" and not is_bookkeeping(name)
    }
    per_row = {CORNER_SUFFIX: dim + 1, "_edges": topology.edge_count(dim + 1)}
    for name, values in numeric.items():
        count = next((count for end, count in per_row.items() if name.endswith(end)), 1)
        if values[0].size in (count * dim, count * 3):
            result[name] = motion.turned(values.reshape(len(values), count, -1))
            result[name] = result[name].reshape(values.shape)
    scalars = [name for name, values in numeric.items() if values.size == len(values)]
    stems = {re.sub(r"(?i)[\s_:.]?[x0]$", "", split_unit(name)[0]) for name in scalars}
    for stem in sorted(stems - {""}):
        if labels := components(scalars, stem, dim):
            vectors = motion.turned(np.stack([numeric[label] for label in labels], axis=-1))
            result.update(zip(labels, np.moveaxis(vectors, -1, 0), strict=True))
    return result
