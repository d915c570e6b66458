"""What a result with materials or an applied field adds to its file's record.

ParaView has no use for it, so it is one compressed NumPy archive, in base64. Nodes and cells have
the mesh's own numbers. The functions of a cell or a face are sorted by their nodes, so that turning
it over does not change them.
"""

import base64
import io
import zipfile
from collections.abc import Mapping

import numpy as np

from ..base.errors import FileError
from ..base.types import Array, FloatArray, IndexArray
from ..fem.cell_field import CellField
from ..fem.domain import Domain
from ..materials.corrections import Corrections
from ..materials.field import Induced, InducedField
from ..materials.layers import Layers
from ..mesh import topology
from ..post.applied import Applied, AppliedField
from ..post.discrete import DiscreteField


def packed(field: DiscreteField) -> str:
    """The archive of `field`. Lengths are in half the longest side of the magnet."""
    arrays = _induced_arrays(field) if isinstance(field, InducedField) else {}
    if field.applied is not None:
        arrays["applied_witnesses"] = field.applied.witnesses
        if field.applied.vector is None:  # the operating points must not need the function
            corners = _sorted_functions(field.domain, field.domain.cells)
            arrays["H_slopes"] = field.domain.by_cell(field.H_slopes[corners])
    archive = io.BytesIO()
    np.savez_compressed(archive, **arrays)  # type: ignore[arg-type]
    return base64.b64encode(archive.getvalue()).decode()


def unpacked(text: str) -> dict[str, Array]:
    """The arrays in the `text` that `packed` gave."""
    try:
        with np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False) as archive:
            return dict(archive)
    except (ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise FileError(f"The result's record is damaged ({error}). Solve again.") from None


def stored_applied(
    arrays: Mapping[str, Array], description: object, given: Applied | None, domain: Domain
) -> AppliedField:
    """The applied field with this `description`, which the caller may have `given` again."""
    if given is None and isinstance(description, list):
        given = description
    applied = AppliedField(given, domain)
    found = applied.witnesses
    applied.witnesses = arrays["applied_witnesses"]
    if given is not None:
        applied.require_same(found)
    return applied


def stored_slopes(arrays: Mapping[str, Array], domain: Domain) -> FloatArray:
    """The `H_slopes` that `packed` kept."""
    return _unsorted(arrays["H_slopes"][domain.cell_order], _sorted_functions(domain, domain.cells))


def stored_induced(arrays: Mapping[str, Array], domain: Domain) -> tuple[Induced, Corrections]:
    """What `packed` kept of an induced field, on the `domain` of the same mesh."""
    space = domain.space
    cells = domain.cell_order
    in_cells = _sorted_functions(domain, space.dofs)
    values = _unsorted(arrays["fixed_M"][cells], in_cells)
    slots = np.arange(space.dofs.size, dtype=np.int32).reshape(space.dofs.shape)
    inside = np.zeros(space.size)
    inside[space.dofs] = _unsorted(arrays["inside_potential"][cells], in_cells)
    steel = arrays["steel"][cells]
    H = _unsorted(arrays["steel_H"][cells], _sorted_functions(domain, domain.cells))[steel]

    owners = np.argsort(cells)[arrays["layer_cells"]]
    opposite = (domain.nodes[domain.cells[owners]] == arrays["layer_apexes"][:, None]).argmax(
        axis=1
    )
    layers = Layers(domain, (domain.dim + 1) * owners + opposite)
    densities = _unsorted(arrays["layer_densities"], _sorted_functions(domain, layers.faces.dofs))
    density, *lacking = np.moveaxis(densities, 2, 0)
    fixed = CellField(values.reshape(-1, 3), slots, False)
    return (
        Induced(fixed, layers, density, inside, steel, H, float(arrays["residual"])),
        Corrections(np.array(lacking), arrays["H_error"][cells], float(arrays["energy_error"])),
    )


def _induced_arrays(field: InducedField) -> dict[str, Array]:
    domain = field.domain
    dofs = domain.space.dofs
    fixed, layers, density, inside, steel, H, residual = field.induced
    corrections = field.corrections
    in_cells = _sorted_functions(domain, dofs)
    corners = np.zeros((*domain.cells.shape, 3))
    corners[steel] = H
    densities = np.dstack([density, *corrections.densities])
    return {
        "fixed_M": domain.by_cell(fixed.values[fixed.slots[in_cells]]),
        "inside_potential": domain.by_cell(inside[dofs[in_cells]]),
        "steel": steel[np.argsort(domain.cell_order)],
        "steel_H": domain.by_cell(corners[_sorted_functions(domain, domain.cells)]),
        "layer_cells": domain.cell_order[layers.faces.inner_cells],
        "layer_apexes": domain.nodes[domain.cells.ravel()[layers.numbers]],
        "layer_densities": densities[_sorted_functions(domain, layers.faces.dofs)],
        "residual": np.array(residual),
        "H_error": domain.by_cell(corrections.inside),
        "energy_error": np.array(corrections.energy),
    }


def _sorted_functions(domain: Domain, dofs: IndexArray) -> tuple[IndexArray, IndexArray]:
    """The index that sorts the (k, b) functions of cells or faces by the mesh's node numbers."""
    keys = topology.edge_keys(domain.nodes[domain.space.ends])
    return np.arange(len(dofs))[:, None], np.argsort(keys[dofs], axis=1)


def _unsorted(values: FloatArray, index: tuple[IndexArray, IndexArray]) -> FloatArray:
    result = np.empty_like(values)
    result[index] = values
    return result
