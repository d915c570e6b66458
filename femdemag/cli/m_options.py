"""Read and check -M, --material and the like. This needs no mesh and no numerical library."""

import math
import os
import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from ..base.errors import InputError, warn
from ..base.units import MU0
from ..io.labels import is_polarization, magnetization_unit
from ..magnetization.strength import NO_MAGNET, WEAK, warn_weak
from . import values
from .material_options import MaterialChoice, read_material

_STATES = {
    "radial": ("axis", "center"),
    "vortex": ("axis", "center", "core", "chirality", "polarity"),
    "flower": ("axis", "center"),
    "halbach": ("axis", "center", "pole_pairs", "segmented"),
}
_STATE_OPTIONS: dict[str, Callable[[str], object]] = {
    "axis": lambda text: (
        values.vector(text) if "," in text else "xyz"[[*"xyz"].index(text.lower())]
    ),
    "center": values.vector,
    "core": values.positive,
    **dict.fromkeys(("chirality", "polarity"), lambda text: (1, -1)[(1, -1).index(int(text))]),
    "pole_pairs": lambda text: values.count(text.removeprefix("-")) * (-1 if "-" in text else 1),
    "segmented": lambda text: bool(("false", "true").index(text.lower())),
}
_HUGE = 1e15  # A/m; far beyond any material, and squares still fit in float32
_LONGEST_DIRECTION = 100  # a longer vector is a magnitude, not a direction such as 1,1,0


@dataclass(frozen=True)
class NamedState:
    """The name of a state, with the options that follow it."""

    name: str
    options: dict[str, Any]


# A vector is in A/m. Text is a file, and None stands for the arrays of the magnet's own file.
Value = values.Vector | NamedState | MaterialChoice | str | None


@dataclass(frozen=True)
class MagnetizationOptions:
    """What the options say about M.

    Attributes:
        parts: regions with their values or materials. The one without a region covers the rest.
        array: the name of the array to read.
        ms: |M| in A/m, for states and for files of unit vectors.
        tesla: files hold a polarization in tesla.
        step: the step of the files of M.
    """

    parts: list[tuple[str | None, Value]]
    array: str | None
    ms: float | None
    tesla: bool
    step: int | None

    @classmethod
    def from_arguments(cls, args: Namespace) -> Self:
        """Check the options as far as that is possible without the mesh."""
        ms = saturation(args)
        parts = [_part(text, ms, args.tesla) for text in args.M or ()]
        materials = materials_of(args)
        files = any(isinstance(value_of(value), str) for _, value in [*parts, *materials])
        if not (parts or materials) or (args.m_array is not None and not files):
            parts.insert(0, (None, None))
        if not parts and (ms is not None or args.tesla):
            raise InputError("A material has its own strength. Leave out --ms and --tesla.")
        for region in {region for region, _ in parts} & {region for region, _ in materials}:
            where = "The whole magnet" if region is None else f"The region {region!r}"
            raise InputError(f"{where} has both an M and a material. Keep one, or name the parts.")
        regions = [region for region, _ in parts]
        if regions.count(None) > 1:
            raise InputError(
                "M is given twice for the whole magnet. Keep one -M or --m-array, or name a "
                "region as in -M REGION=0,0,1e6."
            )
        if twice := [region for region in regions if regions.count(region) > 1]:
            raise InputError(f"-M gives the region {twice[0]!r} twice. Keep one.")
        if ms is None and any(isinstance(value, NamedState) for _, value in parts):
            raise InputError(
                "A named state needs its magnitude. Add it as in --ms 8e5 or --ms 1.3T."
            )
        parts += materials
        return cls(parts, args.m_array, ms, args.tesla and ms is None, args.step if files else None)

    @property
    def files(self) -> list[str]:
        """The files that M is read from, apart from the magnet's own."""
        return [file for _, value in self.parts if isinstance(file := value_of(value), str)]

    @property
    def materials(self) -> list[MaterialChoice]:
        return [value for _, value in self.parts if isinstance(value, MaterialChoice)]

    @property
    def is_permeable(self) -> bool:
        """Whether the field changes M anywhere."""
        return any(choice.is_permeable for choice in self.materials)

    @property
    def inputs(self) -> list[str]:
        """The files of M, and the B-H tables."""
        return self.files + [choice.table for choice in self.materials if choice.table]


def value_of(value: Value) -> Value:
    """`value`, or of a material its direction."""
    return value.direction if isinstance(value, MaterialChoice) else value


def materials_of(args: Namespace) -> list[tuple[str | None, MaterialChoice]]:
    """Each --material, with its region."""
    materials = [read_material(text, args.temperature, _direction) for text in args.material or ()]
    regions = [region for region, _ in materials]
    if twice := [region for region in regions if regions.count(region) > 1]:
        where = "the whole magnet" if twice[0] is None else f"the region {twice[0]!r}"
        raise InputError(f"--material is given twice for {where}. Keep one, or name the parts.")
    return materials


def _direction(text: str) -> Value:
    """The direction of a permanent magnet: any value of -M, of any length."""
    if "," in text and ":" not in text and not os.path.exists(os.path.expanduser(text)):
        vector = values.vector(text)
        if not any(vector):
            raise InputError("The direction is zero. Give one such as 0,0,1.")
        return vector
    if (value := _value(text, 1.0, False)) is None:
        raise InputError(
            f"{text!r} is no direction. Give a vector such as 0,0,1, an axis such as z, a file of "
            f"M, or one of {', '.join(_STATES)}."
        )
    return value


def saturation(args: Namespace) -> float | None:
    """--ms in A/m."""
    if args.ms is None:
        return None
    what = f"--ms {args.ms}"
    return args.ms.number * _amps_per_unit(args.ms.number, args.ms.unit, args.tesla, what)


def _part(text: str, ms: float | None, tesla: bool) -> tuple[str | None, Value]:
    """The region and the value in [REGION=]VALUE. Names and paths may hold an = themselves."""
    starts = [0, *(found.end() for found in re.finditer("=", text))]
    for start in starts:
        if (value := _value(text[start:], ms, tesla)) is not None:
            return (text[: start - 1] if start else None), value
    last = text[starts[-1] :]
    if re.fullmatch(r"[-+\d.eE]+([\s;]+[-+\d.eE]+){1,2}\s*[a-zA-Z/]*", last):
        joined = re.sub(r"[\s;]+(?=[-+\d.])", ",", last)
        raise InputError(f"-M {text}: put commas between the components, as in {joined}.")
    raise InputError(
        f"-M {text}: {last!r} is not a vector such as 0,0,1e6 or 0,0,1.3T, nor an axis such as z, "
        f"nor an existing file, nor one of {', '.join(_STATES)}."
    )


def _value(text: str, ms: float | None, tesla: bool) -> Value:
    name, *options = text.split(":")
    if name in _STATES:
        return NamedState(name, dict(_state_option(name, option) for option in options))
    if "\0" not in text and os.path.exists(os.path.expanduser(text)):
        return text
    if axis := values.axis(text):
        if ms is None:
            raise InputError(f"-M {text} is only a direction. Add |M| as in --ms 8e5 or --ms 1.3T.")
        return tuple(ms * x for x in axis)
    if "=" not in text and "," in text:
        return _vector(text, ms, tesla)
    return None


def _vector(text: str, ms: float | None, tesla: bool) -> values.Vector:
    """A vector with or without a unit, or a direction for `ms`, in A/m."""
    what = f"-M {text}"
    try:
        given, unit = values.vector_with_unit(text)
    except ArgumentTypeError as error:
        raise InputError(f"-M: {error}") from None
    length = math.hypot(*given)
    if ms is None or length == 0:
        factor = _amps_per_unit(length, unit, tesla, what)
        return tuple(factor * x for x in given)
    if unit or length > _LONGEST_DIRECTION:
        raise InputError(f"{what} and --ms both give a magnitude. Leave out --ms.")
    if abs(length - 1) > 0.02:
        warn(f"{what} was taken as a direction, and scaled to the length of --ms.")
    return tuple(ms * (x / length) for x in given)


def _amps_per_unit(length: float, unit: str, tesla: bool, what: str) -> float:
    """A/m per `unit`, or per the unit that --tesla implies. Checks that `length` is plausible."""
    if unit and tesla and unit.lower() not in ("t", "tesla"):
        raise InputError(f"{what} has its own unit. Leave out --tesla.")
    factor = magnetization_unit(unit) or (1 / MU0 if tesla else 1.0)
    if length * factor > _HUGE:
        raise InputError(f"{what} is far beyond any magnet. Check its exponent and its unit.")
    if factor != 1 and length * factor * MU0 > NO_MAGNET:
        remedy = "Check its unit" if unit else "If it is in A/m, leave out --tesla"
        amount = f"{length * factor * MU0:.3g} T" if tesla or is_polarization(unit) else "that"
        warn(f"{what}: {amount} is too much for a magnet. {remedy}.")
    elif factor == 1 and not unit and 0 < length < WEAK:
        direction = "" if what.startswith("--ms") else ", or --ms for a direction"
        warn_weak(
            f"{what} means |M| = {length:.3g} A/m",
            f"Add a T or --tesla for a polarization{direction}.",
        )
    return factor


def _state_option(state: str, text: str) -> tuple[str, object]:
    key, _, value = text.partition("=")
    key = key.replace("-", "_").replace("centre", "center")
    if key not in _STATES[state]:
        raise InputError(f"{state} has no option {key!r}. Use: {', '.join(_STATES[state])}.")
    try:
        return key, _STATE_OPTIONS[key](value)
    except (ValueError, ArgumentTypeError):
        raise InputError(
            f"{state} cannot take {text!r}. Write options as in axis=x, center=0,0,0, core=5, "
            "polarity=-1, pole_pairs=2 or segmented=false."
        ) from None
