"""The built-in materials. Looking up a name loads no numerical library."""

import difflib
import math
import numbers
import os
import re
from typing import TYPE_CHECKING, Any, NamedTuple

from ..base.errors import InputError, warn

if TYPE_CHECKING:
    from .laws import Material

ROOM_TEMPERATURE = 20  # °C, at which the table holds
# The linear rule ends here. Vendors state their coefficients from -100 °C at most, and NdFeB turns
# its easy axis not far below. Upwards, the curves bend towards the Curie point.
_COLDEST = -100  # °C
_BEYOND_RATING = 100  # K
_LEAST_SHARE = 0.1  # of HcJ
_RECOIL_PERMEABILITY = 1.05  # stated for NdFeB and SmCo, and the lower end of the ferrites' range


class Grade(NamedTuple):
    """A grade of magnet at 20 °C.

    Attributes:
        Br: the vendor's range of the remanence, in T.
        HcJ: the least intrinsic coercivity, in kA/m.
        alpha, beta: the temperature coefficients of Br and HcJ, in % per K.
        hottest: the highest working temperature, in °C.
    """

    Br: tuple[float, float]
    HcJ: float
    alpha: float
    beta: float
    hottest: float


GRADES = {
    # en.shanghaimagnet.com/about/Production-Process
    "N35": Grade((1.17, 1.22), 955, -0.12, -0.76, 80),
    "N38": Grade((1.22, 1.25), 955, -0.12, -0.76, 80),
    "N40": Grade((1.25, 1.28), 955, -0.12, -0.76, 80),
    "N42": Grade((1.28, 1.32), 955, -0.12, -0.76, 80),
    "N45": Grade((1.32, 1.37), 955, -0.12, -0.76, 80),
    "N48": Grade((1.37, 1.42), 955, -0.12, -0.76, 80),
    "N50": Grade((1.39, 1.44), 955, -0.12, -0.76, 80),
    "N52": Grade((1.42, 1.46), 955, -0.12, -0.76, 80),
    "N42M": Grade((1.28, 1.32), 1114, -0.12, -0.68, 100),
    "N48M": Grade((1.37, 1.42), 1114, -0.12, -0.68, 100),
    # chinamagnetfactory.com/magnet-standards; the coefficients are those of the H grades in
    # "Neodymium-Iron-Boron Magnet Grades", scribd.com/document/321311737
    "N42H": Grade((1.28, 1.32), 1353, -0.12, -0.605, 120),
    # kjmagnetics.com/specs.asp; the coefficients and the rating are those of N42SH
    "N40SH": Grade((1.26, 1.29), 1592, -0.12, -0.5, 150),
    # mainrichinternational.com/magnets/n42sh
    "N42SH": Grade((1.29, 1.33), 1592, -0.12, -0.5, 150),
    # magnetsales.com/SMCO/smcoprops.htm; beta is that of SmCo5 and of Sm2Co17 in
    # horizonmagnets.com/rare-earth-magnets-specs
    "SmCo 18": Grade((0.86, 0.86), 716, -0.04, -0.3, 250),
    "SmCo 26HS": Grade((1.06, 1.06), 1432, -0.03, -0.2, 380),
    "SmCo 28": Grade((1.07, 1.07), 1432, -0.03, -0.2, 350),
    "SmCo 32H": Grade((1.16, 1.16), 1114, -0.03, -0.2, 350),
    # metalmat.net/in2a.htm; the coefficients, with beta in the middle of 0.2 to 0.5, are from
    # jingxin-magnet.com/product-11882-16357-83818.html
    "Y25": Grade((0.36, 0.37), 140, -0.2, 0.35, 250),
    "Y30": Grade((0.38, 0.385), 199, -0.2, 0.35, 250),
    "Y30BH": Grade((0.38, 0.39), 231, -0.2, 0.35, 250),
    "Y35": Grade((0.4, 0.41), 180, -0.2, 0.35, 250),
    "C8": Grade((0.385, 0.39), 242, -0.2, 0.35, 250),
}
_ALIASES = {"C5": "Y30", "Y30 (C5)": "Y30"}

# H in A/m and B in T of the Compumag TEAM problems, as in github.com/Raiden-Numerics/mufem.
STEELS = {
    "TEAM 13": (
        (
            16, 30, 54, 93, 143, 191, 210, 222, 233, 247, 258, 272, 289, 313, 342, 377, 433, 509,
            648, 933, 1228, 1934, 2913, 4993, 7189, 9423, 11998, 14752, 17729, 20996, 24657, 28904,
            34161, 41976, 48866, 71620, 111408, 270563,
        ),
        (
            0.0025, 0.005, 0.0125, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1,
            1.2, 1.3, 1.4, 1.5, 1.55, 1.6, 1.65, 1.7, 1.75, 1.8, 1.85, 1.9, 1.95, 2, 2.05, 2.1,
            2.15, 2.2, 2.2214, 2.25, 2.3, 2.5,
        ),
    ),
    "TEAM 20": (
        (
            27, 58, 100, 153, 185, 205, 233, 255, 285, 320, 355, 405, 470, 555, 673, 836, 1065,
            1220, 1420, 1720, 2130, 2670, 3480, 4500, 5950, 7650, 10100, 13000, 15900, 21100, 26300,
            32900, 42700, 61700, 84300, 110000, 135000,
        ),
        (
            0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3,
            1.35, 1.4, 1.45, 1.5, 1.55, 1.6, 1.65, 1.7, 1.75, 1.8, 1.85, 1.9, 1.95, 2, 2.05, 2.1,
            2.15, 2.2, 2.25, 2.3,
        ),
    ),
}  # fmt: skip


def material(
    name: str | os.PathLike[str], direction: Any = None, temperature: float = 20
) -> "Material":
    """A magnet grade or a steel from the built-in table, or the steel of a CSV file.

    Args:
        name: such as "N42", "SmCo 28", "Y30" or "TEAM 13", in any case and with any spaces or
            hyphens; or a file for `SoftMagnet.from_csv`.
        direction: of a grade's remanence, as for `PermanentMagnet`. A steel has none.
        temperature: in °C. A grade's Br and HcJ change linearly with it. Steels do not change.

    Br is the middle of the vendor's range, and HcJ the least that the vendor guarantees.

    >>> hot = fd.material("N42", direction=(0, 0, 1), temperature=80)
    >>> print(f"{hot.Br:.3f} T, {hot.HcJ / 1e3:.0f} kA/m")
    1.206 T, 520 kA/m
    >>> fd.material("team13")
    SoftMagnet(39 points up to 2.5 T, name='TEAM 13')
    """
    from .laws import PermanentMagnet, SoftMagnet

    listed = listed_name(name)
    if isinstance(temperature, bool) or not isinstance(temperature, numbers.Real):
        raise InputError(f"temperature must be a number in °C, not {temperature!r:.40}.")
    if listed in GRADES:
        if direction is None:
            raise InputError(f"{listed} is a permanent magnet. Add a direction, such as (0, 0, 1).")
        Br, HcJ = grade_at(listed, float(temperature))
        if temperature > (hottest := GRADES[listed].hottest):
            warn(
                f"{listed} is made for at most {hottest:g} °C. At {temperature:g} °C its Br and "
                "HcJ are extrapolated, and it may weaken for good. Choose a grade for more heat."
            )
        label = listed if temperature == ROOM_TEMPERATURE else f"{listed} at {temperature:g} °C"
        return PermanentMagnet(Br, direction, _RECOIL_PERMEABILITY, HcJ, name=label)
    if direction is not None:
        raise InputError(f"{listed or name} is a soft material. Leave out the direction.")
    if temperature != ROOM_TEMPERATURE:
        warn(f"{listed or name} has no temperature data, so its curve is used as it is.")
    if listed is None:
        return SoftMagnet.from_csv(name)
    H, B = STEELS[listed]
    return SoftMagnet(H=H, B=B, name=listed)


def listed_name(name: object) -> str | None:
    """The table's spelling of `name`, or None if it names a file. Raises if it is neither."""
    if isinstance(name, os.PathLike):
        return None
    if not isinstance(name, str):
        raise InputError(f"A material's name is text such as 'N42', or a file, not {name!r:.40}.")
    names = {_key(listed): listed for listed in (*GRADES, *STEELS)}
    names |= {_key(alias): listed for alias, listed in _ALIASES.items()}
    if _key(name) in names:
        return names[_key(name)]
    if re.search(r"[/\\]|\.[a-zA-Z]+$", name) or os.path.isfile(name):
        return None
    close = dict.fromkeys(names[key] for key in difflib.get_close_matches(_key(name), names))
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    raise InputError(
        f"Unknown material {name!r}.{hint} The grades are {', '.join(GRADES)}, and the steels "
        f"{', '.join(STEELS)}. For any other, give its constants or the file of its B-H table."
    )


def grade_at(name: str, temperature: float) -> tuple[float, float]:
    """Br in T and HcJ in A/m of the grade `name` at a `temperature` in °C."""
    grade = GRADES[name]
    limit = grade.hottest + _BEYOND_RATING
    if grade.beta < 0:
        limit = min(limit, math.floor(ROOM_TEMPERATURE - 100 * (1 - _LEAST_SHARE) / grade.beta))
    if not _COLDEST <= temperature <= limit:
        raise InputError(
            f"The temperature coefficients of {name} do not reach {temperature:g} °C. Give a "
            f"temperature from {_COLDEST} to {limit:g} °C, or the magnet's own Br and HcJ there."
        )
    percent = (temperature - ROOM_TEMPERATURE) / 100
    Br = sum(grade.Br) / 2 * (1 + grade.alpha * percent)
    return Br, 1e3 * grade.HcJ * (1 + grade.beta * percent)


def _key(name: str) -> str:
    return re.sub(r"[\s_()–-]", "", name).casefold()
