"""`femdemag series`."""

from argparse import Namespace
from typing import Any

import numpy as np

from ..api.magnet import Magnet, mesh_of
from ..api.solver import DemagSolver
from ..base.errors import InputError
from ..io.detect import GEOMETRY_KINDS, identify, sniff
from ..io.tables import write_table
from ..studies.frames import read_frames
from ..studies.series import check_series_output, solve_series
from .files import MagnetReader, check_outputs
from .m_options import MagnetizationOptions, materials_of, saturation
from .magnetization import Magnetizer
from .material_report import add_applied, operating_points
from .order import order_on
from .probes import checked_applied
from .report import Report, about_magnet, per_length, table
from .settings import method_of
from .solving import add_method


def run(args: Namespace) -> Report:
    materials = Magnetizer(MagnetizationOptions([*materials_of(args)], None, None, False, None))
    inputs = [args.file, *args.frames, *materials.options.inputs]
    check_outputs([("-o", args.output, [".pvd"]), ("--table", args.table, [".csv"])], inputs)
    check_series_output(args.output, inputs)
    if not args.frames and sniff(args.file) in GEOMETRY_KINDS:
        raise InputError(f"{args.file} is a geometry and holds no M. Add the files of M.")
    for file in args.frames:
        identify(file)  # a missing file is reported before anything is meshed
    materials.check_materials()
    magnet = _magnet(args)
    applied = checked_applied(args, magnet)
    ms = saturation(args)
    frames = read_frames(
        args.frames or args.file, magnet, array=args.m_array, ms=ms, tesla=args.tesla and not ms
    )
    if materials.options.parts:
        frames = frames.with_fixed(materials.named(mesh_of(magnet)))
    times = args.time_step * np.arange(len(frames)) if args.time_step else None
    given: dict[str, Any] = {"tolerance": args.solver_tolerance} if args.solver_tolerance else {}
    order = order_on(magnet, args)
    solver = DemagSolver(magnet, method_of(args), order=order, threads=args.threads, **given)
    series = solve_series(solver, frames, args.output, times=times, applied=applied)

    report = about_magnet(magnet, [args.file], order)
    if materials.options.parts:
        materials.report_on(magnet, report, "from the frames")
        report.data["operating_points"] = list(map(operating_points, series.operating_points))
    add_method(report, solver.info, magnet.unit)
    add_applied(report, applied)
    timed = times is not None or frames.times is not None
    header = ["time" if timed else "frame", f"energy ({per_length('J', magnet.dim)})"]
    header += [f"mean H{axis} (A/m)" for axis in "xyz"[: magnet.dim]]
    rows = np.column_stack([series.times, series.energy, series.mean_H])
    report.data |= {"times": series.times, "energy": series.energy, "mean_H": series.mean_H}
    report.add("Frames", *([str(len(rows))] if args.table else table(header, rows.tolist())))
    report.wrote(args.output)
    if args.table:
        write_table(args.table, header, rows)
        report.wrote(args.table)
    return report


def _magnet(args: Namespace) -> Magnet:
    """The magnet. If it is meshed here, the mesh follows the layers of the first frame."""
    if not args.frames:
        return MagnetReader(Namespace(**vars(args) | {"step": 0}), args.file)()
    if args.step is not None or sniff(args.file) not in GEOMETRY_KINDS:
        return MagnetReader(Namespace(**vars(args) | {"order": 1}), args.file)()
    first = MagnetizationOptions([(None, args.frames[0])], args.m_array, None, False, 0)
    return MagnetReader(args, args.file, Magnetizer(first))()
