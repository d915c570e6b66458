"""`femdemag solve`, up to the magnet. The solver is loaded while Gmsh or a reader works."""

from argparse import Namespace

from ..base.timing import timed
from ..io.writers.vtk import GRID_EXTENSIONS
from ..viz.figure import PICTURE_EXTENSIONS
from .files import check_outputs, read_probe_tables, reader_of
from .loading import loading, sharing_compilation
from .m_options import MagnetizationOptions
from .magnetization import Magnetizer
from .parts import files_of, paths_of
from .report import Report


def run(args: Namespace) -> Report:
    M = Magnetizer(MagnetizationOptions.from_arguments(args))
    _check_outputs(args, M.options.inputs)
    tables = read_probe_tables(args)
    seconds: dict[str, float] = {}
    with timed(seconds, "mesh"), loading("solving"):
        magnet = reader_of(args, files_of(args), M)()
    from .solving import solve_and_report

    probes = bool(tables or args.probe or args.grid or args.plot)
    with sharing_compilation(args, magnet, probes):
        return solve_and_report(args, magnet, M, tables, seconds)


def _check_outputs(args: Namespace, files_of_M: list[str]) -> None:
    outputs = [
        ("-o", args.output, [".vtu"]),
        ("--probe-output", args.probe_output, [".csv"]),
        ("--grid-output", args.grid_output, GRID_EXTENSIONS),
        ("--plot", args.plot, PICTURE_EXTENSIONS),
    ]
    check_outputs(outputs, [*paths_of(args), *files_of_M, *(args.probe_file or ())])
