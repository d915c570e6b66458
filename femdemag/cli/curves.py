"""`femdemag batch --plot`: choose what to draw from the rows, and against what."""

import re
from typing import Any

import numpy as np

from ..base.errors import warn
from ..base.units import MU0
from ..viz.curves import Curve, Panel, plot_curves

Row = dict[str, Any]

_NUMBER = re.compile(r"((?<![\w.])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_NEGLIGIBLE = 0.02  # of the largest component: smaller ones vanish by symmetry, or look so
_MOST_PANELS = 6
_UNITS = {"temperature": "°C", "applied": "A/m"}


def plot_rows(path: str, rows: list[Row], labels: list[str]) -> bool:
    """Draw the forces, else the probes, else the energy against one of the `labels`.

    That is the one with the most values. The others tell the curves apart. False if no job has
    a result.
    """
    solved = [row for row in rows if row["status"] == "ok"]
    if not solved:
        warn(f"No job has a result, so {path} was not drawn.")
        return False
    values = {name: list(dict.fromkeys(row[name] for row in rows)) for name in labels}
    swept = max(reversed(labels), key=lambda name: len(values[name]))
    others = [name for name in labels if name != swept and len(values[name]) > 1]
    title, places = abscissa(swept, values[swept], solved[0]["length unit"].split()[0])
    groups: dict[str, list[Row]] = {}
    for row in solved:
        groups.setdefault(", ".join(f"{name} {row[name]}" for name in others), []).append(row)
    results = _results(list(solved[0]))
    if len(results) > _MOST_PANELS:
        warn(f"{path} shows only the first {_MOST_PANELS} of {len(results)} results.")
    panels = []
    for heading, columns, error, factor in results[:_MOST_PANELS]:
        sizes = {name: np.nanmax(np.abs(_numbers(solved, key))) for name, key in columns.items()}
        shown = [name for name in columns if sizes[name] >= _NEGLIGIBLE * max(sizes.values())]
        curves = [
            Curve(
                ", ".join(filter(None, [name, group])),
                [places[row[swept]] for row in members],
                _numbers(members, columns[name]),
                factor * _numbers(members, error),
            )
            for group, members in groups.items()
            for name in shown
        ]
        panels.append(Panel(heading, curves))
    plot_curves(path, title, panels)
    return True


def abscissa(name: str, texts: list[str], unit: str) -> tuple[str, dict[str, Any]]:
    """The title of the axis for the swept option `name`, and the place of each of its values.

    Values that differ in just one number stand at that number, and others side by side.
    """
    pieces = [_NUMBER.split(text) for text in texts]  # numbers at the odd places
    varying = [k for k, own in enumerate(zip(*pieces, strict=False)) if len(set(own)) > 1]
    alike = len({len(own) for own in pieces}) == 1
    if name == "file" or not alike or len(varying) != 1 or varying[0] % 2 == 0:
        return name, {text: text for text in texts}
    k = varying[0]
    places = {text: float(own[k]) for text, own in zip(texts, pieces, strict=True)}
    before = "".join(pieces[0][:k])
    after = "".join(pieces[0][k + 1 :])
    stated = re.search(r"[^\W\d][\w/]*$", pieces[0][-1])
    part, _, numbers = before.rpartition("=")
    if name in ("move", "applied"):
        words = f"{name} {part}".strip()
        own = stated[0] if stated else _UNITS.get(name, unit)
        return f"{words} along {'xyz'[numbers.count(',')]} ({own})", places
    if name == "rotate" and (numbers.count(":") == 1 or (":" not in numbers and not after)):
        return " ".join(filter(None, ["rotate", part, "about", numbers[:-1], "(degrees)"])), places
    if not before and not after:
        return f"{name} ({_UNITS[name]})" if name in _UNITS else name, places
    return f"{name} {before}…{after}", places


def _results(keys: list[str]) -> list[tuple[str, dict[str, str], str, float]]:
    """For each panel: its heading, its columns by name, that of its error, and a factor on that."""
    forces: list[tuple[str, dict[str, str], str, float]] = []
    probes: list[tuple[str, dict[str, str], str, float]] = []
    for key in keys:
        if found := re.fullmatch(r"(.*) force x \((.*)\)", key):
            part, unit = found.groups()
            columns = {f"F{axis}": f"{part} force {axis} ({unit})" for axis in "xyz"}
            columns = {name: own for name, own in columns.items() if own in keys}
            forces.append((f"force on {part} ({unit})", columns, f"{part} force error ({unit})", 1))
        elif found := re.fullmatch(r"(probe \d+) Bx \(T\)", key):
            columns = {f"B{axis}": f"{found[1]} B{axis} (T)" for axis in "xyz"}
            columns = {name: own for name, own in columns.items() if own in keys}
            probes.append((f"B at {found[1]} (T)", columns, f"{found[1]} H error (A/m)", MU0))
    energy = next(key for key in keys if key.startswith("energy ("))
    return forces or probes or [(energy, {"": energy}, energy.replace(" (", " error ("), 1)]


def _numbers(rows: list[Row], key: str) -> np.ndarray:
    """(k,) a column, with NaN where a row has no value."""
    return np.array([row.get(key) for row in rows], float)
