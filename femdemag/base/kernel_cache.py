"""A cache of compiled kernels that different machines and concurrent processes can share.

Numba lists all versions of a function in one index and numbers their files, without a lock. Two
processes that save at once can take the same number, and a third then runs code for other
arguments or another CPU. Numba also misses changes to the files that a kernel imports. Here each
version has an index of its own, named after all that its machine code depends on. So processes
that write the same file write equivalent code, and need no lock, which network disks may lack.
"""

import hashlib
import os
import pickle
import re
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba
from llvmlite import binding as llvm
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import get_host_cpu_features

from . import linking

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def edition(function: Any) -> str:
    """A digest of all but the argument types that the machine code of `function` depends on.

    That is the CPU, the compiler, and every file from which it can take a function or a constant.
    """
    return _edition(Path(function.__code__.co_filename))


def with_suffix(function: Any, suffix: str, new_globals: dict[str, Any] | None = None) -> Any:
    """A copy of `function` under a longer name, after which Numba names its files and symbols."""
    copy = FunctionType(
        function.__code__,
        {**function.__globals__, **new_globals} if new_globals else function.__globals__,
        function.__name__,
        function.__defaults__,
        function.__closure__,
    )
    copy.__qualname__ = f"{function.__qualname__}_{suffix}"
    copy.__doc__ = function.__doc__
    return copy


class KernelCache(NullCache):
    """One of Numba's caches for each signature. A cache that fails costs only a compilation."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        files = self._files(signature)
        try:
            return linking.load(files, signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):  # such as a file cut off by a crash
            with suppress(OSError):
                files.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):  # such as a full disk
            self._files(signature).save_overload(signature, compiled)

    def _files(self, signature: Any) -> Any:
        function = with_suffix(self._function, _digest(str(signature).encode()))
        with suppress(RuntimeError):  # neither the installation nor the home folder is writable
            return FunctionCache(function)
        if folder := _private_folder():
            before = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(folder)
            try:
                with suppress(RuntimeError):
                    return FunctionCache(function)
            finally:
                numba.config.CACHE_DIR = before
        return NullCache()


def _private_folder() -> Path | None:
    """A folder in the temporary directory that only this user can write to."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        folder = Path(tempfile.gettempdir(), f"femdemag-kernels-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    ours = stat.S_ISDIR(status.st_mode) and status.st_uid == user and not status.st_mode & 0o022
    return folder if ours else None


@cache
def _edition(file: Path) -> str:
    files = [file]
    for known in files:
        files += [path for path in dict.fromkeys(_imported_files(known)) if path not in files]
    cpu = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = get_host_cpu_features()
    target = f"{cpu} {features} {numba.__version__} {llvmlite.__version__}"
    return _digest(b"".join([target.encode(), *(path.read_bytes() for path in files)]))


@cache
def _imported_files(file: Path) -> list[Path]:
    """The package's files that `file` imports."""
    found = []
    for dots, module, names in _RELATIVE_IMPORT.findall(file.read_text(encoding="utf-8")):
        base = file.parents[len(dots) - 1].joinpath(*filter(None, module.split(".")))
        found += [base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
    return [path for path in found if path.is_file()]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
