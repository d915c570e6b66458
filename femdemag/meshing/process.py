"""Run a Gmsh job in a child process.

Gmsh is global state, replaces the Ctrl-C handler, writes to standard output and can crash or
hang. In a child process none of that reaches the caller.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from ..base import children, memory
from ..base.errors import InputError, MeshingError, TooLargeError
from .child.worker import run

TIMEOUT_VARIABLE = "FEMDEMAG_MESH_TIMEOUT"
_MEMORY_SHARE = 0.6  # a mesh that takes more than this to make could never be solved
# Signals that come from outside, such as from a system that has run out of memory.
_KILLS = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGXCPU")
_started: ContextVar[list[children.Child] | None] = ContextVar("started", default=None)


class CrashError(MeshingError):
    """Gmsh crashed, as it will again on the same input."""


class StoppedError(MeshingError):
    """Gmsh ran out of time, or was killed.

    That depends on the machine. So it must reach the user, and never lead to another algorithm:
    the same input would then give different meshes.
    """


@contextmanager
def gmsh_started() -> Iterator[None]:
    """Start the process for the first job in this block now, so that it is ready by then."""
    waiting = [_child(f"{__package__}.child.generate")]
    token = _started.set(waiting)
    try:
        yield
    finally:
        _started.reset(token)
        for child in waiting:
            child.stop()


def _child(preload: str = "") -> children.Child:
    return children.Child(preload=preload, OPENBLAS_NUM_THREADS="1")


def run_job(job: str, arguments: dict[str, Any], timeout: float) -> Any:
    """Call `job` ("module.function" in `child/`) with `arguments` in a child process.

    The job has `timeout` seconds, and can ask for more with `children.allow_time`. The
    environment variable FEMDEMAG_MESH_TIMEOUT overrides both.
    """
    fixed = _timeout_override()
    room = _MEMORY_SHARE * memory.machine_bytes()
    try:
        with waiting.pop() if (waiting := _started.get()) else _child() as child:
            return child.call(
                run, job, arguments, seconds=fixed or timeout, extensible=not fixed, memory=room
            )
    except children.CrashError as error:
        if any(error.status == -getattr(signal, name, 0) != 0 for name in _KILLS):
            raise StoppedError(
                f"Gmsh was killed ({error}). If memory ran out, choose a larger mesh size."
            ) from None
        raise CrashError(
            f"Gmsh crashed ({error}). Repair the geometry or try another mesh size."
        ) from None
    except children.OutOfTimeError as error:
        raise StoppedError(
            f"Gmsh did not finish within {error} and was stopped. Simplify the geometry, choose "
            f"another mesh size, or set {TIMEOUT_VARIABLE} (in seconds)."
        ) from None
    except children.OutOfMemoryError as error:
        raise TooLargeError(
            f"Gmsh needed more than {error} and was stopped. Choose a larger mesh size, and "
            "check the unit."
        ) from None


def _timeout_override() -> float | None:
    text = os.environ.get(TIMEOUT_VARIABLE, "").strip()
    if not text:
        return None
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"{TIMEOUT_VARIABLE} is {text!r}. Set it to a number of seconds above zero.")
