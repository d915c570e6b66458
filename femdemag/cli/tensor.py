"""`femdemag tensor`, up to the magnet. The solver is loaded while Gmsh or a reader works."""

from argparse import Namespace

from .files import reader_of
from .loading import loading
from .parts import files_of
from .report import Report


def run(args: Namespace) -> Report:
    with loading("tensor_report"):
        magnet = reader_of(args, files_of(args))()
    from .tensor_report import tensor_report

    return tensor_report(args, magnet)
