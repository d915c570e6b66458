"""B-H tables of soft materials, as vendors publish them."""

import itertools
import re

import numpy as np

from ..base.errors import FileError, warn
from ..base.types import FloatArray
from ..base.units import MU0
from .bh_labels import FIELD_UNITS, FLUX_UNITS, Label, read_label, units_in
from .source import PathLike
from .tables import Table, read_table

Column = tuple[int, Label]

_HEADER = "Put a header such as H (A/m),B (T) above the numbers, in the order of the columns."
_UNIT_NAMES = f"H in {', '.join(FIELD_UNITS)} and B in {', '.join(FLUX_UNITS)}"
_SATURATION = 0.2, 2.6  # T: from soft ferrites to beyond cobalt iron
_ROUNDING = 0.02  # of B: as much as a printed table may fall short of the slope µ0


def read_bh_table(path: PathLike) -> tuple[FloatArray, FloatArray]:
    """(k,) H in A/m and (k,) B in T, both rising."""
    table = read_table(path)
    labels = _labels(table)
    if labels:
        pairs = [_chosen(table, labels)]
    elif table.width == 2:
        field = Label("", "H", "")
        flux = Label("", "B", "")
        pairs = [((0, field), (1, flux)), ((1, field), (0, flux))]
    else:
        raise FileError(f"{path} has {table.width} columns, and none is named H or B. {_HEADER}")
    columns = sorted(k for k, _ in pairs[0])
    while not any(re.match(r"[-+−.,]*\d", table.rows[-1][k]) for k in columns):
        table.rows.pop()  # a note below the table
        if not table.rows:
            raise FileError(f"{path} has no numbers below H and B. {_HEADER}")
    values = np.zeros((len(table.rows), table.width))
    values[:, columns] = table.numbers(columns)
    new = np.r_[True, np.diff(values, axis=0).any(axis=1)]  # a repeated row does no harm
    step = -1 if values[0, columns[0]] > values[-1, columns[0]] else 1
    lines = np.array(table.lines[: len(values)])[new][::step]
    values = values[new][::step]
    _check_rising(table, values, lines, pairs[0])
    if all(label.unit for _, label in pairs[0]):
        return _converted(values, *pairs[0])
    return _converted(values, *_only_reading(table, values, pairs))


def _labels(table: Table) -> list[Label]:
    """A label per column, from all rows of the header: names, symbols and units. Or none."""
    rows = []
    for cells in table.above:
        if all(read_label(cell).quantity for cell in cells[: table.width]):
            del cells[table.width :]  # the names of empty columns
        # A comment may have another delimiter than the numbers, and H in A/m holds spaces.
        line = " ".join(cells)
        splits = [re.split(mark, line) for mark in (r"\s*[,;\t|]\s*", r"\s+(?=[HBJ](?![a-z]))")]
        for row in (cells, *(split for split in splits if len(split) == table.width)):
            telling = [label for label in map(read_label, row) if label.quantity or label.unit]
            # One such cell may be in a title, as in "Hc (A/m),40".
            if len(row) <= table.width and len(telling) > (0 if row is table.header else 1):
                rows.append(row)
                break
    columns = itertools.zip_longest(*rows, [""] * table.width, fillvalue="")
    return [read_label(" ".join(column).strip()) for column in columns] if rows else []


def _chosen(table: Table, labels: list[Label]) -> tuple[Column, Column]:
    """The column of H, and that of B, or else of J or M."""
    found: dict[str, list[Column]] = {}
    for k, label in enumerate(labels):
        quantity = label.quantity
        if not quantity and label.unit in (*FIELD_UNITS, *FLUX_UNITS):
            quantity = "H" if label.unit in FIELD_UNITS else "B"
        found.setdefault(quantity, []).append((k, label._replace(quantity=quantity)))
        if not label.text and _continues(table, k):
            raise FileError(
                f"{table.path}: column {k + 1} has no name, and may be another curve. Keep one "
                "column of H and one of B, or name the others."
            )
    chosen = []
    for kinds in (("H", "mu0 H"), ("B", "J", "M")):
        columns = next((found[kind] for kind in kinds if kind in found), [])
        if not columns:
            held = ", ".join(repr(label.text) for label in labels)
            raise FileError(f"{table.path} has no column of {kinds[0]}, only {held}. {_HEADER}")
        if len(columns) > 1:
            held = ", ".join(repr(label.text) for _, label in columns)
            raise FileError(
                f"{table.path} has several columns of {kinds[0]}: {held}. Keep one curve: that "
                "for DC or the lowest frequency, at your temperature."
            )
        _check_unit(table, columns[0][1])
        chosen.append(columns[0])
    # A name that is not understood may mean J, M or the like.
    for k, label in chosen:
        name = re.sub(r"[(\[].*[)\]]", "", label.text).strip()
        if not labels[k].quantity and name and not units_in(name):
            warn(f"The column {label.text!r} of {table.path} was taken as {label.quantity}.")
    return chosen[0], chosen[1]


def _continues(table: Table, column: int) -> bool:
    """Whether a column holds numbers other than those of the rows."""
    cells = [row[column] for row in table.rows if row[column][:1].isdigit()]
    counts = all(cell.isdecimal() for cell in cells) and np.all(np.diff([*map(int, cells)]) == 1)
    return bool(cells) and not counts


def _check_unit(table: Table, label: Label) -> None:
    units = FIELD_UNITS if label.quantity in ("H", "M") else FLUX_UNITS
    # M in gauss stands for M and for 4πM, and the values do not tell the units of M or µ0 H.
    if label.unit not in units and (label.unit or label.quantity in ("M", "mu0 H")):
        raise FileError(
            f"{table.path}: {label.text!r} has no known unit of {label.quantity}. Give "
            f"{_UNIT_NAMES}, without a factor, as in H (A/m),B (T)."
        )


def _check_rising(
    table: Table, values: FloatArray, lines: np.ndarray, pair: tuple[Column, Column]
) -> None:
    (field, _), (flux, label) = pair
    steps = np.diff(values, axis=0)
    wrong = (steps[:, field] <= 0) | (steps[:, flux] < 0)
    if label.quantity == "B":  # J and M level off
        wrong |= steps[:, flux] == 0
    if (values < 0).any():
        line = lines[(values < 0).any(axis=1).argmax()]
        raise FileError(
            f"{table.path}, line {line}: a value is negative, as in a hysteresis loop or a "
            "magnet's demagnetization curve. Give the initial curve of a soft material, from zero."
        )
    if wrong.any():
        first, second = sorted(lines[wrong.argmax() :][:2])
        raise FileError(
            f"{table.path}, lines {first} and {second}: the table is not monotone. Give one "
            "initial curve, in which H and B rise together: hysteresis is not modelled."
        )


def _converted(values: FloatArray, field: Column, flux: Column) -> tuple[FloatArray, FloatArray]:
    H, B = (values[:, k] * label.factor for k, label in (field, flux))
    return H, B if flux[1].quantity == "B" else B + MU0 * H


def _only_reading(
    table: Table, values: FloatArray, pairs: list[tuple[Column, Column]]
) -> tuple[Column, Column]:
    """The columns in A/m and T where units are missing, if no other reading gives a material."""

    def choices(column: Column, units: dict[str, float]) -> list[Column]:
        k, label = column
        return [column] if label.unit else [(k, label._replace(unit=unit)) for unit in units]

    readings = [
        reading
        for field, flux in pairs
        for reading in itertools.product(choices(field, FIELD_UNITS), choices(flux, FLUX_UNITS))
        if _is_a_material(*_converted(values, *reading))
    ]
    stated = {label.unit for _, label in pairs[0]}
    usual = stated | {"A/m", "T"}
    mentioned = {unit for cells in table.above for unit in units_in(" ".join(cells))}
    units = {label.unit for reading in readings for _, label in reading}
    if len(readings) != 1 or not (units | mentioned) <= usual:
        missing = "the units of its columns" if len(pairs) == 1 else "which column is H, or units"
        raise FileError(
            f"{table.path} does not state {missing}, and its values leave that open. {_HEADER} "
            f"It may give {_UNIT_NAMES}."
        )
    taken = [f"column {k + 1} as {label.quantity} in {label.unit}" for k, label in readings[0]]
    warn(
        f"{table.path} does not state its units, and was read with {' and '.join(taken)}. {_HEADER}"
    )
    return readings[0]


def _is_a_material(H: FloatArray, B: FloatArray) -> bool:
    """Whether the polarization never falls, bends over, and ends where those of materials do."""
    J = B - MU0 * H
    rises = (np.maximum.accumulate(J) - J <= _ROUNDING * B).all()
    secants = J[H > 0] / H[H > 0]
    bends = len(secants) > 1 and secants[-1] < 0.9 * secants.max()
    return bool(rises and bends and _SATURATION[0] <= J[-1] <= _SATURATION[1])
