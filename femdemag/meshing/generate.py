"""The meshing job: model a recipe, mesh it and check the mesh. Runs in the child process."""

import gmsh
import numpy as np

from ..checks import Array
from ..errors import FemdemagError, MeshingError
from . import sizes
from .model import Model, load, select
from .recipe import Background, Meshed, Recipe
from .regions import Regions

_HXT, _DELAUNAY = 10, 1
_SLIVER = 0.02  # Gmsh's inverse condition number; 1 is a regular cell
_NOTICEABLE, _WRONG = 0.05, 0.3  # relative errors of a volume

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
}


def mesh(
    recipe: Recipe,
    mesh_size: float | None,
    background: Background | None,
    keep_facets: bool = False,
) -> Meshed:
    """Mesh a recipe. `mesh_size`, `background` and the result are in the recipe's unit."""
    surface = recipe.kind == "surface"
    model = _surface_model(recipe) if surface else load(recipe)
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    origin = np.array(recipe.origin)
    scripted = recipe.kind == "geo" and mesh_size is None and background is None
    if recipe.kind == "geo" and not scripted:
        sizes.drop_own_sizes()
    # A script's layers and periodic faces may copy the mesh of a face that was not chosen.
    if not surface and not (recipe.kind == "geo" and _copies_meshes(recipe)):
        _hide_the_rest(model)
    if not model.volumes:
        sizes.measure(model)
    if not model.volume > 0:
        raise MeshingError("The geometry encloses no volume. Check that its faces are closed.")
    # Rounded, so that the same shape gets the same mesh in every unit.
    size = None if mesh_size is None else float(f"{mesh_size / model.scale:.12g}")
    smooth = False
    if surface:
        size = size or sizes.default_size(model)
        wanted = size if background is None else np.median(background[2]) / model.scale
        smooth = _add_surface(model, recipe, None if keep_facets else float(wanted))
    if background is not None:
        points, cells, lengths = background
        if model.dim == 2:
            height = gmsh.model.getBoundingBox(*model.solids[0])[2::3]
            points = np.c_[points, np.full(len(points), np.mean(height) * model.scale)]
        background = (points - origin) / model.scale, cells, lengths / model.scale
        size = sizes.mesh_faces_like(model, background, recipe.unit)
    elif size is not None:
        size = sizes.mesh_faces_at(
            model, size, recipe.unit, not surface and _is_curved(), not smooth
        )
    elif scripted and sizes.has_own_sizes():
        size = sizes.mesh_faces_as_scripted(model, recipe.unit)
    else:
        size = sizes.mesh_faces_by_default(model, recipe.unit)
    if model.dim == 3:
        _fill(model)
    points, cells, regions = _extract(model)
    error = _check_volumes(model, sizes.measures(points[cells]), regions)
    if smooth and error > (0.01 if mesh_size is None else 0.03) and _is_small(recipe):
        raise MeshingError("Smooth patches lost too much of the surface's volume.")
    return Meshed(
        (origin + points * model.scale)[:, : model.dim],
        cells,
        regions,
        model.regions.names,
        model.volume * model.scale**model.dim if model.exact else None,
        size * model.scale,
        model.notices,
    )


def _is_curved() -> bool:
    kinds = {gmsh.model.getType(*e) for dim in (1, 2) for e in gmsh.model.getEntities(dim)}
    return not kinds <= {"Line", "Plane"}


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
    model.area = sizes.measures(shells.points[shells.triangles[own]]).sum()
    return model


def _add_surface(model: Model, recipe: Recipe, size: float | None) -> bool:
    """Model a triangle surface; as smooth patches (True) if its facets are finer than `size`."""
    from .facets import FlatFaces, add_smooth_patches

    gmsh.option.setNumber("Geometry.AutoCoherence", 0)
    flat = FlatFaces(recipe.content)
    smooth = size is not None and flat.are_finer_than(size)
    if smooth:
        add_smooth_patches(recipe.content)
    else:
        flat.add_to_model()
    _hide_the_rest(model)
    return smooth


def _is_small(recipe: Recipe) -> bool:
    """Whether a mesh that keeps every facet is affordable."""
    return len(recipe.content.triangles) < 20_000


def _fill(model: Model) -> None:
    """Fill the meshed faces with tetrahedra: by HXT, which is fast, else by Delaunay."""
    failure = "a solid stayed empty"
    best, winner, last = 0.0, None, None
    for algorithm in (_HXT, _DELAUNAY):
        try:
            quality = _fill_by(algorithm, model)
        except FemdemagError:
            raise
        except Exception as error:
            failure, quality = str(error), 0.0
        if quality > _SLIVER:
            return
        if quality > best:
            best, winner = quality, algorithm
        last = algorithm
    if winner is None or best < 1e-9:
        raise MeshingError(
            f"Gmsh could not fill the geometry with sound tetrahedra ({failure}). Try a smaller "
            "mesh size, and check that faces are closed and solids do not overlap."
        )
    if winner != last:
        _fill_by(winner, model)
    poor = np.mean(_qualities(model) < _SLIVER)
    if poor > 0.01:
        model.notices.append(
            f"{100 * poor:.0f} % of the cells are very flat, which costs accuracy. Choose a mesh "
            "size nearer to the thinnest part of the geometry."
        )


def _fill_by(algorithm: int, model: Model) -> float:
    """Returns the quality of the worst cell, or 0 if a solid has none."""
    gmsh.model.mesh.clear(gmsh.model.getEntities(3))
    gmsh.option.setNumber("Mesh.Algorithm3D", algorithm)
    gmsh.model.mesh.generate(3)
    if not all(len(gmsh.model.mesh.getElementTypes(*solid)) for solid in model.solids):
        return 0.0
    return float(_qualities(model).min(initial=1.0))


def _qualities(model: Model) -> Array:
    tags = [gmsh.model.mesh.getElementsByType(4, tag)[0] for _, tag in model.solids]
    return np.abs(gmsh.model.mesh.getElementQualities(np.concatenate(tags), "minSICN"))


def _extract(model: Model) -> tuple[Array, Array, Array]:
    """(n, 3) points, cells and regions of the chosen solids, without unused nodes."""
    for solid in model.solids:
        if list(gmsh.model.mesh.getElementTypes(*solid)) != [4 if model.dim == 3 else 2]:
            raise MeshingError(
                f"Region {model.regions.label(model.regions.of_solid[solid[1]])} got no cells, or "
                "others than tetrahedra (triangles in 2D). Give a mesh size, or mesh it in Gmsh."
            )
    parts = [sizes.simplices(*solid) for solid in model.solids]
    regions = np.repeat(list(model.regions.of_solid.values()), [len(part) for part in parts])
    cells, points = np.concatenate(parts), sizes.coordinates()
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    return points[used], (np.cumsum(used) - 1).astype(np.int32)[cells], regions


def _check_volumes(model: Model, volumes: Array, regions: Array) -> float:
    """Compare each region's volume with the geometry's; returns the relative error of the whole."""
    if model.rough:
        return 0.0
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
    if total > _NOTICEABLE or abs(errors[worst]) > 2 * _NOTICEABLE:
        model.notices.append(message)
    return float(total)
