"""Read a magnet's file, whether it holds a geometry or a mesh, without meshing it."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

from ..base.errors import FemdemagWarning, InputError, log
from ..base.timing import announce
from ..base.units import canonical_unit
from ..mesh.selection import Choice
from ..meshing.geometry import read_recipe
from ..meshing.recipe import Recipe


class AssumedUnitWarning(FemdemagWarning):
    """Neither a file nor the caller gave a length unit."""


class MagnetFile(NamedTuple):
    """What a file holds. A mesh is the content of a recipe of the kind "mesh", in its unit."""

    path: Path
    format: str
    recipe: Recipe
    unit_assumed: bool

    def warn_of_unit(self, stacklevel: int) -> None:
        """Warn if metres were assumed. `stacklevel` counts from the caller."""
        if self.unit_assumed:
            # Not logged as a warning: the command prints those, and has this in its summary.
            message = (
                f"{self.path} states no length unit, so metres were assumed. Say what its numbers "
                'mean with unit="m", "mm", "um" or "nm".'
            )
            log.info(message)
            warnings.warn(message, AssumedUnitWarning, stacklevel=stacklevel + 1)


def read_file(
    path: str | os.PathLike[str],
    mesh_size: float | None,
    unit: str | None,
    regions: Choice = None,
    exclude: Choice = None,
    *,
    step: int | None = None,
    allow_shell: bool = False,
) -> MagnetFile:
    """Read `path`, and check that the options of `Magnet.from_file` suit it."""
    from ..io.detect import GEOMETRY_KINDS, sniff
    from ..io.source import as_path

    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"path must be a file name, not a {type(path).__name__}. "
            "For a mesh object, use Magnet.from_mesh."
        )
    file = as_path(path)
    unit = None if unit is None else canonical_unit(unit)
    format = sniff(file)
    if format in GEOMETRY_KINDS:
        if step is not None:
            raise InputError(f"{file} is a geometry and has no steps. Leave out the step.")
        recipe, assumed = read_recipe(file, format, unit, regions, exclude, allow_shell)
        return MagnetFile(file, format, recipe, assumed)
    from ..io.reading import read_mesh
    from ..io.subset import with_contacts_joined, with_regions

    if mesh_size is not None:
        raise InputError(
            f"{file} is a mesh already and is not remeshed. Leave out the mesh size, or "
            "give the geometry that it was made from."
        )
    with announce("Reading the mesh"):
        data = with_contacts_joined(with_regions(read_mesh(file, step=step), regions, exclude))
    stated = data.unit or unit
    return MagnetFile(file, data.format, Recipe("mesh", data, stated or "m"), not stated)
