"""`femdemag mesh`."""

from argparse import Namespace

from ..io.writers.meshes import MESH_EXTENSIONS
from .files import check_outputs, reader_of
from .info import describe
from .parts import files_of, paths_of
from .report import Report


def run(args: Namespace) -> Report:
    check_outputs([("-o", args.output, MESH_EXTENSIONS)], paths_of(args))
    magnet = reader_of(args, files_of(args))()
    magnet.save(args.output)
    report = describe(magnet, files_of(args))
    report.wrote(args.output)
    return report
