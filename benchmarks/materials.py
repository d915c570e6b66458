"""Steel: the time to an accurate field beside magpylib-material-response, and a solve's cost.

Each contestant goes from shapes to the field at the probes of four problems, on ever finer meshes.
The time to a goal is that of the quickest run from which on all its finer ones are within it.
Writes materials.md and materials.json. The peer takes part once `--install-peer` has installed it.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from drivers.steel import PROBLEMS
from harness import hardware, measure, table

GOALS = (1e-2, 1e-3)
PEER = "magpylib-material-response"
OUR_CELLS = ("2", "3", "5", "7", "10", "14", "20")
PEER_CELLS = ("1", "2", "3", "4", "6", "8", "12", "16", "24", "32", "48")
_GROWTH = 3  # of the time from one mesh to the next, at least
Runs = list[dict[str, Any]]


def refine(
    driver: str, problem: str, steps: Sequence[str], args: argparse.Namespace, *more: str,
    python: str = sys.executable,
) -> Runs:  # fmt: skip
    runs: Runs = []
    for cells in steps:
        run = measure(
            driver, problem, args.threads, cells, *more, python=python, timeout=2 * args.longest
        )
        if "failed" in run:
            break
        runs.append(run | {"cells": cells})
        if run["error"] < GOALS[-1] * 0.8 or _GROWTH * run["seconds"] > args.longest:
            break
    return runs


def time_to(goal: float, series: list[Runs]) -> str:
    """The seconds in the best of the `series`, or else the least error and its time."""
    within = [
        run["seconds"]
        for runs in series
        for k, run in enumerate(runs)
        if all(finer["error"] <= goal for finer in runs[k:])
    ]
    if within:
        return f"{min(within):.2g} s"
    best = min((runs[-1] for runs in series if runs), key=lambda run: run["error"])
    return f"{100 * best['error']:.2g} % after {best['seconds']:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--longest", type=float, default=30, help="seconds for one run")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    parser.add_argument("--install-peer", action="store_true")
    args = parser.parse_args()
    python = args.out / "peers" / PEER / "bin" / "python"
    if args.install_peer:
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", PEER], check=True)

    results: dict[str, dict[str, list[Runs]]] = {}
    rows = []
    for problem in PROBLEMS:
        ours = [refine("steel_femdemag.py", problem, s, args) for s in (OUR_CELLS, ["default"])]
        results[problem] = {"femdemag": ours}
        if python.exists():
            results[problem][PEER] = [
                refine(
                    "steel_material_response.py",
                    problem,
                    PEER_CELLS,
                    args,
                    rule,
                    python=str(python),
                )
                for rule in ("point", "newell")
            ]
        for name, series in results[problem].items():
            rows.append([problem, name, *(time_to(goal, series) for goal in GOALS)])
            print(*rows[-1], flush=True)
    cost = measure("steel_cost.py", "100000", args.threads)
    text = "\n\n".join(
        [
            hardware(args.threads),
            table(["Problem", "Solver", *(f"To {100 * goal:g} %" for goal in GOALS)], rows),
            table(list(cost), [[f"{value:.6g}" for value in cost.values()]]),
        ]
    )
    print(text)
    (args.out / "materials.md").write_text(text + "\n", encoding="utf-8")
    (args.out / "materials.json").write_text(json.dumps(results | {"cost": cost}, indent=1))


if __name__ == "__main__":
    main()
