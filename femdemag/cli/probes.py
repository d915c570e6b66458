"""The field at points and on grids, for `solve` and `batch`."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from ..api.magnet import Magnet
from ..api.solution import UNITS, Solution
from ..base.errors import InputError
from ..base.timing import announce
from ..base.types import FloatArray
from ..base.units import MU0
from ..io.tables import Table, write_table
from ..io.writers.vtk import write_grid
from .report import Report, error_bar, vector
from .values import Axis, Vector


def checked_points(points: Sequence[Vector], magnet: Magnet, option: str) -> FloatArray:
    """(k, d) the points given with `option`."""
    if any(len(point) != magnet.dim for point in points):
        raise InputError(f"The magnet is {magnet.dim}D. Give {option} {magnet.dim} coordinates.")
    return np.array(points, float).reshape(-1, magnet.dim)


def checked_applied(args: Namespace, magnet: Magnet) -> FloatArray | None:
    """(d,) --applied in A/m, or None."""
    return args.applied and checked_points(args.applied[:1], magnet, "--applied")[0]


def gather(args: Namespace, tables: list[Table], magnet: Magnet) -> FloatArray:
    """(k, d) the probes of the options, then those of the `tables`."""
    if args.grid and len(args.grid) != magnet.dim:
        raise InputError(f"The magnet is {magnet.dim}D. Give --grid {magnet.dim} axes.")
    listed = [table.points(magnet.dim, magnet.unit) for table in tables]
    return np.vstack([checked_points(args.probe or [], magnet, "--probe"), *listed])


def add_probes(
    report: Report, solution: Solution, points: FloatArray, output: str | None, estimate: bool
) -> None:
    """Write the field at (k, d) `points` to the table `output`, or else add it to the report.

    With `estimate`, each has the error of H beside it.
    """
    if not len(points):
        return
    fields = _fields(solution, points)
    axes = "xyz"[: points.shape[1]]
    header = [f"{axis} ({solution.magnet.unit})" for axis in axes]
    header += [f"{name}{axis} ({UNITS[name]})" for name in "HB" for axis in axes]
    header.append("potential (A)")
    if estimate:
        with announce("Estimating the error of the probes"):
            fields["H_error"] = solution.field_error_at(points)
        header.append("H error (A/m)")
    if output is not None:
        write_table(output, header, np.column_stack([points, *fields.values()]) + 0.0)
        report.wrote(output)
        return
    for point, H, B, potential, *error in zip(points, *fields.values(), strict=True):
        where = f"{vector(point, 10)} {solution.magnet.unit}, potential {potential:.6g} A"
        bars = [error_bar(factor * error[0] if error else None) for factor in (1.0, MU0)]
        report.add("Probe", where, f"H = {vector(H)}{bars[0]} A/m", f"B = {vector(B)}{bars[1]} T")
    report.data["probes"] = [
        {"point": point, **{name: values[k] for name, values in fields.items()}}
        for k, point in enumerate(points)
    ]


def save_grid(solution: Solution, axes: Sequence[Axis], output: str) -> None:
    """Write H, B and the potential on a plane or in a box."""
    first, last, counts = np.array(axes).T
    lines = np.meshgrid(*(np.linspace(*axis) for axis in axes), indexing="ij")
    fields = _fields(solution, np.column_stack([line.ravel() for line in lines]))
    spacing = (last - first) / np.maximum(counts - 1, 1)
    shape = [axis[2] for axis in axes]
    metadata = {"units": {name: UNITS[name] for name in fields}}
    write_grid(output, first, spacing, shape, fields, solution.magnet.unit, metadata)


def _fields(solution: Solution, points: FloatArray) -> dict[str, FloatArray]:
    with announce(f"Evaluating the field at {len(points)} points"):
        return {
            "H": solution.field_at(points),
            "B": solution.flux_density_at(points),
            "potential": solution.potential_at(points),
        }
