"""The paper's bump, F = ∂η/∂x + ∂η/∂y with η = exp(1/(r - 1)): its transform and its convergence.

The transform vanishes on a line through the origin, not on a disc, so the error of the published
method falls like 1/R². It only seems faster when measured against the solution in the largest box.
"""

from collections import defaultdict

import numpy as np
from _figures import parser, save
from _paper import grid, logarithmic_R, plot_errors, print_row, square_distance, square_norm
from matplotlib.figure import Figure
from scipy.integrate import fixed_quad
from scipy.special import j0

import femdemag as fd

OMEGA = np.sqrt(2) / 8  # the paper takes the transform to be zero below this wave number


def eta(r: np.ndarray) -> np.ndarray:
    return np.exp(1 / np.minimum(r - 1, -1e-3))


def charge(x: np.ndarray) -> np.ndarray:
    r = np.linalg.norm(x, axis=-1)
    return -eta(r) * x.sum(axis=-1) / np.maximum(r * (r - 1) ** 2, 1e-300)


def exact(x: np.ndarray) -> np.ndarray:
    """-(x + y)/r² ∫ η(s) s ds up to r, with s = r t."""
    r = np.linalg.norm(x, axis=-1, keepdims=True)
    return -x.sum(axis=-1) * fixed_quad(lambda t: eta(r * t) * t, 0, 1, n=60)[0]


def transform(omega: np.ndarray) -> np.ndarray:
    """|∫ F exp(-iω·x) dx|, from the Hankel transform of η."""
    k = np.linalg.norm(omega, axis=-1, keepdims=True)
    hankel = fixed_quad(lambda s: eta(s) * j0(k * s) * s, 0, 1, n=60)[0]
    return np.abs(2 * np.pi * omega.sum(axis=-1) * hankel)


def transform_figure() -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    omega = grid(np.linspace(-12, 12, 161))
    figure.colorbar(left.contourf(omega[..., 0], omega[..., 1], transform(omega), 14))
    left.set(xlabel="ω₁", ylabel="ω₂", aspect="equal", title="Modulus of the transform of F")
    along = np.linspace(-1, 1, 201)
    right.plot(along, transform(np.outer(along, [1, 1]) / np.sqrt(2)))
    right.axvspan(-OMEGA, OMEGA, color="gray", alpha=0.3, label="|ω| ≤ ω₀, taken to be zero")
    right.set(xlabel="ω along the diagonal", ylim=(0, None), title="Near the origin")
    right.locator_params(axis="x", nbins=4)
    right.legend()
    return figure


def main() -> None:
    options = parser(__doc__).parse_args()
    save(transform_figure(), options.out / "paper_bump_transform.png")

    radii, size = ([2, 3, 4], 0.1) if options.coarse else ([2, 3, 4, 6, 8, 11, 13, 15], 0.025)
    errors: dict[str, list[float]] = defaultdict(list)
    norm, published = square_norm(exact, size), []
    for R in radii:
        published.append(fd.solve_regularized(charge, R, R / OMEGA, size))
        solutions = {
            "truncated": fd.solve_regularized(charge, R, None, size),
            "as published, T = R/ω₀": published[-1],
            "with tail": fd.solve_regularized(charge, R, (R - 1) ** 2 / 8, size, tail=True),
        }
        for name, v in solutions.items():
            errors[name].append(square_distance(v, exact, size) / norm)
        print_row(R, errors)
    apparent = [square_distance(v, published[-1], size) / norm for v in published[:-1]]

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_errors(left, radii, errors)
    left.plot(
        radii,
        2 * errors["truncated"][0] * (radii[0] / np.array(radii)) ** 2,
        "k:",
        label="slope −2",
    )
    logarithmic_R(left, [*radii[:5], radii[-1]])
    left.set(ylabel="relative L² error on [−½, ½]²", title="Against the exact solution")
    left.legend()
    plot_errors(right, radii[:-1], {"as published": apparent})
    right.lines[0].set(color="C1", marker="s")
    right.set_title(f"As published, against its own R = {radii[-1]}")
    save(figure, options.out / "paper_bump_convergence.png")


if __name__ == "__main__":
    main()
