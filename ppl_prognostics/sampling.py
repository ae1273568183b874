"""Arithmetic on weighted samples, and the random streams that engines draw from."""

import numpy as np
from numpy.typing import NDArray

# Particles live on this many islands that never exchange them. The islands are ArviZ's chains, and
# their disagreement is the Monte Carlo error.
ISLANDS = 8


def stream(seed: int, purpose: str, *counters: int) -> np.random.Generator:
    """Return a generator that depends on its arguments alone."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*purpose.encode(), 256, *counters)))


def normalise(log_weights: NDArray) -> tuple[NDArray, NDArray]:
    """Return weights that sum to 1 along the last axis, and the log of their mean before that.

    Where every weight is zero, they come back equal.
    """
    top = log_weights.max(axis=-1, keepdims=True)
    alive = top > -np.inf
    weights = (
        np.exp(log_weights - top) if alive.all() else np.where(alive, np.exp(log_weights - np.where(alive, top, 0)), 1)
    )
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (top + np.log(total / weights.shape[-1]))[..., 0]


def effective_size(weights: NDArray) -> NDArray:
    """Return the effective sample size of weights that sum to 1 along the last axis."""
    return 1 / np.einsum("...i,...i->...", weights, weights)


def systematic(weights: NDArray, offsets: NDArray | float, count: int | None = None) -> NDArray:
    """Resample each row to ``count`` members; return flat indices in order, so that copies stay adjacent.

    ``offsets`` holds one uniform number for each row.
    """
    cumulative = np.cumsum(weights, axis=-1)
    cumulative *= (count or weights.shape[-1]) / cumulative[..., -1:]
    cumulative += np.asarray(offsets)[..., None]
    reached = np.minimum(cumulative.astype(np.intp), count or weights.shape[-1])
    reached[..., -1] = count or weights.shape[-1]
    reached[..., 1:] -= reached[..., :-1].copy()
    return np.repeat(np.arange(weights.size), reached.ravel())


def weighted_moments(values: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Return the mean and variance of each row, leaving out members without weight."""
    if not weights.all():
        values, weights = values[:, weights > 0], weights[weights > 0]
    mean = values @ weights
    return mean, np.square(values - mean[:, None]) @ weights


def weighted_quantiles(values: NDArray, weights: NDArray, levels: NDArray) -> NDArray:
    """Return the smallest values whose cumulative weight reaches each level. Infinity is a value."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


def log_mean_with_error(log_values: NDArray) -> tuple[float, float]:
    """Return the log of the mean of independent positive estimates, with its standard error."""
    weights, log_mean = normalise(log_values)
    return float(log_mean), float(weights.std(ddof=1) * np.sqrt(len(weights)))


def specimen_seed(seed: int, specimen: str) -> int:
    """Return a seed that depends on a run's seed and a specimen's name alone."""
    return int(stream(seed, f"specimen {specimen}").integers(2**63))
