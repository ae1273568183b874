"""Particles on islands that never exchange them, stored island after island.

Each island is a sequential Monte Carlo run of its own, with its own unbiased estimate of the evidence. The islands
are ArviZ's chains, and their disagreement is the Monte Carlo error.
"""

import numpy as np
from numpy.typing import NDArray

from .resampling import systematic
from .weights import effective_size, normalise

ISLANDS = 8


def weights(log_weights: NDArray) -> NDArray:
    """Return weights that sum to 1, with the same total on each living island."""
    within, log_means = normalise(log_weights.reshape(ISLANDS, -1))
    alive = log_means > -np.inf
    return (within * (alive / alive.sum())[:, None]).ravel()


def total_effective_size(log_weights: NDArray) -> float:
    """Return the sum of the islands' effective sample sizes."""
    within, log_means = normalise(log_weights.reshape(ISLANDS, -1))
    return float(effective_size(within)[log_means > -np.inf].sum())


def reweight(log_weights: NDArray, log_increments: NDArray) -> tuple[NDArray, NDArray]:
    """Multiply weights by increments G. Also return each island's gain in log evidence, log sum W_n G_n.

    Each island's weights have a mean of 1, before and after.
    """
    products = (log_weights + log_increments).reshape(ISLANDS, -1)
    gains = normalise(products)[1]
    return (products - np.where(np.isfinite(gains), gains, 0)[:, None]).ravel(), gains


def reweight_in_turn(
    log_weights: NDArray, log_increments: NDArray, least_size: float
) -> tuple[list[NDArray], NDArray, NDArray, NDArray]:
    """Multiply by rows of increments, as long as every island lives and the effective size stays above the least.

    Return the log weights, the gains, the weights and the effective size after each.
    """
    logs, gains, within = [], np.empty((len(log_increments), ISLANDS)), np.empty(log_increments.shape)
    for row, increments in enumerate(log_increments):
        products = (log_weights + increments).reshape(ISLANDS, -1)
        own, gains[row] = normalise(products)
        if not (gains[row].min() > -np.inf and effective_size(own).sum() >= least_size):
            break
        log_weights, within[row] = (products - gains[row, :, None]).ravel(), own.ravel()
        logs.append(log_weights)
    within = within[: len(logs)]
    sizes = effective_size(within.reshape(len(logs), ISLANDS, len(log_weights) // ISLANDS)).sum(axis=1)
    return logs, gains[: len(logs)], within / ISLANDS, sizes


def resample(all_weights: NDArray, rng: np.random.Generator, count: int | None = None) -> NDArray:
    """Choose about ``count`` particles, each island from its own; a dead island borrows from the rest."""
    within, each = all_weights.reshape(ISLANDS, -1), -(-(count or len(all_weights)) // ISLANDS)
    dead = within.sum(axis=1) == 0
    members = systematic(within + dead[:, None], rng.random(ISLANDS), each).reshape(ISLANDS, each)
    for island in np.flatnonzero(dead):
        members[island] = systematic(all_weights, rng.random(), each)
    return members.ravel()
