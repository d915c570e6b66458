"""`femdemag info`."""

import itertools
import math
from argparse import Namespace

import numpy as np

from ..api.magnet import Magnet
from ..base.types import FloatArray, IndexArray
from ..mesh import topology
from .files import reader_of
from .parts import files_of
from .report import Report, about_magnet, bounding_box, table, vector


def run(args: Namespace) -> Report:
    magnet = reader_of(args, files_of(args))()
    report = describe(magnet, files_of(args))
    arrays = [
        {"name": name, "on": place, "components": math.prod(values.shape[1:])}
        for place, data in (("nodes", magnet.point_data), ("cells", magnet.cell_data))
        for name, values in data.items()
    ]
    report.data["arrays"] = arrays
    rows = [list(array.values()) for array in arrays]
    report.add("Arrays", *(table(["name", "on", "components"], rows) if rows else ["none"]))
    return report


def describe(magnet: Magnet, files: list[str]) -> Report:
    """A report on the extent, cells, regions and bodies of a magnet."""
    report = about_magnet(magnet, files)
    unit = magnet.unit
    low, high = bounding_box(magnet)
    quality, shortest, longest = _cell_shapes(magnet)
    worst = quality.min()
    median = np.median(quality)
    report.data |= {
        "extent": {"min": low, "max": high},
        "edge_length": {"min": shortest, "max": longest},
        "quality": {"min": worst, "median": median},
    }
    report.add("Extent", f"{vector(low)} to {vector(high)} {unit}")
    report.add("Edges", f"{shortest:.3g} to {longest:.3g} {unit}")
    report.add("Cell quality", f"worst {worst:.3g}, median {median:.3g} (1 is regular, 0 flat)")

    measure = f"{'volume' if magnet.dim == 3 else 'area'} (m^{magnet.dim})"
    regions = []
    rows = []
    for number, cells, volume, _ in _sums(magnet, magnet.regions):
        names = [name for name, named in magnet.region_names.items() if named == number]
        regions.append({"region": number, "names": names, "cells": cells, "volume": volume})
        rows.append((number, ", ".join(names), cells, volume))
    report.add("Regions", *table(["number", "name", "cells", measure], rows))
    if groups := magnet.region_groups:
        report.add(
            "Groups", *(f"{name}: {', '.join(map(str, span))}" for name, span in groups.items())
        )
        report.data["groups"] = groups
    bodies = _sums(magnet, magnet.bodies)
    header = ["number", "cells", measure, f"centroid ({unit})"]
    digits = 3 - math.floor(math.log10((high - low).max()))  # finer digits are the mesh's noise
    shown = [(*body[:3], vector(np.round(body[3], digits))) for body in bodies]
    report.add("Bodies", *table(header, shown))
    keys = ("body", "cells", "volume", "centroid")
    report.data |= {"regions": regions, "bodies": [dict(zip(keys, b, strict=True)) for b in bodies]}
    return report


def _sums(magnet: Magnet, labels: IndexArray) -> list[tuple[int, int, float, list[float]]]:
    """For each label: itself, its cell count, its volume and its centroid."""
    numbers, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    weights = magnet.cell_volumes
    volumes = np.bincount(index, weights)
    moments = [np.bincount(index, weights * x[magnet.cells].mean(axis=1)) for x in magnet.points.T]
    columns = (numbers, counts, volumes, (np.array(moments) / volumes).T)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _cell_shapes(magnet: Magnet) -> tuple[FloatArray, float, float]:
    """(m,) volumes over that of a regular cell of the same rms edge; shortest and longest edge."""
    pairs = list(itertools.combinations(magnet.cells.T, 2))
    total = np.zeros(len(magnet.cells))
    shortest = math.inf
    longest = 0.0
    for first, second in pairs:
        squares = ((magnet.points[first] - magnet.points[second]) ** 2).sum(axis=1)
        total += squares
        shortest = min(shortest, squares.min())
        longest = max(longest, squares.max())
    regular = math.sqrt(2) / 12 if magnet.dim == 3 else math.sqrt(3) / 4
    volumes = np.abs(topology.signed_volumes(magnet.points, magnet.cells))
    return (
        volumes / (regular * (total / len(pairs)) ** (magnet.dim / 2)),
        shortest**0.5,
        longest**0.5,
    )
