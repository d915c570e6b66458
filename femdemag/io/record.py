"""What femdemag adds to the files that it writes: version, unit, dimension, region names."""

import json
from typing import Any

import numpy as np

from ..errors import FileError, InputError
from ..mesh import Mesh
from ..units import canonical_unit
from .data import RawMesh

FORMAT_VERSION = 1


def to_json(value: object) -> str:
    """ASCII JSON, also of NumPy values."""

    def plain(item: object) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise InputError(f"Cannot record {item!r:.60} in a file. Give numbers, text, lists, dicts.")

    return json.dumps(value, default=plain)


def describe(mesh: Mesh) -> dict[str, Any]:
    """The record of `mesh`."""
    return {
        "femdemag_format_version": FORMAT_VERSION,
        "length_unit": mesh.unit,
        "dimension": mesh.dim,
        "region_names": dict(mesh.region_names),
        "region_groups": dict(getattr(mesh, "region_groups", {})),
    }


def check_version(version: int, path: object) -> None:
    """Refuse a file from a later femdemag."""
    if version > FORMAT_VERSION:
        raise FileError(
            f"{path} has femdemag format version {version}, and this femdemag reads up to "
            f"version {FORMAT_VERSION}. Upgrade femdemag."
        )


def restore(raw: RawMesh, record: dict[str, Any], path: object) -> None:
    """Put a file's `record` into `raw`."""
    check_version(record["femdemag_format_version"], path)
    raw.unit = canonical_unit(record["length_unit"])
    raw.dim = int(record["dimension"])
    raw.names = {name: int(number) for name, number in record["region_names"].items()}
    raw.spans = {name: tuple(map(int, span)) for name, span in record["region_groups"].items()}
    raw.metadata = dict(record.get("metadata", {}))
