"""Remesh a geometry until the estimated errors of its results meet a tolerance."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..api.magnet import Magnet, geometry_of, remeshed, require_magnet
from ..api.solution import Solution, cells_of_part, field_of, probe_points, warn_of_limits
from ..api.solver import DemagSolver, solve_unchecked
from ..base.errors import InputError, TooLargeError, log, warn
from ..base.types import FloatArray
from ..base.validation import checked_order, positive
from ..magnetization.forms import Given
from ..materials.assignment import fixed_parts
from ..materials.laws import Material
from ..mesh import topology
from ..mesh.selection import Choice
from ..methods.hybrid.scheme import Hybrid
from ..methods.setup import has_second_order
from ..methods.truncated import Truncated
from ..post.applied import Applied
from ..post.estimate import BOUNDARY_ERROR

Part = Choice | Mapping[str, Any]

_MAX_STEPS = 10
_AIM = 0.7  # of the tolerance, so that the last step seldom falls just short
_NO_CHANGE = 0.02  # of the nodes and of the error: a step that changes both by less was in vain
_FINEST = 2 * BOUNDARY_ERROR  # no mesh meets a smaller tolerance for the energy
# A field or a force that nearly vanishes by symmetry is held to this share of its natural size.
_NEARLY_ZERO = 0.01
_BLAMED_PROBES = 20  # the worst ones, which decide where to refine
# One step changes a size by a factor in this range, and the error by at most this one, by order.
_SIZE_FACTORS = 0.3, 1.3
_LARGEST_REDUCTION = {1: 0.2, 2: 0.02}
_GRADATION = 0.4  # the fastest growth of the size with distance that keeps cells well shaped
# Gmsh's edges are longer than the size asked for, on the surface and inside.
_EDGE_PER_SIZE = 1.1, 1.3


class _Goal(NamedTuple):
    """A result's error over its size, and a function that blames it on the (m,) cells.

    No mesh brings the error much below `least`.
    """

    name: str
    error: float
    blame: Callable[[], FloatArray]
    least: float = 0.0


def solve_to_tolerance(
    magnet: Magnet,
    M: Given | Material | Callable[[Magnet], Given | Material],
    tolerance: float,
    *,
    per_mesh: bool = False,
    max_nodes: int = 300_000,
    method: str | Hybrid | Truncated = "hybrid",
    threads: int | None = None,
    order: int | None = None,
    probes: ArrayLike | None = None,
    forces: Iterable[Part] = (),
    applied: Applied | None = None,
) -> Solution:
    """Solve on ever better meshes until each estimated error is at most `tolerance` of its result.

    Args:
        magnet: the first mesh, from a geometry file or `shapes`.
        M: one vector, a function of points, a material, or a dict by region of these, in A/m.
        tolerance: relative, such as 1e-3. It holds for the energy, the `probes` and the `forces`.
        per_mesh: `M` is a function that takes each new `Magnet` and returns its M in any form.
        max_nodes: the budget. If it or ten steps end first, or a new mesh changes nothing, the
            last solution comes with a warning.
        order: by default 2, unless the method lacks it or M has values per node or cell.
        probes: (k, d) points in `magnet.unit`, for `field_at`.
        forces: parts, for `force`: each a region, a list of regions, or a dict such as {"body": 2}.
        applied: as for `DemagSolver.solve`. The tolerance holds with it and without it.

    The solution's `magnet` is the last mesh. `info["refinement"]` says whether the tolerance was
    `met`, and lists the `steps` with their nodes, energy and error in J, and the `worst` relative
    error of all results.
    """
    require_magnet(magnet)
    tolerance = positive(tolerance, "tolerance")
    budget = positive(max_nodes, "max_nodes")
    if geometry_of(magnet) is None:
        raise InputError(
            "A tolerance needs a geometry to remesh, and this magnet came as a mesh. Give the CAD "
            "file or script, or solve once and read the error estimate."
        )
    if not per_mesh and _has_values(M):
        raise InputError(
            "Values per node or cell do not carry over to a new mesh. Give M as a vector or a "
            "function of points, or as a function of the magnet with per_mesh=True."
        )
    order = None if order is None else checked_order(order)
    parts: list[Part] = [forces] if isinstance(forces, str | int | Mapping) else list(forces)
    aim = max(tolerance, _FINEST)
    accuracy = float(np.clip(tolerance / 10, 1e-10, 1e-4))
    steps: list[dict[str, Any]] = []
    at_budget = False
    limit = f"The limit of {_MAX_STEPS} meshes"
    remedy = "Allow more nodes, or raise the tolerance."
    while True:
        given: Any = M
        given = given(magnet) if per_mesh else given
        order = order or (2 if has_second_order(method) and not _has_values(given) else 1)
        try:
            solver = DemagSolver(magnet, method, order=order, tolerance=accuracy, threads=threads)
        except TooLargeError:
            if not steps:
                raise
            limit = "The memory that this job may use"
            break
        solution = solve_unchecked(solver, given, applied)
        del solver
        field_of(solution).force_accuracy = aim
        goals = _goals(solution, probes, parts)
        worst = max(goals, key=lambda goal: goal.error)
        energy = solution.energy
        error = solution.energy_error
        nodes = len(magnet.points)
        steps.append({"nodes": nodes, "energy": energy, "error": error, "worst": worst.error})
        log.info("%d nodes: energy %.6g ± %.2g", nodes, energy, error)
        if all(goal.error <= max(aim, goal.least) for goal in goals):
            limit = "The error of the boundary integrals"
            remedy = f"Choose a tolerance of {max(_FINEST, worst.least):.2g} or more."
            break
        if len(steps) == _MAX_STEPS:
            break
        if not at_budget and _changed_nothing(steps):
            limit = "A new mesh that was no better than the last"
            remedy = (
                "Gmsh does not refine this geometry where the error lies, as when a script merges "
                "a finished mesh. Give a CAD model or a finer mesh, or raise the tolerance."
            )
            break
        finer = None
        if not at_budget and nodes <= 0.8 * budget:
            try:
                finer, at_budget = _refined(solution, goals, aim, budget)
            except TooLargeError:
                limit = "The memory that this job may use"
                break
        if finer is None:
            limit = f"The budget of {budget:.0f} nodes"
            break
        magnet = finer
    met = worst.error <= tolerance
    solution.info["refinement"] = {"tolerance": tolerance, "met": met, "steps": steps}
    if not met:
        warn(
            f"{limit} ended the refinement with {worst.name} uncertain by {worst.error:.2g} of its "
            f"size, above the tolerance {tolerance:g}. {remedy}"
        )
    warn_of_limits(solution)
    return solution


def _has_values(M: Any) -> bool:
    """Whether `M` has values per node or cell."""
    return any(not callable(part) and np.ndim(part) > 1 for part in fixed_parts(M))


def _changed_nothing(steps: list[dict[str, Any]]) -> bool:
    """Whether the last mesh has as many nodes as the one before, and as large an error."""
    return len(steps) > 1 and all(
        abs(steps[-1][key] - steps[-2][key]) <= _NO_CHANGE * steps[-2][key]
        for key in ("nodes", "worst")
    )


def _goals(solution: Solution, probes: ArrayLike | None, parts: list[Part]) -> list[_Goal]:
    field = field_of(solution)
    domain = field.domain

    def share(error: float, size: float) -> float:
        return float(error / max(size, 1e-9 * error)) if error else 0.0

    energy = share(field.energy_error, abs(field.energy))
    goals = [_Goal("the energy", energy, lambda: field.estimate.shares)]
    if probes is not None and np.size(probes):
        x = probe_points(solution, probes)[0]
        moment = np.linalg.norm(field.M_corners, axis=2).mean(axis=1) @ domain.volumes
        natural = moment / (4 * np.pi * (1 + np.linalg.norm(x, axis=1)) ** domain.dim)
        sizes = np.linalg.norm(field.field_at(x), axis=1)
        if field.applied:
            own = field.field_at(x) - field.applied.at(x)
            sizes = np.minimum(sizes, np.linalg.norm(own, axis=1))
        sizes = np.maximum(sizes, _NEARLY_ZERO * natural)
        errors = list(map(share, field.field_error_at(x), sizes))
        least = list(map(share, 2 * field.least_error_at(x), sizes))
        for k in np.argsort(errors)[-_BLAMED_PROBES:]:
            blame = partial(field.probe_blame, x[k])
            goals.append(_Goal(f"the field at probe {k + 1}", errors[k], blame, least[k]))
    for part in parts:
        chosen = cells_of_part(
            solution, **(part if isinstance(part, Mapping) else {"region": part})
        )
        wrench = field.wrench(chosen)
        error = field.force_errors(chosen).sum() + wrench.error
        size = max(float(np.linalg.norm(wrench.force)), _NEARLY_ZERO * wrench.bulk)
        goals.append(_Goal("a force", share(error, size), partial(field.force_blame, chosen)))
    return goals


def _refined(
    solution: Solution, goals: list[_Goal], aim: float, budget: float
) -> tuple[Magnet | None, bool]:
    """A mesh on which each goal's error should meet `aim`, and whether the budget limited it."""
    domain = field_of(solution).domain
    dim = domain.dim
    cells = domain.cells
    factors = np.min(
        [
            _size_factors(
                topology.node_weights(len(domain.points), cells, goal.blame()),
                _AIM * max(aim, goal.least) / goal.error,
                dim,
                solution.order,
            )
            for goal in goals
            if goal.error
        ],
        axis=0,
    )
    starts, ends = (cells[:, side].ravel() for side in np.nonzero(1 - np.eye(dim + 1)))
    lengths = np.linalg.norm(domain.points[starts] - domain.points[ends], axis=1)
    present = np.bincount(starts, lengths) / np.bincount(starts)
    if dim == 3:
        present /= np.where(domain.on_surface, *_EDGE_PER_SIZE)
    sizes = present * factors
    for _ in range(6):
        np.minimum.at(sizes, starts, sizes[ends] + _GRADATION * lengths)

    expected = ((present / sizes) ** np.where(domain.on_surface, dim - 0.5, dim)).sum()
    limited = bool(expected > 0.95 * budget)
    for _ in range(4):
        sizes *= max(expected / (0.95 * budget), 1.0) ** (1 / (dim - 0.5))
        finer = remeshed(solution.magnet, domain.by_node(sizes * domain.scale))
        expected = len(finer.points)
        if expected <= budget:
            return finer, limited
        limited = True
    return None, True


def _size_factors(shares: FloatArray, reduction: float, dim: int, order: int) -> FloatArray:
    """(n,) factors on the sizes that multiply an error with these `shares` by `reduction`.

    Errors go with the size to twice the order. The fewest nodes meet a sum if all share it evenly.
    """
    shares = shares / (shares.sum() or 1.0) + 1e-12

    def factors(level: float) -> FloatArray:
        return np.clip(level * shares ** (-1 / (dim + 2 * order)), *_SIZE_FACTORS)

    levels = np.geomspace(1e-4, 1.5, 300)
    errors = np.array([shares @ factors(level) ** (2 * order) for level in levels])
    reached = int(np.searchsorted(errors, max(reduction, _LARGEST_REDUCTION[order])))
    return factors(levels[max(reached - 1, 0)])
