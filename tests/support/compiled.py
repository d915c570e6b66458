"""Let a test call the functions that only kernels can."""

from functools import cache
from types import SimpleNamespace

import numba


@cache
def from_python(module):
    """The compiled functions of `module`, each with a wrapper."""
    found = {name: value for name, value in vars(module).items() if hasattr(value, "py_func")}
    options = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    return SimpleNamespace(**{name: numba.njit(f.py_func, **options) for name, f in found.items()})
