"""The paper's first experiment: the regularized solution beside the volume integral, in 2D.

M = (sin 2πx, -cos 2πy) / 2π on the square [-1, 1]², with R = 10 and T = 0.18 R.
"""

import numpy as np
from _figures import parser, save
from _paper import grid
from matplotlib.figure import Figure
from scipy.signal import fftconvolve

import femdemag as fd


def charge(x: np.ndarray) -> np.ndarray:
    inside = np.abs(x).max(axis=-1) < 1
    return -(np.cos(2 * np.pi * x[..., 0]) + np.sin(2 * np.pi * x[..., 1])) * inside


def volume_integral(count: int, finer: int = 8) -> np.ndarray:
    """∫ G F at the corners of count² squares, by the midpoint rule on a `finer` grid."""
    cells = count * finer
    size = 2 / cells
    F = charge(grid(-1 + size * (np.arange(cells) + 0.5)))
    distances = np.linalg.norm(grid(size * (np.arange(-cells, cells) + 0.5)), axis=-1)
    return size**2 * fftconvolve(-np.log(distances) / (2 * np.pi), F, "valid")[::finer, ::finer]


def main() -> None:
    options = parser(__doc__).parse_args()
    count = 20 if options.coarse else 100
    points, exact = grid(np.linspace(-1, 1, count + 1)), volume_integral(count)
    published = fd.solve_regularized(charge, R=10, T=1.8, mesh_size=2 / count)(points)
    with_tail = fd.solve_regularized(charge, R=2, T=1 / 8, mesh_size=2 / count, tail=True)(points)
    for name, v in (("as published, R = 10", published), ("with tail, R = 2", with_tail)):
        print(f"{name}: relative error {np.linalg.norm(v - exact) / np.linalg.norm(exact):.2e}")

    panels = {
        "volume integral": exact,
        "as published, R = 10": published,
        "error with tail, R = 2": with_tail - exact,
        "error as published, R = 10": published - exact,
    }
    figure = Figure(figsize=(8.8, 6.4), layout="compressed")
    for axes, (title, v) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        levels = np.linspace(-1, 1, 21) * np.abs(v if "error" in title else exact).max() * 1.1
        image = axes.contourf(points[..., 0], points[..., 1], v, levels, cmap="RdBu_r")
        figure.colorbar(image, format="%.1e", ticks=levels[::5])
        axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
        axes.locator_params(nbins=4)
    save(figure, options.out / "paper_qualitative.png")


if __name__ == "__main__":
    main()
