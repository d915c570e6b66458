"""What the caller and the meshing process tell each other."""

from dataclasses import dataclass, field
from typing import Any

from ..base.types import FloatArray, IndexArray
from ..mesh.motion import Motion, Move, Rotation

# Points, cells and a wanted edge length per point.
Background = tuple[FloatArray, IndexArray, FloatArray]
# The kinds of recipe that OpenCASCADE models; of scripts, those that choose it.
MODELLED_KINDS = ("shape", "step", "iges", "brep", "geo")


@dataclass(frozen=True)
class Recipe:
    """All that is needed to model a geometry again, whatever became of its files."""

    kind: str  # "shape", "step", "iges", "brep", "geo", "surface", "assembly" or a part's "mesh"
    # A shape's arguments, files by name (the main one first), checked shells, an `Assembly`, or
    # `MeshData`.
    content: Any
    unit: str
    # A point of the magnet is origin + scale * (the point of the content; in mm for STEP, IGES).
    scale: float = 1.0
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    regions: list[str | int] | None = None
    exclude: list[str | int] | None = None
    # Of a STEP file: the names of its bodies with their vertices in mm, and how many it defines.
    bodies: list[tuple[str, FloatArray]] = field(default_factory=list)
    solid_count: int = 0
    folder: str | None = None  # where the shell commands of a trusted script run
    order: int = 1  # the order of elements that the default mesh size is chosen for
    graded: bool = False  # whether the default mesh is finer at sharp edges
    motion: Motion | None = None  # what has moved the magnet since it was modelled


@dataclass(frozen=True)
class Part:
    """A named part of an assembly."""

    name: str
    recipe: Recipe
    mesh_size: float | None = None  # the one that it was given, in its own unit
    # Its names of regions and of groups, which the user may have changed; else the recipe's.
    names: tuple[dict[str, int], dict[str, tuple[int, ...]]] | None = None
    # Of a geometry outside OpenCASCADE: its `MeshData` before any motion, and its `Geometry`.
    meshed: tuple[Any, Any] | None = None


@dataclass(frozen=True)
class Assembly:
    """Parts, and the motions of named regions among them, in the assembly's unit."""

    parts: list[Part]
    placements: list[Move | Rotation] = field(default_factory=list)
    own_names: bool = False  # whether the only part keeps its numbers and names


@dataclass
class Meshed:
    """A mesh of a recipe, with lengths in its unit."""

    points: FloatArray
    cells: IndexArray
    regions: IndexArray
    region_names: dict[str, int]
    region_groups: dict[str, list[int]]
    volume: float | None  # of the geometry itself, where that is known
    mesh_size: float
    edges: IndexArray  # (k, 2) those on curved curves and faces
    bulges: FloatArray  # (k, d) from the middle of each one's chord to the geometry
    notices: list[str] = field(default_factory=list)
    order: int = 1  # 2 if this is the coarser default mesh for that order
    is_cad: bool = False  # whether OpenCASCADE modelled it
