"""What a command found, as text for people and as JSON for programs."""

import io
import json
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..api.magnet import Magnet, mesh_of
from ..base.types import FloatArray
from ..base.units import metres_per
from .parts import part_file
from .terminal import is_terminal, printable, write

_TITLES = 14  # the width of the summary's first column
_UNLIMITED = 10**6  # characters in a line of a table


@dataclass
class Report:
    """`data` becomes the JSON object, `lines` the summary, and `status` the exit status."""

    data: dict[str, Any] = field(default_factory=dict)
    lines: list[tuple[str, str]] = field(default_factory=list)
    status: int = 0

    def add(self, title: str, *texts: str) -> None:
        """Add lines to the summary, the first under `title`."""
        self.lines += [("" if k else title, text) for k, text in enumerate(texts)]

    def wrote(self, path: str) -> None:
        """Note a file that was written."""
        self.add("" if self.data.get("written") else "Written", path)
        self.data.setdefault("written", []).append(path)

    def show(self, stream: TextIO) -> None:
        """Write the summary. On a terminal its titles are bold; it is never wrapped or cut."""
        if not is_terminal(stream):
            write(stream, "".join(f"{a:<{_TITLES}}{b}".rstrip() + "\n" for a, b in self.lines))
            return
        console = Console(file=stream, force_terminal=True, soft_wrap=True)
        for title, text in self.lines:
            console.print(Text.assemble((f"{title:<{_TITLES}}", "bold"), printable(text, stream)))

    def json(self, warnings: list[str]) -> str:
        return json.dumps(_plain({**self.data, "warnings": warnings}), indent=2) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def vector(values: ArrayLike, digits: int = 6) -> str:
    """As in (1, 2.5, 0)."""
    return "(" + ", ".join(f"{x + 0.0:.{digits}g}" for x in np.ravel(values)) + ")"


def error_bar(error: float | None) -> str:
    """What follows a value that has this estimated `error`, or none."""
    return "" if error is None else f" +- {error:.2g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Plain lines with aligned columns. Cells are text, never markup."""

    def cell(value: object) -> Text:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        return Text(printable(text.replace("\n", "\\n"), sys.stdout))

    grid = Table.grid(padding=(0, 2, 0, 0))
    for row in (header, *rows):
        grid.add_row(*map(cell, row))
    # The size is fixed, so that the lines do not depend on the terminal.
    console = Console(file=io.StringIO(), width=_UNLIMITED, height=1, legacy_windows=False)
    lines = console.render_lines(grid, pad=False)
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


def per_length(unit: str, dim: int) -> str:
    """`unit`, or in 2D that unit per metre of depth."""
    return unit if dim == 3 else f"{unit}/m"


def region_labels(magnet: Magnet) -> dict[int, str]:
    """Each region's number, with its name or else its number as text."""
    return mesh_of(magnet).region_labels


def bounding_box(magnet: Magnet) -> FloatArray:
    """(2, d) the lowest and the highest coordinates of the nodes that cells use."""
    used = magnet.points[magnet.node_volumes > 0]
    return np.array([used.min(axis=0), used.max(axis=0)])


def cell_volumes(magnet: Magnet, order: int) -> FloatArray:
    """(m,) in m³, or areas in m², of the cells as elements of `order` see them."""
    mesh = mesh_of(magnet)
    if order == 1 or mesh.curves is None:
        return mesh.cell_volumes
    from ..fem.space import Space  # `info` and `mesh` need no compiler

    space = Space(mesh.points, mesh.positive_cells(), order, mesh.usable_curves)
    return space.volumes * metres_per(mesh.unit) ** mesh.dim


def about_magnet(magnet: Magnet, files: list[str], order: int = 1) -> Report:
    """A report that begins with the files, the unit and the mesh, as elements of `order` see it."""
    parts = [part_file(file) for file in files]
    volume = float(cell_volumes(magnet, order).sum())
    nodes = len(magnet.points)
    cells = len(magnet.cells)
    solid = magnet.dim == 3
    report = Report(
        {
            "file": parts[0].path,
            "format": magnet.format,
            "dimension": magnet.dim,
            "unit": magnet.unit,
            "unit_assumed": magnet.unit_assumed,
            "nodes": nodes,
            "cells": cells,
            "volume": volume,
        }
    )
    if len(parts) > 1:
        report.data["parts"] = [{"name": part.name, "file": part.path} for part in parts]
        report.add("Parts", *(f"{part.name}: {part.path}" for part in parts))
    else:
        report.add("File", f"{parts[0].path} ({magnet.format})")
    assumed = "m (metres assumed: the file states no unit; set one with --unit)"
    report.add("Unit", assumed if magnet.unit_assumed else magnet.unit)
    extent = " x ".join(f"{x:.6g}" for x in np.ptp(bounding_box(magnet), axis=0))
    measure = f"{'volume' if solid else 'area'} {volume:.6g} m^{magnet.dim}"
    report.add("Size", f"{extent} {magnet.unit}, {measure}")
    kind = "tetrahedra" if solid else "triangles (2D)"
    report.add("Mesh", f"{nodes} nodes, {cells} {kind}, {len(region_labels(magnet))} region(s)")
    return report
