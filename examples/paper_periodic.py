"""The paper's periodic magnet, u = cos 2πx + sin 2πy: the error falls exponentially with R."""

from collections import defaultdict

import numpy as np
from _figures import parser, save
from _paper import plot_errors, print_row, square_distance
from matplotlib.figure import Figure

import femdemag as fd


def exact(x: np.ndarray) -> np.ndarray:
    return np.cos(2 * np.pi * x[..., 0]) + np.sin(2 * np.pi * x[..., 1])


def charge(x: np.ndarray) -> np.ndarray:
    return 4 * np.pi**2 * exact(x)


def main() -> None:
    options = parser(__doc__).parse_args()
    radii, size = ([2, 3], 0.05) if options.coarse else ([1, 2, 3, 4, 5, 6], 0.02)
    errors: dict[str, list[float]] = defaultdict(list)
    for R in radii:
        for name, T in (("truncated", None), ("as published, T = 0.18 R", 0.18 * R)):
            errors[name].append(
                square_distance(fd.solve_regularized(charge, R, T, size), exact, size)
            )
        print_row(R, errors)

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    plot_errors(axes, radii, errors)
    axes.set(ylabel="L² error on [−½, ½]²", title="Infinite periodic magnet")
    axes.legend()
    save(figure, options.out / "paper_periodic.png")


if __name__ == "__main__":
    main()
