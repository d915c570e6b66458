"""Use the other cores while the libraries load and the kernels compile."""

import importlib
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

from .parts import paths_of

if TYPE_CHECKING:
    from ..api.magnet import Magnet

_MESHING_COMMANDS = ("solve", "force", "tensor", "info", "mesh")
_GEOMETRIES = (".step", ".stp", ".iges", ".igs", ".brep", ".geo")  # a wrong guess costs only time


def early_start(args: Namespace) -> AbstractContextManager[None]:
    """Gmsh's process starts at once with this block, if the command will need it."""
    if args.command not in _MESHING_COMMANDS:
        return nullcontext()
    if not any(path.lower().endswith(_GEOMETRIES) for path in paths_of(args)):
        return nullcontext()
    from ..meshing.process import gmsh_started

    return gmsh_started()


def loading(module: str) -> AbstractContextManager[None]:
    """In this block, the command's `module` and Numba are loaded while the first child works."""
    from ..base.children import meanwhile

    def load() -> None:
        from ..base.compilation import start_numba

        importlib.import_module(f".{module}", __package__)
        start_numba()

    return meanwhile(load)


def sharing_compilation(
    args: Namespace, magnet: "Magnet", probes: bool
) -> AbstractContextManager[None]:
    """If a solve in this block finds the cache empty, the other cores compile its later kernels."""
    from ..base.ahead import compiling_ahead
    from ..base.compilation import thread_count
    from .order import order_on

    def exercises() -> Any:
        from ..studies.exercises import after_set_up

        return after_set_up(order_on(magnet, args), probes)

    return compiling_ahead(exercises, thread_count(args.threads) - 1)
