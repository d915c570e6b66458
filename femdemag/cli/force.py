"""`femdemag force`, and the forces of `solve` and `batch`."""

from argparse import Namespace
from typing import Any

from ..api.magnet import Magnet, mesh_of
from ..api.solution import Solution
from ..api.solver import DemagSolver
from ..base.errors import InputError
from .files import reader_of
from .loading import sharing_compilation
from .m_options import MagnetizationOptions
from .magnetization import Magnetizer
from .material_report import add_materials
from .order import order_on
from .parts import files_of, part_file
from .probes import checked_applied, checked_points
from .report import Report, about_magnet, error_bar, per_length, region_labels, table, vector
from .values import Vector

Part = tuple[str, dict[str, Any]]  # a label, and the argument that chooses the part


def run(args: Namespace) -> Report:
    M = Magnetizer(MagnetizationOptions.from_arguments(args))
    magnet = reader_of(args, files_of(args), M)()
    with sharing_compilation(args, magnet, probes=False):
        return _report(args, magnet, M)


def _report(args: Namespace, magnet: Magnet, M: Magnetizer) -> Report:
    parts = chosen_parts(args, magnet) or _all_parts(args, magnet)
    applied = checked_applied(args, magnet)
    values = M(magnet)  # before the set-up, as it may be refused
    order = order_on(magnet, args)
    solution = DemagSolver(magnet, order=order, threads=args.threads).solve(values, applied=applied)
    report = about_magnet(magnet, files_of(args), order)
    report.data["order"] = order
    M.report_on(magnet, report)
    add_materials(report, solution)
    add_forces(report, solution, parts, args.about, estimate=True)
    return report


def chosen_parts(args: Namespace, magnet: Magnet) -> list[Part]:
    """The parts that the options name, checked against the magnet."""
    checked_points([args.about] if args.about else [], magnet, "--about")
    labels = region_labels(magnet)
    parts: list[Part] = []
    for region in args.force_on or ():
        number, *more = mesh_of(magnet).numbers_of(region)
        parts.append(
            (region, {"region": [number, *more]}) if more else (labels[number], {"region": number})
        )
    for body in args.force_on_body or ():
        if body > magnet.bodies.max():
            raise InputError(f"There is no body {body}. Use 1 to {magnet.bodies.max()}.")
        parts.append((f"body {body}", {"body": body}))
    return parts


def add_forces(
    report: Report, solution: Solution, parts: list[Part], about: Vector | None, estimate: bool
) -> None:
    """Add the force, if asked an `estimate` of its error, and the torque on each of `parts`."""
    if not parts:
        return
    dim = solution.magnet.dim
    entries = []
    rows = []
    for label, part in parts:
        force = solution.force(**part)
        torque = solution.torque(**part, about=about)
        error = solution.force_error(**part) if estimate else None
        entries.append({"name": label, **part, "force": force, "torque": torque, "about": about})
        entries[-1]["force_error"] = error
        rows.append((label, vector(force) + error_bar(error), vector(torque)))
    pivot = f"{vector(about)} {solution.magnet.unit}" if about else "its centroid"
    header = [f"force ({per_length('N', dim)})", f"torque ({per_length('N m', dim)}) about {pivot}"]
    report.add("Forces", *table(["on", *header], rows))
    report.data["forces"] = entries


def _all_parts(args: Namespace, magnet: Magnet) -> list[Part]:
    """Every part of an assembly, else every region or, if there is only one, every body."""
    known = magnet.region_names | magnet.region_groups
    names = [name for name, *_ in map(part_file, files_of(args)) if name in known]
    if len(names) > 1:
        return chosen_parts(Namespace(**vars(args) | {"force_on": names}), magnet)
    if len(labels := region_labels(magnet)) > 1:
        return [(label, {"region": number}) for number, label in labels.items()]
    if (bodies := int(magnet.bodies.max())) > 1 or args.applied:
        return [(f"body {body}", {"body": body}) for body in range(1, bodies + 1)]
    raise InputError(
        "The magnet is one body of one region, so nothing acts on it. Give a file with two parts."
    )
