"""Artificial dynamics: ways to keep static parameters alive without going through the readings again."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..compile import Kernels
from .cloud import Cloud
from .mixture import fit_normal
from .origin import Origin

DISCOUNT = 0.98
FIRST_WALK = 0.005  # of each prior's 5-95% band, as in the papers
# Daigle and Goebel give no gains. Spreads are relative to the prior's.
CONVERGE_TARGET, TRACK_BELOW, TRACK_TARGET, GAIN = 0.3, 0.4, 0.1, 0.5


def _moved(kernels: Kernels, origin: Origin, cloud: Cloud, free: NDArray) -> Cloud:
    parameters, log_prior = origin.evaluate(kernels, free)
    moved, inside = replace(cloud, free=free, parameters=parameters, log_prior=log_prior), log_prior > -np.inf
    return moved if inside.all() else cloud.merge(inside, moved)


def liu_west(kernels: Kernels, origin: Origin, cloud: Cloud, rng: np.random.Generator) -> Cloud:
    """Shrink toward the mean and add noise, which keeps the cloud's mean and covariance."""
    shrinkage = (3 * DISCOUNT - 1) / (2 * DISCOUNT)
    mean, root = fit_normal(cloud.free, cloud.weights)
    noise = np.sqrt(1 - shrinkage**2) * root @ rng.standard_normal(cloud.free.shape)
    return _moved(kernels, origin, cloud, shrinkage * cloud.free + (1 - shrinkage) * mean[:, None] + noise)


def _spread(values: NDArray) -> NDArray:
    """Return each row's median absolute deviation; sorting is several times quicker than ``np.median``."""
    middle = values.shape[1] // 2
    return np.sort(np.abs(values - np.sort(values)[:, middle, None]))[:, middle]


def first_walk(cloud: Cloud) -> NDArray:
    """Return rows of: each parameter's random-walk sd, its prior spread, and whether it has converged."""
    low, high = np.sort(cloud.free)[:, [len(cloud) // 20, -len(cloud) // 20]].T
    return np.array([FIRST_WALK * (high - low), _spread(cloud.free), np.zeros(len(low))])


def steered_walk(walk: NDArray, free: NDArray) -> NDArray:
    """Steer each random walk so that the median absolute deviation of its parameter nears a target."""
    sds, prior_spread, tracking = walk
    relative = _spread(free) / prior_spread
    tracking = np.maximum(tracking, relative < TRACK_BELOW)
    target = np.where(tracking, TRACK_TARGET, CONVERGE_TARGET)
    factor = np.clip(1 + GAIN * (target - relative) / target, 0.25, 2.0)
    return np.array([np.clip(sds * np.sqrt(factor), 1e-4 * prior_spread, prior_spread), prior_spread, tracking])


def random_walk(kernels: Kernels, origin: Origin, cloud: Cloud, walk: NDArray, rng: np.random.Generator) -> Cloud:
    """Take one step of the walk."""
    return _moved(kernels, origin, cloud, cloud.free + walk[0][:, None] * rng.standard_normal(cloud.free.shape))
