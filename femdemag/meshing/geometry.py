"""From a geometry file or a shape to a mesh: the caller's side of the meshing process."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FileError, MeshingError, warn
from ..base.timing import announce
from ..base.units import metres_per
from ..mesh.motion import Motion
from ..mesh.selection import Choice, listed
from .layout import sources
from .process import CrashError, StoppedError, run_job
from .recipe import Background, Meshed, Recipe


@dataclass(frozen=True)
class Geometry:
    """What a magnet was meshed from."""

    recipe: Recipe
    volume: float | None  # in unit³ (unit² in 2D); None if the geometry has only facets
    mesh_size: float  # in unit; the typical edge length where sizes vary
    order: int = 1  # 2 if the mesh is the coarser default one for that order
    given_size: float | None = None  # the mesh size that was asked for, if any
    is_cad: bool = False  # whether it is one OpenCASCADE model, and not an assembly

    def after(self, motion: Motion) -> "Geometry":
        """The same geometry after a further rigid `motion`."""
        earlier = self.recipe.motion or Motion()
        return replace(self, recipe=replace(self.recipe, motion=earlier.then(motion)))


def read_recipe(
    path: Path, kind: str, unit: str | None, regions: Choice, exclude: Choice, allow_shell: bool
) -> tuple[Recipe, bool]:
    """The recipe for a geometry file, and whether its unit had to be assumed."""
    recipe = Recipe(kind, None, unit or "m", regions=listed(regions), exclude=listed(exclude))
    if kind == "geo":
        from ..io.cad.script import checked_script

        script = checked_script(path, allow_shell)
        for notice in dict.fromkeys(script.notices):
            warn(notice)
        folder = str(path.absolute().parent) if script.trusted else None
        return replace(recipe, content=script.files, folder=folder), unit is None
    if kind in ("stl", "obj", "ply"):
        unit = _surface_unit(path, unit)
        return _with_surface(replace(recipe, unit=unit or "m"), path), unit is None
    from ..io.source import read_bytes

    data = read_bytes(path)
    try:
        recipe, own = {"step": _with_step, "iges": _with_iges, "brep": _with_brep}[kind](
            recipe, data
        )
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    if own is None:
        return recipe, unit is None
    return replace(recipe, unit=unit or own, scale=1e-3 / metres_per(unit or own)), False


def _with_step(recipe: Recipe, data: bytes) -> tuple[Recipe, str | None]:
    """The recipe with the content of a file, and the unit that the file states."""
    from ..io.cad import step, step_bodies
    from ..io.source import decode

    text = decode(data).lstrip("\n")
    unit = step.step_unit(text)
    step.require_self_contained(text)
    millimetres = 1e3 * metres_per(unit or "mm")
    bodies = [(name, millimetres * vertices) for name, vertices in step_bodies.named_bodies(text)]
    content = {"model.step": text.encode(errors="replace")}
    return replace(recipe, content=content, bodies=bodies, solid_count=step.solid_count(text)), unit


def _with_iges(recipe: Recipe, data: bytes) -> tuple[Recipe, str | None]:
    from ..io.cad.iges import checked_iges

    iges = checked_iges(data)
    for notice in iges.notices:
        warn(notice)
    return replace(recipe, content={"model.iges": iges.content}), iges.unit


def _with_brep(recipe: Recipe, data: bytes) -> tuple[Recipe, str | None]:
    from ..io.source import decode

    text = decode(data).lstrip("\n")
    if not re.search(r"\*\s+[-+ie]\d+\s+\d+", text[-200:]):
        raise FileError("The BREP file is cut off, or binary. Export it again, as text.")
    return replace(recipe, content={"model.brep": text.encode(errors="replace")}), None


def _surface_unit(path: Path, given: str | None) -> str | None:
    """The unit of a triangle surface. Exporters copy each other's comments, so `given` wins."""
    from ..io.cad.surfaces import commented_unit

    commented = commented_unit(path)
    if commented and not given:
        warn(f"{path} is read in {commented}, as a comment in it says. Give a unit to be sure.")
    elif commented and commented != given:
        warn(f"{path} is read in {given} as asked, but a comment in it says {commented}.")
    return given or commented


def _with_surface(recipe: Recipe, path: Path) -> Recipe:
    from ..io.cad.surfaces import read_surface
    from .shells import checked_shells

    points, triangles = read_surface(path)
    try:
        with announce("Checking the surface"):
            shells = checked_shells(points, triangles)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    origin = (shells.points.min(axis=0) + shells.points.max(axis=0)) / 2
    scale = float(np.ptp(shells.points, axis=0).max())
    volumes = [volume / scale**3 for volume in shells.volumes]
    shells = replace(shells, points=(shells.points - origin) / scale, volumes=volumes)
    return replace(recipe, kind="surface", content=shells, scale=scale, origin=tuple(origin))


def mesh_recipe(
    recipe: Recipe, mesh_size: float | None = None, background: Background | None = None
) -> tuple[Meshed, Geometry]:
    """Mesh at `mesh_size`, at the sizes of a `background` mesh, or else at a default size.

    The recipe is one geometry, and its `motion` is left to the caller.
    """
    meshed = run_meshing("generate.mesh", recipe, mesh_size, background)
    for notice in meshed.notices:
        warn(notice)
    geometry = Geometry(
        recipe, meshed.volume, meshed.mesh_size, meshed.order, mesh_size, meshed.is_cad
    )
    return meshed, geometry


def run_meshing(
    job: str, recipe: Recipe, mesh_size: float | None, background: Background | None
) -> Any:
    """The result of a meshing `job`, which gets a second, careful try where that can help."""
    arguments = {"recipe": recipe, "mesh_size": mesh_size, "background": background}
    # The time to load the model; the job asks for more once it knows the size of the mesh.
    seconds = 120.0 + _seconds_to_load(recipe)
    with announce("Meshing the geometry"):
        try:
            return run_job(job, arguments, seconds)
        except StoppedError:
            raise
        except MeshingError as error:
            # HXT can crash, and smooth patches of a surface can fail in any way. On the coarse
            # mesh for order 2, the two sides of a thin curved wall can cross.
            is_default = mesh_size is None and background is None
            coarse = is_default and (recipe.order == 2 or recipe.graded)
            if not (coarse or recipe.kind == "surface" or isinstance(error, CrashError)):
                raise
            return run_job(job, {**arguments, "careful": True}, seconds)


def _seconds_to_load(recipe: Recipe) -> float:
    if recipe.kind == "assembly":
        return sum(1 + _seconds_to_load(part.recipe) for part in sources(recipe))
    if recipe.kind == "surface":
        return 2e-3 * len(recipe.content.triangles)
    if recipe.kind in ("shape", "mesh"):
        return 0.0
    return 3e-5 * sum(map(len, recipe.content.values()))
