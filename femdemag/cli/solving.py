"""What `femdemag solve` does once it has the magnet."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from ..api.magnet import Magnet
from ..api.solution import Solution
from ..base.errors import InputError
from ..base.timing import timed
from ..io.tables import Table
from ..studies.batch.job import Job
from . import force, probes
from .magnetization import Magnetizer
from .material_report import add_materials
from .parts import files_of
from .report import Report, about_magnet, per_length, vector
from .settings import job_of, warn_if_inaccurate
from .terminal import unreported


def solve_and_report(
    args: Namespace, magnet: Magnet, M: Magnetizer, tables: list[Table], seconds: dict[str, float]
) -> Report:
    """Solve, and write the outputs. `tables` hold probes, and `seconds` the time of each step."""
    job = job_of(args, files_of(args), M)
    probes.checked_applied(args, magnet)
    points = probes.gather(args, tables, magnet)
    parts = force.chosen_parts(args, magnet)
    if args.plot_plane and magnet.dim == 2:
        raise InputError("A 2D magnet is drawn in its own plane. Leave out --plot-plane.")
    with timed(seconds, "solve"):
        solution = _solve(replace(job, probes=points), magnet, args.threads)
    with timed(seconds, "estimate"):
        error = solution.energy_error if job.estimate else None
    if job.estimate:
        warn_if_inaccurate(solution)

    report = about_magnet(solution.magnet, files_of(args), solution.order)
    M.report_on(solution.magnet, report)
    add_method(report, solution.info, magnet.unit)
    _add_energy(report, solution, error)
    add_materials(report, solution)
    with timed(seconds, "output"):
        force.add_forces(report, solution, parts, args.about, job.estimate)
        probes.add_probes(report, solution, points, args.probe_output, job.estimate)
        if args.output:
            solution.save(args.output)
            report.wrote(args.output)
        if args.grid:
            probes.save_grid(solution, args.grid, args.grid_output)
            report.wrote(args.grid_output)
        if args.plot:  # last, so that a machine that cannot draw still gets the other files
            normal, at = args.plot_plane or (None, None)
            solution.plot(args.plot, normal=normal, at=at)
            report.wrote(args.plot)
    _add_times(report, solution, seconds)
    return report


def add_method(report: Report, info: dict, unit: str) -> None:
    """Add the method and its parameters, from a solver's `info`."""
    report.data |= {key: info[key] for key in ("method", "order", "parameters", "threads")}
    report.data["solver_tolerance"] = info["tolerance"]
    words = [info["method"], f"order {info['order']}"]
    for name, value in info["parameters"].items():
        if name == "R":
            words.append(f"R = {vector(value, 4)} {unit}")
        elif name == "T":
            words.append(f"T = {value:.4g} {unit}^2")
        elif name == "tail" and not value:
            words.append("no tail")
        elif name == "exponential" and value != "sine":
            words.append(f"{value} exponential")
        elif name == "air_nodes" and value:
            words.append(f"{value} air nodes")
    report.add("Method", ", ".join(words))
    report.data["form"] = info["form"]
    if info["form"] != "standard":
        report.add("Form", f"{info['form']}, for flat or slim cells")


def _solve(job: Job, magnet: Magnet, threads: int | None) -> Solution:
    """Solve. If the mesh is refined, only the last one draws warnings about M."""
    if job.energy_tolerance is None:
        return job.solve(magnet, threads)

    def provisional(magnet: Magnet) -> object:
        with unreported():
            return job.M(magnet)

    solution = replace(job, M=provisional).solve(magnet, threads)
    job.M(solution.magnet)
    return solution


def _add_energy(report: Report, solution: Solution, error: float | None) -> None:
    energy = solution.energy
    unit = per_length("J", solution.magnet.dim)
    report.data |= {"energy": energy, "energy_error": error, "mean_H": solution.mean_H}
    if refinement := solution.info.get("refinement"):
        report.data["refinement"] = refinement
        outcome = "tolerance met" if refinement["met"] else "tolerance NOT met"
        nodes = ", ".join(str(step["nodes"]) for step in refinement["steps"])
        report.add("Refinement", f"{outcome}, on meshes of {nodes} nodes")
    text = f"{energy + 0.0:.6g} {unit}"
    if error is not None:
        share = f" ({100 * error / abs(energy):.2g} %)" if energy else ""
        text += f", estimated error {error:.2g} {unit}{share}"
    report.add("Energy", text)
    report.add("Mean H", f"{vector(solution.mean_H)} A/m")


def _add_times(report: Report, solution: Solution, seconds: dict[str, float]) -> None:
    stages = {key: solution.info[key] for key in ("setup_seconds", "evaluation_seconds")}
    report.data |= {"seconds": seconds, **stages}
    spent = [f"{name} {value:.2f} s" for name, value in seconds.items() if value >= 0.005]
    report.add("Time", f"{', '.join(spent)}; {solution.info['threads']} thread(s)")
    for title, times in zip(("  set-up", "  evaluation"), stages.values(), strict=True):
        words = [f"{name} {np.round(1e3 * t, int(t < 0.01)):g} ms" for name, t in times.items()]
        report.add(title, *(", ".join(words[k : k + 3]) for k in range(0, len(words), 3)))
