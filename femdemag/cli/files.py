"""The files of a command: the magnet that it reads, and the outputs that it may write."""

import math
import os
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..api.assembly import Move, Rotation, assembly_from_files
from ..api.files import AssumedUnitWarning, read_file
from ..api.magnet import Magnet, magnet_for_order
from ..base import memory
from ..base.errors import FileError, InputError, TooLargeError, warn
from ..base.units import metres_per
from ..io.atomic import check_writable
from ..io.companions import with_companions
from ..io.detect import GEOMETRY_KINDS, sniff
from ..io.source import as_path
from ..io.tables import Table, read_table
from ..meshing.geometry import read_recipe
from .m_options import materials_of
from .order import order_of
from .parts import Placing, part_file
from .values import Quantity

if TYPE_CHECKING:
    from .magnetization import Magnetizer

Output = tuple[str, str | None, Sequence[str]]  # the option, its file and the extensions it takes
_BYTES_PER_GRID_POINT = 600


def reader_of(
    args: Namespace, files: list[str], M: "Magnetizer | None" = None
) -> "MagnetReader | AssemblyReader":
    """What reads the magnet that consists of `files`, each a FILE or a NAME=FILE."""
    first = part_file(files[0])
    with_material = [region for region, _ in materials_of(args)] if M else []
    if len(files) > 1 or first.named or args.placings or first.name in with_material:
        return AssemblyReader(args, files, M)
    return MagnetReader(args, first.path, M)


class MagnetReader:
    """Called, this reads `file` with the options in `args`, for the magnetization `M`."""

    def __init__(self, args: Namespace, file: str, M: "Magnetizer | None" = None) -> None:
        self._file = file
        self._M = M
        self._size: Quantity | None = args.mesh_size
        self._options = {
            "unit": args.unit,
            "regions": args.region,
            "exclude": args.exclude,
            "allow_shell": args.allow_shell,
        }
        self._step = None if M and M.options.files else args.step
        # Values from a file may be on the default mesh of order 1, or need its resolution.
        coarse = "order" in args and order_of(args) != 1 and not (M and M.options.files)
        self._order = 2 if coarse else 1

    def __call__(self) -> Magnet:
        kind = sniff(self._file)
        is_geometry = kind in GEOMETRY_KINDS
        if is_geometry:
            _require_magnetization(self._M, self._file)
        size, unit = self._size or (None, "")
        assumed = False
        if size and unit and is_geometry:
            own, assumed = self._unit(kind)
            size *= metres_per(unit) / metres_per(own)
        magnet_class = self._M.magnet_class(is_geometry) if self._M else Magnet
        # The M that a field induces peaks at edges, which the mesh has to follow.
        graded = (
            self._order == 2 and size is None and bool(self._M and self._M.options.is_permeable)
        )
        try:
            return magnet_for_order(
                self._order,
                self._file,
                size,
                step=self._step,
                kind=magnet_class,
                graded=graded,
                **self._options,
            )
        except TooLargeError as error:
            hint = f" Metres were assumed, as {self._file} states no unit: add --unit."
            raise TooLargeError(f"{error}{hint * assumed}") from None

    def _unit(self, kind: str) -> tuple[str, bool]:
        """The unit that a geometry will have, and whether that is assumed."""
        if self._options["unit"]:
            return self._options["unit"], False
        recipe, assumed = read_recipe(as_path(self._file), kind, **self._options)
        return recipe.unit, assumed


class AssemblyReader:
    """Called, this reads, places and meshes the parts in `files`, for the magnetization `M`."""

    def __init__(self, args: Namespace, files: list[str], M: "Magnetizer | None" = None) -> None:
        if args.step is not None and not (M and M.options.files):
            raise InputError(
                "--step does not go with parts that are named, placed or combined. Write that step "
                "to a file of its own with 'femdemag mesh' first."
            )
        self._paths = {part.name: part.path for part in map(part_file, files)}
        self._M = M
        self._placings: list[Placing] = args.placings or []
        self._size: Quantity | None = args.mesh_size
        self._options = {"regions": args.region, "exclude": args.exclude}
        self._reading = {"unit": args.unit, "allow_shell": args.allow_shell}

    def __call__(self) -> Magnet:
        geometries = [path for path in self._paths.values() if sniff(path) in GEOMETRY_KINDS]
        if geometries:
            _require_magnetization(self._M, geometries[0])
        kind = self._M.magnet_class(bool(geometries)) if self._M else Magnet
        factors = self._factors()
        placements: list[Move | Rotation] = []
        for part, (vector, unit), axis, degrees in self._placings:
            at = [factors[unit] * x for x in vector]
            placements.append(Rotation(part, axis, degrees, at) if axis else Move(part, at))
        size = self._size and self._size.number * factors[self._size.unit]
        with _units_reported(len(self._paths) > 1):
            return assembly_from_files(
                self._paths, placements, mesh_size=size, kind=kind, **self._options, **self._reading
            )

    def _factors(self) -> dict[str, float]:
        """The length of each unit that the options use, in that of the assembly."""
        units = {placing.lengths.unit for placing in self._placings}
        units = (units | {self._size.unit if self._size else ""}) - {""}
        own = self._reading["unit"]
        if units and not own:
            own = read_file(next(iter(self._paths.values())), None, **self._reading).recipe.unit
        return {"": 1.0} | {unit: metres_per(unit) / metres_per(own) for unit in units}


@contextmanager
def _units_reported(several: bool) -> Iterator[None]:
    """Warn of each file whose unit is assumed, since the summary has room for only one unit."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AssumedUnitWarning)
            yield
    finally:
        for item in caught:
            if several and item.category is AssumedUnitWarning:
                warn(f"{str(item.message).rpartition(' Say what')[0]} Set it with --unit.")
            else:
                warnings.warn(item.message, stacklevel=1)


def _require_magnetization(M: "Magnetizer | None", geometry: str) -> None:
    if M and (None, None) in M.options.parts:
        raise InputError(
            f"No magnetization was given, and the geometry {geometry} holds none. "
            "Give one as in -M 0,0,1e6 (in A/m) or -M 0,0,1.3T, or a --material."
        )


def read_probe_tables(args: Namespace) -> list[Table]:
    """The tables of --probe-file. Also checks the size of --grid. Neither needs the magnet."""
    count = math.prod(axis[2] for axis in args.grid or ())
    if count > (most := memory.machine_bytes() / _BYTES_PER_GRID_POINT):
        raise TooLargeError(f"--grid has too many points. At most {most:.2g} fit in memory.")
    return [read_table(file) for file in args.probe_file or ()]


def check_outputs(outputs: Iterable[Output], inputs: Iterable[str]) -> None:
    """Raise unless each output can be written, and is neither an input nor another output."""
    protected = with_companions(inputs)
    taken: dict[str, str] = {}
    for option, path, extensions in outputs:
        if path is None:
            continue
        if as_path(path).suffix.lower() not in extensions:
            raise FileError(
                f"Cannot write {path!r} for {option}. "
                f"Give a name that ends in {' or '.join(extensions)}."
            )
        check_writable(path, protected)
        # Many file systems ignore the case of letters.
        first = taken.setdefault(os.path.realpath(as_path(path)).casefold(), option)
        if first != option:
            raise FileError(f"{first} and {option} would both write {path}. Give two names.")
