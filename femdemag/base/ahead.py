"""Compile kernels in other processes, which leave them in the cache for this one."""

import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from numba.core import event

from .children import Child
from .timing import collect_seldom

Exercise = Callable[[], object]


@contextmanager
def in_processes(exercises: Sequence[Exercise], count: int) -> Iterator[list[Future[None]]]:
    """Run the `exercises` in turn on `count` processes, until the block ends."""
    idle: queue.SimpleQueue[Child] = queue.SimpleQueue()

    def run(exercise: Exercise) -> None:
        child = idle.get()
        try:
            child.call(_run, exercise)
        finally:
            idle.put(child)

    with ExitStack() as stack:
        threads = ThreadPoolExecutor(count)
        stack.callback(threads.shutdown, cancel_futures=True)
        for _ in range(min(count, len(exercises))):
            # Without a scratch folder, since the cache may be among the temporary files.
            idle.put(stack.enter_context(Child(scratch=False, OMP_NUM_THREADS="1")))
        yield [threads.submit(run, exercise) for exercise in exercises]


@contextmanager
def compiling_ahead(exercises: Callable[[], Sequence[Exercise]], count: int) -> Iterator[None]:
    """If this block has to compile, `count` other processes start on what it will need later.

    Their failure costs only time, so it is ignored.
    """
    with ExitStack() as stack:

        def start() -> None:
            attempts = [partial(_attempt, exercise) for exercise in exercises()]
            stack.enter_context(in_processes(attempts, count))

        if count:
            stack.enter_context(event.install_listener("numba:compile", _Once(start)))
        yield


class _Once(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, _: Any) -> None:
        while self._actions:
            self._actions.pop()()

    def on_end(self, _: Any) -> None:
        pass


def _run(exercise: Exercise) -> None:
    collect_seldom()
    exercise()


def _attempt(exercise: Exercise) -> None:
    # An exception would end the process, and with it the exercises that follow.
    with suppress(Exception):
        exercise()
