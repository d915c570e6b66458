"""One job of a batch, and the row of the table that it gives."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...api.magnet import Magnet, require_magnet
from ...api.solution import Solution
from ...api.solver import DemagSolver
from ...base.errors import InputError
from ...base.types import FloatArray
from ...io.source import PathLike
from ...methods.hybrid.scheme import Hybrid
from ...methods.truncated import Truncated
from ..refinement import Part, solve_to_tolerance

Row = dict[str, Any]

_OPERATING_POINT = {
    "H": "operating H (A/m)",
    "B": "operating B (T)",
    "permeance_coefficient": "permeance coefficient",
    "demagnetized": "demagnetized share",
    "saturated": "saturated share",
}


@dataclass(frozen=True)
class Job:
    """One solve for `run_batch`.

    Args:
        magnet: a file, a `Magnet`, or a function without arguments that makes one in the worker.
        M: in A/m, in any form that `DemagSolver` takes, also with materials.
        applied: the applied field in A/m: a vector, or a function of points.
        labels: the first columns of the job's row: names with numbers or text.
        per_mesh: `M` is a function of the `Magnet`, which returns its magnetization.
        method: as for `DemagSolver`.
        order: of the elements, or a function of the `Magnet` that gives it. By default that of
            `DemagSolver` or, with `energy_tolerance`, of `solve_to_tolerance`.
        solver_tolerance: of the iterations, as for `DemagSolver`.
        energy_tolerance: if given, remesh as `solve_to_tolerance` does, until the energy's
            estimated relative error is below it.
        tolerance: another name for `energy_tolerance`. Give only one of the two.
        probes, forces: further results for which that tolerance holds, as in `solve_to_tolerance`.
        max_nodes: the most nodes that the remeshing may use.
        estimate: put the energy's estimated error in the row.
        measure: a function of the `Solution` that returns more columns, as a dict of numbers.
        reuse: take the row of an earlier run, if nothing that the job holds or names has changed.

    >>> job = fd.Job(lambda: fd.shapes.box((1, 1, 2)), [0, 0, 1e6], labels={"height": 2})
    """

    magnet: PathLike | Magnet | Callable[[], Magnet]
    M: Any
    _: KW_ONLY
    applied: ArrayLike | Callable[[FloatArray], ArrayLike] | None = None
    labels: Mapping[str, Any] = field(default_factory=dict)
    per_mesh: bool = False
    method: str | Hybrid | Truncated = "hybrid"
    order: int | Callable[[Magnet], int] | None = None
    solver_tolerance: float | None = None
    energy_tolerance: float | None = None
    tolerance: float | None = None
    probes: ArrayLike | None = None
    forces: Sequence[Part] = ()
    max_nodes: int | None = None
    estimate: bool = True
    measure: Callable[[Solution], Mapping[str, Any]] | None = None
    reuse: bool = True

    def __post_init__(self) -> None:
        if self.tolerance is not None and self.energy_tolerance is not None:
            raise InputError("tolerance is another name for energy_tolerance. Give only one.")
        if self._wanted_error is None and self.max_nodes is not None:
            raise InputError("max_nodes is the budget of energy_tolerance. Give both, or neither.")
        if self._wanted_error is not None and self.solver_tolerance is not None:
            raise InputError(
                "energy_tolerance also sets the solver's tolerance. Leave out solver_tolerance."
            )
        labels = _cells(self.labels, "labels")
        if isinstance(self.magnet, str | os.PathLike):
            labels = {"file": os.fspath(self.magnet), **labels}
        object.__setattr__(self, "labels", labels)

    def __getstate__(self) -> dict[str, Any]:
        """Without a field, a job has the fingerprint under which earlier runs stored its row."""
        return {k: v for k, v in vars(self).items() if k != "applied" or v is not None}

    @property
    def _wanted_error(self) -> float | None:
        return self.tolerance if self.energy_tolerance is None else self.energy_tolerance

    def load(self) -> Magnet:
        """Read or make the magnet."""
        if isinstance(self.magnet, str | os.PathLike):
            return Magnet.from_file(self.magnet)
        magnet = self.magnet() if callable(self.magnet) else self.magnet
        require_magnet(magnet)
        return magnet

    def solve(self, magnet: Magnet, threads: int | None = None) -> Solution:
        """Solve in this process, for the `magnet` that `load` gave."""
        options: dict[str, Any] = {"method": self.method, "threads": threads}
        if self.order is not None:
            options["order"] = self.order(magnet) if callable(self.order) else self.order
        if self._wanted_error is not None:
            options |= {"probes": self.probes, "forces": self.forces, "applied": self.applied}
            options |= {} if self.max_nodes is None else {"max_nodes": self.max_nodes}
            return solve_to_tolerance(
                magnet, self.M, self._wanted_error, per_mesh=self.per_mesh, **options
            )
        M = self.M(magnet) if self.per_mesh else self.M  # before the set-up, as it may be refused
        options |= {} if self.solver_tolerance is None else {"tolerance": self.solver_tolerance}
        return DemagSolver(magnet, **options).solve(M, applied=self.applied)


def results(job: Job) -> Row:
    """Run `job`, and give its columns."""
    solution = job.solve(job.load())
    magnet = solution.magnet
    joule, size = ("J", "volume (m^3)") if magnet.dim == 3 else ("J/m", "area (m^2)")
    row: Row = {f"energy ({joule})": solution.energy}
    if job.estimate:
        row[f"energy error ({joule})"] = float(solution.energy_error)
    row |= columns("mean H", solution.mean_H, "A/m")
    row |= {size: solution.volume, "nodes": len(magnet.points), "cells": len(magnet.cells)}
    row |= {"length unit": magnet.unit + " (assumed)" * magnet.unit_assumed}
    row |= {"method used": solution.method, "order used": solution.order}
    for label, point in solution.operating_points.items():
        for attribute, column in _OPERATING_POINT.items():
            if (value := getattr(point, attribute)) is not None:
                row[f"{label} {column}"] = float(value)
    extra = _cells(job.measure(solution), "The result of measure") if job.measure else {}
    if twice := (row.keys() & extra.keys()) | (job.labels.keys() & {*row, *extra}):
        raise InputError(f"The table would have the column {min(twice)!r} twice. Rename yours.")
    return row | extra


def columns(name: str, vector: FloatArray, unit: str) -> Row:
    """A column for each component of a (d,) `vector`."""
    return {f"{name}{axis} ({unit})": float(x) for axis, x in zip("xyz", vector, strict=False)}


def _cells(given: object, what: str) -> Row:
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be a dict from column name to a number or text.")
    row = {}
    for name, value in given.items():
        if name in ("status", "message"):
            raise InputError(f"The column {name!r} is the batch's own. Choose another name.")
        if isinstance(value, np.generic | np.ndarray) and not value.ndim:
            value = value.item()
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(value, str | int | float):
            raise InputError(f"{what} has {value!r:.40} for {name!r}. Give one number, or text.")
        row[str(name)] = value
    return row
