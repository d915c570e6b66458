"""Assemblies: one magnet made of several named parts."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..base.errors import InputError
from ..base.units import canonical_unit
from ..mesh.motion import Move as Move
from ..mesh.motion import Rotation as Rotation
from ..mesh.selection import Choice, listed
from ..meshing.placing import data_of, placed
from ..meshing.recipe import Assembly, Part, Recipe
from .files import read_file
from .magnet import Magnet, geometry_of, magnet_from_recipe, mesh_of, set_sources, sources_of


def combine(parts: Mapping[str, Magnet], mesh_size: float | None = None) -> Magnet:
    """One magnet of several parts, in the unit of the first. They may touch, but not overlap.

    Shapes and CAD models are meshed anew, together: their meshes match where they touch, and are
    finer at and near sharp edges. Other parts keep their meshes.

    Args:
        parts: the magnets by name. A name selects its part wherever a region can be named. The
            regions of a part that has several are "part/region", and keep their plain names too
            where those are unambiguous.
        mesh_size: one edge length for all geometries, in the first part's unit. By default a
            graded mesh for order 2, in which a part's own mesh size, if it had one, is its largest.

    >>> disk = fd.shapes.cylinder(5, 4, unit="mm").moved((0, 0, 2))
    >>> plate = fd.shapes.box((30, 30, 6), unit="mm").moved((0, 0, -3))
    >>> fd.combine({"magnet": disk, "plate": plate}).region_names
    {'magnet': 1, 'plate': 2}
    """
    _check_names(parts, '{"magnet": disk, "plate": plate}')
    content = Assembly([_part(name, magnet) for name, magnet in parts.items()])
    first = next(iter(parts.values()))
    whole: Magnet = magnet_from_recipe(_recipe(content, first.unit), mesh_size)
    whole.format = "assembly"
    whole.unit_assumed = first.unit_assumed
    set_sources(whole, [file for magnet in parts.values() for file in sources_of(magnet)])
    return whole


def assembly_from_files(
    files: Mapping[str, str | os.PathLike[str]],
    placements: Sequence[Move | Rotation] = (),
    *,
    unit: str | None = None,
    mesh_size: float | None = None,
    regions: Choice = None,
    exclude: Choice = None,
    allow_shell: bool = False,
    kind: type[Magnet] = Magnet,
) -> Any:
    """`combine` for files, which meshes no part alone that OpenCASCADE can model.

    Args:
        files: geometries or meshes, by the name of their part. With several, regions are named as
            by `combine`. A single file keeps its own numbers and names, and its key selects all of
            it unless the file uses that name itself.
        placements: `Move(part, offset)` and `Rotation(part, axis, degrees, about)`, applied in
            turn, with lengths in the assembly's unit. `part` is any name or number of the
            assembly, so also one solid of a file; or a list of them; or None for everything.
        unit: of the assembly, and of each file that states none. By default the assembly has the
            first file's unit, and a file without one is in metres, with a warning.
        mesh_size: as for `combine`, in the assembly's unit.
        regions, exclude: what to keep and to leave out, by the assembly's names. Solids are
            placed and chosen before they are checked for overlaps.
        allow_shell: as for `Magnet.from_file`.
        kind: the class of the result.

    The result's `format` is "assembly", or that of the only file. Its `source` is the first file.
    """
    _check_names(files, '{"magnet": "disk.step", "plate": "plate.step"}')
    read = {
        name: read_file(path, None, unit, allow_shell=allow_shell) for name, path in files.items()
    }
    for file in read.values():
        file.warn_of_unit(stacklevel=2)  # first, since a wrong unit may be why the meshing fails
    parts = [Part(name, replace(file.recipe, order=2)) for name, file in read.items()]
    content = Assembly(parts, list(placements), own_names=len(parts) == 1)
    first = next(iter(read.values()))
    recipe = _recipe(content, first.recipe.unit if unit is None else canonical_unit(unit))
    recipe = replace(recipe, regions=listed(regions), exclude=listed(exclude))
    whole = magnet_from_recipe(recipe, mesh_size, kind=kind)
    whole.format = first.format if len(parts) == 1 else "assembly"
    whole.unit_assumed = first.unit_assumed
    set_sources(whole, [file.path.resolve() for file in read.values()])
    return whole


def _recipe(content: Assembly, unit: str) -> Recipe:
    return Recipe("assembly", content, unit, order=2, graded=True)


def _check_names(parts: object, example: str) -> None:
    if not isinstance(parts, Mapping) or not parts:
        raise InputError(f"Give the parts as a dict by name, such as {example}.")
    for name in parts:
        if not isinstance(name, str) or not name.strip() or "/" in name:
            raise InputError(f'{name!r} cannot name a part. Give text, without a "/" in it.')


def _part(name: str, magnet: Magnet) -> Part:
    geometry = geometry_of(magnet)
    data = data_of(mesh_of(magnet))
    if geometry is None:
        return Part(name, Recipe("mesh", data, magnet.unit))
    recipe = geometry.recipe
    part = Part(name, recipe, geometry.given_size, (data.region_names, data.region_groups))
    if geometry.is_cad or recipe.kind == "assembly":
        return part
    unmoved = data if recipe.motion is None else placed(data, recipe.motion.inverse())
    return replace(part, meshed=(unmoved, geometry))
