"""What femdemag adds to the files that it writes: version, unit, dimension, names, curves."""

import base64
import hashlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import FileError, InputError
from ..base.types import Array
from ..base.units import canonical_unit
from .arrays import SWAPPED_ARRAY
from .data import Block, RawMesh

if TYPE_CHECKING:
    from ..mesh.mesh import Mesh

# The latest. A result needs 2 for order 2, and 3 for materials or an applied field; all else has 1.
FORMAT_VERSION = 3
VERSION_FIELD = "femdemag_format_version"
RECORD_FIELD = "femdemag_record"
INFO_PREFIX = "femdemag record: "  # starts the record in the `info` of a meshio mesh
SWAPPED_FIELD = "swapped_cells"  # in a format with no cell arrays, those that were made positive


def to_json(value: object) -> str:
    """ASCII JSON, also of NumPy values."""

    def plain(item: object) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise InputError(f"Cannot record {item!r:.60} in a file. Give numbers, text, lists, dicts.")

    return json.dumps(value, default=plain)


def describe(mesh: "Mesh", version: int = 1) -> dict[str, Any]:
    """The record of `mesh`, for a file of this format `version`."""
    entries: dict[str, Any] = {
        VERSION_FIELD: version,
        "length_unit": mesh.unit,
        "unit_assumed": mesh.unit_assumed,
        "dimension": mesh.dim,
        "region_names": dict(mesh.region_names),
        "region_groups": dict(mesh.region_groups),
    }
    if mesh.curves is not None:
        entries["curves"] = {
            "edges": base64.b64encode(mesh.curves.edges.astype("<i4").tobytes()).decode(),
            "bulges": base64.b64encode(mesh.curves.bulges.astype("<f8").tobytes()).decode(),
            "points_sha256": _fingerprint(mesh.points),
        }
    return entries


def check_version(version: int, path: object) -> None:
    """Refuse a file from a later femdemag."""
    if version > FORMAT_VERSION:
        raise FileError(
            f"{path} has femdemag format version {version}, and this femdemag reads up to "
            f"version {FORMAT_VERSION}. Upgrade femdemag."
        )


def restore(raw: RawMesh, record: dict[str, Any], path: object) -> None:
    """Put a file's `record` into `raw`."""
    check_version(record[VERSION_FIELD], path)
    raw.unit = None if record["unit_assumed"] else canonical_unit(record["length_unit"])
    raw.keep_nodes = True
    raw.dim = int(record["dimension"])
    raw.names = {name: int(number) for name, number in record["region_names"].items()}
    raw.spans = {name: tuple(map(int, span)) for name, span in record["region_groups"].items()}
    raw.metadata = dict(record.get("metadata", {}))
    if "curves" in record:
        _restore_curves(raw, record["curves"], raw.dim)
    for name, shape in record.get("array_shapes", {}).items():
        place, _, key = name.partition(":")
        arrays = raw.point_data if place == "point" else raw.cell_data
        if key in arrays:  # also drops the padding of 2D vectors
            rows = arrays[key].reshape(len(arrays[key]), -1)
            arrays[key] = rows[:, : int(np.prod(shape))].reshape(-1, *shape)
    raw.regions = raw.cell_data.pop("region", None)
    chosen = raw.cell_data.pop(SWAPPED_ARRAY, None)
    if chosen is not None and len(raw.blocks) == 1:
        from .orientation import swapped  # loads SciPy, which most child processes do without

        kind, cells = raw.blocks[0]
        cells, raw.cell_data = swapped(cells, raw.cell_data, chosen.ravel() != 0)
        raw.blocks = [Block(kind, cells)]


def _fingerprint(points: Array) -> str:
    return hashlib.sha256((points + 0.0).astype("<f8").tobytes()).hexdigest()  # -0.0 becomes 0.0


def _restore_curves(raw: RawMesh, entry: dict[str, str], dim: int) -> None:
    """Other programs copy the record as it is, whatever they do to the points."""
    if _fingerprint(np.asarray(raw.points)[:, :dim]) != entry["points_sha256"]:
        raw.notices.append(
            "its points were changed or rounded after femdemag saved it, so its curved edges "
            "were left out and its faces are flat. For order 2, use the file as it was saved."
        )
        return
    edges = np.frombuffer(base64.b64decode(entry["edges"]), "<i4").reshape(-1, 2)
    bulges = np.frombuffer(base64.b64decode(entry["bulges"]), "<f8").reshape(-1, dim)
    sound = np.isfinite(bulges).all() and ((edges >= 0) & (edges < len(raw.points))).all()
    if len(edges) != len(bulges) or not sound:
        raise ValueError("its curved edges are damaged")
    raw.curves = (edges.astype(np.int64), bulges.astype(float))


def from_fields(fields: Mapping[str, Any], path: object) -> dict[str, Any] | None:
    """The record in the field data of a VTK file, if it has one."""
    if VERSION_FIELD not in fields:
        return None
    check_version(int(np.ravel(fields[VERSION_FIELD])[0]), path)
    return json.loads(np.asarray(fields[RECORD_FIELD], np.uint8).tobytes())
