"""What the drivers share. They run in different environments, so this needs only NumPy."""

import json
import resource
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

Field = Callable[[np.ndarray], np.ndarray]


def load() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, tetrahedra and M of the case named on the command line."""
    case = np.load(sys.argv[1])
    return case["points"], case["tets"].astype(np.int64), case["M"]


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    parts = np.array_split(cells, 1 + len(cells) // 50_000)
    return np.concatenate([np.linalg.det(points[p[:, 1:]] - points[p[:, :1]]) / 6 for p in parts])


def node_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    quarters = np.abs(signed_volumes(points, cells)) / 4
    return sum(np.bincount(nodes, quarters, len(points)) for nodes in cells.T)


def evaluation_seconds(field: Field, M: np.ndarray, count: int = 400) -> float:
    """The median time of `field` over up to 10 s, each time for M under a new random rotation."""
    rng, times = np.random.default_rng(0), []
    while len(times) < count and (sum(times) < 10 or len(times) < 3):
        turned = np.einsum("ij,jk->ik", M, np.linalg.qr(rng.normal(size=(3, 3)))[0], order="C")
        start = time.perf_counter()
        field(turned)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def report_answer(name: str, value: float, unknowns: int, seconds: float) -> None:
    """Print one JSON line, for a run from a shape to the `value` of the result with this `name`."""
    result = {name: value, "unknowns": unknowns, "seconds": seconds, "peak_mb": peak_mb()}
    print(json.dumps(result))


def report(package: str, setup: float, evaluation: float, H: np.ndarray, **more: Any) -> None:
    """Print one JSON line. `setup` runs from arrays in memory to the first field, `H`."""
    peak = peak_mb()
    points, cells, M = load()
    result = {
        "version": version(package),
        "nodes": len(points),
        "setup": setup,
        "evaluation": evaluation,
        "peak_mb": peak,
        "energy": -float(np.einsum("i,ij,ij", node_volumes(points, cells), M, H)) / 2,
    }
    print(json.dumps(result | more))
