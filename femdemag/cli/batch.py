"""`femdemag batch`."""

import itertools
from argparse import Namespace
from dataclasses import replace
from functools import partial

from ..api.solution import Solution
from ..studies.batch.job import Job, columns
from ..studies.batch.run import run_batch
from ..viz.figure import PICTURE_EXTENSIONS
from . import force
from .checks import assemblies_of, swept_options
from .curves import plot_rows
from .files import check_outputs
from .m_options import MagnetizationOptions
from .magnetization import Magnetizer
from .parts import paths_of
from .probes import checked_points
from .report import Report, per_length, table
from .settings import job_of, warn_if_inaccurate

SOME_JOBS_FAILED = 1


def run(args: Namespace) -> Report:
    keys = ("probe", "force_on", "force_on_body", "about", "no_estimate")
    measure = partial(_measure, Namespace(**{key: getattr(args, key) for key in keys}))
    jobs: list[Job] = []
    inputs = paths_of(args)
    for files, (labels, options) in itertools.product(assemblies_of(args), swept_options(args)):
        M = Magnetizer(MagnetizationOptions.from_arguments(options))
        M.check_materials()
        inputs += M.options.inputs
        job = job_of(options, files, M)
        labelled = replace(job, labels={"file": " ".join(files), **labels}, measure=measure)
        # What a script's commands read cannot be known.
        jobs.append(replace(labelled, reuse=not args.allow_shell))
    outputs = [("-o", args.output, [".csv"]), ("--plot", args.plot, PICTURE_EXTENSIONS)]
    check_outputs(outputs, inputs)
    batch = run_batch(
        jobs, args.output, workers=args.workers, scheduler=args.scheduler, threads=args.threads
    )

    report = Report({"rows": batch.rows, "reused": batch.reused, "failed": batch.failed})
    names = [*jobs[0].labels, "status", "nodes", "length unit"]
    forces = [key for key in batch.rows[0] if " force " in key]
    energies = [key for key in batch.rows[0] if key.startswith("energy")]
    names += forces if forces and M.options.materials else energies + forces
    rows = [["" if row.get(key) is None else row[key] for key in names] for row in batch.rows]
    report.add("Results", *table(names, rows))
    solved = len(jobs) - batch.reused - batch.failed
    report.add("Jobs", f"{solved} solved, {batch.reused} reused, {batch.failed} failed")
    report.wrote(args.output)
    if args.plot and plot_rows(args.plot, batch.rows, list(jobs[0].labels)):
        report.wrote(args.plot)
    report.status = SOME_JOBS_FAILED if batch.failed else 0
    return report


def _measure(args: Namespace, solution: Solution) -> dict[str, object]:
    """The columns of the probes and the forces."""
    if not args.no_estimate:
        warn_if_inaccurate(solution)
    magnet = solution.magnet
    row: dict[str, object] = {}
    for k, point in enumerate(checked_points(args.probe or [], magnet, "--probe"), 1):
        row |= columns(f"probe {k} H", solution.field_at(point), "A/m")
        row |= columns(f"probe {k} B", solution.flux_density_at(point), "T")
        if not args.no_estimate:
            row[f"probe {k} H error (A/m)"] = float(solution.field_error_at(point))
    for label, part in force.chosen_parts(args, magnet):
        torque = solution.torque(**part, about=args.about)
        row |= columns(f"{label} force ", solution.force(**part), per_length("N", magnet.dim))
        row |= columns(f"{label} torque ", torque, per_length("N m", magnet.dim))
        if not args.no_estimate:
            row[f"{label} force error ({per_length('N', magnet.dim)})"] = solution.force_error(
                **part
            )
    return row
