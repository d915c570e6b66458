"""Many frames of magnetization on one mesh, as a time series for ParaView."""

import os
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..api.magnet import Magnet, require_magnet, sources_of
from ..api.solver import DemagSolver
from ..base.errors import FileError, InputError
from ..base.timing import announce
from ..base.types import FloatArray
from ..base.validation import real_array
from ..io.atomic import check_writable
from ..io.companions import with_companions
from ..io.source import PathLike, as_path
from ..io.writers.vtk import write_pvd
from ..magnetization.forms import Given
from ..materials.operating import OperatingPoint
from .frames import Frames

_FRAME_NAME = re.compile(r"frame_\d{4,}\.vtu")


@dataclass(frozen=True)
class Series:
    """What `solve_series` returns, for k frames.

    Attributes:
        times: (k,) as in the series.
        energy: (k,) in J; in 2D, J/m.
        mean_H: (k, d) in A/m.
        files: the result of each frame, which `femdemag.load` opens.
        operating_points: those of each frame's solution.
    """

    times: FloatArray
    energy: FloatArray
    mean_H: FloatArray
    files: list[Path]
    operating_points: list[dict[str, OperatingPoint]] = field(default_factory=list)


def solve_series(
    solver: DemagSolver | Magnet,
    frames: Iterable[Given],
    path: PathLike,
    *,
    times: ArrayLike | None = None,
    applied: ArrayLike | Callable[[FloatArray], ArrayLike] | None = None,
) -> Series:
    """Solve each frame with one set-up, and write them as the ParaView series `path` (.pvd).

    The frames go in a folder beside it: those of "run.pvd" in "run_frames". An earlier series of
    that name is replaced only once all frames are solved.

    Args:
        solver: a solver, or a magnet for the default one.
        frames: magnetizations in A/m, such as a (k, n, d) array, a generator or `read_frames(...)`.
            Materials may stand in them, as in `DemagSolver.solve`.
        path: the .pvd file.
        times: (k,) rising times; by default those of the frames' files, else 0, 1, 2, ...
        applied: the field in A/m: a vector or a function of points for all frames, or (k, d)
            vectors, one for each.

    >>> cube = fd.shapes.box(10, mesh_size=5, unit="nm")
    >>> series = fd.solve_series(cube, [[1e6, 0, 0], [0, 1e6, 0]], "run.pvd", times=[0, 1e-9])
    >>> [file.name for file in series.files]
    ['frame_0000.vtu', 'frame_0001.vtu']
    """
    magnet = solver.magnet if isinstance(solver, DemagSolver) else solver
    require_magnet(magnet)
    if not isinstance(frames, Iterable) or isinstance(frames, str | Mapping):
        raise InputError("frames must be a list of magnetizations. For files, use read_frames.")
    if isinstance(frames, np.ndarray) and frames.shape in (magnet.points.shape, (magnet.dim,)):
        raise InputError(f"frames has the shape of one M, {frames.shape}. Give (k, n, d) values.")
    inputs: list[PathLike] = [*sources_of(magnet)]
    if isinstance(frames, Frames):
        inputs += frames.paths
        times = frames.times if times is None else times
    folder = check_series_output(path, inputs)
    clock = None if times is None else _checked_times(times)
    total = f" of {len(frames)}" if isinstance(frames, Sized) else ""
    if applied is not None and not callable(applied):
        applied = real_array(applied, "applied")
    each = applied if isinstance(applied, np.ndarray) and applied.ndim == 2 else None
    lists = {"times": clock, "applied fields": each}
    counts = {name: len(given) for name, given in lists.items() if given is not None}
    if isinstance(frames, Sized):
        _check_count(len(frames), counts)
    solver = solver if isinstance(solver, DemagSolver) else DemagSolver(magnet)
    energies = []
    fields = []
    points = []
    names = []
    try:
        with tempfile.TemporaryDirectory(".part", ".", folder.parent) as drafts:
            for k, M in enumerate(frames):
                for name in (name for name, count in counts.items() if count == k):
                    raise InputError(f"There are more frames than the {k} {name}. Give one each.")
                with announce(f"Frame {k + 1}{total}"):
                    try:
                        solution = solver.solve(M, applied=applied if each is None else each[k])
                    except InputError as error:
                        raise InputError(f"Frame {k} (from 0): {error}") from None
                    names.append(f"frame_{k:04}.vtu")
                    solution.save(Path(drafts, names[-1]))
                energies.append(solution.energy)
                fields.append(solution.mean_H)
                points.append(solution.operating_points)
            _check_count(len(names), counts)
            _publish(Path(drafts), folder, as_path(path))
    except OSError as error:
        if error.filename is None or folder.parent not in Path(error.filename).absolute().parents:
            raise  # from the caller's own frames
        raise FileError(f"Cannot write {folder}: {error.strerror}. Choose another place.") from None
    clock = np.arange(len(names), dtype=float) if clock is None else clock
    files = [folder / name for name in names]
    write_pvd(path, zip(clock.tolist(), files, strict=True))
    return Series(clock, np.array(energies), np.array(fields), files, points)


def check_series_output(path: PathLike, inputs: Iterable[PathLike]) -> Path:
    """The folder for the frames of the series `path`. Raises if writing would harm an input."""
    file = as_path(path)
    protected = with_companions(inputs)
    if file.suffix.lower() != ".pvd":
        raise FileError(f"Cannot write a series as {path}. Give a name that ends in .pvd.")
    check_writable(path, protected)
    folder = Path(os.path.abspath(file.with_name(f"{file.stem}_frames")))
    if os.path.lexists(folder):
        if not folder.is_dir():
            raise FileError(f"Cannot write the frames: {folder} is no folder. Rename the series.")
        for frame in [folder / "frame_0000.vtu", *_frames_in(folder)]:
            check_writable(frame, protected)
    return folder


def _frames_in(folder: Path) -> list[Path]:
    return [file for file in folder.iterdir() if _FRAME_NAME.fullmatch(file.name)]


def _publish(drafts: Path, folder: Path, series: Path) -> None:
    """Move the frames into place. The old list goes first, so that it never shows a mixture."""
    folder.mkdir(exist_ok=True)
    for old in (series.resolve(), *_frames_in(folder)):
        old.unlink(missing_ok=True)
    for draft in _frames_in(drafts):
        draft.replace(folder / draft.name)


def _checked_times(times: ArrayLike) -> FloatArray:
    clock = real_array(times, "times")
    if clock.ndim != 1 or (np.diff(clock) <= 0).any():
        raise InputError("times must be a list of numbers, each above the one before it.")
    return clock


def _check_count(count: int, others: dict[str, int]) -> None:
    if count == 0:
        raise InputError("There are no frames. Give at least one magnetization.")
    for name, other in others.items():
        if other != count:
            raise InputError(f"There are {count} frames and {other} {name}. Give one each.")
