"""The magnet: a validated mesh, and the ways to get one."""

import copy
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..base.types import Array, FloatArray, IndexArray
from ..base.units import canonical_unit, metres_per
from ..base.validation import positive, real_array
from ..io.arrays import NamedArrays
from ..io.data import MeshData
from ..mesh import conformity, contact
from ..mesh.mesh import Mesh
from ..mesh.motion import Motion, Move, Rotation
from ..mesh.selection import Choice
from ..meshing.assembly import mesh_any
from ..meshing.geometry import Geometry
from ..meshing.placing import moved_mesh
from ..meshing.recipe import Background, Recipe
from .files import read_file

_Value = TypeVar("_Value")


class _FromMesh(Generic[_Value]):
    """An attribute of a `Magnet` that is stored in its mesh, under the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, magnet: "Magnet | None", owner: type) -> _Value:
        return cast(_Value, self if magnet is None else getattr(magnet._mesh, self._name))

    def __set__(self, magnet: "Magnet", value: _Value) -> None:
        setattr(magnet._mesh, self._name, value)


class Magnet:
    """The mesh of one or more magnetic bodies. Nodes and cells keep the order given.

    Args:
        points: (n, 3) coordinates in `unit`, or (n, 2) in 2D.
        cells: (m, 4) node numbers from 0, or (m, 3) in 2D. Cells may be inverted.
        regions: (m,) an integer per cell; by default all cells are region 1.
        unit: the length unit, such as "m", "mm", "um" or "nm".
        region_names: name to region number.

    Attributes:
        points, cells, regions: read-only copies of the arguments.
        unit, region_names: as given.
        dim: 3, or 2 for a mesh of triangles.
        volume: in m³; in 2D, the area in m².
        cell_volumes: (m,) in m³; in 2D, areas in m².
        node_volumes: (n,) each node's equal share of the cells around it, in the same unit.
        bodies: (m,) the connected body of each cell, numbered from 1 in the order of their cells.
        region_groups: name to region numbers, for the file's groups that span several regions.
        point_data, cell_data: the arrays of the file, by name, with a row per node or cell.
            A unit other than A/m that the file states for one is added to its name: "M [kA/m]".
        source: the file that the magnet was read from, or None; of an assembly, the first.
        format: that file's format, or "arrays", "shape", "assembly", or the kind of mesh object.
        unit_assumed: True if neither the file nor the caller gave a unit, so that it is metres.

    Bodies may touch, but bodies that overlap raise InputError. Cells that share nodes but whose
    faces do not match, as at hanging nodes, draw a warning.
    """

    points = _FromMesh[FloatArray]()
    cells = _FromMesh[IndexArray]()
    regions = _FromMesh[IndexArray]()
    unit = _FromMesh[str]()
    unit_assumed = _FromMesh[bool]()
    dim = _FromMesh[int]()
    volume = _FromMesh[float]()
    cell_volumes = _FromMesh[FloatArray]()
    node_volumes = _FromMesh[FloatArray]()
    bodies = _FromMesh[IndexArray]()
    region_names = _FromMesh[dict[str, int]]()
    region_groups = _FromMesh[dict[str, tuple[int, ...]]]()
    point_data = _FromMesh[dict[str, Array]]()
    cell_data = _FromMesh[dict[str, Array]]()

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: ArrayLike | None = None,
        unit: str = "m",
        *,
        region_names: Mapping[Any, Any] | None = None,
    ) -> None:
        self._mesh = Mesh(points, cells, regions, unit, region_names=region_names)
        contact.check_overlaps(self._mesh)
        conformity.check_faces(self._mesh)
        self.source: Path | None = None
        self.format = "arrays"
        self._geometry: Geometry | None = None
        self._sources: list[Path] = []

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
                By default the file's unit, else metres, with a warning.
            regions: the magnetic regions, by name or number; by default all.
            exclude: regions to leave out, such as "air".
            step: which zone or time step to read from a file that has several.
            allow_shell: let a .geo script run shell commands. Only for scripts that you trust.

        >>> magnet = fd.Magnet.from_file("meshes/horseshoe.step", mesh_size=5)
        >>> magnet.unit, sorted(magnet.region_names)
        ('mm', ['north', 'south', 'yoke'])
        """
        magnet: Self = magnet_for_order(
            1,
            path,
            mesh_size,
            unit,
            regions,
            exclude=exclude,
            step=step,
            allow_shell=allow_shell,
            kind=cls,
        )
        return magnet

    @classmethod
    def from_mesh(
        cls, obj: object, unit: str | None = None, regions: Choice = None, *, exclude: Choice = None
    ) -> Self:
        """Take a meshio, pygmsh, scikit-fem or PyVista mesh; the options are those of `from_file`.

        Nodes keep their order. Unused ones stay, unless cells are of higher order or left out.
        """
        from ..io.objects import from_object
        from ..io.subset import with_regions

        unit = None if unit is None else canonical_unit(unit)
        return magnet_from_data(with_regions(from_object(obj), regions, exclude), unit, cls)

    def moved(self, offset: ArrayLike) -> Self:
        """A copy that is shifted by the (d,) `offset`, in the magnet's unit.

        >>> float(fd.shapes.box(2, mesh_size=1).moved((0, 0, 3)).points[:, 2].min())
        2.0
        """
        return self._after(Move(None, offset).motion(self.dim))

    def rotated(self, axis: ArrayLike | str, degrees: float, about: ArrayLike = (0, 0, 0)) -> Self:
        """A copy that is turned by the right-hand rule, with the vectors among its arrays.

        Args:
            axis: a (3,) direction, or "x", "y" or "z". In 2D it must be along z.
            degrees: the angle. Quarter turns about x, y and z are exact.
            about: (d,) a point on the axis, in the magnet's unit.

        >>> bar = fd.shapes.box((4, 1, 1), mesh_size=1).rotated((0, 0, 1), 90)
        >>> np.ptp(bar.points, axis=0).tolist()
        [1.0, 4.0, 1.0]
        """
        return self._after(Rotation(None, axis, degrees, about).motion(self.dim))

    def _after(self, motion: Motion) -> Self:
        result = copy.copy(self)
        result._mesh = moved_mesh(self._mesh, motion)
        if self._geometry is not None:
            result._geometry = self._geometry.after(motion)
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the mesh; the extension chooses the format.

        ".vtu" and ".msh" keep the unit, the regions, their names and the curved edges. Other
        formats, such as ".xdmf", ".med", ".exo", ".inp" or ".bdf", draw a warning that names what
        they lose.
        """
        from ..io.companions import with_companions
        from ..io.writers.meshes import write_mesh

        write_mesh(path, self._mesh, with_companions(sources_of(self)))

    @classmethod
    def _from_arrays(cls, data: MeshData, unit: str, names: dict[str, int], order: int = 1) -> Self:
        """The nodes, cells, regions and curves of `data`. A subclass may adapt them to `order`."""
        magnet = cls(data.points, data.cells, data.regions, unit, region_names=names)
        if np.array_equal(magnet.points, data.points):  # a subclass may have changed them
            magnet._mesh.curves = data.curves
        return magnet

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({len(self.points)} nodes, {len(self.cells)} cells, "
            f"{len(self._mesh.region_numbers)} region(s), unit={self.unit!r})"
        )


# The functions below are for the package's own use. They are not methods, so that a Magnet shows
# its users only what is kept stable.


def require_magnet(magnet: object) -> None:
    """Raise unless `magnet` is a `Magnet`."""
    if not isinstance(magnet, Magnet):
        raise InputError(
            f"Expected a Magnet, not a {type(magnet).__name__}. Make one with "
            "Magnet(points, cells), Magnet.from_file or Magnet.from_mesh."
        )


def mesh_of(magnet: Magnet) -> Mesh:
    """The mesh that `magnet` holds."""
    require_magnet(magnet)
    return magnet._mesh


def geometry_of(magnet: Magnet) -> Geometry | None:
    """What `magnet` was meshed from; None if it came as a mesh."""
    require_magnet(magnet)
    return magnet._geometry


def sources_of(magnet: Magnet) -> list[Path]:
    """The files that `magnet` and all its parts were read from, which no output may replace."""
    require_magnet(magnet)
    return list(dict.fromkeys(filter(None, [magnet.source, *magnet._sources])))


def set_sources(magnet: Magnet, files: Iterable[Path]) -> None:
    """Record the `files` that `magnet` was read from."""
    magnet._sources = list(files)
    magnet.source = next(iter(magnet._sources), None)


def exact_volume(magnet: Magnet) -> float | None:
    """The volume of the CAD model behind `magnet`, in its unit, if there is one."""
    geometry = geometry_of(magnet)
    return None if geometry is None else geometry.volume


def magnet_for_order(
    order: int,
    path: str | os.PathLike[str],
    mesh_size: float | None,
    unit: str | None,
    regions: Choice,
    *,
    exclude: Choice,
    step: int | None,
    allow_shell: bool,
    kind: type[Magnet] = Magnet,
    graded: bool = False,
) -> Any:
    """`Magnet.from_file` for the class `kind`, with a default mesh for elements of this `order`.

    If `graded`, an OpenCASCADE model without sizes of its own gets the default mesh of `combine`.
    """
    file = read_file(path, mesh_size, unit, regions, exclude, step=step, allow_shell=allow_shell)
    if file.recipe.kind == "mesh":
        magnet = magnet_from_data(file.recipe.content, unit and canonical_unit(unit), kind)
    else:
        recipe = replace(file.recipe, order=2 if graded else order, graded=graded)
        magnet = magnet_from_recipe(recipe, mesh_size, kind=kind)
    magnet.format = file.format
    magnet.unit_assumed = file.unit_assumed
    magnet.source = file.path.resolve()
    file.warn_of_unit(stacklevel=3)
    return magnet


def magnet_from_data(
    data: MeshData, unit: str | None, kind: type[Magnet] = Magnet, order: int = 1
) -> Any:
    """A magnet of the class `kind` from a file's content, converted to `unit` if that is given."""
    points = data.points
    curves = data.curves
    if unit and data.unit:
        factor = metres_per(data.unit) / metres_per(unit)
        points = real_array(points, "points") * factor
        curves = curves and curves._replace(bulges=curves.bulges * factor)
    present = {1} if data.regions is None else set(np.unique(data.regions).tolist())
    names = {name: number for name, number in data.region_names.items() if number in present}
    converted = replace(data, points=points, curves=curves)
    magnet = kind._from_arrays(converted, unit or data.unit or "m", names, order)
    for name, numbers in data.region_groups.items():
        if kept := tuple(sorted(present.intersection(numbers))):
            magnet.region_groups[name] = kept
    magnet.point_data = NamedArrays(data.point_data)
    magnet.cell_data = NamedArrays(data.cell_data)
    magnet._mesh.selection = data.selection
    magnet.format = data.format
    magnet.unit_assumed = not (unit or data.unit)
    return magnet


def magnet_from_recipe(
    recipe: Recipe,
    mesh_size: float | None,
    background: Background | None = None,
    kind: type[Magnet] = Magnet,
) -> Any:
    """A magnet of the class `kind`, meshed at `mesh_size` or at the sizes of a `background`."""
    size = None if mesh_size is None else positive(mesh_size, "mesh_size")
    data, geometry = mesh_any(recipe, size, background)
    magnet = magnet_from_data(data, None, kind, recipe.order)
    magnet._geometry = geometry
    return magnet


def remeshed(magnet: Magnet, sizes: ArrayLike) -> Magnet:
    """The same geometry, meshed with the (n,) edge lengths `sizes` (in its unit) at the nodes."""
    if magnet._geometry is None:
        raise InputError(
            "This magnet was given as a mesh and cannot be remeshed. Give its geometry."
        )
    lengths = real_array(sizes, "sizes")
    if lengths.shape != (len(magnet.points),) or not (lengths > 0).all():
        raise InputError(f"Give a size above zero for each of the {len(magnet.points)} nodes.")
    background = (magnet.points, magnet.cells, lengths)
    result = magnet_from_recipe(magnet._geometry.recipe, None, background, type(magnet))
    set_sources(result, sources_of(magnet))
    result.format = magnet.format
    result.unit_assumed = magnet.unit_assumed
    return result
