"""Mistakes that the options show by themselves. Finding them loads no numerical library."""

import itertools
from argparse import ArgumentError, Namespace

from ..base.errors import InputError, warn
from ..base.units import canonical_unit
from ..magnetization.strength import WEAK
from ..methods.registry import SECOND_ORDER
from .m_options import MagnetizationOptions, NamedState, materials_of, saturation, value_of
from .parser import SOLVING, Parser
from .parts import check_names, files_of, part_file

_SWEPT = (
    "M", "ms", "m-array", "step", "mesh-size", "unit", "region", "exclude",
    "order", "method", "R", "T", "exponential", "solver-tolerance", "tolerance",
    "move", "rotate", "material", "applied", "temperature",
)  # fmt: skip
_SETTINGS = {"hybrid": ("-R", "-T", "--no-tail", "--exponential"), "truncated": ("-R",)}


def check_options(args: Namespace) -> None:
    """Raise InputError for options that contradict each other, in every job of a batch too."""
    if args.command == "compile":
        return
    sweep = swept_options(args)
    for labels, options in sweep:
        if options.unit is not None:
            canonical_unit(options.unit)
        if "M" in options:
            M = MagnetizationOptions.from_arguments(options)
            _check_dimensions(options, M)
            _check_sources(options, M)
            if "rotate" in labels:
                _check_turning(options, M)
        elif "ms" in options:
            saturation(options)
        if "method" in options:
            _check_method(options)
        if "tolerance" in options:
            _check_accuracy(options)
    if "material" in args:
        _check_temperature([options for _, options in sweep])
    assemblies = assemblies_of(args)
    for files in assemblies:
        check_names(files)
    if args.command == "batch" and args.plot and len(assemblies) * len(sweep) < 2:
        raise InputError("--plot draws results against a swept value. Add --sweep with several.")
    if (
        args.command in ("solve", "batch")
        and args.about
        and not (args.force_on or args.force_on_body)
    ):
        raise InputError("--about is the pivot of a torque. Add --force-on or --force-on-body.")
    if args.command == "solve":
        _check_outputs(args)
    if args.command == "series" and any(region is None for region, _ in materials_of(args)):
        raise InputError("The frames give M. Name the region of a material, as in iron=TEAM13.")
    if args.command == "series" and args.step is not None and not args.frames:
        raise InputError("A series takes every step of its file. Leave out --step.")


def assemblies_of(args: Namespace) -> list[list[str]]:
    """The files of each magnet. Those of a batch are one only if the options say so."""
    files = files_of(args)
    if args.command != "batch" or args.combine or len(files) == 1:
        return [files]
    parts = [part_file(file) for file in files]
    names = {part.name for part in parts}
    placed: set[str | None] = set()
    used = set(args.force_on or ())
    for _, options in swept_options(args):
        placed.update(placing.part for placing in options.placings or ())
        used.update(region for region, _ in MagnetizationOptions.from_arguments(options).parts)
    # One name in -M says little: magnet.step and magnet_2.step may both have a region "magnet".
    everyone = len(names) > 1 and names <= used
    if any(part.named for part in parts) or names & placed or everyone:
        return [files]
    return [[file] for file in files]


def swept_options(args: Namespace) -> list[tuple[dict[str, str], Namespace]]:
    """For each combination of --sweep values: those values, and the options that they give."""
    swept: dict[str, list[str]] = {}
    for name, *values in getattr(args, "sweep", None) or ():
        if name not in _SWEPT:
            raise InputError(f"--sweep cannot vary {name!r}. Use one of: {', '.join(_SWEPT)}.")
        if not values or name in swept:
            raise InputError(f"Give --sweep {name} once, with all its values after it.")
        swept[name] = values
    combinations = [
        dict(zip(swept, row, strict=True)) for row in itertools.product(*swept.values())
    ]
    return [(labels, _with_values(args, labels) if labels else args) for labels in combinations]


def _with_values(args: Namespace, swept: dict[str, str]) -> Namespace:
    """`args` with the swept values, read as their own options would be."""
    parser = Parser(prog="femdemag batch", exit_on_error=False)
    for add in SOLVING:
        add(parser)
    words = []
    for name, value in swept.items():
        flag = f"-{name}" if len(name) == 1 else f"--{name}"
        key = "placings" if name in ("move", "rotate") else name.replace("-", "_")
        if not isinstance(getattr(args, key), list | None):
            raise InputError(f"{flag} is both set and swept. Leave out one of the two.")
        words.append(f"{flag}={value}")
    try:
        return parser.parse_args(words, Namespace(**vars(args)))
    except ArgumentError as error:
        raise InputError(f"--sweep: {error}") from None


def _check_dimensions(args: Namespace, M: MagnetizationOptions) -> None:
    points = [("--probe", point) for point in getattr(args, "probe", None) or ()]
    points += [("--about", args.about), ("--grid", getattr(args, "grid", None))]
    points += [("--applied", args.applied and args.applied[0])]
    states = [x for _, value in M.parts if isinstance(x := value_of(value), NamedState)]
    points += [("center", state.options.get("center")) for state in states]
    counts = {len(point): option for option, point in points if point}
    if len(counts) > 1:
        (few, one), *_, (many, other) = sorted(counts.items())
        raise InputError(
            f"{one} has {few} coordinates and {other} has {many}. Give 3 coordinates for a solid "
            "magnet, or 2 for a plane one."
        )


def _check_sources(args: Namespace, M: MagnetizationOptions) -> None:
    if args.applied is None:
        if len(M.materials) == len(M.parts) and all(x.direction is None for x in M.materials):
            raise InputError(
                "Nothing magnetizes the soft material. Add a field as in --applied 0,0,10mT, or "
                "a magnet as in --material PART=N42:z."
            )
        return
    H, unit = args.applied
    if not unit and 0 < (strength := max(map(abs, H))) < WEAK:
        warn(f"--applied is only {strength:g} A/m. Add T or mT for µ0 H, or A/m if that is meant.")


def _check_turning(args: Namespace, M: MagnetizationOptions) -> None:
    """Who sweeps the angle of a magnet expects its poles to turn with it."""
    turn = next(placing for placing in reversed(args.placings) if placing.axis)
    for region, value in M.parts:
        along = value_of(value)
        if isinstance(along, tuple) and (region == turn.part or None in (region, turn.part)):
            x, y, z = (*along, 0.0)[:3]
            u, v, w = turn.axis
            if (x * v, y * w, z * u) != (y * u, z * v, x * w):
                warn(
                    "--sweep rotate turns the shape, but not the direction in -M or --material. "
                    "To turn a magnet's poles against the rest, rotate the other parts."
                )


def _check_temperature(jobs: list[Namespace]) -> None:
    grades = any(choice.is_grade for job in jobs for _, choice in materials_of(job))
    if jobs[0].temperature is not None and not grades:
        raise InputError(
            "--temperature would change nothing: only the built-in grades of magnet depend on it. "
            "Leave it out, or give one as in --material PART=N42:z."
        )


def _check_method(args: Namespace) -> None:
    name = args.method or "hybrid"
    if args.order == 2 and name not in SECOND_ORDER:
        raise InputError(
            f"The method {name} has no order 2. Leave out --order, or use "
            f"{' or '.join(SECOND_ORDER)}."
        )
    given = {"-R": args.R, "-T": args.T, "--no-tail": args.no_tail}
    for option, value in {**given, "--exponential": args.exponential}.items():
        if value and option not in _SETTINGS.get(name, ()):
            raise InputError(f"The method {name} has no setting {option}. Leave it out.")
    if args.solver_tolerance is not None and not 1e-10 <= args.solver_tolerance <= 1e-3:
        raise InputError("--solver-tolerance is out of range. Choose one from 1e-3 to 1e-10.")


def _check_accuracy(args: Namespace) -> None:
    if args.max_nodes is not None and args.tolerance is None:
        raise InputError("--max-nodes is the budget of --tolerance. Add that, or leave it out.")
    if args.tolerance is not None and (args.no_estimate or args.solver_tolerance):
        other = "--no-estimate" if args.no_estimate else "--solver-tolerance"
        raise InputError(f"--tolerance does not go with {other}. Leave out one of them.")


def _check_outputs(args: Namespace) -> None:
    if (args.grid is None) != (args.grid_output is None):
        raise InputError("--grid and --grid-output go together. Give both.")
    if args.probe_output is not None and not (args.probe or args.probe_file):
        raise InputError("--probe-output has no points to write. Add --probe or --probe-file.")
    if args.plot_plane and args.plot is None:
        raise InputError("--plot-plane has no picture to change. Add --plot.")
