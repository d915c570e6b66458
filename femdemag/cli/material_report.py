"""The applied field, the equilibrium and the operating points in a report."""

from dataclasses import asdict
from typing import Any

from ..api.solution import Solution
from ..base.units import MU0
from ..materials.operating import OperatingPoint
from .report import Report, table, vector


def add_applied(report: Report, applied: Any) -> None:
    """Add the (d,) applied field in A/m, if there is one."""
    if applied is not None:
        report.data["applied"] = applied
        report.add("Applied", f"{vector(applied)} A/m, or {vector([MU0 * x for x in applied])} T")


def add_materials(report: Report, solution: Solution) -> None:
    """Add what the materials and the applied field bring to a `solution`, if it has any."""
    add_applied(report, solution.info.get("applied"))
    if equilibrium := solution.info.get("equilibrium"):
        report.data["equilibrium"] = equilibrium
        steps = equilibrium["newton_steps"]
        newton = f" in {steps} Newton step(s)" if steps else ""
        report.add("Equilibrium", f"{equilibrium['iterations']} iteration(s){newton}")
    points = solution.operating_points
    if not points:
        return
    report.data["operating_points"] = operating_points(points)
    header = ["in", "H (A/m)", "B (T)", "permeance coefficient", "demagnetized", "saturated"]
    rows: list[list[Any]] = [
        [
            label,
            point.H,
            point.B,
            "" if point.permeance_coefficient is None else f"{point.permeance_coefficient:.4g}",
            _percent(point.demagnetized),
            _percent(point.saturated),
        ]
        for label, point in points.items()
    ]
    used = [k for k in range(len(header)) if any(row[k] != "" for row in rows)]
    cells = [[row[k] for k in used] for row in rows]
    report.add("Operating", *table([header[k] for k in used], cells))


def operating_points(points: dict[str, OperatingPoint]) -> list[dict[str, Any]]:
    """The JSON of a solution's operating `points`."""
    return [{"name": label, **asdict(point)} for label, point in points.items()]


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.3g} %"
