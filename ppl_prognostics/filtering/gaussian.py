"""One Gaussian over states and unconstrained parameters: its linearisation, and its form as particles."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..smc.mixture import fit_normal, whiten
from ..streams import stream
from .algorithm import Posterior
from .inner import InnerFilter
from .particles import Particles
from .problem import Problem

_REACH = np.sqrt(3)  # of the sigma points, which then have a normal's fourth moment


@dataclass(frozen=True)
class Gaussian:
    """A mean and a covariance. Where it is over both, states come first, then unconstrained parameters."""

    mean: NDArray
    covariance: NDArray


@dataclass(frozen=True)
class Linear:
    """A function near a Gaussian: its mean, its slopes, and the covariance that those leave over."""

    value: NDArray
    slopes: NDArray
    noise: NDArray


def square_root(covariance: NDArray) -> tuple[NDArray, NDArray]:
    """Return a factor of covariances (..., n, n) that may be singular, and its pseudo-inverse."""
    sds = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 1e-300))[..., None, :]
    values, vectors = np.linalg.eigh(covariance / sds / sds.mT)
    used = values[..., None, :] > 1e-13
    roots = np.sqrt(np.where(used, values[..., None, :], 1.0))
    return sds.mT * vectors * (used * roots), (vectors * (used / roots)).mT / sds


def unscented(function: Callable[[NDArray], tuple[NDArray, NDArray]], belief: Gaussian) -> Linear:
    """Linearise on sigma points. ``function`` maps columns to values and noise covariances (last axis)."""
    root, inverse = square_root(belief.covariance)
    values, noises = function(belief.mean[:, None] + _REACH * np.hstack([np.zeros((len(root), 1)), root, -root]))
    up, down = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    bends = (up + down) / 6
    noise = noises[..., 0] + (noises[..., 1:] - noises[..., :1]).sum(axis=-1) / 6
    noise = noise if np.diag(noise).min() >= 0 else noises[..., 0]
    return Linear(values[:, 0] + bends.sum(axis=1), (up - down) / (2 * _REACH) @ inverse, noise + 2 * bends @ bends.T)


def particles_at(problem: Problem, belief: Gaussian, free: NDArray) -> Particles:
    """Return particles at given parameters, with the states conditioned on them."""
    count = len(problem.space.layout.states)
    block = belief.covariance[count:, count:]
    root = np.linalg.cholesky(block + np.diag(np.diag(block)) * 1e-12)
    standard = whiten(free, belief.mean[count:], root)
    slopes = np.linalg.solve(root, belief.covariance[count:, :count]).T
    rest = belief.covariance[:count, :count] - slopes @ slopes.T
    np.fill_diagonal(rest, np.maximum(np.diag(rest), 0))
    beliefs = problem.space.beliefs.gaussian(belief.mean[:count, None] + slopes @ standard, rest[..., None])
    return Particles.fresh(free, problem.parameters(free), -np.square(standard).sum(axis=0) / 2, beliefs[:, None])


def given_the_life(problem: Problem, particles: Particles, stop: int, rng: np.random.Generator) -> Particles:
    """Score the life up to an interval, for Gaussians at the last reading that have taken no notice of it."""
    timeline, inner = problem.timeline, InnerFilter()
    opened, total = min(stop, timeline.closing_from), particles.log_likelihood
    last = replace(timeline[max(opened - 1, 0) : opened].unread(), spans=np.zeros(min(opened, 1)))
    for intervals in (last, timeline[opened:stop]):
        if intervals.fated:
            particles = inner.advance(problem, particles, intervals, rng).particles
            total = total + particles.log_increment
    return replace(particles, log_likelihood=total, log_increment=np.zeros(len(particles)))


def gaussian_posterior(problem: Problem, belief: Gaussian, particles: Particles, fitted: bool = False) -> Posterior:
    """Return a Gaussian as a posterior, whose chains start from some particles' parameters."""
    timeline = problem.timeline
    if fitted:  # it stands at the present, but its tail may lie past a limit
        problem = replace(problem, timeline=replace(timeline, last_read=np.full(len(timeline), np.nan)))

    def at(free: NDArray, rng: np.random.Generator) -> tuple[Particles, float]:
        return given_the_life(problem, particles_at(problem, belief, free), len(timeline), rng), 0.0

    return Posterior(at, lambda rng: at(particles.free[:, particles.ancestors(rng)], rng)[0], problem.states, fitted)


def fitted_posterior(problem: Problem, particles: Particles, seed: int) -> Posterior:
    """Return a Gaussian fitted to the particles of a filter that has no posterior density."""
    normals = stream(seed, "fit").standard_normal((len(problem.space.layout.states), len(particles)))
    joint = np.vstack([problem.states(particles.parameters, particles.beliefs[:, 0], normals), particles.free])
    alive = particles.weights > 0
    mean, root = fit_normal(joint[:, alive], particles.weights[alive])
    return gaussian_posterior(problem, Gaussian(mean, root @ root.T), particles, fitted=True)
