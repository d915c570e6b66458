"""Write VTK files for ParaView. meshio drops field data, and PyVista takes a second to load."""

import base64
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.errors import FileError, InputError
from ...base.types import Array, FloatArray, IndexArray
from ...base.units import canonical_unit, metres_per
from ...base.validation import real_array
from ...mesh.mesh import Mesh
from .. import orientation, record
from ..atomic import atomic_write
from ..source import PathLike, as_path

Arrays = Mapping[str, ArrayLike]
GRID_EXTENSIONS = (".vti", ".vtu", ".vtk")


def write_vtu(
    path: PathLike,
    mesh: Mesh,
    point_data: Arrays | None = None,
    cell_data: Arrays | None = None,
    metadata: Mapping[str, Any] | None = None,
) -> None:
    """Write `mesh` with arrays of n and m rows, its regions and curves, and `metadata` as JSON.

    Coordinates stay in `mesh.unit`, and cells are made positive. `read_mesh` restores everything
    exactly.
    """
    points = _checked(point_data or {}, len(mesh.points))
    cells = _checked({**(cell_data or {}), "region": mesh.regions}, len(mesh.cells))
    corners, cells = orientation.positive(mesh, cells)
    shapes = {
        f"{place}:{name}": values.shape[1:]
        for place, arrays in (("point", points), ("cell", cells))
        for name, values in arrays.items()
        if values.shape[1:] == (2,) or values.ndim > 2
    }
    metadata = dict(metadata or {})
    solver = metadata.get("solver")
    # A reader of version 1 would take a result of order 2 for a linear one, and one of version 2
    # would miss its materials and its applied field.
    version = 2 if isinstance(solver, Mapping) and solver.get("order") == 2 else 1
    version = 3 if "archive" in metadata else version
    fields = record.describe(mesh, version) | {"metadata": metadata, "array_shapes": shapes}
    body = _unstructured(mesh.points, corners, 10 if mesh.dim == 3 else 5, points, cells, fields)
    _write_xml(path, "UnstructuredGrid", body)


def write_grid(
    path: PathLike,
    origin: ArrayLike,
    spacing: ArrayLike,
    shape: Iterable[int],
    point_data: Arrays,
    unit: str = "m",
    metadata: Mapping[str, Any] | None = None,
) -> None:
    """Write arrays on a regular plane or box, as .vti, .vtu or .vtk.

    Args:
        origin, spacing: (d,) the first point and the steps along the axes, in `unit`.
        shape: (d,) points along each axis; 1 across a plane.
        point_data: arrays of prod(shape) rows in C order, the last axis fastest, as
            `np.meshgrid(x, y, z, indexing="ij")` gives them.
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in GRID_EXTENSIONS:
        raise FileError(f"Cannot write a grid to {path}. Name it {', '.join(GRID_EXTENSIONS)}.")
    start = real_array(origin, "origin")
    steps = real_array(spacing, "spacing")
    counts = list(shape)
    if (
        len(counts) not in (2, 3)
        or min(counts) < 1
        or {start.shape, steps.shape} != {(len(counts),)}
    ):
        raise InputError("A grid needs an origin, a spacing and a point count for 2 or 3 axes.")
    if len(counts) == 2:
        start = np.append(start, 0)
        steps = np.append(steps, 1)
        counts = [*counts, 1]
    steps = np.where(np.array(counts) == 1, 1.0, steps)
    count = int(np.prod(counts))
    order = np.arange(count).reshape(counts).ravel("F")  # VTK runs through x fastest
    arrays = {name: values[order] for name, values in _checked(point_data, count).items()}
    fields = {"length_unit": canonical_unit(unit), "metadata": dict(metadata or {})}
    corner, step = (" ".join(map(repr, values.tolist())) for values in (start, steps))
    if suffix == ".vti":
        extent = " ".join(f"0 {n - 1}" for n in counts)
        body = [f'<ImageData WholeExtent="{extent}" Origin="{corner}" Spacing="{step}">\n']
        body += [*_fields(fields), f'<Piece Extent="{extent}">\n', *_section("PointData", arrays)]
        _write_xml(path, "ImageData", [*body, "</Piece>\n</ImageData>\n"])
    elif suffix == ".vtu":
        points = start + steps * np.column_stack(np.unravel_index(order, counts))
        _write_xml(
            path, "UnstructuredGrid", _unstructured(points, *_voxels(counts), arrays, {}, fields)
        )
    else:
        with atomic_write(path) as draft, open(draft, "wb") as file:
            file.write(
                f"# vtk DataFile Version 3.0\nfemdemag grid, lengths in {fields['length_unit']}\n"
                f"BINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS {' '.join(map(str, counts))}\n"
                f"ORIGIN {corner}\nSPACING {step}\nPOINT_DATA {count}\n"
                f"FIELD arrays {len(arrays)}\n".encode()
            )
            for name, values in arrays.items():
                rows = _padded(values)
                label = name.replace("%", "%25").replace(" ", "%20")
                file.write(f"{label} {rows.shape[1]} {count} double\n".encode())
                file.write(rows.astype(">f8").tobytes() + b"\n")


def write_pvd(path: PathLike, frames: Iterable[tuple[float, PathLike]]) -> None:
    """Write a time series of (time, file) for ParaView.

    Give each file by the path that it was written to; it is recorded relative to `path`.
    A bare file name means a file beside `path`.
    """
    folder = os.path.abspath(as_path(path).parent)
    lines = ["<Collection>\n"]
    for time, file in frames:
        name = os.path.relpath(as_path(file), folder) if os.path.dirname(file) else os.fspath(file)
        where = _quoted(name.replace(os.sep, "/"))
        lines.append(f'<DataSet timestep="{float(time)!r}" part="0" file={where}/>\n')
    _write_xml(path, "Collection", [*lines, "</Collection>\n"])


def _voxels(counts: list[int]) -> tuple[IndexArray, int]:
    """The cells of a grid, and their VTK type: vertex, line, pixel or voxel."""
    nodes = np.arange(np.prod(counts)).reshape(counts[::-1]).squeeze()
    corners = [
        nodes[tuple(slice(1, None) if high else slice(-1) for high in corner)].ravel()
        for corner in np.ndindex((2,) * nodes.ndim)
    ]
    return np.column_stack(corners), (1, 3, 8, 11)[nodes.ndim]


def _checked(arrays: Arrays, count: int) -> dict[str, Array]:
    checked = {str(name): np.asarray(values) for name, values in arrays.items()}
    for name, values in checked.items():
        if values.shape[:1] != (count,) or values.dtype.kind not in "fiub":
            raise InputError(
                f"The array {name!r} has shape {values.shape}. Give {count} rows of numbers."
            )
    return checked


def _padded(values: Array) -> Array:
    """One row per item; ParaView takes only three components for a vector."""
    if values.shape[1:] == (2,):
        return np.pad(values, ((0, 0), (0, 1)))
    return values.reshape(len(values), -1)


def _encoded(data: bytes) -> str:
    return base64.b64encode(len(data).to_bytes(8, "little") + data).decode()


def _array(name: str, values: Array, extra: str = "") -> str:
    rows = _padded(values.astype(np.uint8) if values.dtype == bool else values)
    kind = rows.dtype.name.capitalize().replace("Ui", "UI")
    data = _encoded(rows.astype(rows.dtype.newbyteorder("<"), copy=False).tobytes())
    width = f' NumberOfComponents="{rows.shape[1]}"' if rows.shape[1] > 1 else ""
    head = f'type="{kind}" Name={_quoted(name)}{width}{extra} format="binary"'
    return f"<DataArray {head}>{data}</DataArray>\n"


def _section(tag: str, arrays: dict[str, Array]) -> Iterator[str]:
    yield f"<{tag}>\n"
    yield from (_array(name, values) for name, values in arrays.items())
    yield f"</{tag}>\n"


def _fields(fields: Mapping[str, Any]) -> Iterator[str]:
    """The exact record as bytes of JSON, and a copy for people in the names of small arrays.

    Arrays of strings would be plainer, but meshio refuses a file that has one.
    """
    text = record.to_json(fields)
    plain = json.loads(text)
    arrays = {f"length_unit: {plain['length_unit']}": np.array([metres_per(plain["length_unit"])])}
    for name, number in plain.get("region_names", {}).items():
        arrays[f"region: {name}"] = np.array([number])
    arrays |= dict(_legible(plain["metadata"], ""))
    if record.VERSION_FIELD in plain:
        arrays[record.VERSION_FIELD] = np.array([plain[record.VERSION_FIELD]])
        arrays[record.RECORD_FIELD] = np.frombuffer(text.encode(), np.uint8)
    # VTK does not escape names when it saves a file again.
    labels = {
        re.sub(r'[<>&"\x00-\x1f\ud800-\udfff\ufffe\uffff]', "_", k): v for k, v in arrays.items()
    }
    yield "<FieldData>\n"
    for label, values in labels.items():
        yield _array(label, values, f' NumberOfTuples="{len(values)}"')
    yield "</FieldData>\n"


def _legible(metadata: dict[str, Any], prefix: str) -> Iterator[tuple[str, Array]]:
    for key, value in metadata.items():
        items = value if isinstance(value, list) else [value]
        if isinstance(value, dict):
            yield from _legible(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            yield f"{prefix}{key}: {value}", np.zeros(1, np.uint8)
        elif key and items and all(isinstance(item, int | float) for item in items):
            yield prefix + key, np.array(items, float)


def _unstructured(
    points: FloatArray,
    cells: IndexArray,
    cell_type: int,
    point_data: dict[str, Array],
    cell_data: dict[str, Array],
    fields: Mapping[str, Any],
) -> Iterator[str]:
    yield "<UnstructuredGrid>\n"
    yield from _fields(fields)
    yield f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n'
    yield from _section("Points", {"Points": points})
    arrays = {
        "connectivity": cells.ravel(),
        "offsets": np.arange(1, len(cells) + 1) * cells.shape[1],
        "types": np.full(len(cells), cell_type, np.uint8),
    }
    yield from _section("Cells", arrays)
    yield from _section("PointData", point_data)
    yield from _section("CellData", cell_data)
    yield "</Piece>\n</UnstructuredGrid>\n"


def _write_xml(path: PathLike, kind: str, body: Iterable[str]) -> None:
    with atomic_write(path) as draft, open(draft, "w", encoding="utf-8", newline="\n") as file:
        file.write(
            f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n'
        )
        file.writelines(body)
        file.write("</VTKFile>\n")


def _quoted(text: str) -> str:
    """`text` as the value of an attribute. `xml.sax` would load the whole of `urllib` for this."""
    return '"' + "".join(f"&#{ord(c)};" if c in '<>&"\n\r\t' else c for c in text) + '"'
