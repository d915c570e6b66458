"""CSV tables, as people and spreadsheets write them.

NumPy's readers must be told the delimiter and the header's place, and know no units or totals.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ..base.errors import FileError, warn
from ..base.types import FloatArray
from ..base.units import metres_per
from .atomic import atomic_write
from .labels import components, length_unit, split_unit
from .source import PathLike, parsing, read_text

_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*(?:[eEdD][-+−]?\d+)?|(?i:[-+]?(?:nan|inf))")
_ERROR_CELL = re.compile(r"\s*#(?:[^\s,;]+[!?]|N/?[ADV]|#{3,})[,;\t]\s*[-+.\d#]")  # not a comment
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:\{0}\d{{3}})+(?:\{1}\d*)?"  # by thousands mark, decimal mark
_OPEN_CELL = re.compile(r'(?:[^"]*+"[^"]*+")*+(?:[^"]*[,;\t|])?"[^"]*')  # a line that ends in one
_LINES_PER_ROW = 20  # a quote that stays open for longer is a stray one
_SUMS = r"(?:grand |sub-?)?totals?|sum|summe|gesamt(?:ergebnis|summe)?|somme|totale|suma|合计|合計"
_TOTAL = re.compile(rf"(?:{_SUMS})\s*:?", re.IGNORECASE)
# Only below the last point are these surely no names of probes.
_SUMMARY = re.compile(rf"(?:{_SUMS}|mean|average|avg|mittelwert|moyenne)\s*:?", re.IGNORECASE)
_UNIT_OF_M = re.compile(r"[kM]?A\s*/\s*c?m|k?A[ ·]?m\^?-1|m?T|[Tt]esla|emu/\S+")


@dataclass
class Table:
    """The cells of a CSV file as text; `header` is empty if it has none.

    `above` has all lines before the numbers: titles, comments, names and units.
    """

    path: PathLike
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    above: list[list[str]] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, stems: Iterable[str], dim: int) -> list[int] | None:
        """The columns of the first vector among `stems` that the header names."""
        labels = next(filter(None, (components(self.header, stem, dim) for stem in stems)), None)
        return [self.header.index(label) for label in labels] if labels else None

    def coordinate_columns(self, dim: int) -> list[int] | None:
        """The columns that the header names x, y and z, or the like."""
        return self.find(("", "points", "point", "position", "pos", "coordinates", "r"), dim)

    def points(self, dim: int, unit: str | None = None) -> FloatArray:
        """(k, dim) points from the columns x, y (, z), or from the only `dim` columns.

        Where the header states a unit, as in "x (mm)", the points are converted to `unit`.
        """
        columns = self.coordinate_columns(dim)
        axes = ", ".join("xyz"[:dim])
        if columns is None and self.width != dim:
            raise FileError(
                f"{self.path} has {self.width} columns. Give {dim}, or a header that names "
                f"{axes}; with decimal commas, put semicolons between the columns."
            )
        if columns is None and self.header:
            warn(f"The columns {', '.join(self.header)} of {self.path} were taken as {axes}.")
        return self.coordinates((columns or list(range(dim)))[:dim], unit)

    def coordinates(self, columns: list[int], unit: str | None) -> FloatArray:
        """(k, columns) lengths, converted to `unit` from any unit that the header states."""
        values = self.numbers(columns)
        for k, column in enumerate(columns):
            label = self.header[column] if self.header else ""
            if not (stated := split_unit(label)[1]):
                continue
            if not length_unit(stated):
                raise FileError(
                    f"{self.path}: {label!r} has no known length unit. Use m, mm, um, nm."
                )
            if unit is not None:
                values[:, k] *= metres_per(stated) / metres_per(unit)
            elif k == 0:
                warn(f"{self.path} gives lengths in {stated}; they are taken in the magnet's unit.")
        return values

    def numbers(self, columns: list[int]) -> FloatArray:
        """(k, columns) finite numbers."""
        cells = [row[column] for row in self.rows for column in columns]
        text = "\n".join(cells).replace("−", "-").replace("D", "e").replace("d", "e")
        text = re.sub(r"(?<=\d)[ '’\xa0\u202f](?=\d{3}(?!\d))", "", text)
        if "," in text or self.delimiter == ";":
            text = self._with_decimal_points(text.split("\n"), len(columns))
        words = text.split("\n")
        try:
            values = np.array(words, float)
        except ValueError:
            values = np.array([_float(word) for word in words])
        if not np.isfinite(values).all():
            k = int(np.argmin(np.isfinite(values)))
            raise FileError(
                f"{self.path}, line {self.lines[k // len(columns)]}: {cells[k]!r:.40} is not a "
                "finite number. Correct or remove that row."
            )
        return values.reshape(-1, len(columns))

    def _with_decimal_points(self, words: list[str], width: int) -> str:
        """Decide from all values together which of comma and point is the decimal mark."""
        marked = [word for word in words if "," in word or "." in word]
        readings = []
        for thousands, decimal in (",.", ".,"):
            grouped = re.compile(_GROUPED.format(thousands, decimal))
            if all(thousands not in word or grouped.fullmatch(word) for word in marked):
                readings.append((thousands, decimal))
        if marked and len(readings) != 1:
            word = next((word for word in marked if "," in word), marked[0])
            cause = "its mark may be a decimal mark or a thousands separator"
            raise FileError(
                f"{self.path}, line {self.lines[words.index(word) // width]}: {word!r} is "
                f"ambiguous: {cause if readings else 'decimal commas and points are mixed'}. "
                "Save the table with commas between the columns and decimal points."
            )
        thousands, decimal = readings[0]
        return "\n".join(words).replace(thousands, "").replace(decimal, ".")


def _float(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


def _delimiter(lines: list[str]) -> str:
    """The delimiter that most of the last lines use, outside quotes."""
    votes = Counter[str]()
    for line in lines[-50:]:
        line = re.sub(r'"[^"]*"', "0", line)
        if re.search(r"\d", line):
            found = next((mark for mark in ";\t|" if mark in line.strip()), None)
            decimal_commas = re.fullmatch(
                r"\s*[^\s,]+(,\d[^\s,]*)?(\s+[^\s,]+(,\d[^\s,]*)?)+\s*", line
            )
            numeric = all(_NUMERIC.fullmatch(word) for word in line.split())
            votes[found or ("," if "," in line and not (decimal_commas and numeric) else " ")] += 1
    return max(reversed(votes), key=votes.__getitem__, default=",")


def _one_row_per_line(text: str) -> str:
    """Join the lines of quoted cells, such as a name above its unit. Rows keep their numbers."""
    if '"' not in text:
        return text
    rows: list[str] = []
    lines = text.split("\n")
    while len(rows) < len(lines):
        row = lines[len(rows)]
        joined = 0
        if _OPEN_CELL.fullmatch(row):
            for count, line in enumerate(lines[len(rows) + 1 : len(rows) + _LINES_PER_ROW], 1):
                row += f" {line}"
                if not _OPEN_CELL.fullmatch(row):
                    joined = count
                    break
        rows += [row, *[""] * joined] if joined else [lines[len(rows)]]
    return "\n".join(rows)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [
            cell.strip('"')
            for cell in re.findall(r'"[^"]*"|[(\[].*?[)\]](?!\S)|\S+(?:\s+[(\[].*?[)\]])?', line)
        ]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def read_table(path: PathLike) -> Table:
    """Read rows of numbers below any title, comments and header."""
    text = read_text(path)
    if "\0" in text:
        raise FileError(f"{path} is not a text table. Save it as CSV.")
    with parsing(path, "CSV"):
        lines = _one_row_per_line(text).split("\n")
        delimiter = _delimiter(
            [line for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
        )
        table = Table(path, [], [], [], delimiter)
        above: list[tuple[int, list[str]]] = []
        for number, line in enumerate(lines, 1):
            comment = line.lstrip()[:1] in ("#", "%") and not _ERROR_CELL.match(line)
            cells = _cells(line.lstrip("#% \t") if comment else line, delimiter)
            if not cells or (comment and table.rows):
                continue
            if table.rows or (
                not comment
                and sum(bool(_NUMERIC.fullmatch(c)) for c in cells) > 1
                and (delimiter != " " or _NUMERIC.fullmatch(cells[-1]))
            ):
                table.rows.append(cells)
                table.lines.append(number)
            else:
                above.append((0 if comment else number, cells))
        if not table.rows:
            raise FileError(f"{path} holds no rows of numbers. Give one point or vector per row.")
        table.above = [cells for _, cells in above]
        _drop_totals(table)
        _find_header(table, above)
        return table


def _drop_totals(table: Table) -> None:
    """Leave out the rows in which a spreadsheet sums up the others."""
    kept = [True] * len(table.rows)
    at_end = True
    for k in reversed(range(1, len(table.rows))):
        row = table.rows[k]
        words = [cell for cell in row if cell[:1].isalpha()]
        label = next((w for w in words if (_SUMMARY if at_end else _TOTAL).fullmatch(w)), None)
        at_end = at_end and label is not None
        # A word that the first row has too is a column's content, not a row's title.
        if label is not None and label not in table.rows[0]:
            kept[k] = False
            warn(
                f"{table.path}, line {table.lines[k]}: the row {label!r} was left out as a summary."
            )
    table.rows = list(compress(table.rows, kept))
    table.lines = list(compress(table.lines, kept))


def _names_a_vector(cells: list[str]) -> bool:
    stems = ("", "m", "j", "points", "magnetization")
    return any(components(cells, stem, 2) for stem in stems)


def _aligned_units(names: list[str], units: list[str]) -> list[str]:
    """`units` below their `names`. With spaces between columns, an empty cell leaves no trace."""
    vectors = [k for k, name in enumerate(names) if re.fullmatch(r"(?i)(m_?)?[xyz]", name)]
    if len(vectors) != len(units):
        raise ValueError("its row of units does not line up with its header")
    placed = dict(zip(vectors, units, strict=True))
    return [placed.get(k, "") for k in range(len(names))]


def _is_units(cells: list[str], above: list[str]) -> bool:
    """Whether a row holds the units, such as "mm" or "[A/m]", of the row `above` it.

    A word that repeats below the components of a vector is a unit too, if an unknown one.
    """
    units = [cell.strip("[]() ") for cell in cells]
    known = sum(bool(length_unit(unit) or _UNIT_OF_M.fullmatch(unit)) for unit in units)
    words = [unit for unit in units if unit[:1].isalpha() and unit.lower() != "nan"]
    numbers = sum(bool(_NUMERIC.fullmatch(unit)) for unit in units)
    repeated = len(set(words)) < len(words) and not numbers and _names_a_vector(above)
    return known > 1 or repeated


def _with_units(header: list[str], units: list[str]) -> list[str]:
    """The labels of `header`, each with the unit below it."""
    plain = [unit.strip("[]() ") for unit in units] + [""] * len(header)
    return [
        f"{name} ({unit})" if unit and not split_unit(name)[1] else name
        for name, unit in zip(header, plain, strict=False)
    ]


def _find_header(table: Table, above: list[tuple[int, list[str]]]) -> None:
    """Choose among the lines `above` the numbers (line 0: a comment), and check the widths."""
    width = max(map(len, table.rows))
    # A row of units follows the names, perhaps with a row of comments after it, as Origin has.
    units = next(
        (k for k in range(len(above) - 1, 0, -1) if _is_units(above[k][1], above[k - 1][1])), None
    )
    if units is not None and not _names_a_vector(above[units][1]):
        number, names = above[units - 1]
        below = above[units][1]
        if table.delimiter == " " and len(below) < len(names) and _names_a_vector(names):
            below = _aligned_units(names, below)
        if len(below) <= len(names) and len(names) > 1:
            above = [*above[: units - 1], (number, _with_units(names, below)), *above[units + 1 :]]
    for number, cells in above:
        numeric = [bool(_NUMERIC.fullmatch(cell)) for cell in cells if cell]
        if number and numeric[0] and (len(cells) == width or all(numeric)):
            raise FileError(
                f"{table.path}, line {number}: a value is missing or is text. Correct it."
            )
    named = [cells for _, cells in above if _names_a_vector(cells)]
    fitting = [cells for number, cells in above if number and len(cells) == width]
    table.header = (named or fitting or [[]])[-1]
    expected = len(table.header) or len(table.rows[0])
    for number, row in zip(table.lines, table.rows, strict=True):
        if len(row) > expected or (len(row) < expected and not table.header):
            raise FileError(
                f"{table.path}, line {number}: {len(row)} values where {expected} are expected. "
                "Correct the row; with decimal commas, put semicolons between the columns."
            )
        row += [""] * (expected - len(row))


def read_points(path: PathLike, dim: int, unit: str | None = None) -> FloatArray:
    """(k, dim) the points of a CSV file; see `Table.points`."""
    return read_table(path).points(dim, unit)


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV with every digit. Text that a spreadsheet would run gets a leading '."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky and np.isnan(_float(str(value))) else value

    with atomic_write(path) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(cell, header))
        if isinstance(rows, np.ndarray) and rows.dtype.kind in "fiu":
            writer.writerows(row.tolist() for row in rows)
        else:
            writer.writerows(map(cell, row) for row in rows)
