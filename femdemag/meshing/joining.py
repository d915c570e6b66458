"""Join the finished meshes of an assembly's parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import warn
from ..base.types import Array, IndexArray
from ..io.arrays import is_bookkeeping
from ..io.data import MeshData
from ..mesh import conformity, contact
from ..mesh.curves import Curves, renumbered
from ..mesh.mesh import Mesh


def joined(parts: Sequence[MeshData], names: dict[str, int]) -> MeshData:
    """One mesh of `parts`, which share a unit and a numbering of regions with these `names`.

    Nodes are merged where faces of two parts coincide. An array that a part lacks is zero there.
    """
    if len(parts) == 1:
        return replace(parts[0], region_names=names)
    whole = replace(_concatenated(parts), region_names=names)
    target = contact.contact_nodes(whole.points, whole.cells)
    if target is None:
        return whole
    # Now, since overlaps cannot be found within one body.
    contact.check_overlaps(Mesh(whole.points, whole.cells, whole.regions, region_names=names))
    return _merged(whole, target)


def reassembled(pieces: Sequence[MeshData]) -> MeshData:
    """The `pieces` that were selected from one mesh, with nodes and cells in that mesh's order.

    A node that several pieces use is there once for each.
    """
    selections = [piece.selection for piece in pieces if piece.selection]
    if len(selections) < 2:
        return _concatenated(pieces) if len(pieces) > 1 else pieces[0]
    whole = _concatenated(pieces)
    nodes = np.argsort(np.concatenate([own.nodes for own in selections]), kind="stable")
    order = np.argsort(np.concatenate([own.cells for own in selections]))
    number = np.argsort(nodes)
    cells = number[whole.cells[order]]
    return MeshData(
        whole.points[nodes],
        cells,
        np.asarray(whole.regions)[order],
        point_data={name: values[nodes] for name, values in whole.point_data.items()},
        cell_data={name: values[order] for name, values in whole.cell_data.items()},
        curves=renumbered(whole.curves, number, cells),
    )


def _concatenated(parts: Sequence[MeshData]) -> MeshData:
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    pairs = list(zip(parts, starts[:-1].tolist(), strict=True))
    curves = [(part.curves.edges + k, part.curves.bulges) for part, k in pairs if part.curves]
    return MeshData(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.cells + k for part, k in pairs]),
        np.concatenate([np.asarray(part.regions) for part in parts]),
        point_data=_arrays([(part.point_data, len(part.points)) for part in parts]),
        cell_data=_arrays([(part.cell_data, len(part.cells)) for part in parts]),
        curves=Curves(*map(np.concatenate, zip(*curves, strict=True))) if curves else None,
    )


def _arrays(parts: list[tuple[Mapping[str, Array], int]]) -> dict[str, Array]:
    """The arrays of parts, which are given with their numbers of rows."""
    result = {}
    for name in dict.fromkeys(name for arrays, _ in parts for name in arrays):
        present = [arrays[name] for arrays, _ in parts if name in arrays]
        if len({values.shape[1:] for values in present}) > 1:
            warn(f"The array {name!r} has another shape in each part, and is left out.")
        elif not is_bookkeeping(name):
            zero = np.zeros_like(present[0][:1])
            result[name] = np.concatenate(
                [arrays.get(name, zero.repeat(rows, axis=0)) for arrays, rows in parts]
            )
    return result


def _merged(whole: MeshData, target: IndexArray) -> MeshData:
    """`whole` with each node replaced by its `target`, unless that would do harm."""
    kept = target == np.arange(len(target))
    number = (np.cumsum(kept) - 1)[target]
    cells = number[whole.cells]
    # A few faces of a contact can match by chance. Merging only those would leave cracks.
    if conformity.first_crack(Mesh(whole.points[kept], cells)) is not None:
        return whole
    for name, values in whole.point_data.items():
        if not np.array_equal(values, values[target], equal_nan=values.dtype.kind == "f"):
            warn(f"Parts that touch stay separate bodies, as {name!r} differs across the contact.")
            return whole
    return replace(
        whole,
        points=whole.points[kept],
        cells=cells,
        point_data={name: values[kept] for name, values in whole.point_data.items()},
        curves=renumbered(whole.curves, number, cells),
    )
