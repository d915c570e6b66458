"""What the label of a column in a B-H table says: the quantity, and its unit."""

import math
import re
import unicodedata
from typing import NamedTuple

from ..base.units import MU0

_OERSTED = 1e3 / (4 * math.pi)
FIELD_UNITS = {"A/m": 1.0, "kA/m": 1e3, "A/cm": 1e2, "Oe": _OERSTED, "kOe": 1e3 * _OERSTED}
FLUX_UNITS = {"T": 1.0, "mT": 1e-3, "G": 1e-4, "kG": 0.1}

_AMPERE = r"(?:a|amps?|amperes?)(?:[ .*-]?t(?:urns?)?)?"
_PER = r"(?:\s*/\s*{0}|[ .*]?{0}\^?-1)"
_METRE = r"m(?:et(?:er|re)s?)?"
_KILO = r"k(?:ilo)?"
_SPELLINGS = {
    "A/m": _AMPERE + _PER.format(_METRE),
    "kA/m": _KILO + _AMPERE + _PER.format(_METRE),
    "A/cm": _AMPERE + _PER.format(f"c(?:enti)?{_METRE}"),
    "Oe": r"oe(?:rsteds?)?",
    "kOe": _KILO + r"oe(?:rsteds?)?",
    "T": r"t(?:eslas?)?|(?:wb|v[ .*]?s)\s*/\s*m\^?2",
    "mT": r"m(?:illi)?t(?:eslas?)?",
    "G": r"g(?:s|auss(?:es)?)?",
    "kG": _KILO + r"g(?:s|auss(?:es)?)?",
}
# A unit stands alone: W/kg and G/Oe hold none, while B/T does.
_UNITS = {
    unit: re.compile(rf"(?<![^\W\d])(?:{spelling})(?![\w^]|\s*/)")
    for unit, spelling in _SPELLINGS.items()
}
_PEAK = r"(?:max|peak|pk|m|p)?"
# The first that fits decides, so that "intrinsic induction" is J, and "B/H" neither B nor H.
_QUANTITIES = {
    "other": r"perm\w*|loss\w*|\w*verlust\w*|rms|eff|[hb](?:rms|eff)|d?b\s*/.*h|w\s*/\s*kg"
    r"|(?:μ|mu) ?(?:r|rel)|^(?:μ|mu)(?! ?0)",
    "mu0 H": r"(?:μ|mu|u) ?0[ .*]?h",
    "J": rf"j{_PEAK}|polari[sz]ation|intrinsic|bi|b ?- ?h|4 ?(?:π|pi) ?m|(?:μ|mu|u) ?0[ .*]?m",
    "B": rf"b{_PEAK}|flux|indu[ck]tion|\w*flussdichte",
    "H": rf"h{_PEAK}|strength|intensity|force|feldstärke",
    "M": r"m|magneti[sz]ation",
}
_FILLERS = r"magnetic|magneti[sz]ing|field|density|peak|max|dc|in|values?|applied|of"
_TEMPERATURE = re.compile(r"t(?:emp\w*)?[ ,/(\[]+(?:°\s*|deg\s*)?[cfk][)\]]?")
_FACTOR = re.compile(r"10\s*(?:\^|\*\*)|[x×*/]\s*10|\de[-+]?\d|(?<!\d)10+\s*[x×*]")


class Label(NamedTuple):
    """A column's label.

    Attributes:
        quantity: "H", "mu0 H", "B", "J", "M", "other", or "" if the label names none of them.
        unit: a key of `FIELD_UNITS` or `FLUX_UNITS`, "" if none is stated, or "?" if it is unknown.
    """

    text: str
    quantity: str
    unit: str

    @property
    def factor(self) -> float:
        """What turns the column into A/m if it holds H, and otherwise into T."""
        if self.unit in FIELD_UNITS:
            return FIELD_UNITS[self.unit] * (MU0 if self.quantity == "M" else 1.0)
        return FLUX_UNITS[self.unit] / (MU0 if self.quantity == "mu0 H" else 1.0)


def read_label(text: str) -> Label:
    """Understand a label such as "H (kA/m)", "B_T" or "Induction, kilogauss"."""
    plain = _plain(text)
    if _TEMPERATURE.fullmatch(plain):
        return Label(text, "other", "")
    units = units_in(text)
    rest = plain
    for unit in units:
        rest = _UNITS[unit].sub(" ", rest)
    quantity = next((name for name, words in _QUANTITIES.items() if _word(words).search(rest)), "")
    if len(units) > 1 or _FACTOR.search(plain):
        return Label(text, quantity, "?")
    if units:
        # What stands before the unit may be a factor, as in (0.1 T) and B m T.
        factor = r"(?:[(\[]\s*[\d.^-]+\s*|(?:[(\[]|\b[hbj] )[mμu] |\b(?:micro|mega)[ -])"
        scaled = re.search(rf"{factor}(?:{_SPELLINGS[units[0]]})\b", plain)
        return Label(text, quantity, "?" if scaled else units[0])
    known = _word("|".join([*_QUANTITIES.values(), _FILLERS]))
    unread = re.search(r"[^\W\d]", known.sub("", rest))
    return Label(text, quantity, "?" if quantity and unread else "")


def units_in(text: str) -> list[str]:
    """The units of H and B that stand anywhere in `text`."""
    plain = _plain(text)
    return [unit for unit, pattern in _UNITS.items() if pattern.search(plain)]


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<!\w)(?:{pattern})(?!\w)")


def _plain(text: str) -> str:
    """Lower case, with one spelling of powers, products and quotients."""
    text = re.sub(r"(?=[⁻¹²³⁴])(?<!⁻)", "^", text)
    text = unicodedata.normalize("NFKC", text).lower()
    text = text.translate(str.maketrans("−–·⋅_", "--.. ", "{}$\\"))
    text = re.sub(r"\b(k|kilo|milli)[ -](?=[agot])", r"\1", text)
    return re.sub(r"\s+per\s+", "/", text)
