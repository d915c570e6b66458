"""The magnet: a validated mesh, and the ways to get one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import contact
from .checks import Array, positive, real_array
from .errors import InputError, warn
from .mesh import Mesh
from .meshing.geometry import Geometry, mesh_recipe, read_recipe
from .meshing.recipe import Background, Recipe
from .selection import Choice, chosen_regions
from .stages import announce
from .units import canonical_unit, metres_per

if TYPE_CHECKING:
    from .io.data import MeshData


class Magnet(Mesh):
    """The mesh of one or more magnetic bodies. Nodes and cells keep the order given.

    Args:
        points: (n, 3) coordinates in `unit`, or (n, 2) in 2D.
        cells: (m, 4) node numbers from 0, or (m, 3) in 2D. Cells may be inverted.
        regions: (m,) an integer per cell; by default all cells are region 1.
        unit: the length unit, such as "m", "mm", "um" or "nm".
        region_names: name to region number.

    Attributes:
        region_groups: name to region numbers, for the file's groups that span several regions.
        point_data, cell_data: the arrays of the file, by name, with a row per node or cell.
        source: the file that the magnet was read from, or None.
        format: that file's format, or "arrays" or "shape", or the kind of mesh object.
        unit_assumed: True if neither the file nor the caller gave a unit, so that it is metres.

    Bodies may touch, but bodies that overlap raise InputError.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: ArrayLike | None = None,
        unit: str = "m",
        *,
        region_names: Mapping[Any, Any] | None = None,
    ) -> None:
        super().__init__(points, cells, regions, unit, region_names=region_names)
        contact.check_overlaps(self)
        self.point_data: dict[str, Array] = {}
        self.cell_data: dict[str, Array] = {}
        self.source: Path | None = None
        self.format = "arrays"
        self._geometry: Geometry | None = None

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        mesh_size: float | None = None,
        unit: str | None = None,
        regions: Choice = None,
        *,
        exclude: Choice = None,
        step: int | None = None,
        allow_shell: bool = False,
    ) -> Self:
        """Read a mesh, or mesh a geometry (STEP, IGES, BREP, .geo, STL, OBJ, PLY).

        Args:
            path: the file; its content decides the format.
            mesh_size: for a geometry, the edge length in the magnet's unit. By default a
                script's own sizes, else one that resolves curved and thin parts.
            unit: the magnet's length unit. A file that states its own is converted, so its
                physical size stays; for any other file this says what its numbers mean.
                By default the file's unit, else metres.
            regions: the magnetic regions, by name or number; by default all.
            exclude: regions to leave out, such as "air".
            step: which zone or time step to read from a file that has several.
            allow_shell: let a .geo script run shell commands. Only for scripts that you trust.

        >>> magnet = Magnet.from_file("meshes/horseshoe.step", mesh_size=2.0)
        """
        from .io.detect import GEOMETRY_KINDS, sniff
        from .io.source import as_path

        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"path must be a file name, not a {type(path).__name__}. "
                "For a mesh object, use Magnet.from_mesh."
            )
        file = as_path(path)
        unit = None if unit is None else canonical_unit(unit)
        kind = sniff(file)
        if kind in GEOMETRY_KINDS:
            if step is not None:
                raise InputError(f"{file} is a geometry and has no steps. Leave out the step.")
            recipe, assumed = read_recipe(file, kind, unit, regions, exclude, allow_shell)
            magnet = cls._from_recipe(recipe, mesh_size)
            magnet.format, magnet.unit_assumed = kind, assumed
        else:
            from .io.meshes import read_mesh

            if mesh_size is not None:
                raise InputError(
                    f"{file} is a mesh already and is not remeshed. Leave out the mesh size, or "
                    "give the geometry that it was made from."
                )
            with announce("Reading the mesh"):
                data = _joined(_selected(read_mesh(file, step=step), regions, exclude))
                magnet = cls._from_data(data, unit)
        magnet.source = file.resolve()
        return magnet

    @classmethod
    def from_mesh(
        cls, obj: object, unit: str | None = None, regions: Choice = None, *, exclude: Choice = None
    ) -> Self:
        """Take a meshio, pygmsh, scikit-fem or PyVista mesh; the options are those of `from_file`.

        Nodes keep their order. Unused ones stay, unless cells are of higher order or left out.
        """
        from .io.objects import from_object

        unit = None if unit is None else canonical_unit(unit)
        return cls._from_data(_selected(from_object(obj), regions, exclude), unit)

    @classmethod
    def _from_data(cls, data: "MeshData", unit: str | None) -> Self:
        points = data.points
        if unit and data.unit:
            points = real_array(points, "points") * (metres_per(data.unit) / metres_per(unit))
        present = {1} if data.regions is None else set(np.unique(data.regions).tolist())
        names = {name: number for name, number in data.region_names.items() if number in present}
        magnet = cls(points, data.cells, data.regions, unit or data.unit or "m", region_names=names)
        magnet._keep_groups(data.region_groups)
        magnet.point_data, magnet.cell_data = dict(data.point_data), dict(data.cell_data)
        magnet.format, magnet.unit_assumed = data.format, not (unit or data.unit)
        return magnet

    @classmethod
    def _from_recipe(
        cls, recipe: Recipe, mesh_size: float | None, background: Background | None = None
    ) -> Self:
        size = None if mesh_size is None else positive(mesh_size, "mesh_size")
        mesh, geometry = mesh_recipe(recipe, size, background)
        magnet = cls(
            mesh.points, mesh.cells, mesh.regions, recipe.unit, region_names=mesh.region_names
        )
        magnet._keep_groups(mesh.region_groups)
        magnet._geometry = geometry
        return magnet

    def _keep_groups(self, groups: Mapping[str, Sequence[int]]) -> None:
        for name, numbers in groups.items():
            if present := tuple(sorted(set(numbers).intersection(self._region_numbers))):
                self.region_groups[name] = present

    def _remeshed(self, sizes: ArrayLike) -> Self:
        """The same geometry, meshed with the (n,) edge lengths `sizes` (in `unit`) at the nodes."""
        if self._geometry is None:
            raise InputError(
                "This magnet was given as a mesh and cannot be remeshed. Give its geometry."
            )
        lengths = real_array(sizes, "sizes")
        if lengths.shape != (len(self.points),) or not (lengths > 0).all():
            raise InputError(f"Give a size above zero for each of the {len(self.points)} nodes.")
        magnet = self._from_recipe(self._geometry.recipe, None, (self.points, self.cells, lengths))
        magnet.source, magnet.format = self.source, self.format
        magnet.unit_assumed = self.unit_assumed
        return magnet


def _selected(data: "MeshData", regions: Choice, exclude: Choice) -> "MeshData":
    """The cells of the chosen regions, with their nodes and arrays."""
    if regions is None and exclude is None:
        return data
    labels = np.ones(len(data.cells), int) if data.regions is None else data.regions
    numbers = np.unique(labels).tolist()
    chosen = chosen_regions(numbers, data.region_names, data.region_groups, regions, exclude)
    if chosen == numbers:
        return data
    kept = np.isin(labels, chosen)
    cell_data = {name: values[kept] for name, values in data.cell_data.items()}
    return _compact(replace(data, regions=labels[kept], cell_data=cell_data), data.cells[kept])


def _joined(data: "MeshData") -> "MeshData":
    """Merge the duplicate nodes of touching bodies, unless that would lose nodal values."""
    target = contact.contact_nodes(real_array(data.points, "points"), data.cells)
    if target is None:
        return data
    count = np.count_nonzero(target != np.arange(len(target)))
    for name, values in data.point_data.items():
        if not np.array_equal(values, values[target], equal_nan=values.dtype.kind == "f"):
            warn(
                f"Bodies touch with {count} duplicate nodes. They are left unjoined, because "
                f"the array {name!r} differs across the contact."
            )
            return data
    warn(f"Bodies touch with {count} duplicate nodes, which were joined.")
    return _compact(data, target[data.cells])


def _compact(data: "MeshData", cells: Array) -> "MeshData":
    """`data` with these `cells`, and without the nodes that they do not use."""
    used = np.zeros(len(data.points), bool)
    used[cells] = True
    point_data = {name: values[used] for name, values in data.point_data.items()}
    cells = (np.cumsum(used) - 1)[cells]
    return replace(data, points=data.points[used], cells=cells, point_data=point_data)
