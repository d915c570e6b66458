"""`solver.field` against that of an earlier commit, in turns, so that drift cancels."""

import argparse
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from cases import CASES, DEFAULT_CASES
from harness import HERE, ROOT, case_file, source_of, table


def turns(case: Path, sources: list[Path], count: int) -> np.ndarray:
    """(count, sources, 2) the seconds of `field`, and those of `fields` for each of 16."""
    command = [sys.executable, HERE / "drivers" / "serve_femdemag.py", case]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with ExitStack() as stack:
        servers = [
            stack.enter_context(
                subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(source)}, **pipes)
            )
            for source in sources
        ]

        def seconds(server: subprocess.Popen) -> list[float]:
            server.stdin.write(b"\n")
            return [float(word) for word in server.stdout.readline().split()]

        return np.array([[seconds(server) for server in servers] for _ in range(count + 1)])[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=DEFAULT_CASES)
    parser.add_argument("--turns", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    args = parser.parse_args()
    rows = []
    for case in args.cases:
        sources = [ROOT, source_of(args.commit, args.out)]
        (now, then), (together, _) = 1e3 * turns(case_file(case, args.out), sources, args.turns).T
        columns = now, then, now / then, together / now
        rows.append([case, *(f"{np.median(x):.3g}" for x in columns)])
    print(table(["Case", "Now (ms)", f"{args.commit} (ms)", "Ratio", "fields over field"], rows))


if __name__ == "__main__":
    main()
