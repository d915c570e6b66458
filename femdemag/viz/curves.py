"""Results with error bars against a swept value."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.timing import announce
from ..base.types import FloatArray
from ..io.atomic import atomic_write
from ..io.source import PathLike

_LOGARITHMIC = 100  # positive values that span this factor, as permeabilities do


class Curve(NamedTuple):
    """(k,) values `y` with their errors, or NaN, at the numbers or the names `x`."""

    label: str
    x: Sequence[float] | Sequence[str]
    y: FloatArray
    errors: FloatArray


class Panel(NamedTuple):
    """Curves that share the axis with this `title`."""

    title: str
    curves: list[Curve]


def plot_curves(path: PathLike, title: str, panels: list[Panel]) -> Any:
    """Draw `panels` above each other, over an axis with this `title`, and return the figure."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Names come from files and options, so a $ in them is no formula.
    with announce("Drawing the picture"), rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(6.4, 1.4 + 2.6 * len(panels)), layout="constrained")
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, panel in zip(column, panels, strict=True):
            _draw(axes, panel)
        column[-1].set_xlabel(title)
        with atomic_write(path) as draft:
            figure.savefig(draft, dpi=130)
    return figure


def _draw(axes: Any, panel: Panel) -> None:
    from matplotlib.ticker import FormatStrFormatter, NullFormatter

    places = np.concatenate([curve.x for curve in panel.curves])
    named = places.dtype.kind == "U"
    for label, x, y, errors in panel.curves:
        order = np.arange(len(x)) if named else np.argsort(x)
        style = "o" if named else "o-"  # nothing lies between names
        along = np.asarray(x)[order]
        bars = None if np.isnan(errors).all() else errors[order]
        axes.errorbar(along, y[order], bars, fmt=style, markersize=4, capsize=3, label=label)
    if named:
        axes.margins(x=0.15)
        axes.tick_params("x", labelrotation=20 * (sum(map(len, set(places))) > 50))
    elif places.min() > 0 and places.max() >= _LOGARITHMIC * places.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel(panel.title)
    axes.grid(alpha=0.3)
    if any(curve.label for curve in panel.curves):
        axes.legend()
