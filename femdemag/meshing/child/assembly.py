"""The meshing job for an assembly: model its parts together. Runs in the child process.

Each part is first modelled alone, as if it were the only one, so that its unit, its scale and a
script's settings cannot reach the others. Its solids then pass through BREP files into one model.
"""

import os
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np

from ...base.errors import FemdemagError, InputError, MeshingError
from ...base.types import FloatArray
from ...mesh.motion import Motion
from ..layout import Layout, Member, lay_out, own_layout, sources
from ..recipe import MODELLED_KINDS, Background, Meshed, Recipe
from . import cad, generate, sizes
from .model import Model, build_model, measure_exactly
from .regions import Regions
from .worker import start_gmsh

# Faces nearer than this share of the smallest solid's size touch. It covers the rounding of
# motions and of a CAD file's numbers, and is far below any gap that a mesh could resolve.
_TOUCHING = 1e-6
# In sizes of the smallest solid. A part brings along a tolerance of 1e-7 of its own size.
_WIDEST = 1e5
_VOLUME_KEPT = 1e-3  # the relative change of a region's volume that shows a failed operation


class _Solid(NamedTuple):
    """A solid in a BREP file. Its measures are in the file's lengths."""

    file: str
    frame: Motion  # from the file to its part
    size: float  # the edge of a cube, or a square, of the same volume
    centre: FloatArray
    mesh_size: float | None  # a script's own


class _Library:
    """Models the parts of an assembly, and keeps their solids by source and region."""

    def __init__(self, recipe: Recipe, with_sizes: bool) -> None:
        self.solids: dict[tuple[int, int], list[_Solid]] = {}
        self.notices: list[str] = []
        self._parts = sources(recipe)
        self._with_sizes = with_sizes
        self._models: dict[int, tuple[Model, dict[int, list[_Solid]]]] = {}

    def layout_of(self, recipe: Recipe, source: int) -> Layout:
        """The regions of one part."""
        if recipe.kind not in MODELLED_KINDS:
            return own_layout(recipe, source)
        key = id(recipe.content)  # which the moved copies of a part share
        if key not in self._models:
            try:
                self._models[key] = self._exported(recipe)
            except FemdemagError as error:
                raise type(error)(f"Part {self._parts[source].name!r}: {error}") from None
        model, solids = self._models[key]
        self.solids |= {(source, number): own for number, own in solids.items()}
        numbers = sorted(set(model.regions.of_solid.values()))
        members = {number: Member(source, number, is_cad=model.exact) for number in numbers}
        return Layout(model.dim, members, dict(model.regions.names), dict(model.regions.groups))

    def _exported(self, recipe: Recipe) -> tuple[Model, dict[int, list[_Solid]]]:
        folder = Path(tempfile.mkdtemp())
        os.chdir(folder)
        model = build_model(recipe, structured=False, fragmented=False)
        solids: dict[int, list[_Solid]] = {}
        if model.exact:
            self.notices += model.notices
            own_sizes = _own_sizes(model, recipe) if self._with_sizes else {}
            gmsh.option.setNumber("Geometry.OCCExportOnlyVisible", 1)
            for dim, tag in model.solids:
                file = str(folder / f"solid-{tag}.brep")
                gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
                gmsh.model.setVisibility([(dim, tag)], 1)
                gmsh.write(file)
                centre = np.array(cad.occ.getCenterOfMass(dim, tag))
                origin = np.array(recipe.origin)
                if dim == 2:  # a 2D part may lie in any plane z = constant
                    origin[2] = -model.scale * centre[2]
                frame = Motion(offset=origin, scale=model.scale)
                size = model.volumes[tag] ** (1 / dim)
                solid = _Solid(file, frame, size, centre, own_sizes.get(tag))
                solids.setdefault(model.regions.of_solid[tag], []).append(solid)
        os.chdir(folder)  # a trusted script has changed it
        _start_afresh()
        return model, solids


def _own_sizes(model: Model, recipe: Recipe) -> dict[int, float]:
    """By solid, the typical size at which a script would mesh it, if the script sets any."""
    if recipe.kind != "geo" or not sizes.has_own_sizes():
        return {}
    generate.set_options()
    sizes.mesh_faces_as_scripted(model, recipe.unit)
    return {
        tag: sizes.face_size(replace(model, regions=Regions({tag: 1}))) for _, tag in model.solids
    }


def _start_afresh() -> None:
    """Forget the model and all options."""
    if gmsh.option.getString("Geometry.OCCTargetUnit"):
        # OpenCASCADE keeps this unit by itself, and takes a new one only when it reads a file.
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
        Path("empty.step").touch()
        with suppress(Exception):  # Gmsh reports every failure as a plain Exception
            cad.occ.importShapes("empty.step")
    gmsh.finalize()
    start_gmsh()


def mesh(
    recipe: Recipe, mesh_size: float | None, background: Background | None, careful: bool = False
) -> tuple[Layout, Meshed | None]:
    """The layout of an assembly, and the mesh of the regions that OpenCASCADE models, if any.

    The arguments are those of `generate.mesh`.
    """
    library = _Library(recipe, with_sizes=mesh_size is None and background is None)
    layout = lay_out(recipe, library.layout_of)
    solids = [
        (number, solid._replace(frame=solid.frame.then(member.motion)))
        for number, member in layout.members.items()
        if member.is_cad
        for solid in library.solids[member.source, member.number]
    ]
    if not solids:
        return layout, None
    frame = _common_frame([solid for _, solid in solids], layout.dim)
    model = _modelled(solids, layout, frame)
    model.notices += dict.fromkeys(library.notices)
    for number, solid in solids:
        member = layout.members[number]
        if member.mesh_size is not None:
            model.largest[number] = member.mesh_size * member.motion.scale / frame.scale
        elif solid.mesh_size is not None:
            size = solid.mesh_size * solid.frame.scale / frame.scale
            model.largest[number] = max(size, model.largest.get(number, 0.0))
    centred = replace(recipe, origin=tuple(frame.offset))
    return layout, generate.mesh_model(model, centred, mesh_size, background, careful)


def _common_frame(solids: list[_Solid], dim: int) -> Motion:
    """From the model to the assembly. OpenCASCADE's tolerance suits sizes of about one."""
    centres = np.array([solid.frame.applied(solid.centre) for solid in solids])
    widths = [solid.size * solid.frame.scale for solid in solids]
    ratio = max(*widths, np.ptp(centres, axis=0).max()) / min(widths)
    if ratio > _WIDEST:
        raise InputError(
            f"The assembly is {ratio:.2g} times as large as its smallest solid, and at most "
            f"{_WIDEST:g} can be meshed. Check the unit of each part, and where it is placed."
        )
    middle = centres[np.argmin(widths)] * (np.arange(3) < dim)
    return Motion(offset=middle, scale=min(widths))


def _modelled(solids: list[tuple[int, _Solid]], layout: Layout, frame: Motion) -> Model:
    """One model of `solids`, given with their regions, in which those that touch share faces."""
    dim = layout.dim
    regions = Regions({}, layout.names, layout.groups)
    wanted = dict.fromkeys((number for number, _ in solids), 0.0)
    for number, solid in solids:
        motion = solid.frame.then(frame.inverse())
        # Gmsh's `dilate` and `affineTransform` would turn every face into a spline.
        gmsh.option.setNumber("Geometry.OCCScaling", motion.scale)
        added = cad.occ.importShapes(solid.file)
        axis, angle = motion.axis_and_angle()
        if angle:
            cad.occ.rotate(added, 0, 0, 0, *axis, angle)
        cad.occ.translate(added, *motion.offset)
        regions.of_solid |= {tag: number for _, tag in added}
        wanted[number] += (solid.size * motion.scale) ** dim
    cad.occ.synchronize()
    gmsh.option.setNumber("Geometry.ToleranceBoolean", _TOUCHING)
    if len(solids) > 1:
        cad.fragment(regions, dim)
    model = Model(dim, regions, frame.scale, exact=True)
    measure_exactly(model)
    for number, volume in wanted.items():
        found = sum(model.volumes[tag] for tag, own in regions.of_solid.items() if own == number)
        if abs(found / volume - 1) > _VOLUME_KEPT:
            raise MeshingError(
                f"OpenCASCADE changed the volume of region {regions.label(number)} when joining "
                "the parts. Leave a small gap where it touches the others, or repair its model."
            )
    return model
