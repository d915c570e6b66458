"""Choose cell sizes, refuse those that do not fit in memory, and mesh the faces.

Runs in the child process. Lengths are in Gmsh's unit.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import gmsh
import numpy as np

from ...base import memory
from ...base.children import allow_time
from ...base.types import FloatArray, IndexArray
from ..recipe import Background
from .model import Model


class _Default(NamedTuple):
    """The default mesh for one order of elements."""

    few_nodes: int  # for a compact body
    many_nodes: int  # the most that thin and curved parts may raise that to
    size_per_thickness: float
    per_circle: tuple[int, ...]  # edges per full turn of a curved face, tried in turn
    finest_turn: float  # in sizes: the circumference below which a circle gets fewer edges


# Order 2 has about seven unknowns per node, so both take about the same time.
_DEFAULTS = {
    1: _Default(5_000, 25_000, 0.5, (40, 24, 12), 3.5),
    2: _Default(500, 2_500, 1.0, (24, 16, 12), 0.7),
}
LEAST_PER_CIRCLE = 12  # at a given size, so that small holes and fillets keep their shape
_VERY_LONG = 2000  # edges on one curve, from which Gmsh's usual algorithms take minutes
# The built-in kernel's curvatures are difference quotients. Gmsh integrates sizes along a curve to
# 1e-9 by default, which is below their noise, and then takes minutes for one arc.
_ROUGH_INTEGRATION = 1e-4
_SIZE_OPTIONS = ("Min", "Max", "Factor", "FromPoints", "FromCurvature", "ExtendFromBoundary")
_ELEMENT_TYPES = {1: 1, 2: 2, 3: 4}  # Gmsh's numbers of the simplices, by dimension


def simplices(dim: int, tag: int) -> IndexArray:
    """(k, dim + 1) node tags of the mesh of one entity."""
    nodes = gmsh.model.mesh.getElementsByType(_ELEMENT_TYPES[dim], tag)[1]
    return nodes.astype(np.int64).reshape(-1, dim + 1)


def coordinates() -> FloatArray:
    """(n, 3) points, indexed by node tag."""
    tags, xyz, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max(initial=0)) + 1, 3))
    points[tags] = xyz.reshape(-1, 3)
    return points


def simplex_sizes(corners: FloatArray) -> FloatArray:
    """(k,) lengths, areas or volumes of simplices with (k, c, 3) corners."""
    a, *rest = np.moveaxis(corners[:, 1:] - corners[:, :1], 1, 0)
    if len(rest) == 2:
        return np.abs(np.einsum("ij,ij->i", np.cross(a, rest[0]), rest[1])) / 6
    return np.linalg.norm(np.cross(a, rest[0]) / 2 if rest else a, axis=1)


def default_size(model: Model, order: int = 1) -> float:
    """A size that gives some thousand unknowns, or more to have three across a thin part."""
    few, many, per_thickness, *_ = _DEFAULTS[order]

    def size_for(nodes: float) -> float:
        return size_for_nodes(model.volume, model.area, model.dim, nodes)

    thickness = 2 * model.volume / model.area
    size = max(min(size_for(few), per_thickness * thickness), size_for(0.6 * many))
    return float(f"{size * model.scale:.2g}") / model.scale


def size_for_nodes(volume: float, area: float, dim: int, nodes: float) -> float:
    """The size that gives about `nodes` in a body of this `volume` and surface `area`."""
    size = volume ** (1 / dim) / 100
    while memory.expected_nodes(volume, area, size, dim)[0] > nodes:
        size *= 1.02
    return size


@contextmanager
def trial_sizes(across: float) -> Iterator[None]:
    """Set sizes for a quick mesh of a model `across` wide, and then restore the script's."""
    names = [*(f"MeshSize{name}" for name in _SIZE_OPTIONS), "LcIntegrationPrecision"]
    saved = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in names}
    set_limits(across / 100, across / 12, 32)  # the least size also tames the script's own fields
    yield
    for name, value in saved.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def is_curved() -> bool:
    """Whether the model has any curve or face that is not known to be straight."""
    kinds = {gmsh.model.getType(*e) for dim in (1, 2) for e in gmsh.model.getEntities(dim)}
    return not kinds <= {"Line", "Plane"}


def has_own_sizes() -> bool:
    """Whether a script has set sizes at points, by options or by fields."""
    return bool(
        np.any(gmsh.model.mesh.getSizes(gmsh.model.getEntities(0)))
        or gmsh.option.getNumber("Mesh.MeshSizeMax") < 1e21
        or gmsh.option.getNumber("Mesh.MeshSizeMin")
        or gmsh.option.getNumber("Mesh.MeshSizeFactor") != 1
        or gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
        or len(gmsh.model.mesh.field.list())
    )


def drop_own_sizes() -> None:
    """Forget a script's size fields, constraints and least numbers of nodes."""
    for tag in gmsh.model.mesh.field.list():
        gmsh.model.mesh.field.remove(tag)
    gmsh.model.mesh.removeConstraints()
    for name, default in {"Line": 2, "Curve": 3, "Circle": 7}.items():
        gmsh.option.setNumber(f"Mesh.Min{name}Nodes", default)


def mesh_faces_at(model: Model, size: float, unit: str, curved: bool, graded: bool) -> float:
    """Mesh at one `size`; finer on `curved` faces and, if `graded`, near short edges."""
    _require_room(model, size, unit)
    set_limits(size / 8 if curved else size, size, LEAST_PER_CIRCLE * curved, graded)
    mesh_faces(model, unit)
    return size


def mesh_faces_by_default(model: Model, unit: str, curved: bool, order: int) -> float:
    """Mesh at the default size, as fine on `curved` faces as the node budget allows."""
    size = default_size(model, order)
    default = _DEFAULTS[order]

    def nodes_at(per_circle: int) -> float:
        set_limits(
            size * default.finest_turn / per_circle if curved else size, size, per_circle * curved
        )
        return mesh_faces(model, unit)

    # From coarse to fine, since a sharply curved face can make a fine mesh very slow.
    coarse = nodes_at(LEAST_PER_CIRCLE)
    if curved and coarse < 0.7 * default.many_nodes:
        for per_circle in default.per_circle[int(coarse > 0.4 * default.many_nodes) :]:
            if nodes_at(per_circle) <= default.many_nodes:
                break
    return size


def mesh_faces_as_scripted(model: Model, unit: str) -> float:
    """Mesh at a script's own sizes; returns the typical one."""
    option = gmsh.option.getNumber
    largest = option("Mesh.MeshSizeMax")
    corners = gmsh.model.getBoundary(model.solids, combined=False, recursive=True)
    at_points = gmsh.model.mesh.getSizes(corners)
    spreads = option("Mesh.MeshSizeExtendFromBoundary")
    if spreads and option("Mesh.MeshSizeFromPoints") and len(at_points) and np.all(at_points):
        largest = min(largest, max(*at_points, option("Mesh.MeshSizeMin")))
    _require_room(model, largest * option("Mesh.MeshSizeFactor"), unit)
    gmsh.model.mesh.generate(1)
    lengths = simplex_sizes(coordinates()[simplices(1, -1)])
    if spreads and len(lengths):  # then no cell is much larger than those on the curves
        _require_room(model, lengths.max(), unit)
    mesh_faces(model, unit)
    return face_size(model)


def mesh_faces_like(
    model: Model, background: Background, unit: str, limits: Sequence[int] = ()
) -> float:
    """Mesh at the sizes given on the nodes of an earlier mesh; returns the typical one.

    `limits` are Gmsh's fields of sizes that must not be exceeded.
    """
    points, cells, sizes = background
    corners = points[cells]
    wanted = sizes[cells]
    weights = simplex_sizes(corners)
    density = np.average(wanted.mean(axis=1) ** -model.dim, weights=weights)
    typical = float(density ** (-1 / model.dim))
    _require_room(model, typical, unit)
    view = gmsh.view.add("sizes")
    rows = np.hstack([corners.transpose(0, 2, 1).reshape(len(cells), -1), wanted])
    gmsh.view.addListData(view, "SS" if model.dim == 3 else "ST", len(cells), rows.ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    if limits:
        all_fields = [field, *limits]
        field = gmsh.model.mesh.field.add("Min")
        gmsh.model.mesh.field.setNumbers(field, "FieldsList", all_fields)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    per_circle = 0 if model.true_volume is None else LEAST_PER_CIRCLE  # facets tell no curvature
    set_limits(min(sizes.min(), typical / 20), sizes.max(), per_circle, spread=False)
    mesh_faces(model, unit, spreads=False)
    return typical


def set_limits(least: float, most: float, per_circle: int, spread: bool = True) -> None:
    """Bound the sizes, set the edges per turn, and let the sizes on curves `spread` inwards."""
    for name, value in zip(_SIZE_OPTIONS, (least, most, 1, 0, per_circle, spread), strict=True):
        gmsh.option.setNumber(f"Mesh.MeshSize{name}", value)
    if per_circle and not set(gmsh.model.getEntities(1)) <= set(gmsh.model.occ.getEntities(1)):
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", _ROUGH_INTEGRATION)


def _require_room(model: Model, size: float, unit: str) -> float:
    """Raise if a mesh of this size is too large, else allow time for it; returns its nodes."""
    dim = model.dim
    scale = model.scale
    volume = model.volume * scale**dim
    area = model.area * scale ** (dim - 1)
    memory.require_room(volume, area, size * scale, unit, dim)
    nodes = memory.expected_nodes(model.volume, model.area, size, dim)[0]
    allow_time(120 + 5e-3 * nodes)
    return nodes


def face_size(model: Model) -> float:
    """The edge length on the faces (in 2D, of the cells), averaged by area."""
    points = coordinates()
    faces = model.faces() if model.dim == 3 else model.solids
    areas = np.concatenate([simplex_sizes(points[simplices(*face)]) for face in faces])
    return float(np.average(np.sqrt(areas * 4 / np.sqrt(3)), weights=areas))


def is_very_long() -> bool:
    """Whether a meshed curve has thousands of edges, as along a wire."""
    counts = (len(simplices(*curve)) for curve in gmsh.model.getEntities(1))
    return max(counts, default=0) > _VERY_LONG


def mesh_faces(model: Model, unit: str, spreads: bool = True) -> float:
    """Mesh the faces; returns the number of nodes that the whole mesh will roughly have."""
    gmsh.model.mesh.generate(1)  # else the curves would keep an earlier mesh
    if is_very_long():  # divide and conquer is several times faster on long rows of points
        gmsh.option.setNumber("Mesh.OldInitialDelaunay2D", 1)
    gmsh.model.mesh.generate(2)
    nodes = gmsh.option.getNumber("Mesh.NbNodes")
    if model.dim == 3 and spreads and gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary"):
        size = face_size(model)
        _require_room(model, size, unit)
        inside, surface = memory.expected_nodes(model.volume, model.area, size)
        nodes += inside - surface
    allow_time(120 + 1e-2 * nodes)
    return nodes
