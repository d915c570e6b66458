"""What a job depends on: its values, its functions and the content of the files that it names."""

import hashlib
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..._version import __version__
from ...api.magnet import Magnet, geometry_of, mesh_of
from ...io.companions import with_companions
from ...io.source import PathLike
from ...materials.laws import SoftMagnet

_MAGNET_CONTENT = (
    "points",
    "cells",
    "regions",
    "region_names",
    "region_groups",
    "unit",
    "point_data",
    "cell_data",
)
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def content_digest(path: PathLike) -> str:
    """A hash of a file and of the files that it refers to."""
    digest = hashlib.sha256()
    for file in with_companions([path]):
        with suppress(OSError), open(file, "rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def fingerprint(value: object, known: dict[str, str]) -> tuple[str, dict[str, str]]:
    """A hash that changes whenever `value` does, and the digest of each file that it names.

    `known` keeps the digests from call to call.
    """
    walker = _Walker()
    walker.add((__version__, value))
    for name in walker.files - known.keys():
        known[name] = content_digest(name)
    files = {name: known[name] for name in sorted(walker.files)}
    walker.add(files)
    return walker.digest.hexdigest(), files


class _Walker:
    """Hashes by value. A pickle would not do: it varies between runs and names functions only."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.files: set[str] = set()
        self._open: list[object] = []
        self._code: dict[object, int] = {}

    def add(self, value: Any) -> None:
        if isinstance(value, FunctionType | type):  # once each, however often they are used
            if value in self._code:
                self.digest.update(f"<again {self._code[value]}>".encode())
                return
            self._code[value] = len(self._code)
        elif any(value is outer for outer in self._open):
            return
        self._open.append(value)
        self.digest.update(f"<{type(value).__qualname__}:".encode())
        for part in self._parts(value):
            self.add(part)
        self.digest.update(b">")
        self._open.pop()

    def _parts(self, value: Any) -> Iterable[Any]:
        """Hash a simple value, or give what a compound one consists of."""
        if isinstance(value, str | os.PathLike):
            name = os.fspath(value)
            if isinstance(name, str) and os.path.isfile(os.path.expanduser(name)):
                self.files.add(name)
            self.digest.update(ascii(name).encode())
        elif isinstance(value, bytes | int | float | complex | None) or value is ...:
            self.digest.update(repr(value).encode())
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif type(value) in (list, tuple):
            return value
        elif isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        elif type(value) is dict:
            return value.items()
        elif isinstance(value, Magnet):  # without what it has cached
            content = [getattr(value, name) for name in _MAGNET_CONTENT]
            return [*content, geometry_of(value), mesh_of(value).curves]
        elif isinstance(value, SoftMagnet):  # without its splines
            return value.mu_r, value.H, value.B, value.name, value.source
        elif isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif isinstance(value, ModuleType):
            return value.__name__, _is_users(value.__name__) and getattr(value, "__file__", None)
        elif isinstance(value, FunctionType) and _is_users(value.__module__):
            return _function_parts(value)
        elif isinstance(value, type) and _is_users(value.__module__):
            members = {k: v for k, v in vars(value).items() if k[:2] != "__" or callable(v)}
            return value.__bases__, {k: v for k, v in members.items() if k != "_abc_impl"}
        elif isinstance(value, type | FunctionType):
            return value.__module__, value.__qualname__
        elif isinstance(value, property):
            return [value.fget]
        elif isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        else:
            return _reduced(value)
        return ()


def _is_users(module: str | None) -> bool:
    """Whether code in `module` may have been edited since the last run."""
    name = module or "__main__"
    if name.partition(".")[0] in ("femdemag", *sys.stdlib_module_names):
        return False
    return not (getattr(sys.modules.get(name), "__file__", None) or "").startswith(_INSTALLED)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            yield cell.cell_contents
    codes, names = [function.__code__], set[str]()
    for code in codes:
        names.update(code.co_names)
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    yield {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}


def _reduced(value: Any) -> list[Any]:
    """What pickle would make the object from."""
    try:
        parts = value.__reduce_ex__(4)
    except (TypeError, pickle.PicklingError):
        try:
            return [pickle.dumps(value)]  # such as a ufunc, which is registered with pickle
        except (TypeError, pickle.PicklingError):
            return [os.urandom(16)]  # unknown, so never the same
    if isinstance(parts, str):
        return [parts, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
