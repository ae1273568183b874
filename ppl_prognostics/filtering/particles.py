"""A population of parameter particles, each with its own belief about the states."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..smc import islands
from ..smc.weights import weighted_moments
from ..statespace import StateSpace
from .problem import Problem

type Stored = dict[str, tuple[tuple[str, ...], NDArray | float]]  # a file's variables: dimensions and values


@dataclass(frozen=True)
class Particles:
    """Particles along the last axis, island after island.

    Attributes
    ----------
    free, parameters
        Unconstrained and natural values.
    beliefs
        Shape (numbers, inner particles, particles): equally likely points or Gaussians.
    log_likelihood, log_increment
        Of the readings already absorbed, and of those being absorbed.
    likelihood_variance
        An estimate of the variance that drawing paths has put into those two.
    departure, sharpness
        At the latest reading; see :class:`Propagated`.
    """

    free: NDArray
    parameters: NDArray
    log_prior: NDArray
    beliefs: NDArray
    log_likelihood: NDArray
    log_increment: NDArray
    likelihood_variance: NDArray
    departure: NDArray
    sharpness: NDArray
    log_weight: NDArray

    @classmethod
    def fresh(cls, free: NDArray, parameters: NDArray, log_prior: NDArray, beliefs: NDArray) -> "Particles":
        """Make particles that have seen no readings."""
        zeros = np.zeros(len(log_prior))
        return cls(free, parameters, log_prior, beliefs, zeros, zeros, zeros, zeros, zeros, zeros)

    def __len__(self) -> int:
        return len(self.log_prior)

    @property
    def inner_count(self) -> int:
        """How many beliefs each particle has."""
        return self.beliefs.shape[1]

    @cached_property
    def weights(self) -> NDArray:
        """Weights that give each living island the same total."""
        return islands.weights(self.log_weight)

    def log_target(self, exponent: float = 1.0) -> NDArray:
        """Return the log posterior density, in which the latest readings count by a tempering exponent."""
        return self.log_prior + self.log_likelihood + exponent * self.log_increment

    def take(self, members: NDArray) -> "Particles":
        """Return the chosen particles, equally weighted."""
        taken = Particles(*(getattr(self, part.name).take(members, axis=-1) for part in fields(self)))
        return replace(taken, log_weight=np.zeros(len(members)))

    def ancestors(self, rng: np.random.Generator, count: int | None = None) -> NDArray:
        """Choose about ``count`` particles by their weights."""
        return islands.resample(self.weights, rng, count)

    def resampled(self, rng: np.random.Generator, count: int | None = None) -> "Particles":
        """Return about ``count`` equally weighted particles."""
        return self.take(self.ancestors(rng, count))

    def merge(self, chosen: NDArray, other: "Particles") -> "Particles":
        """Return a copy with other particles in the chosen places."""
        names = [part.name for part in fields(self)]
        return Particles(*(np.where(chosen, getattr(other, name), getattr(self, name)) for name in names))

    @staticmethod
    def join(parts: list["Particles"]) -> "Particles":
        """Put populations end to end."""
        names = [part.name for part in fields(Particles)]
        return Particles(*(np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names))

    def draw(self, problem: Problem, count: int, rng: np.random.Generator, index: int = -1) -> tuple[NDArray, NDArray]:
        """Draw equally weighted parameters and states, island after island, with relatives side by side."""
        members = self.ancestors(rng, count)
        inner = (np.arange(len(members)) + rng.integers(self.inner_count)) % self.inner_count
        normals = rng.standard_normal((len(problem.space.layout.states), len(members)))
        parameters = self.parameters.take(members, axis=1)
        return parameters, problem.states(parameters, self.beliefs[:, inner, members], normals, index)

    def stored(self) -> Stored:
        """Return the variables of a monitor's file."""
        return {name: (dims, getattr(self, field)) for name, (field, dims) in _SCHEMA.items()}

    @classmethod
    def restored(cls, stored: Mapping[str, xr.DataArray] | xr.Dataset) -> "Particles":
        """Undo :meth:`stored`."""
        return cls(**{field: stored[name].values for name, (field, _) in _SCHEMA.items()})


def state_moments(space: StateSpace, beliefs: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Return each state's mean and variance, over the inner particles and particles of the beliefs' last two axes."""
    inner_count = beliefs.shape[-2]
    beliefs, weights = beliefs.reshape(*beliefs.shape[:-2], -1), np.tile(weights / inner_count, inner_count)
    mean, between = weighted_moments(space.beliefs.means(beliefs), weights)
    if space.beliefs.are_points(beliefs):
        return mean, between
    return mean, between + weighted_moments(space.beliefs.variances(beliefs), weights)[0]


# Each variable of the file, with the field that holds it now. The names on the left never change.
_SCHEMA = {
    "unconstrained": ("free", ("coordinate", "particle")),
    "parameters": ("parameters", ("parameter", "particle")),
    "beliefs": ("beliefs", ("belief_entry", "inner_particle", "particle")),
    "log_prior_density": ("log_prior", ("particle",)),
    "log_likelihood": ("log_likelihood", ("particle",)),
    "incremental_log_likelihood": ("log_increment", ("particle",)),
    "log_likelihood_variance": ("likelihood_variance", ("particle",)),
    "departure_from_gaussian": ("departure", ("particle",)),
    "reading_sharpness": ("sharpness", ("particle",)),
    "log_weight": ("log_weight", ("particle",)),
}
