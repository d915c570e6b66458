"""The meshing job: model a recipe, mesh it and check the mesh. Runs in the child process."""

import gmsh
import numpy as np

from ...base.errors import MeshingError
from ...base.types import FloatArray, IndexArray
from ..recipe import Background, Meshed, Recipe
from . import sizes
from .grading import fields_at_gaps, mesh_faces_graded
from .measures import enclosed_volume, measure
from .midpoints import curved_edges
from .model import Model, build_model, select
from .regions import Regions
from .tetrahedra import mesh_solids

# Relative errors of a volume, that draw a warning and an error.
_NOTICEABLE = 0.05
_WRONG = 0.3
_OFF_SIZE = 1.5  # the factor by which Gmsh never misses the size that it is given

_OPTIONS = {
    "General.NumThreads": 1,  # more threads give another mesh in every run
    "General.AbortOnError": 2,
    "Mesh.MaxNumThreads1D": 1,
    "Mesh.MaxNumThreads2D": 1,
    "Mesh.MaxNumThreads3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Recombine3DAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.Optimize": 1,
    "Mesh.MeshOnlyEmpty": 0,
}


def mesh(
    recipe: Recipe, mesh_size: float | None, background: Background | None, careful: bool = False
) -> Meshed:
    """Mesh a recipe. `mesh_size`, `background` and the result are in the recipe's unit.

    `careful` takes the slower, safer ways: no HXT, every facet of a surface kept, and the default
    size of order 1.
    """
    surface = recipe.kind == "surface"
    structured = mesh_size is None and background is None
    model = _surface_model(recipe) if surface else build_model(recipe, structured)
    return mesh_model(model, recipe, mesh_size, background, careful)


def set_options() -> None:
    """Set what every mesh needs, whatever a script has chosen."""
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)


def mesh_model(
    model: Model,
    recipe: Recipe,
    mesh_size: float | None,
    background: Background | None,
    careful: bool,
) -> Meshed:
    """Mesh the `model` of `recipe`, as `mesh` does."""
    surface = recipe.kind == "surface"
    set_options()
    # Rounded, so that the same shape gets the same mesh in every unit.
    size = None if mesh_size is None else float(f"{mesh_size / model.scale:.12g}")
    if background is not None:
        background = _in_model(background, model, recipe)
    if surface:
        size = _mesh_surface(model, recipe, size, background, careful)
    else:
        size = _mesh_faces(model, recipe, size, background, careful)
    if model.dim == 3 and (flat := mesh_solids(model, try_hxt=not surface and not careful)) > 0.01:
        model.notices.append(
            f"{100 * flat:.0f} % of the cells are very flat, which costs accuracy. Choose a mesh "
            "size nearer to the thinnest part of the geometry."
        )
    by_tag = sizes.coordinates()
    cells, regions = _extract(model)
    edges, bulges = curved_edges(model, by_tag)
    used = np.bincount(cells.ravel(), minlength=len(by_tag)) > 0
    number = (np.cumsum(used) - 1).astype(np.int32)
    points = by_tag[used]
    cells = number[cells]
    kept = used[edges].all(axis=1)
    _check_volumes(
        model, sizes.simplex_sizes(points[cells]), regions, recipe.order == 2 and bool(kept.any())
    )
    return Meshed(
        (recipe.origin + points * model.scale)[:, : model.dim],
        cells,
        regions,
        model.regions.names,
        model.regions.groups,
        model.true_volume and model.true_volume * model.scale**model.dim,
        size * model.scale,
        number[edges[kept]],
        bulges[kept, : model.dim] * model.scale,
        model.notices,
        model.order,
        model.exact,
    )


def _in_model(background: Background, model: Model, recipe: Recipe) -> Background:
    """A background mesh in Gmsh's coordinates."""
    points, cells, lengths = background
    if model.dim == 2:
        height = np.mean(gmsh.model.getBoundingBox(*model.solids[0])[2::3])
        points = np.c_[points, np.full(len(points), height * model.scale)]
    return (points - recipe.origin) / model.scale, cells, lengths / model.scale


def _mesh_faces(
    model: Model, recipe: Recipe, size: float | None, background: Background | None, careful: bool
) -> float:
    """Mesh the faces of a shape, a CAD model or a script; returns the typical size."""
    scripted = recipe.kind == "geo" and size is None and background is None
    if recipe.kind == "geo" and not scripted:
        sizes.drop_own_sizes()
    # A script's layers and periodic faces may copy the mesh of a face that was not chosen.
    if not (recipe.kind == "geo" and _copies_meshes(recipe)):
        _hide_the_rest(model)
    if not model.volumes:
        measure(model)
    if not model.volume > 0:
        raise MeshingError("The geometry encloses no volume. Check that its faces are closed.")
    graded = recipe.graded and model.exact
    if background is not None:
        limits = fields_at_gaps(model, background[2].max()) if graded else []
        return sizes.mesh_faces_like(model, background, recipe.unit, limits)
    if size is not None:
        sizes.mesh_faces_at(model, size, recipe.unit, sizes.is_curved(), graded=True)
        if recipe.kind == "geo":
            _check_size(model, size, recipe.unit)
        return size
    if scripted and sizes.has_own_sizes():
        return sizes.mesh_faces_as_scripted(model, recipe.unit)
    if graded:
        model.order = 2
        return mesh_faces_graded(model, recipe.unit, careful)
    model.order = 1 if careful else recipe.order
    return sizes.mesh_faces_by_default(model, recipe.unit, sizes.is_curved(), model.order)


def _check_size(model: Model, size: float, unit: str) -> None:
    """Tell if a script has kept Gmsh from meshing its faces at `size`."""
    actual = sizes.face_size(model)
    is_fixed = any("Discrete" in gmsh.model.getType(*face) for face in model.faces())
    if actual > _OFF_SIZE * size or (is_fixed and actual < size / _OFF_SIZE):
        model.notices.append(
            f"The faces have edges of about {actual * model.scale:.2g} {unit} despite the mesh "
            f"size of {size * model.scale:.2g} {unit}: the script merges a finished mesh, or fixes "
            "its own. Give the CAD or STL file itself, or set the size in the script."
        )


def _mesh_surface(
    model: Model, recipe: Recipe, size: float | None, background: Background | None, careful: bool
) -> float:
    """Model a triangle surface and mesh it anew; returns the typical size."""
    from .facets import FlatFaces, add_smooth_patches

    allowed = 0.01 if size is None else 0.03
    size = size or sizes.default_size(model)
    gmsh.option.setNumber("Geometry.AutoCoherence", 0)
    flat = FlatFaces(recipe.content)
    typical = size if background is None else float(np.median(background[2]))
    smooth = not careful and flat.are_finer_than(typical)
    if smooth:
        add_smooth_patches(recipe.content)
    else:
        flat.add_to_model()
    _hide_the_rest(model)
    if background is not None:
        return sizes.mesh_faces_like(model, background, recipe.unit)
    sizes.mesh_faces_at(model, size, recipe.unit, curved=False, graded=not smooth)
    # Facets tell no curvature, so refine until the cells stop cutting off too much volume.
    for _ in range(3 if smooth else 0):
        enclosed = [enclosed_volume(tag) or 0.0 for _, tag in model.solids]
        error = abs(sum(enclosed) / model.volume - 1)
        if error <= allowed or gmsh.option.getNumber("Mesh.NbNodes") > 12_000:
            break
        size *= max(0.5, 0.9 * (allowed / error) ** 0.5)
        sizes.mesh_faces_at(model, size, recipe.unit, curved=False, graded=False)
    return size


def _copies_meshes(recipe: Recipe) -> bool:
    return any(b"Layers" in text or b"Periodic" in text for text in recipe.content.values())


def _hide_the_rest(model: Model) -> None:
    gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
    embedded = [e for own in model.solids + model.faces() for e in _embedded(*own)]
    gmsh.model.setVisibility(model.solids + embedded, 1, recursive=True)
    gmsh.option.setNumber("Mesh.MeshOnlyVisible", 1)


def _embedded(dim: int, tag: int) -> list[tuple[int, int]]:
    return gmsh.model.mesh.getEmbedded(dim, tag) if dim > 1 else []


def _surface_model(recipe: Recipe) -> Model:
    """The regions and measures of a triangle surface, whose solids will get the tags 1, 2, ..."""
    shells = recipe.content
    model = Model(3, Regions({k + 1: k + 1 for k in range(len(shells.solids))}), recipe.scale)
    select(model, recipe)
    model.volumes = {tag: shells.volumes[tag - 1] for tag in model.regions.of_solid}
    own = np.isin(shells.shell, [s for tag in model.volumes for s in shells.solids[tag - 1]])
    model.area = sizes.simplex_sizes(shells.points[shells.triangles[own]]).sum()
    return model


def _extract(model: Model) -> tuple[IndexArray, IndexArray]:
    """The cells of the chosen solids, as node tags, and their regions."""
    for solid in model.solids:
        if list(gmsh.model.mesh.getElementTypes(*solid)) != [4 if model.dim == 3 else 2]:
            raise MeshingError(
                f"Region {model.regions.label(model.regions.of_solid[solid[1]])} got no cells, or "
                "others than tetrahedra (triangles in 2D). Give a mesh size, or mesh it in Gmsh."
            )
    parts = [sizes.simplices(*solid) for solid in model.solids]
    regions = np.repeat(list(model.regions.of_solid.values()), [len(part) for part in parts])
    return np.concatenate(parts), regions


def _check_volumes(model: Model, volumes: FloatArray, regions: IndexArray, curved: bool) -> None:
    """Compare each region's volume with the geometry's. `curved` faces will make up small gaps."""
    if model.rough:
        return
    wanted: dict[int, float] = {}
    for tag, number in model.regions.of_solid.items():
        wanted[number] = wanted.get(number, 0.0) + model.volumes[tag]
    numbers, index = np.unique(regions, return_inverse=True)
    errors = np.bincount(index, volumes) / [wanted[number] for number in numbers] - 1
    total = abs(volumes.sum() / model.volume - 1)
    worst = np.abs(errors).argmax()
    message = (
        f"The mesh of region {model.regions.label(numbers[worst])} has "
        f"{100 * abs(errors[worst]):.2g} % {'more' if errors[worst] > 0 else 'less'} volume than "
        "the geometry. Choose a smaller mesh size."
    )
    if abs(errors[worst]) > _WRONG:
        raise MeshingError(f"{message} If that does not help, repair the geometry.")
    if not curved and (total > _NOTICEABLE or abs(errors[worst]) > 2 * _NOTICEABLE):
        model.notices.append(message)
