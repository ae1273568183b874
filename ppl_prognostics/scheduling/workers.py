"""Runs a job's tasks here or on a cluster, but for those that a checkpoint already answers."""

import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..results import make_folder
from ..statespace import threads_in_use, using_threads
from ..tasks import Progress, as_finished
from .checkpoints import Checkpoints
from .cluster import run_on_cluster
from .job import Job


@dataclass(frozen=True)
class Workers:
    """A Dask scheduler's address, or else local threads; and any folder that keeps the results."""

    scheduler: str | None = None
    checkpoints: str | Path | None = None

    def run[Task, Result](
        self, job: Job[Task, Result], tasks: Sequence[Task], progress: Progress | None
    ) -> list[Result]:
        """Return the results in the order of the tasks."""
        folder = Checkpoints(make_folder(self.checkpoints), job) if self.checkpoints else None
        results: dict[int, Result] = folder.results(tasks) if folder else {}
        waiting = {index: task for index, task in enumerate(tasks) if index not in results}
        shares, lock = dict.fromkeys(results, 1.0), threading.Lock()

        def report(index: int, share: float) -> None:
            with lock:
                shares[index] = share
                if progress:
                    progress(sum(shares.values()) / len(tasks))

        if results:
            report(next(iter(results)), 1.0)
        remote = self.scheduler if waiting else None
        with closing(run_on_cluster(job, waiting, remote) if remote else _run_here(job, waiting, report)) as finished:
            for index, result in finished:
                results[index] = result
                if folder and job.is_final(result):
                    folder.keep(tasks[index], result)
                report(index, 1.0)
        return [results[index] for index in range(len(tasks))]


def _run_here[Task, Result](
    job: Job[Task, Result], tasks: Mapping[int, Task], report: Callable[[int, float], None]
) -> Generator[tuple[int, Result]]:
    """Give each task a thread, but share all the threads among the last few."""
    threads = threads_in_use()
    last = list(tasks)[len(tasks) - len(tasks) % threads :]

    def run(index: int) -> Result:
        with using_threads(threads // len(last) if index in last else 1):
            return job.run(tasks[index], partial(report, index))

    return as_finished(run, tasks, threads)
