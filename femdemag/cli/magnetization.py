"""From the magnetization options to M on a magnet."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..api.magnet import Magnet, mesh_of
from ..base.errors import InputError, warn
from ..base.types import FloatArray, Mask
from ..io.data import MeshData
from ..io.fields.contents import Content, read_content
from ..io.fields.magnetization import on_mesh
from ..magnetization import patterns
from ..magnetization.grids.alignment import StoredGrid, aligned
from ..magnetization.grids.cutting import cut, pieces
from ..magnetization.grids.layout import Layout
from ..magnetization.part import Part
from ..magnetization.placement import Placement, place
from ..magnetization.sampled import Function, functions_of, with_functions
from ..mesh.mesh import Mesh
from .m_options import MagnetizationOptions, NamedState, Value, value_of
from .material_options import MaterialChoice
from .report import Report, region_labels, vector
from .values import Vector

_DIRECTION = 1e6  # A/m: the length of a direction, at which no reader takes it for a weak M


class Magnetizer:
    """Called with a magnet, this gives its M in A/m and its materials. It reads each file once."""

    def __init__(self, options: MagnetizationOptions) -> None:
        self.options = options
        self._contents: dict[str, Content] = {}

    def __call__(self, magnet: Magnet) -> Any:
        mesh = mesh_of(magnet)
        given = self.named(mesh)
        for region, value in self.options.parts:
            if region is None:
                rest = self._given(value, mesh, None)
                return dict.fromkeys(mesh.region_numbers, rest) | given if given else rest
        bare = [label for number, label in region_labels(magnet).items() if number not in given]
        if bare and self.options.materials:
            warn(
                f"Neither M nor a material is given for {', '.join(bare)}, so that is air. Add one "
                f"as in --material {bare[0]}=TEAM13, or leave it out with --exclude."
            )
        return given

    def named(self, mesh: Mesh) -> dict[int, Any]:
        """M or the material of each region that the options name, by its number."""
        given: dict[int, Any] = {}
        for region, value in self.options.parts:
            if region is not None:
                numbers = mesh.numbers_of(region)
                if given.keys() & numbers:
                    option = "--material" if self.options.materials else "-M"
                    raise InputError(f"{option} gives the region {region!r} twice. Keep one.")
                given |= dict.fromkeys(numbers, self._given(value, mesh, region))
        return given

    def report_on(self, magnet: Magnet, report: Report, rest: str = "none") -> None:
        """Add M to the summary, with the place of each state, and what the `rest` carries."""
        mesh = mesh_of(magnet)
        parts = self.options.parts
        lines = []
        for region, value in parts:
            choice = value if isinstance(value, MaterialChoice) else None
            value = value_of(value)
            if isinstance(value, tuple):
                text = ("along {}" if choice else "{} A/m").format(vector(value[: mesh.dim]))
            elif isinstance(value, NamedState):
                placement = _placement(value, mesh, region)
                strength = "" if choice else f"{self.options.ms:.6g} A/m, "
                text = f"{value.name}, {strength}{placement}"
                axis = None if placement.spherical else placement.direction
                report.data.setdefault("states", []).append(
                    {"region": region, "state": value.name, "axis": axis}
                    | {"center": placement.center[: mesh.dim]}
                )
            else:
                text = f"from {value or 'the arrays of the file'}"
            if choice:
                text = _described(choice) + ("" if value is None else f", {text}")
            others = "other regions: " if len(parts) > 1 else ""
            lines.append((others if region is None else f"{region}: ") + text)
        if all(region is not None for region, _ in parts):
            named = mesh.numbers_of([str(region) for region, _ in parts])
            bare = [label for number, label in region_labels(magnet).items() if number not in named]
            lines += [f"{rest} in {', '.join(bare)}"] if bare else []
        if planes := getattr(magnet, "planes_cut", 0):
            lines.append(f"the mesh was cut along {planes} plane(s) where M jumps")
        report.add("M", *lines)

    def magnet_class(self, from_geometry: bool) -> type[Magnet]:
        """The class to read the magnet with. This reads the files of M, so their faults show early.

        Gmsh knows nothing of the layers and holes in a grid. So if a geometry gets its M from
        grids, the class cuts each new mesh along the planes where M jumps.
        """
        self.check_materials()
        contents = [self._content(file) for file in self.options.files]
        if not (from_geometry and contents and all(isinstance(c, StoredGrid) for c in contents)):
            return Magnet
        return _cutting_class(self._interfaces)

    def check_materials(self) -> None:
        """Make each material once, so that a fault in it shows before anything is meshed."""
        for choice in self.options.materials:
            _with_any_direction(choice)

    def _interfaces(self, mesh: Mesh) -> list[tuple[int, float]]:
        planes = []
        for region, value in self.options.parts:
            value = value_of(value)
            grid = self._content(value) if isinstance(value, str) else None
            if not isinstance(grid, StoredGrid):
                continue
            with suppress(InputError):  # it is reported when M is sampled
                part = _within(grid, mesh, region, str(value))
                planes += Layout(aligned(grid, part, str(value)), part).interfaces()
        return planes

    def _content(self, file: str) -> Content:
        if file not in self._contents:
            self._contents[file] = read_content(file, self.options.array, self.options.step)
        return self._contents[file]

    def _given(self, value: Value, mesh: Mesh, region: str | None) -> Any:
        if not isinstance(value, MaterialChoice):
            return self._sampled(value, mesh, region, self.options)
        along = value.direction
        if along is None:
            return value.made(None)
        if isinstance(along, tuple):
            return value.made(_in_dimension(along, mesh.dim, "The direction"))
        options = replace(self.options, ms=_DIRECTION, tesla=False)
        try:
            direction = self._sampled(along, mesh, region, options)
        except InputError:
            if not isinstance(along, str):
                raise
            # The file has no unit vectors.
            direction = self._sampled(along, mesh, region, replace(options, ms=None))
        return value.made(direction)

    def _sampled(
        self, value: Value, mesh: Mesh, region: str | None, options: MagnetizationOptions
    ) -> Any:
        if isinstance(value, tuple):
            return _in_dimension(value, mesh.dim, "-M")
        if isinstance(value, NamedState):
            rest = {key: x for key, x in value.options.items() if key not in ("axis", "center")}
            pattern = getattr(patterns, value.name)
            return pattern(_placement(value, mesh, region), options.ms, **rest)
        if value is None and not (mesh.point_data or mesh.cell_data):
            raise InputError(
                "No magnetization was given, and the file holds no arrays. "
                "Give one as in -M 0,0,1e6 (in A/m) or -M 0,0,1.3T."
            )
        content = None if value is None else self._content(str(value))
        origin = str(value or "the mesh")
        part = _within(content, mesh, region, origin) if isinstance(content, StoredGrid) else mesh
        M = on_mesh(content, part, origin, array=options.array, ms=options.ms, tesla=options.tesla)
        return M if part is mesh else _on_whole(M, part, mesh, mesh.cells_of(region))


def _with_any_direction(choice: MaterialChoice) -> Any:
    return choice.made(None if choice.direction is None else (0, 0, 1))


def _described(choice: MaterialChoice) -> str:
    """The name and the constants of a material."""
    material = _with_any_direction(choice)
    words = [material.name] if material.name else []
    if choice.direction is not None:
        words.append(f"Br = {material.Br:.4g} T")
        words += [f"HcJ = {material.HcJ / 1e3:.4g} kA/m"] if material.HcJ else []
    if material.mu_r is None:
        words.append(f"B-H table up to {material.B[-1]:.4g} T")
    else:
        words.append(f"mu_r = {material.mu_r:g}")
    return ", ".join(words)


def _cutting_class(interfaces: Callable[[Mesh], list[tuple[int, float]]]) -> type[Magnet]:
    class CutMagnet(Magnet):
        """A magnet whose mesh follows the `interfaces`, also after it is remeshed."""

        planes_cut = 0

        @classmethod
        def _from_arrays(
            cls, data: MeshData, unit: str, names: dict[str, int], order: int = 1
        ) -> Self:
            mesh = Mesh(data.points, data.cells, data.regions, unit, region_names=names)
            mesh.curves = data.curves
            planes = interfaces(mesh)
            mesh, count = cut(mesh, planes, order)
            data = replace(
                data, points=mesh.points, cells=mesh.cells, regions=mesh.regions, curves=mesh.curves
            )
            magnet = super()._from_arrays(data, unit, names, order)
            magnet.planes_cut = count
            if planes:
                mesh_of(magnet).pieces = pieces(mesh, planes)
            return magnet

    return CutMagnet


def _within(grid: StoredGrid, mesh: Mesh, region: str | None, origin: str) -> Mesh:
    """`mesh`, or if `grid` does not hold all of it, the cells of `region` with all the nodes."""
    if region is None:
        return mesh
    with suppress(InputError):
        aligned(grid, mesh, origin)
        return mesh
    chosen = mesh.cells_of(region)
    return Mesh(mesh.points, mesh.cells[chosen], mesh.regions[chosen], mesh.unit)


def _on_whole(M: FloatArray, part: Mesh, mesh: Mesh, chosen: Mask) -> FloatArray:
    """`M` on `mesh`, from a `part` that has its `chosen` cells and all its nodes."""
    functions = []
    for at, own in functions_of(M, part, None):
        cells = chosen.copy()
        cells[chosen] = True if own is None else own
        functions.append(Function(at, cells))
    if M.ndim > 2 or len(M) != len(mesh.points):
        corners = np.zeros((*mesh.cells.shape, mesh.dim))
        corners[chosen] = M.reshape(len(M), -1, mesh.dim)
        M = corners
    return with_functions(M, mesh, tuple(functions))


def _placement(state: NamedState, mesh: Mesh, region: str | None) -> Placement:
    part = Part(mesh, mesh.cells_of(region))
    return place(state.name, part, state.options.get("axis"), state.options.get("center"))


def _in_dimension(given: Vector, dim: int, what: str) -> FloatArray:
    """(dim,) the vector that `what`, such as an option, has `given`."""
    text = f"{what} {vector(given)}"
    if len(given) < dim:
        remedy = "Give MX,MY,MZ" if what == "-M" else "Give three"
        raise InputError(f"{text} has two components, but the magnet is 3D. {remedy}.")
    if any(given[dim:]) and what != "-M":
        raise InputError(f"{text} leaves the plane of the 2D magnet. Give two components.")
    if any(given[dim:]):
        warn(f"Mz of {text} was left out: along an infinitely long magnet it makes no field.")
    return np.array(given[:dim])
