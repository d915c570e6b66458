"""Keep BLAS to one thread for a while."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_ONE_AT_A_TIME = threading.RLock()  # the limit is the whole process's


@contextmanager
def serial_blas() -> Iterator[None]:
    """Within this block BLAS wakes no threads, so its rounding does not depend on their number."""
    with _ONE_AT_A_TIME, _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)

    return ThreadpoolController()
