"""Number, name, choose and place the regions of an assembly, before any of it is meshed."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.errors import InputError
from ..base.units import metres_per
from ..mesh.motion import Motion
from ..mesh.selection import Choice, chosen_regions
from .recipe import Assembly, Part, Recipe


@dataclass(frozen=True)
class Member:
    """One region of an assembly, and where it comes from."""

    source: int  # the place of its part among the `sources` of the assembly
    number: int  # its region in that part
    motion: Motion = field(default_factory=Motion)  # from that part, unmoved, to the assembly
    mesh_size: float | None = None  # the size that was asked for, in the unit of that part
    is_cad: bool = False  # whether OpenCASCADE models it


@dataclass
class Layout:
    """The regions of a part or an assembly by number, with names of one and of several."""

    dim: int
    members: dict[int, Member]
    names: dict[str, int] = field(default_factory=dict)
    groups: dict[str, list[int]] = field(default_factory=dict)

    def chosen(self, regions: Choice, exclude: Choice = None) -> list[int]:
        """The numbers of `regions` (None: all) without those in `exclude`."""
        return chosen_regions(sorted(self.members), self.names, self.groups, regions, exclude)

    def keep(self, numbers: list[int]) -> None:
        """Forget the other regions, and their names."""
        self.members = {number: self.members[number] for number in numbers}
        self.names = {name: n for name, n in self.names.items() if n in self.members}
        groups = {name: [n for n in own if n in self.members] for name, own in self.groups.items()}
        self.groups = {name: own for name, own in groups.items() if own}

    def move(self, motion: Motion, regions: Choice = None) -> None:
        """Let `motion` follow the motions that `regions` (None: all) have made."""
        for number in self.chosen(regions):
            member = self.members[number]
            self.members[number] = replace(member, motion=member.motion.then(motion))


def sources(recipe: Recipe) -> list[Part]:
    """The parts of an assembly, with those of each inner assembly in its place."""
    return [
        source
        for part in recipe.content.parts
        for source in (sources(part.recipe) if part.recipe.kind == "assembly" else [part])
    ]


def own_layout(recipe: Recipe, source: int) -> Layout:
    """The layout of a mesh or a triangle surface, for which no Gmsh is needed."""
    content = recipe.content
    if recipe.kind == "surface":
        layout = Layout(3, {k + 1: Member(source, k + 1) for k in range(len(content.solids))})
        layout.keep(layout.chosen(recipe.regions, recipe.exclude))
        return layout
    numbers = [1] if content.regions is None else np.unique(content.regions).tolist()
    members = {number: Member(source, number) for number in numbers}
    groups = {name: list(own) for name, own in content.region_groups.items()}
    return Layout(content.points.shape[1], members, dict(content.region_names), groups)


def lay_out(recipe: Recipe, layout_of: Callable[[Recipe, int], Layout] = own_layout) -> Layout:
    """The layout of an assembly. `layout_of` gives that of the k-th of its `sources`."""
    parts = sources(recipe)
    return _laid_out(recipe, (layout_of(part.recipe, k) for k, part in enumerate(parts)))


def _laid_out(recipe: Recipe, of_sources: Iterator[Layout]) -> Layout:
    if recipe.kind != "assembly":
        layout = next(of_sources)
        layout.keep(sorted(layout.members))
    else:
        assembly: Assembly = recipe.content
        parts = {part.name: _in_unit(part, recipe.unit, of_sources) for part in assembly.parts}
        layout = _alone(parts) if assembly.own_names else _together(parts)
        for placement in assembly.placements:
            layout.move(placement.motion(layout.dim), placement.part)
        layout.keep(layout.chosen(recipe.regions, recipe.exclude))
    if recipe.motion is not None:
        layout.move(recipe.motion)
    return layout


def _in_unit(part: Part, unit: str, of_sources: Iterator[Layout]) -> Layout:
    layout = _laid_out(part.recipe, of_sources)
    if part.names is not None:
        layout.names = dict(part.names[0])
        layout.groups = {name: list(numbers) for name, numbers in part.names[1].items()}
        layout.keep(list(layout.members))
    if part.mesh_size is not None:
        for number, member in layout.members.items():
            layout.members[number] = replace(member, mesh_size=part.mesh_size / member.motion.scale)
    layout.move(Motion(scale=metres_per(part.recipe.unit) / metres_per(unit)))
    return layout


def _alone(parts: dict[str, Layout]) -> Layout:
    """The only part, whose own numbers and names stay. Its key selects all of it, if it is free."""
    ((key, layout),) = parts.items()
    if key not in layout.names and not key.isdigit():
        layout.groups.setdefault(key, list(layout.members))
    return layout


def _together(parts: dict[str, Layout]) -> Layout:
    """The regions of all parts in turn. Each gets one name, and any further names are groups."""
    by_dim = {part.dim: key for key, part in parts.items()}
    if len(by_dim) > 1:
        raise InputError(
            f"The part {by_dim[2]!r} is 2D and the part {by_dim[3]!r} is 3D. Combine parts of one "
            "dimension."
        )
    whole = Layout(next(iter(by_dim)), {})
    inner: dict[str, dict[str, list[int]]] = {}
    for key, part in parts.items():
        new = {old: number for number, old in enumerate(part.members, len(whole.members) + 1)}
        whole.members |= {new[old]: member for old, member in part.members.items()}
        if key.isdigit() and [key] != [str(number) for number in new.values()]:
            raise InputError(
                f"The name {key!r} would be taken for the number of a region. Put a letter in it."
            )
        if len(new) == 1:
            whole.names[key] = len(whole.members)
            continue
        whole.groups[key] = list(new.values())
        first_names = {old: name for name, old in reversed(part.names.items())}
        whole.names |= {f"{key}/{first_names.get(old, old)}": new[old] for old in new}
        own = {name: [old] for name, old in part.names.items()} | part.groups
        inner[key] = {name: [new[old] for old in olds] for name, olds in own.items()}
    _add_inner_names(whole, inner)
    return whole


def _add_inner_names(whole: Layout, inner: dict[str, dict[str, list[int]]]) -> None:
    """Add each part's own names as "part/name", and plain if no other part answers to them."""
    uses: Counter[str] = Counter()
    for key, names in inner.items():
        paths = [name.split("/") for name in names]
        uses.update({"/".join(path[k:]) for path in paths for k in range(len(path))})
        for name, numbers in names.items():
            if f"{key}/{name}" not in whole.names:
                whole.groups[f"{key}/{name}"] = numbers
    for names in inner.values():
        for name, numbers in names.items():
            if uses[name] == 1 and name not in whole.names and not name.isdigit():
                whole.groups.setdefault(name, numbers)
