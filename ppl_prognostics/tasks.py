"""Pieces of long work: their progress, and running them on threads that an interrupt can stop."""

import contextvars
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed

type Progress = Callable[[float], object]  # told the share of the work that is done

# One for each pool that the present work runs under; it is set once nobody waits for the result.
_abandoned: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar("abandoned", default=())


def part_of(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """Return the progress of a piece of work that takes the whole from one share to another."""
    return (lambda share: progress(start + (stop - start) * share)) if progress else None


def stop_if_abandoned() -> Callable[[], None]:
    """Return a check for long loops to call, from any thread. It raises once this work's result is not wanted."""
    events = _abandoned.get()

    def check() -> None:
        for event in events:
            if event.is_set():
                raise CancelledError

    return check


def as_finished[Item, Result](
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[tuple[Item, Result]]:
    """Yield each item with its result, as it finishes. Kernels release the interpreter, and threads share them."""
    pool, abandoned = ThreadPoolExecutor(threads), threading.Event()

    def run(item: Item) -> tuple[Item, Result]:
        _abandoned.set((*_abandoned.get(), abandoned))
        return item, function(item)

    try:
        for future in as_completed([pool.submit(contextvars.copy_context().run, run, item) for item in items]):
            yield future.result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def in_threads[Item, Result](function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    """Return the results in the order of the items."""
    listed = list(items)
    if threads == 1:
        return list(map(function, listed))
    results = dict(as_finished(lambda index: function(listed[index]), range(len(listed)), threads))
    return [results[index] for index in range(len(listed))]
