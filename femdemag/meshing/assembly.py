"""Mesh any recipe: one geometry, perhaps moved, or an assembly of geometries and meshes.

The parts that OpenCASCADE can model are meshed together, in one run of Gmsh. The others are meshed
on their own, or keep the mesh that they have, and are joined to the rest.
"""

from dataclasses import replace

import numpy as np

from ..base.errors import InputError, warn
from ..io.data import MeshData
from ..io.subset import with_regions
from ..mesh.curves import curves_through
from ..mesh.motion import Motion
from .geometry import Geometry, mesh_recipe, run_meshing
from .joining import joined, reassembled
from .layout import Layout, Member, lay_out, sources
from .placing import placed
from .recipe import MODELLED_KINDS, Background, Meshed, Part, Recipe


def mesh_any(
    recipe: Recipe, mesh_size: float | None, background: Background | None
) -> tuple[MeshData, Geometry | None]:
    """The mesh of `recipe`, with sizes as for `mesh_recipe`. Meshes alone have no geometry."""
    if recipe.kind == "assembly":
        return _mesh_assembly(recipe, mesh_size, background)
    if recipe.motion is None:
        meshed, geometry = mesh_recipe(recipe, mesh_size, background)
        return _as_data(meshed, recipe.unit), geometry
    meshed, geometry = mesh_recipe(recipe, mesh_size, _before(recipe.motion, background))
    return placed(_as_data(meshed, recipe.unit), recipe.motion), geometry


def _as_data(mesh: Meshed, unit: str) -> MeshData:
    data = MeshData(mesh.points, mesh.cells, mesh.regions, mesh.region_names, unit, "arrays")
    data.region_groups = {name: tuple(numbers) for name, numbers in mesh.region_groups.items()}
    midpoints = mesh.points[mesh.edges].mean(axis=1) + mesh.bulges
    data.curves = curves_through(mesh.points, mesh.edges, midpoints)
    return data


def _before(motion: Motion, background: Background | None) -> Background | None:
    """Where a `background` mesh was before `motion`."""
    if background is None:
        return None
    points, cells, lengths = background
    return motion.inverse().applied(points), cells, lengths / motion.scale


def _mesh_assembly(
    recipe: Recipe, mesh_size: float | None, background: Background | None
) -> tuple[MeshData, Geometry | None]:
    parts = sources(recipe)
    kinds = {part.recipe.kind for part in parts}
    if kinds == {"mesh"} and mesh_size is not None:
        raise InputError(
            "All parts are meshes already and are not remeshed. Leave out the mesh size, or give "
            "the geometries that they were made from."
        )
    meshes: list[MeshData] = []
    geometries: list[Geometry | None] = []
    if kinds.isdisjoint(MODELLED_KINDS):
        layout = lay_out(recipe)
    else:
        layout, meshed = run_meshing("assembly.mesh", recipe, mesh_size, background)
        if meshed is not None:
            for notice in meshed.notices:
                warn(notice)
            meshes.append(_as_data(meshed, recipe.unit))
            geometries.append(Geometry(recipe, meshed.volume, meshed.mesh_size, meshed.order))
    for source, sets in _rigid_sets(layout).items():
        pieces = [_mesh_apart(parts[source], members, mesh_size, background) for members in sets]
        meshes.append(reassembled([data for data, _ in pieces]))
        geometries += [geometry for _, geometry in pieces]
    whole = replace(joined(meshes, layout.names), unit=recipe.unit)
    whole.region_groups = {name: tuple(numbers) for name, numbers in layout.groups.items()}
    known = [geometry for geometry in geometries if geometry is not None]
    if not known:
        return whole, None
    volumes = [geometry.volume for geometry in known if geometry.volume is not None]
    volume = sum(volumes) if len(volumes) == len(geometries) else None
    return whole, Geometry(recipe, volume, known[0].mesh_size, known[0].order, mesh_size)


def _rigid_sets(layout: Layout) -> dict[int, list[dict[int, Member]]]:
    """By source, the regions outside OpenCASCADE, in sets that move as one."""
    sets: dict[int, dict[bytes, dict[int, Member]]] = {}
    for number, member in layout.members.items():
        if not member.is_cad:
            key = member.motion.rotation.tobytes() + member.motion.offset.tobytes()
            sets.setdefault(member.source, {}).setdefault(key, {})[number] = member
    return {source: list(own.values()) for source, own in sets.items()}


def _mesh_apart(
    part: Part, members: dict[int, Member], mesh_size: float | None, background: Background | None
) -> tuple[MeshData, Geometry | None]:
    """The mesh of some regions of `part` in the assembly, and their geometry in its unit."""
    first = next(iter(members.values()))
    motion = first.motion
    own: list[str | int] = [member.number for member in members.values()]
    size = first.mesh_size if mesh_size is None else mesh_size / motion.scale
    geometry: Geometry | None = None
    if part.recipe.kind == "mesh":
        data = part.recipe.content
    elif part.meshed is not None and background is None and size == part.mesh_size:
        data, geometry = part.meshed
    else:
        recipe = replace(part.recipe, motion=None, regions=own, exclude=None)
        data, geometry = mesh_any(recipe, None if background else size, _before(motion, background))
    data = with_regions(replace(data, region_groups={}), own, None)
    regions = np.empty(len(data.cells), np.int64)
    for number, member in members.items():
        regions[slice(None) if data.regions is None else data.regions == member.number] = number
    if geometry is not None:
        volume = geometry.volume and geometry.volume * motion.scale ** data.points.shape[1]
        geometry = replace(geometry, volume=volume, mesh_size=geometry.mesh_size * motion.scale)
    return placed(replace(data, regions=regions), motion), geometry
