"""`femdemag compile`."""

import time
from argparse import Namespace

from ..base.ahead import in_processes
from ..base.children import CrashError
from ..base.compilation import thread_count
from ..base.errors import FemdemagError
from ..base.timing import announce
from ..studies.exercises import everything
from .report import Report


def run(args: Namespace) -> Report:
    start = time.perf_counter()
    count = thread_count(args.threads)
    with in_processes(everything(), count) as jobs:
        for number, job in enumerate(jobs, 1):
            with announce(f"Compiling kernels, group {number} of {len(jobs)}"):
                try:
                    job.result()
                except CrashError as error:
                    raise FemdemagError(
                        f"Compiling failed ({error}). If memory ran out, give fewer --threads."
                    ) from None
    seconds = time.perf_counter() - start
    report = Report({"seconds": seconds, "threads": count})
    report.add("Compiled", f"the kernels for this CPU are cached, after {seconds:.0f} s")
    return report
