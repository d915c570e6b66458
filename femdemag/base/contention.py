"""Step back to one thread while other threads crowd the cores.

After each large product, BLAS's threads spin for about a tenth of a second. A time loop that calls
SciPy's integrators keeps them spinning, and each parallel loop then waits for a thread that has no
core. One thread is then twice as fast as all. No result depends on this choice.
"""

import statistics
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

# A call is crowded if it lost a core this often, and at least once in so many seconds.
_CROWDED = 3, 0.01
_CROWDED_CALLS = 3  # in a row, so that neither the set-up nor a passing disturbance counts
# Calls before all threads are tried again. The spell doubles while the crowding lasts.
_SHORTEST_SPELL, _LONGEST_SPELL = 6, 100
_CALLS_TOGETHER = 200  # before one thread is tried again, if it was slower


def _preemptions() -> int:
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_nivcsw


class ThreadChoice:
    """Chooses the threads for each of many calls that do about the same work."""

    def __init__(self) -> None:
        self._streak: list[float] = []  # the seconds of the last calls, if they were crowded
        self._crowded = 0.0  # the seconds of such a call
        self._saved = 0.0  # by one thread since then, with some credit to start from
        self._spell = _SHORTEST_SPELL
        self._alone = 0
        self._together = 0

    @contextmanager
    def among(self, threads: int) -> Iterator[int]:
        """Watch one call, for which this gives one thread or all `threads`."""
        alone = self._alone > 0
        lost = _preemptions()
        start = perf_counter()
        yield 1 if alone else threads
        seconds = perf_counter() - start
        if alone:
            self._alone -= 1
            self._saved += self._crowded - seconds
            if self._saved < 0:
                self._alone = 0
                self._together = _CALLS_TOGETHER
        elif self._together:
            self._together -= 1
        elif _preemptions() - lost < max(_CROWDED[0], seconds / _CROWDED[1]):
            self._streak = []
            self._spell = max(self._spell - 1, _SHORTEST_SPELL)
        else:
            self._streak.append(seconds)
            if len(self._streak) >= _CROWDED_CALLS:
                self._crowded = statistics.median(self._streak)
                self._streak = []
                self._saved = self._crowded / 2
                self._alone = self._spell
                self._spell = min(2 * self._spell, _LONGEST_SPELL)
