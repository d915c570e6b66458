"""Named stages of work: timed for summaries, and logged so that a terminal can show progress."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .errors import log

# New objects between two garbage collections. At Python's 700, collecting takes a tenth of the
# time in which libraries are imported and kernels compiled.
_OBJECTS_PER_COLLECTION = 200_000


def collect_seldom() -> None:
    """Spare a process of femdemag's own most of its garbage collections."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)


@contextmanager
def announce(name: str) -> Iterator[None]:
    """Log a long step. The records carry `stage` (the name) and `finished` for progress bars."""
    log.info("%s ...", name, extra={"stage": name, "finished": False})
    try:
        yield
    finally:
        log.debug("%s ended", name, extra={"stage": name, "finished": True})


class Stopwatch:
    """Seconds per named stage. A stage's time leaves out that of the stages inside it."""

    def __init__(self) -> None:
        self.setup: dict[str, float] = {}
        self.evaluation: dict[str, float] = {}
        self.traffic: dict[str, int] = {}
        self.booked = 0.0

    @contextmanager
    def building(self, name: str) -> Iterator[None]:
        """Time a stage of the set-up."""
        with announce(name), _Stage(self, self.setup, name, None):
            yield

    def evaluating(self, name: str, moved: Any = 0) -> "_Stage":
        """Time a stage of one evaluation that moves `moved` bytes, or `moved.traffic` once done."""
        return _Stage(self, self.evaluation, name, moved)

    def restart(self) -> None:
        """Begin a new evaluation."""
        self.evaluation = {}
        self.traffic = {}


class _Stage:
    """A class, since a generator's context would show in the time of a small evaluation."""

    def __init__(self, clock: Stopwatch, book: dict[str, float], name: str, moved: Any) -> None:
        self._clock = clock
        self._book = book
        self._name = name
        self._moved = moved

    def __enter__(self) -> None:
        self._start = time.perf_counter() - self._clock.booked

    def __exit__(self, *_: object) -> None:
        clock = self._clock
        name = self._name
        seconds = time.perf_counter() - clock.booked - self._start
        self._book[name] = self._book.get(name, 0.0) + seconds
        clock.booked += seconds
        if self._moved is not None:
            moved = getattr(self._moved, "traffic", self._moved)
            clock.traffic[name] = clock.traffic.get(name, 0) + moved


@contextmanager
def timed(seconds: dict[str, float], name: str) -> Iterator[None]:
    """Put the duration of the block in `seconds[name]`."""
    start = time.perf_counter()
    yield
    seconds[name] = time.perf_counter() - start
