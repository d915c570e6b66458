"""From the checked options of a solve to a method and a job, and the verdict on its accuracy."""

from argparse import Namespace

from ..api.magnet import geometry_of
from ..api.solution import Solution
from ..base.errors import warn
from ..methods.hybrid.scheme import Hybrid
from ..methods.registry import SECOND_ORDER
from ..methods.truncated import Truncated
from ..studies.batch.job import Job
from .files import reader_of
from .magnetization import Magnetizer
from .order import order_of

_LARGE_ERROR = 0.02  # of the energy: about the spread between magnets of one grade


def method_of(args: Namespace) -> str | Hybrid | Truncated:
    """The method with its settings."""
    name = args.method or "hybrid"
    if not (args.R or args.T or args.no_tail or args.exponential):
        return name
    if name == "truncated":
        return Truncated(args.R)
    return Hybrid(args.R, args.T, not args.no_tail, args.exponential or "sine")


def job_of(args: Namespace, files: list[str], M: Magnetizer) -> Job:
    """The solve that `args` describe, for the magnet that consists of `files`."""
    return Job(
        reader_of(args, files, M),
        M,
        per_mesh=True,
        applied=args.applied and args.applied[0],
        method=method_of(args),
        order=order_of(args),
        solver_tolerance=args.solver_tolerance,
        energy_tolerance=args.tolerance,
        probes=args.probe,
        forces=[*(args.force_on or ()), *({"body": body} for body in args.force_on_body or ())],
        max_nodes=args.max_nodes,
        estimate=not args.no_estimate,
    )


def warn_if_inaccurate(solution: Solution) -> None:
    """Warn of a large estimated error, unless the user has set a tolerance of their own."""
    # Soft iron screens its own field, so that this energy is a small remainder that nobody uses.
    if any(point.permeance_coefficient is None for point in solution.operating_points.values()):
        return
    error = solution.energy_error
    if "refinement" in solution.info or error <= _LARGE_ERROR * abs(solution.energy):
        return
    share = f"{100 * error / abs(solution.energy):.1f} %" if solution.energy else "above 100 %"
    remedy = "Solve on a finer mesh, or give its geometry with --tolerance 0.01"
    if solution.order == 1 and solution.method in SECOND_ORDER:
        remedy = f"Try --order 2. Or {remedy[0].lower()}{remedy[1:]}"
    if geometry_of(solution.magnet) is not None:
        remedy = "Add --tolerance 0.01, or choose a smaller --mesh-size"
    warn(f"The estimated error of the energy is {share}. {remedy}.")
