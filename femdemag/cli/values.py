"""The values of options, from text. These raise the error that argparse reports."""

import math
import re
from argparse import ArgumentTypeError
from typing import NamedTuple

from ..base.errors import InputError
from ..base.units import canonical_unit
from ..io.labels import magnetization_unit

Vector = tuple[float, ...]
Axis = tuple[float, float, int]  # first, last, count

_WITH_UNIT = re.compile(r"(.*?[\d.)\]])\s*((?![eE][-+−]?\d)[^\W\d_][^,]*)")
_AXIS = re.compile(r"([-+−]?)([xyz])", re.IGNORECASE)


class Quantity(NamedTuple):
    """A number, and its unit or ""."""

    number: float
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.number:g}{self.unit}"


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number. Write it like 0.5 or 1e6.")
    return value


def positive(text: str) -> float:
    """A number above zero."""
    if (value := number(text)) <= 0:
        raise ArgumentTypeError(f"{text!r} is not above zero.")
    return value


def count(text: str) -> int:
    """A whole number of at least 1, also as in 3e5."""
    if not (value := positive(text)).is_integer():
        raise ArgumentTypeError(f"{text!r} is not a whole number.")
    return int(value)


def vector(text: str) -> Vector:
    """Two or three numbers with commas between them."""
    words = text.strip().strip("()[]").split(",")
    if any(re.fullmatch(r"0\d\d", word) for word in words[1:]):
        raise ArgumentTypeError(f"{text!r} looks like one grouped number. Write it like 1e6,0,0.")
    if len(words) not in (2, 3):
        raise ArgumentTypeError(
            f"{text!r} is not a vector. Write X,Y,Z (X,Y in 2D), with decimal points and no spaces."
        )
    return tuple(map(number, words))


def axis(text: str) -> Vector | None:
    """The unit vector of an axis such as z or -x, or None if `text` is no axis."""
    if not (found := _AXIS.fullmatch(text)):
        return None
    sign = 1 if found[1] in ("", "+") else -1
    return tuple(sign * (letter == found[2].lower()) + 0.0 for letter in "xyz")


def length(text: str) -> Quantity:
    """A length above zero, with or without a unit, as in 2 or 2mm."""
    digits, unit = _split(text)
    try:
        return Quantity(positive(digits), unit and canonical_unit(unit))
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def magnitude(text: str) -> Quantity:
    """|M| above zero, with or without a unit, as in 8e5, 800kA/m or 1.3T."""
    digits, unit = _split(text)
    return Quantity(positive(digits), _unit_of_M(unit))


def vector_with_unit(text: str) -> tuple[Vector, str]:
    """A vector of M and its unit or "", as in 0,0,1.3T or 0,1T,1T."""
    components, unit = _components(text, "0.5,0,1.2T")
    return components, _unit_of_M(unit)


def lengths(text: str) -> tuple[Vector, str]:
    """A vector of lengths and its unit or "", as in 0,0,2 or 0,0,2mm."""
    components, unit = _components(text, "1,0,2mm")
    try:
        return components, unit and canonical_unit(unit)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def field(text: str) -> tuple[Vector, str]:
    """H in A/m and the unit that it was given in, or "", as in 0,0,8e3 or 0,0,10mT."""
    components, unit = vector_with_unit(text)
    factor = magnetization_unit(unit) or 1.0
    return tuple(factor * x for x in components), unit


def temperature(text: str) -> float:
    """Degrees Celsius, as in 80 or 80C."""
    return number(re.sub(r"°?C$|°$", "", text))


def _components(text: str, example: str) -> tuple[Vector, str]:
    words, units = zip(*map(_split, text.split(",")), strict=True)
    components = vector(",".join(words))
    stated = set(units) - {""}
    # A unit at the end holds for all components, and zero needs none.
    bare = any(x and not unit for x, unit in zip(components, units, strict=True))
    if len(stated) > 1 or (any(units[:-1]) and bare):
        raise ArgumentTypeError(f"{text!r} mixes units. Write one at the end, as in {example}.")
    return components, "".join(stated)


def _split(text: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(text.strip())
    return (found[1], found[2]) if found else (text, "")


def _unit_of_M(unit: str) -> str:
    try:
        magnetization_unit(unit)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    return unit


def half_widths(text: str) -> float | Vector:
    """One length, or one per axis."""
    return vector(text) if "," in text else positive(text)


def grid(text: str) -> tuple[Axis, ...]:
    """FIRST:LAST:COUNT or one coordinate for each axis, with commas between the axes."""
    axes = []
    for part in text.split(","):
        words = part.split(":")
        if len(words) == 1:
            axes.append((number(part), number(part), 1))
        elif len(words) == 3 and number(words[0]) < number(words[1]) and count(words[2]) > 1:
            axes.append((number(words[0]), number(words[1]), count(words[2])))
        else:
            raise ArgumentTypeError(
                f"{part!r} is no axis of a grid. Write one coordinate, or FIRST:LAST:COUNT with "
                "FIRST below LAST and a COUNT of at least 2."
            )
    return tuple(axes)


def plane(text: str) -> tuple[str, float | None]:
    """An axis, or AXIS=COORDINATE."""
    axis, equals, place = text.partition("=")
    if axis not in ("x", "y", "z"):
        raise ArgumentTypeError(f"{text!r} is no plane. Write x, y or z, or for instance z=2.5.")
    return axis, number(place) if equals else None
