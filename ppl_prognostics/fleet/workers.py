"""Where a fleet's tasks run: on local threads, or on a Dask cluster."""

import pickle
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import lru_cache
from typing import Any

from ..errors import InputError
from ..readings import Readings
from .job import Job, run_job

_CONNECT_WAIT = 15  # seconds


def run_locally(job: Job, specimens: Mapping[str, Readings], threads: int) -> Iterator[dict[str, Any]]:
    """Yield results as they finish. Kernels release the interpreter, and all threads share one copy of them."""
    pool = ThreadPoolExecutor(threads)
    try:
        for future in as_completed([pool.submit(run_job, job, *specimen) for specimen in specimens.items()]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


@lru_cache(maxsize=4)
def _unpacked(shipment: bytes) -> Job:
    """Rebuild a job once on each worker, so that its kernels are loaded once."""
    return pickle.loads(shipment)


def _run_shipped(shipment: bytes, name: str, readings: Readings) -> dict[str, Any]:
    return run_job(_unpacked(shipment), name, readings)


def run_on_cluster(job: Job, specimens: Mapping[str, Readings], address: str) -> Iterator[dict[str, Any]]:
    """Yield results as they finish. The scheduler gives the tasks of a lost worker to the others."""
    try:
        import cloudpickle
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install ppl-prognostics with its extra, [dask].") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_WAIT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give its address."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * _CONNECT_WAIT)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
            ) from error
        # A task's result can be made again if its worker dies; scattered data cannot.
        shipment = client.submit(bytes, cloudpickle.dumps(job), pure=False)
        names = {
            client.submit(_run_shipped, shipment, *specimen, pure=False): specimen[0] for specimen in specimens.items()
        }
        for future in distributed.as_completed(list(names), loop=client.loop):
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield {
                    "specimen": names[future],
                    "error": "It killed several workers in turn; they may lack memory.",
                }
            del names[future]
