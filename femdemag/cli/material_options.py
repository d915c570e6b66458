"""Read and check --material. This needs no mesh and no numerical library."""

import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError
from ..base.units import MU0
from ..io.labels import is_polarization, magnetization_unit
from ..materials.table import GRADES, ROOM_TEMPERATURE, grade_at, listed_name, material
from . import values

if TYPE_CHECKING:
    from ..materials.laws import Material

_CONSTANTS = {"br": "Br", "mur": "mu_r", "mu": "mu_r", "hcj": "HcJ", "hci": "HcJ"}
_EXAMPLE = "Write mu_r=1000, or Br=1.3,mu_r=1.05,HcJ=955e3:0,0,1."


@dataclass(frozen=True)
class MaterialChoice:
    """What one --material says.

    Attributes:
        source: the name in the built-in table, the constants in SI units, or else None.
        table: the file of a B-H table, or None.
        direction: of a permanent magnet, as a value of -M; None for a soft material.
        temperature: in °C.
    """

    source: str | dict[str, float] | None
    table: str | None
    direction: Any
    temperature: float

    @property
    def is_grade(self) -> bool:
        return isinstance(self.source, str) and self.source in GRADES

    @property
    def is_permeable(self) -> bool:
        """Whether the field changes its M."""
        return not (isinstance(self.source, dict) and self.source.get("mu_r") == 1)

    def made(self, direction: Any) -> "Material":
        """The material, with this `direction` if it is a magnet."""
        from ..materials.laws import PermanentMagnet, SoftMagnet

        if self.table is not None:
            return SoftMagnet.from_csv(self.table)
        if not isinstance(self.source, dict):
            return material(str(self.source), direction, self.temperature)
        constants: dict[str, Any] = self.source
        if "Br" in constants:
            return PermanentMagnet(direction=direction, **constants)
        return SoftMagnet(**constants)


def split_material(text: str) -> tuple[str | None, str, str | None]:
    """The part, the material and the direction in [PART=]MATERIAL[:DIRECTION].

    Names and paths may hold an = or a colon themselves, and constants and states do.
    """
    starts = [0, *(found.end() for found in re.finditer("=", text))]
    ends = [*(found.start() for found in re.finditer(":", text)), len(text)]
    spans = [(start, end) for start in starts for end in ends if start < end]
    # If nothing fits, the plain reading gives the best error.
    first = starts[1] if len(starts) > 1 and starts[1] <= ends[0] else 0
    start, end = next((s for s in spans if _is_material(text[s[0] : s[1]])), (first, ends[0]))
    part = text[: start - 1] if start else None
    return part, text[start:end], text[end + 1 :] if end < len(text) else None


def read_material(
    text: str, temperature: float | None, read_direction: Callable[[str], Any]
) -> tuple[str | None, MaterialChoice]:
    """The part and the material of a --material."""
    part, name, direction = split_material(text)
    try:
        source = _constants(name) if _has_constants(name) else listed_name(name)
        if source is None and not os.path.exists(os.path.expanduser(name)):
            raise InputError(f"{name} does not exist. Check the name and the folder.")
        is_grade = isinstance(source, str) and source in GRADES
        is_magnet = is_grade or (isinstance(source, dict) and "Br" in source)
        if is_magnet and not direction:
            raise InputError(f"A magnet needs its direction. Add it as in {text.rstrip(':')}:z.")
        if direction is not None and not is_magnet:
            raise InputError(f"{name} is a soft material. Leave out the direction.")
        if temperature is None or not is_grade:
            temperature = ROOM_TEMPERATURE
        else:
            grade_at(str(source), temperature)
        table = name if source is None else None
        along = read_direction(direction) if direction else None
    except (InputError, ArgumentTypeError) as error:
        raise InputError(f"--material {text}: {error}") from None
    return part, MaterialChoice(source, table, along, temperature)


def _is_material(text: str) -> bool:
    if _has_constants(text) or os.path.isfile(os.path.expanduser(text)):
        return True
    try:
        return listed_name(text) is not None
    except InputError:
        return False


def _has_constants(text: str) -> bool:
    """Whether `text` starts as in Br=1.3. A part may be named mu, as in mu=steel.csv."""
    key, _, value = text.partition("=")
    return _constant_name(key) is not None and bool(re.match(r"[-+]?\.?\d", value))


def _constant_name(key: str) -> str | None:
    return _CONSTANTS.get(re.sub(r"[-_]", "", re.sub("[µμ]", "mu", key)).lower())


def _constants(text: str) -> dict[str, float]:
    constants: dict[str, float] = {}
    for word in text.split(","):
        key, _, value = word.partition("=")
        name = _constant_name(key)
        if name is None or name in constants:
            raise InputError(f"{word!r} is unknown or repeated. {_EXAMPLE}")
        if name == "mu_r":
            constants[name] = values.positive(value)
            continue
        number, unit = values.magnitude(value)
        if unit and is_polarization(unit) != (name == "Br"):
            raise InputError(f"{word} has the wrong unit. Give Br in T, and HcJ in A/m or kA/m.")
        factor = magnetization_unit(unit)
        constants[name] = number * (factor * (MU0 if name == "Br" else 1) if factor else 1)
    if "HcJ" in constants and "Br" not in constants:
        raise InputError(f"HcJ belongs to a magnet, which needs Br too. {_EXAMPLE}")
    return constants
