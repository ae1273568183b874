"""What the speed benchmarks share."""

import time

import numpy as np

HEADER = ["What", "Measured", "Ratio"]


def fastest(*actions, repeats=5):
    """Time actions in turn, so that a busy spell hits them alike. Give the best times and the results."""
    times, results = np.empty((repeats, len(actions))), [None] * len(actions)
    for repeat in range(repeats):
        for index, action in enumerate(actions):
            start = time.perf_counter()
            results[index] = action()
            times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0), results


def agree(ours, theirs, allowed, what):
    if not abs(ours - theirs) < allowed:
        raise AssertionError(f"{what} disagree: {ours} against {theirs}.")


def cold_environment(folder):
    """Return the variables that point every compiler's cache at an empty folder."""
    caches = dict.fromkeys(("PPL_PROGNOSTICS_CACHE", "NUMBA_CACHE_DIR"), str(folder))
    return caches | {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
