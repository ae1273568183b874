"""Progress and time left, on standard error: a bar on a terminal, and a line now and then anywhere else."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rich.console import Console
from rich.progress import Progress as Bars

from ..tasks import Progress

FIRST_LINE = 10.0  # seconds. Shorter work says nothing.
_GROWTH, _LONGEST_SILENCE = 1.3, 300.0  # from one wait to the next, so that a long run's log stays short


@dataclass
class Stage:
    """A piece of work. Its pace is measured from its first report, before which checkpoints may have been taken in."""

    description: str
    first: tuple[float, float] | None = None  # a time and a share
    share: float = 0.0

    def report(self, share: float) -> None:
        """Take in the share that is done."""
        self.first, self.share = self.first or (time.monotonic(), share), max(self.share, share)

    def line(self, started: float) -> str:
        """Say how far it has come."""
        now = time.monotonic()
        line = f"{self.description}: {min(self.share, 0.99):.0%} after {_duration(now - started)}"
        if self.first is None or not self.first[1] < self.share < 1:
            return line + "."
        left = (1 - self.share) * (now - self.first[0]) / (self.share - self.first[1])
        return f"{line}, about {_duration(left)} left."


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextlib.contextmanager
def reporting() -> Iterator[Callable[[str], Progress]]:
    """Yield a function that starts a stage by its description, and returns what to tell of its progress."""
    console = Console(stderr=True)
    with _bars(console) if console.is_terminal else _lines() as start:
        yield start


@contextlib.contextmanager
def _bars(console: Console) -> Iterator[Callable[[str], Progress]]:
    with Bars(console=console, transient=True, redirect_stdout=False) as bars:

        def start(description: str) -> Progress:
            task = bars.add_task(description, total=1.0)
            return lambda share: bars.update(task, completed=share)

        yield start


@contextlib.contextmanager
def _lines() -> Iterator[Callable[[str], Progress]]:
    """A thread of its own writes them, so that they come even while the work has nothing to report."""
    stages, done, started = [Stage("Starting")], threading.Event(), time.monotonic()

    def start(description: str) -> Progress:
        stages.append(Stage(description))
        return stages[-1].report

    def write() -> None:
        wait = FIRST_LINE
        with contextlib.suppress(OSError, ValueError):  # a closed pipe is no reason to stop the work
            while not done.wait(wait):
                print(stages[-1].line(started), file=sys.stderr, flush=True)
                wait = min(wait * _GROWTH, _LONGEST_SILENCE)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield start
    finally:
        done.set()
        writer.join()
