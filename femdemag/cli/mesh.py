"""`femdemag mesh`."""

from argparse import Namespace

from ..errors import warn
from ..io.writers import MESH_EXTENSIONS, write_mesh
from .files import check_outputs, magnet_reader
from .info import describe
from .report import Report


def run(args: Namespace) -> Report:
    check_outputs([("-o", args.output, MESH_EXTENSIONS)], [args.file])
    magnet = magnet_reader(args, args.file, args.step)()
    write_mesh(args.output, magnet)
    if magnet.unit_assumed:
        # From now on the unit counts as stated, and --unit would convert it.
        warn(f"{args.output} records metres as its unit. If that is wrong, repeat with --unit.")
    report = describe(magnet, args.file)
    report.wrote(args.output)
    return report
