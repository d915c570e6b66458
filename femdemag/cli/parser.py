"""The commands and their options."""

import argparse
import os
import re
import sys
from typing import Any, NoReturn

from .._version import __version__
from ..methods.registry import METHOD_NAMES
from . import parts, values
from .terminal import write

_VALUE_OPTIONS = ("-M", "--ms", "--mesh-size", "--probe", "--about", "-R", "--move", "--applied")
_UNIT = r"(?:m?T|[kM]?A/m|[cmunµ]?m)"
_FRAGMENT = re.compile(rf",?[-+]?[\d.]+(?:[eE][-+]?\d+)?(?:,|{_UNIT})?|{_UNIT}")


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, reads -1e6,0,0 and -z as values, and reports an error briefly."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|[xyzXYZ]($|[:,]))")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if hint := _spacing_hint(sys.argv[1:] if args is None else list(args)):
            self.error(hint)
        options, rest = super().parse_known_args(args, namespace)
        # Before Python 3.12, argparse leaves over the files that follow an option.
        key = next((key for key in ("more", "frames") if key in options), None)
        if key and not any(word.startswith("-") for word in rest):
            setattr(options, key, [*getattr(options, key), *rest])
            return options, []
        return options, rest

    def error(self, message: str) -> NoReturn:
        write(sys.stderr, f"femdemag: error: {message}\nSee '{self.prog} --help'.\n")
        self.exit(2)


def _spacing_hint(words: list[str]) -> str | None:
    """The remedy for a value that spaces have broken up, as in -M 0 0 1e6 or --ms 1.3 T."""
    for k, option in enumerate(words[:-2]):
        if option not in _VALUE_OPTIONS or not re.search(r"\d[.,]?$", words[k + 1]):
            continue
        value = words[k + 1]
        for word in words[k + 2 : k + 5]:
            if os.path.exists(word) or not _FRAGMENT.fullmatch(word):
                break
            comma = not word[0].isalpha() and option not in ("--ms", "--mesh-size")
            value = value.rstrip(",") + "," * comma + word.lstrip(",")
        if value != words[k + 1]:
            return f"The value of {option} must have no spaces. Write {option} {value}"
    return None


def build_parser() -> Parser:
    """The parser of the whole command line."""
    parser = Parser(
        prog="femdemag",
        description="Demagnetizing and stray fields of magnets, from CAD files and meshes. "
        "Lengths are in the magnet's unit; results are SI.",
        epilog="example: femdemag solve part.step -M 0,0,1e6 -o field.vtu",
    )
    parser.add_argument("--version", action="version", version=f"femdemag {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose, groups in (
        ("solve", "the field and energy of a magnet", (*SOLVING, _probes, _forces, _results)),
        ("info", "what a file holds: unit, regions, cell quality, arrays", _ASSEMBLY),
        ("mesh", "mesh a geometry, or convert a mesh", (*_ASSEMBLY, _mesh)),
        ("tensor", "the demagnetizing tensor of a shape", (*_ASSEMBLY, _tensor)),
        ("force", "force and torque between parts or bodies", (*_ASSEMBLY, *_SOURCES, _forces)),
        ("series", "many frames of M on one mesh", (_magnet, _series, *_SOURCES, _method)),
        ("batch", "many files or settings to one table", (*SOLVING, _probes, _forces, _batch)),
    ):
        many = name == "batch"
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage=f"%(prog)s FILE{' [FRAME...]' if name == 'series' else '...'} [options]",
        )
        command.add_argument(
            "file", metavar="FILE", nargs="+" if many else None, help="a geometry or a mesh"
        )
        if name not in ("series", "batch"):
            command.add_argument(
                "more",
                metavar="[NAME=]FILE",
                nargs="*",
                default=[],
                help="further parts of an assembly, each named by its file's stem or by NAME",
            )
        command.add_argument("--json", action="store_true", help="print one JSON object")
        if name not in ("info", "mesh"):
            command.add_argument(
                "--threads", type=values.count, metavar="N", help="default: all cores"
            )
        if name in ("tensor", "force"):
            _order(command)
        for add in groups:
            add(command)
    purpose = "compile the kernels now, as for a container or a cluster, not on first use"
    command = commands.add_parser("compile", help=purpose, description=f"C{purpose[1:]}.")
    command.add_argument("--json", action="store_true", help="print one JSON object")
    command.add_argument("--threads", type=values.count, metavar="N", help="default: all cores")
    return parser


def _magnet(command: Parser) -> None:
    add = command.add_argument_group("the magnet").add_argument
    add("--unit", help="m, mm, um, nm, ...; default: the file's own, else metres")
    add("--mesh-size", type=values.length, metavar="H", help="for a geometry, as in 2 or 2mm")
    add("--region", action="append", metavar="REGION", help="use only this region (repeatable)")
    add("--exclude", action="append", metavar="REGION", help="leave it out (repeatable)")
    add("--step", type=int, metavar="K", help="the step or zone, from 0; -1 is the last")
    add("--allow-shell", action="store_true", help="let a trusted .geo script run commands")


def _placement(command: Parser) -> None:
    add = command.add_argument_group("placing the parts (repeatable, in this order)").add_argument
    add(
        "--move",
        type=parts.move,
        action="append",
        dest="placings",
        metavar="[PART=]DX,DY,DZ",
        help="as in disc=0,0,2 or disc=0,0,2mm",
    )
    add(
        "--rotate",
        type=parts.rotation,
        action="append",
        dest="placings",
        metavar="[PART=]AXIS:DEGREES[:X,Y,Z]",
        help="about an axis through the origin or X,Y,Z, as in disc=x:90; "
        "directions in -M and --material do not turn with the part",
    )


def _magnetization(command: Parser) -> None:
    add = command.add_argument_group(
        "the magnetization (default: the array M of FILE)"
    ).add_argument
    if not command.prog.endswith("series"):
        add(
            "-M",
            action="append",
            metavar="[REGION=]VALUE",
            help="MX,MY,MZ in A/m, or with a unit as in 0,0,1.3T; an axis such as z or -x; a file "
            "(a grid, .npy, CSV, a mesh with arrays); or radial, vortex, flower or halbach, "
            "with options as in vortex:axis=x:core=5 (repeatable)",
        )
    add("--m-array", metavar="NAME", help="the array that holds M, or three as in Mx,My,Mz")
    add("--ms", type=values.magnitude, help="|M| of a direction or state: 8e5 (A/m) or 1.3T")
    add("--tesla", action="store_true", help="the values, or MS, are polarizations in tesla")


def _materials(command: Parser) -> None:
    add = command.add_argument_group("materials and the applied field").add_argument
    add(
        "--material",
        action="append",
        metavar="[PART=]MATERIAL[:DIRECTION]",
        help="a grade with a direction as for -M, as in disc=N42:z; a steel, TEAM13 or TEAM20; "
        "a B-H table as CSV; or constants, as in mu_r=1000 or Br=1.3,mu_r=1.05,HcJ=955e3:0,0,1 "
        "(repeatable)",
    )
    add("--applied", type=values.field, metavar="HX,HY,HZ", help="in A/m, or as in 0,0,10mT")
    add("--temperature", type=values.temperature, metavar="C", help="of the grades; default: 20")


def _order(group: Any) -> None:
    group.add_argument(
        "--order",
        type=int,
        choices=(1, 2),
        help="linear elements, or quadratic ones on curved faces; "
        "default: 2 for a geometry without --mesh-size, else 1",
    )


def _method(command: Parser) -> None:
    group = command.add_argument_group("the method")
    _order(group)
    add = group.add_argument
    add(
        "--method",
        choices=METHOD_NAMES,
        metavar="NAME",
        help=f"{', '.join(METHOD_NAMES)}; default: hybrid",
    )
    add("-R", type=values.half_widths, help="the half-width of the air box, or RX,RY,RZ")
    add("-T", type=values.positive, help="the end time of the heat flow, a length squared")
    add("--no-tail", action="store_true", help="the hybrid method exactly as published")
    add("--exponential", choices=("sine", "krylov"), help="default: sine")
    add(
        "--solver-tolerance",
        type=values.positive,
        metavar="TOL",
        help="1e-3 to 1e-10; default: 1e-4",
    )


def _accuracy(command: Parser) -> None:
    add = command.add_argument_group("the error").add_argument
    add(
        "--tolerance",
        type=values.positive,
        metavar="TOL",
        help="remesh to this relative error of the energy, the probes and the forces",
    )
    add("--max-nodes", type=values.count, metavar="N", help="stop there; default: 300000")
    add("--no-estimate", action="store_true", help="skip the error estimates")


_ASSEMBLY = (_magnet, _placement)
_SOURCES = (_magnetization, _materials)
SOLVING = (*_ASSEMBLY, *_SOURCES, _method, _accuracy)


def _probes(command: Parser) -> None:
    add = command.add_argument_group("the field at points").add_argument
    add("--probe", type=values.vector, action="append", metavar="X,Y,Z", help="(repeatable)")
    if command.prog.endswith("solve"):
        add("--probe-file", action="append", metavar="CSV", help="read points from a table")
        add("--probe-output", metavar="CSV", help="write the probes here, not in the summary")
        add(
            "--grid",
            type=values.grid,
            metavar="X,Y,Z",
            help="a plane or box: per axis FIRST:LAST:COUNT or one coordinate",
        )
        add("--grid-output", metavar="VTK", help="write the grid here: .vti, .vtu or .vtk")


def _forces(command: Parser) -> None:
    add = command.add_argument_group("force and torque").add_argument
    add("--force-on", action="append", metavar="REGION", help="on this region (repeatable)")
    add("--force-on-body", type=values.count, action="append", metavar="N", help="on this body")
    add("--about", type=values.vector, metavar="X,Y,Z", help="the pivot; default: the centroid")


def _results(command: Parser) -> None:
    add = command.add_argument_group("output").add_argument
    add("-o", "--output", metavar="VTU", help="save the result for ParaView")
    add("--plot", metavar="PNG", help="draw the field: .png, .jpg, .pdf or .svg")
    add("--plot-plane", type=values.plane, metavar="AXIS[=AT]", help="the slice, such as z=0")


def _mesh(command: Parser) -> None:
    command.add_argument(
        "-o", "--output", required=True, metavar="MESH", help=".vtu, .msh, .med, ..."
    )


def _tensor(command: Parser) -> None:
    command.add_argument("--mutual", action="store_true", help="also between all pairs of regions")


def _series(command: Parser) -> None:
    add = command.add_argument
    add("frames", metavar="FRAME", nargs="*", help="files of M; default: the steps of FILE")
    add("-o", "--output", required=True, metavar="PVD", help="the series, for ParaView")
    add("--table", metavar="CSV", help="write time, energy and mean field here")
    add("--time-step", type=values.positive, metavar="DT", help="default: the files' own times")


def _batch(command: Parser) -> None:
    add = command.add_argument_group("the batch").add_argument
    add("-o", "--output", required=True, metavar="CSV", help="the table; a rerun resumes it")
    add(
        "--sweep",
        nargs="+",
        action="append",
        metavar=("OPTION", "VALUE"),
        help="solve with each value, as in --sweep mesh-size 2 1 (repeatable)",
    )
    add("--combine", action="store_true", help="the files are one assembly, not a job each")
    add("--plot", metavar="PNG", help="draw the forces, probes or energy against the swept value")
    add("--workers", type=values.count, metavar="N", help="local processes; default: one per core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
