"""The files of an assembly, and --move and --rotate. This needs no numerical library."""

import os
import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterable
from typing import NamedTuple

from ..base.errors import InputError
from . import values

_ROTATION = (
    "Write PART=AXIS:DEGREES or PART=AXIS:DEGREES:X,Y,Z, as in plate=x:90 or plate=1,1,0:45:0,0,5."
)


class Lengths(NamedTuple):
    """A vector, and its unit or "" for the assembly's."""

    vector: values.Vector
    unit: str = ""


class Placing(NamedTuple):
    """A move of `part` by `lengths` or, with an `axis`, a rotation about the point `lengths`."""

    part: str | None
    lengths: Lengths
    axis: values.Vector | None = None
    degrees: float = 0.0


class PartFile(NamedTuple):
    """A FILE of the command, and the name of its part."""

    name: str
    path: str
    named: bool  # whether it was given as NAME=FILE


def move(text: str) -> Placing:
    """[PART=]DX,DY,DZ, perhaps with a unit."""
    part, _, offset = text.rpartition("=")
    return Placing(part or None, Lengths(*values.lengths(offset)))


def rotation(text: str) -> Placing:
    """[PART=]AXIS:DEGREES[:X,Y,Z]. A comma may stand for the first colon."""
    part, _, rest = text.rpartition("=")
    words = rest.split(":")
    if words[0].count(",") == 3 or re.match(r"[-+−]?[xyzXYZ],", words[0]):
        words[:1] = words[0].rsplit(",", 1)
    if len(words) not in (2, 3):
        raise ArgumentTypeError(f"{text!r} is no rotation. {_ROTATION}")
    axis = values.axis(words[0]) or (values.vector(words[0]) if "," in words[0] else ())
    if len(axis) != 3 or not any(axis):
        raise ArgumentTypeError(f"{words[0]!r} is no axis. {_ROTATION}")
    degrees = values.number(re.sub(r"(?i)(°|deg(rees?)?)$", "", words[1]))
    about = Lengths(*values.lengths(words[2])) if words[2:] else Lengths((0.0, 0.0, 0.0))
    return Placing(part or None, about, axis, degrees)


def part_file(text: str) -> PartFile:
    """FILE or NAME=FILE. A file may have an = in its own name."""
    name, equals, path = text.partition("=")
    if equals and name and path and not re.search(r"[/\\]", name) and not os.path.lexists(text):
        return PartFile(name, path, True)
    stem = os.path.splitext(re.sub(r"(?i)\.gz$", "", os.path.basename(text)))[0]
    return PartFile(stem, text, False)


def files_of(args: Namespace) -> list[str]:
    """Every FILE of the command, as it was written."""
    return args.file if isinstance(args.file, list) else [args.file, *getattr(args, "more", ())]


def paths_of(args: Namespace) -> list[str]:
    """The paths of those."""
    return [part_file(text).path for text in files_of(args)]


def check_names(files: Iterable[str]) -> None:
    """Raise unless the `files` of one assembly give different names."""
    seen: dict[str, str] = {}
    for name, path, _ in map(part_file, files):
        if name in seen:
            raise InputError(
                f"Two parts would be named {name!r}. Name them yourself, as in "
                f"first={seen[name]} second={path}."
            )
        seen[name] = path
