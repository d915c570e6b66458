"""Call functions in a child process, where a library's output, crash or hang does no harm.

A child is a fresh Python, never a fork, and does not import the caller's script, which therefore
needs no `__main__` guard. It ends when its parent does.

loky was tried for this. There, one crash fails every job of the pool, a child's output cannot be
captured, and no child can be started from a daemonic process such as a worker of
`multiprocessing` or Dask.
"""

import importlib
import math
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import psutil

from .errors import FemdemagError, log

_Result = TypeVar("_Result")
_POLL_SECONDS = 0.1
_LONGEST_POLL_SECONDS = 1.0  # after a longer one, this process was suspended, and the child too
# Where the system cannot tell a sleeping child from one that waits for a core, a hang must
# still end. So this share of the elapsed time always counts.
_LEAST_SHARE = 0.02
_QUOTED_BYTES = 300  # of a crashed child's output

_answers: IO[bytes] | None = None  # in a child: the pipe to its parent
_chore: ContextVar[Callable[[], None] | None] = ContextVar("chore", default=None)


class CrashError(Exception):
    """The child ended without an answer. The text gives its exit status and last output."""

    def __init__(self, status: int, output: str) -> None:
        super().__init__(f"exit status {status}{': ' + output if output else ''}")
        self.status = status


class OutOfTimeError(Exception):
    """The child was stopped. The text gives the time that it had."""


class OutOfMemoryError(Exception):
    """The child was stopped. The text gives the memory that it had."""


class Child:
    """A Python process that imports what this one does. Use it in a `with` block, or `stop` it.

    Args:
        scratch: give the child its own folder for temporary files, which `stop` removes.
        preload: a module for it to import while it waits for the first call.
        variables: additions to its environment.
    """

    def __init__(self, scratch: bool = True, preload: str = "", **variables: str) -> None:
        self._folder = os.path.abspath(tempfile.mkdtemp(prefix="femdemag-")) if scratch else ""
        self._output = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed in `stop`)
        # -P and the filter keep modules in the working folder from shadowing installed ones.
        paths = map(os.path.abspath, [*filter(None, sys.path), str(Path(__file__).parents[2])])
        variables["PYTHONPATH"] = os.pathsep.join(paths)
        if scratch:
            variables["TMPDIR"] = self._folder
        code = f"from {__name__} import serve; serve({self._folder!a}, {preload!a})"
        try:
            self._process: Any = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", code],
                env={**os.environ, **variables},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._output,
            )
        except OSError as error:
            self._remove_files()
            raise FemdemagError(
                f"Cannot start {sys.executable} as a child process: {error}. Check that it "
                "exists, and the limits on memory and processes."
            ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def is_alive(self) -> bool:
        """Whether the process still runs."""
        return self._process.poll() is None

    def call(
        self,
        function: Callable[..., _Result],
        *arguments: Any,
        seconds: float = math.inf,
        extensible: bool = True,
        memory: float = math.inf,
    ) -> _Result:
        """The result of `function(*arguments)` in the child. A FemdemagError is raised here too.

        Args:
            function: one that can be imported by its name.
            seconds: the time limit. Time in which the child waits for a core does not count, so
                a busy machine does not make it fail.
            extensible: whether the function can ask for more time, with `allow_time`.
            memory: the limit on the child's memory, in bytes.

        Raises CrashError, OutOfTimeError or OutOfMemoryError, after which the child is stopped.
        """
        messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        request = pickle.dumps((function, arguments))
        threading.Thread(target=self._exchange, args=(request, messages), daemon=True).start()
        usage = _Usage(self._process.pid)
        if chore := _chore.get():
            _chore.set(None)
            chore()
        while True:
            try:
                kind, value = messages.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                kind, value = "", None
            usage.update()
            if kind == "result":
                return pickle.loads(value)
            if kind == "error":
                raise pickle.loads(value)
            if kind == "end":
                raise self._crash()
            if kind == "notice":
                log.warning(value)
            elif kind == "time" and extensible:
                seconds = max(seconds, usage.seconds + value)
            if usage.bytes > memory:
                self.stop()
                raise OutOfMemoryError(f"{memory / 1e9:.3g} GB")
            if usage.seconds > seconds:
                self.stop()
                raise OutOfTimeError(f"{seconds:.0f} s")

    def stop(self, grace: float = 0.0) -> None:
        """End the child and all that it started, once it has had `grace` seconds to end."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)
        if self.is_alive():
            offspring = []
            with suppress(psutil.Error):
                offspring = psutil.Process(self._process.pid).children(recursive=True)
            self._process.kill()
            for process in offspring:
                with suppress(psutil.Error):
                    process.kill()
            self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()
        self._remove_files()

    def _exchange(self, request: bytes, messages: "queue.SimpleQueue[tuple[str, Any]]") -> None:
        """Send a request and pass on the replies. In a thread, since both can block."""
        if hasattr(signal, "pthread_sigmask"):  # a dead child's pipe must not end the caller
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})
        try:
            self._output.seek(0)
            self._output.truncate()  # a crash must not be blamed on what an earlier call printed
            unsent = memoryview(pickle.dumps(request))
            while unsent:  # past the buffer, which would write again when it is closed
                unsent = unsent[self._process.stdin.raw.write(unsent) :]
            while (message := pickle.load(self._process.stdout))[0] not in ("result", "error"):
                messages.put(message)
        except Exception:  # the pipe has closed, or holds something else than a message
            message = ("end", None)
        messages.put(message)

    def _crash(self) -> CrashError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        last = ""
        with suppress(OSError, ValueError):
            self._output.seek(0)
            last = self._output.read()[-_QUOTED_BYTES:].decode(errors="replace").strip()
        self.stop()
        return CrashError(self._process.returncode, last)

    def _remove_files(self) -> None:
        self._output.close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


class _Usage:
    """The memory of a process, and the seconds in which it has computed or slept since now."""

    def __init__(self, pid: int) -> None:
        self.seconds = 0.0
        self.bytes = 0
        self._pid = pid
        self._clock = time.monotonic()
        self._cpu: float | None = None

    def update(self) -> None:
        now = time.monotonic()
        elapsed = min(now - self._clock, _LONGEST_POLL_SECONDS)
        self._clock = now
        with suppress(psutil.Error):
            process = psutil.Process(self._pid)
            self.bytes = process.memory_info().rss
            cpu = sum(process.cpu_times()[:2])
            if process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_STOPPED):
                computed = 0.0 if self._cpu is None else cpu - self._cpu
                elapsed = max(computed, _LEAST_SHARE * elapsed)
            self._cpu = cpu
        self.seconds += elapsed


@contextmanager
def meanwhile(chore: Callable[[], None]) -> Iterator[None]:
    """Run a short `chore` while the first child in this block works, if there is one."""
    token = _chore.set(chore)
    try:
        yield
    finally:
        _chore.reset(token)


def allow_time(seconds: float) -> None:
    """In a child: ask to be left running for at least `seconds` more."""
    if _answers:
        _send(_answers, ("time", seconds))


def notify(message: str) -> None:
    """In a child: have the parent log a warning."""
    if _answers:
        _send(_answers, ("notice", message))


def serve(folder: str, preload: str) -> None:
    """The main function of a child: answer the requests on standard input."""
    global _answers
    source = os.fdopen(os.dup(0), "rb")
    _answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a function prints must not get among the answers
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(source))
        # The parent is gone. Without this, a hang would outlive it.
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    if preload:
        with suppress(Exception):  # the call that needs it will report that
            importlib.import_module(preload)
    with suppress(BrokenPipeError, KeyboardInterrupt):
        while True:
            _send(_answers, _answer(requests.get()))


def _answer(request: bytes) -> tuple[str, bytes]:
    function, arguments = pickle.loads(request)
    try:
        return "result", pickle.dumps(function(*arguments))
    except FemdemagError as error:
        return "error", pickle.dumps(error)


def _send(stream: IO[bytes], value: object) -> None:
    stream.write(pickle.dumps(value))
    stream.flush()
