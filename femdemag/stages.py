"""Named stages of work: timed for summaries, and logged so that a terminal can show progress."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import log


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
        self._booked = 0.0

    @contextmanager
    def building(self, name: str) -> Iterator[None]:
        """Time a stage of the set-up."""
        with announce(name), self._timing(self.setup, name):
            yield

    @contextmanager
    def evaluating(self, name: str) -> Iterator[None]:
        """Time a stage of one evaluation."""
        with self._timing(self.evaluation, name):
            yield

    @contextmanager
    def _timing(self, book: dict[str, float], name: str) -> Iterator[None]:
        start = time.perf_counter() - self._booked
        try:
            yield
        finally:
            seconds = time.perf_counter() - self._booked - start
            book[name] = book.get(name, 0.0) + seconds
            self._booked += seconds
