"""Build the Gmsh model of a recipe: its chosen solids, with their regions. Runs in the child."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import gmsh
import numpy as np

from ...base.errors import FileError, MeshingError
from ...io.cad import script
from ...io.cad.step_bodies import owners
from ...mesh.selection import chosen_regions
from ..recipe import Recipe
from . import cad
from .regions import Regions, from_groups, from_labels

_TINY = 1e-5  # a hundred times OpenCASCADE's fixed tolerance
_LEVEL = 1e-7  # of a model's size: the most that z may vary in a 2D magnet
_SCALE_ADVICE = (
    "OpenCASCADE cannot work at this scale: it takes points closer than 1e-7 for one. Write the "
    'lengths in a smaller unit (50, not 50e-9) and declare it, as with unit="nm".'
)


@dataclass
class Model:
    """The model that Gmsh holds. Lengths are Gmsh's, except where `scale` converts them."""

    dim: int
    regions: Regions
    scale: float  # Gmsh's unit of length, in the recipe's unit
    notices: list[str] = field(default_factory=list)
    exact: bool = False  # whether OpenCASCADE knows the volumes
    true_volume: float | None = None  # of all chosen solids, with their curved faces
    rough: bool = False  # whether the volumes are mere bounds
    volumes: dict[int, float] = field(default_factory=dict)  # by solid
    area: float = 0.0  # of all faces; in 2D the length of all curves
    order: int = 1  # 2 once it has the coarser default mesh for that order
    largest: dict[int, float] = field(default_factory=dict)  # by region, in a graded mesh

    @property
    def solids(self) -> list[tuple[int, int]]:
        """Gmsh's (dimension, tag) pairs of the chosen solids."""
        return [(self.dim, tag) for tag in self.regions.of_solid]

    @property
    def volume(self) -> float:
        """Of all chosen solids."""
        return sum(self.volumes.values())

    def faces(self) -> list[tuple[int, int]]:
        """The faces of the chosen solids, each once."""
        found = gmsh.model.getBoundary(self.solids, combined=False, oriented=False)
        return sorted({(dim, abs(tag)) for dim, tag in found})


def build_model(recipe: Recipe, structured: bool, fragmented: bool = True) -> Model:
    """Model a shape, a CAD file or a script, and keep the regions that were asked for.

    A script keeps its layers and transfinite constraints only if `structured`. OpenCASCADE's
    solids are joined where they touch, and checked for overlaps, only if `fragmented`.
    """
    if recipe.kind == "shape":
        from .primitives import add_shape

        add_shape(**recipe.content)
        cad.occ.synchronize()
        model = _labelled(gmsh.model.getDimension(), recipe.scale)
    else:
        for name, content in recipe.content.items():
            is_free = name.endswith(".geo") and not structured
            Path(name).write_bytes(script.without_structure(content) if is_free else content)
        main = str(Path(next(iter(recipe.content))).absolute())
        model = _run_script(main, recipe) if recipe.kind == "geo" else _import(main, recipe)
    select(model, recipe)
    model.exact = set(model.solids) <= set(cad.occ.getEntities(model.dim))
    if model.exact:
        if cad.extent(model.solids).max() < _TINY:
            raise MeshingError(f"The geometry is less than {_TINY:g} across. {_SCALE_ADVICE}")
        if fragmented and len(model.solids) > 1:
            cad.fragment(model.regions, model.dim)
        measure_exactly(model)
        if not min(model.volumes.values()) > 0:
            raise FileError("A solid of the model has no volume. Remove it, or repair the model.")
        if 2 * model.volume / model.area < _TINY / 10:
            raise MeshingError(f"The geometry is less than {_TINY / 10:g} thick. {_SCALE_ADVICE}")
    elif (across := cad.extent(model.solids).max()) < 1:
        # Layered meshes merge nodes within this length, which is not relative to the model.
        tolerance = gmsh.option.getNumber("Geometry.Tolerance")
        gmsh.option.setNumber("Geometry.Tolerance", min(tolerance, 1e-8 * across))
    return model


def measure_exactly(model: Model) -> None:
    """Set the volumes and the area of an OpenCASCADE model."""
    model.volumes = {tag: abs(cad.occ.getMass(dim, tag)) for dim, tag in model.solids}
    model.true_volume = model.volume
    model.area = sum(abs(cad.occ.getMass(*face)) for face in model.faces())


def select(model: Model, recipe: Recipe) -> None:
    """Forget the solids and names of the regions that were not asked for."""
    regions = model.regions
    numbers = sorted(set(regions.of_solid.values()))
    kept = chosen_regions(numbers, regions.names, regions.groups, recipe.regions, recipe.exclude)
    regions.of_solid = {tag: n for tag, n in regions.of_solid.items() if n in kept}
    regions.names = {name: n for name, n in regions.names.items() if n in kept}


def _labelled(dim: int, scale: float, bodies: dict[int, str] | None = None) -> Model:
    labels = {tag: gmsh.model.getEntityName(dim, tag) for _, tag in gmsh.model.getEntities(dim)}
    return Model(dim, from_labels(labels, bodies), scale)


def _is_plane() -> bool:
    """Whether the model's faces lie in one plane z = constant."""
    faces = gmsh.model.getEntities(2)
    if not faces:
        return False
    size = cad.extent(faces)
    if not set(faces) <= set(cad.occ.getEntities(2)):
        return bool(size[2] <= _LEVEL * size.max())
    # OpenCASCADE widens its boxes by a file's tolerances, so ask for points on the faces.
    heights = []
    for face in faces:
        low, high = gmsh.model.getParametrizationBounds(*face)
        u, v = np.linspace(low, high, 7).T
        grid = np.stack(np.meshgrid(u, v), axis=-1)
        heights.extend(gmsh.model.getValue(*face, grid.ravel())[2::3])
    return bool(np.ptp(heights) <= _LEVEL * size.max())


def _import(name: str, recipe: Recipe) -> Model:
    unit = cad.import_file(name, recipe.kind)
    scale = recipe.scale * unit
    if not gmsh.model.getEntities(3) and not recipe.solid_count and _is_plane():
        return _labelled(2, scale)
    if not gmsh.model.getEntities(3):
        shells = cad.sew()
        if not shells:
            raise FileError(
                "The file holds no solid, and its faces cannot be sewn into closed shells: they "
                "leave a hole, or bodies touch. Export solids, best as STEP. A 2D magnet must "
                "lie in the xy plane."
            )
        cad.make_solids(shells)
        tags = [tag for _, tag in gmsh.model.getEntities(3)]
        return Model(3, from_labels(dict.fromkeys(tags, "")), scale)
    bodies = {}
    if recipe.bodies:
        corners = {tag: unit * cad.corners(tag) for _, tag in gmsh.model.getEntities(3)}
        bodies = owners(recipe.bodies, corners)
    model = _labelled(3, scale, bodies)
    if len(model.solids) < recipe.solid_count:
        model.notices.append(
            f"The file defines {recipe.solid_count} solids, but only {len(model.solids)} could be "
            "read. If the others are part of the magnet, export them again."
        )
    if loose := cad.loose_faces():
        model.notices.append(
            f"{len(loose)} face(s) of the file bound no solid and are left out. If they are part "
            "of the magnet, export them as a solid."
        )
    return model


def _parse(name: str, recipe: Recipe) -> None:
    """Run a script. Raises FileError if Gmsh reports an error, or misses a file."""
    if recipe.folder:
        os.chdir(recipe.folder)
    gmsh.logger.start()
    try:
        gmsh.open(name)
        error = gmsh.logger.getLastError()
    except Exception as raised:
        error = str(raised)
    try:
        warnings = "\n".join(line for line in gmsh.logger.get() if line.startswith("Warning"))
    except UnicodeDecodeError:  # a name from a merged file
        warnings = ""
    gmsh.logger.stop()
    if explanation := script.explanation(f"{warnings}\n{error}", recipe.content):
        raise FileError(explanation)
    # Some versions of Gmsh only warn of a missing file, and go on without it.
    if not error and (missing := re.search(r"(?:Could not|Unable to) open file .*", warnings)):
        error = missing[0]
    if error:
        # Show the user's file names, not those of the copies.
        message = re.sub(r"'[^']*[/\\]\d+-(\w+\.\w+)'", r"'\1'", error)
        advice = _SCALE_ADVICE if _has_tiny_lengths(recipe) else "Correct the script."
        raise FileError(f"Gmsh cannot run the script: {message}. {advice}")


def _run_script(name: str, recipe: Recipe) -> Model:
    _parse(name, recipe)
    dim = 3 if gmsh.model.getEntities(3) else 2
    if dim == 2 and not _is_plane():
        raise FileError(
            "The script defines no volume, and no surface in the xy plane for a 2D magnet. Add a "
            "Surface Loop and a Volume, or extrude a surface."
        )
    solids = {tag for _, tag in gmsh.model.getEntities(dim)}
    members = {
        group: sorted(solids & {*gmsh.model.getEntitiesForPhysicalGroup(dim, group).tolist()})
        for _, group in gmsh.model.getPhysicalGroups(dim)
    }
    members = {group: own for group, own in members.items() if own}
    model = _labelled(dim, recipe.scale)
    if members:
        names = {group: gmsh.model.getPhysicalName(dim, group) for group in members}
        model.regions = from_groups(members, names)
    elif not model.regions.names:
        model.regions = Regions({tag: tag for tag in sorted(solids)})
    _settle_the_rest(model, sorted(solids - set(model.regions.of_solid)))
    _drop_hidden(model)
    if (factor := gmsh.option.getNumber("Mesh.ScalingFactor")) != 1:
        if not factor > 0:
            raise FileError("The script's Mesh.ScalingFactor must be above zero.")
        model.scale *= factor
        model.notices.append(
            f"The script's lengths are multiplied by its Mesh.ScalingFactor of {factor:g}, as "
            f"when Gmsh saves a mesh, and then read in {recipe.unit}."
        )
    return model


def _listed(model: Model, tags: list[int]) -> str:
    return f"{'Volume' if model.dim == 3 else 'Surface'}(s) {', '.join(map(str, tags[:10]))}"


def _settle_the_rest(model: Model, ungrouped: list[int]) -> None:
    """Keep the solids that are in no physical group only if Gmsh would save them."""
    if not ungrouped:
        return
    found = f"{_listed(model, ungrouped)} of the script are in no physical group"
    if gmsh.option.getNumber("Mesh.SaveAll"):
        model.regions.of_solid |= dict.fromkeys(ungrouped, 0)
        model.notices.append(
            f"{found}. Mesh.SaveAll keeps them, as region 0. Exclude it if it is not magnetic."
        )
    else:
        model.notices.append(
            f"{found} and are left out, as Gmsh does. Add them to one if they are magnetic."
        )


def _drop_hidden(model: Model) -> None:
    """Forget the solids that the script hides from the mesher."""
    if not gmsh.option.getNumber("Mesh.MeshOnlyVisible"):
        return
    hidden = [tag for dim, tag in model.solids if not gmsh.model.getVisibility(dim, tag)]
    for tag in hidden:
        del model.regions.of_solid[tag]
    if not model.solids:
        raise FileError("The script hides all of its model. Remove its Mesh.MeshOnlyVisible.")
    if hidden:
        model.notices.append(
            f"{_listed(model, hidden)} of the script are hidden, and Mesh.MeshOnlyVisible leaves "
            "them out."
        )
    gmsh.option.setNumber("Mesh.MeshOnlyVisible", 0)


def _has_tiny_lengths(recipe: Recipe) -> bool:
    text = b"\n".join(text for name, text in recipe.content.items() if name.endswith(".geo"))
    numbers = re.findall(rb"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)
    tiny = any(0 < float(number) < _TINY for number in numbers) or re.search(rb"10\^\(?-", text)
    return b"OpenCASCADE" in text and bool(tiny)
