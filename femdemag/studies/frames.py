"""The frames of a series: every step of some files of M, read one at a time."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from ..api.magnet import Magnet, mesh_of
from ..base.errors import InputError, warn
from ..base.timing import announce
from ..base.types import FloatArray
from ..io.detect import identify
from ..io.fields.arrays import Names
from ..io.fields.contents import content_times, read_contents
from ..io.fields.magnetization import on_mesh
from ..io.source import PathLike, as_path, parsing
from ..mesh.mesh import Mesh


class Frames:
    """What `read_frames` returns. Iterating reads one frame at a time, as M in A/m.

    Attributes:
        paths: the files.
        times: (k,) the times that the files state, or None.
    """

    def __init__(self, paths: list[PathLike], magnet: Magnet, options: dict[str, Any]) -> None:
        self.paths = paths
        self._mesh = mesh_of(magnet)
        self._options = options
        self._fixed: dict[int, Any] = {}
        stated: list[float | None] = []
        for path in paths:
            stack = _stack(path, self._mesh)
            stated += content_times(path) if stack is None else [None] * len(stack)
        self._count = len(stated)
        times = np.array([time for time in stated if time is not None], float)
        self.times: FloatArray | None = None
        if len(times) == self._count and (np.diff(times) > 0).all():
            self.times = times
        elif len(set(times)) > 1:
            warn(
                "The times that the files state do not rise from frame to frame, and are not "
                "used. Check the order of the files: a shell puts m10 before m2."
            )

    def __len__(self) -> int:
        return self._count

    def with_fixed(self, regions: Mapping[Any, Any]) -> Self:
        """These frames, but with the same material or M in some `regions` throughout.

        Each frame is then a dict by region, as for `frames.with_fixed({"yoke": steel})`.
        """
        frames = copy.copy(self)
        frames._fixed = self._fixed | {
            number: value
            for key, value in regions.items()
            for number in self._mesh.numbers_of([key])
        }
        return frames

    def __iter__(self) -> Iterator[Any]:
        array = self._options["array"]
        for path in self.paths:
            stack = _stack(path, self._mesh) if array is None else None
            for content in read_contents(path, array) if stack is None else stack:
                M = on_mesh(content, self._mesh, str(path), **self._options)
                yield (
                    dict.fromkeys(self._mesh.region_numbers, M) | self._fixed if self._fixed else M
                )


def read_frames(
    paths: PathLike | Iterable[PathLike],
    magnet: Magnet,
    *,
    array: Names = None,
    ms: float | None = None,
    tesla: bool = False,
) -> Frames:
    """Every step, zone or segment of each file in turn, as M in A/m on `magnet`.

    Args:
        paths: any files that `read_magnetization` takes, or .npy files of shape (k, n, d).
        magnet: the mesh that M is wanted on.
        array: the name of the array that holds M, or the names of its components.
        ms: the saturation magnetization in A/m, which multiplies unit vectors.
        tesla: the values (or `ms`, if given) are a polarization in tesla.
    """
    files = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    with announce("Counting the frames"):
        return Frames(files, magnet, {"array": array, "ms": ms, "tesla": tesla})


def _stack(path: PathLike, mesh: Mesh) -> FloatArray | None:
    """The frames of a .npy file that has several, mapped from the disk."""
    if identify(path) != "npy" or as_path(path).suffix.lower() == ".gz":
        return None
    with parsing(path, "a NumPy array"):
        values = np.load(as_path(path), mmap_mode="r")
    sizes = [(len(mesh.points), len(mesh.cells))]
    if mesh.selection:
        sizes.append((mesh.selection.node_count, mesh.selection.cell_count))
    at_corners = any(values.shape[:-1] == (cells, mesh.dim + 1) for _, cells in sizes)
    if values.ndim < 3 or at_corners:
        return None
    if not any(values.shape[1] in pair for pair in sizes):
        raise InputError(
            f"{path} has shape {values.shape}. Give (frames, {len(mesh.points)}, {mesh.dim}) "
            f"values on nodes, or (frames, {len(mesh.cells)}, {mesh.dim}) on cells."
        )
    return values
