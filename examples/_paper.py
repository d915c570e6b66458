"""Exact solutions and error norms for the examples that reproduce the paper.

D. Arjmand, V. Martínez Calzada, "A hybrid boundary integral-PDE approach for the approximation of
the demagnetization potential in micromagnetics".
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

import femdemag as fd

Function = Callable[[np.ndarray], np.ndarray]  # of (..., d) points


def grid(axis: np.ndarray) -> np.ndarray:
    """(k, k, 2) points."""
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)


def square_norm(f: Function, mesh_size: float) -> float:
    """The L² norm on [-½, ½]², by the trapezoidal rule on the mesh's nodes."""
    axis = np.linspace(-0.5, 0.5, round(1 / mesh_size) + 1)
    return float(np.sqrt(np.trapezoid(np.trapezoid(f(grid(axis)) ** 2, axis), axis)))


def square_distance(f: Function, g: Function, mesh_size: float) -> float:
    return square_norm(lambda x: f(x) - g(x), mesh_size)


def dipolar(x: np.ndarray) -> np.ndarray:
    """M = z·(x, y, z), whose charge -4z adds up to zero in the unit ball."""
    return x * x[:, 2:]


def dipolar_potential(x: np.ndarray) -> np.ndarray:
    return x[:, 2] * (0.4 * np.sum(x**2, axis=1) - 1 / 3)


def potential_error(solution: fd.Solution, exact: Function) -> float:
    """The relative L² error of the potential, with each node weighted by its volume."""
    magnet = solution.magnet
    weights = np.bincount(magnet.cells.ravel(), np.repeat(magnet.cell_volumes, 4))
    u = exact(magnet.points)
    return float(np.sqrt(weights @ (solution.potential - u) ** 2 / (weights @ u**2)))


def print_row(R: float, errors: Mapping[str, list[float]]) -> None:
    cells = [f"{name}: {values[-1]:.2e}" for name, values in errors.items()]
    print(f"R = {R:<4g}", " | ".join(cells), flush=True)


def plot_errors(axes: Axes, radii: Sequence[float], errors: Mapping[str, list[float]]) -> None:
    # Open markers of different shapes keep curves visible that coincide.
    for (name, values), marker in zip(errors.items(), "os^vD", strict=False):
        axes.semilogy(radii, values, marker=marker, fillstyle="none", markersize=8, label=name)
    axes.set_xlabel("half-width R of the box")
    axes.grid(alpha=0.3)


def logarithmic_R(axes: Axes, ticks: Sequence[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{R:g}" for R in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
