"""The proposal of importance sampling: a mixture of Student distributions, fitted to weighted paths.

It lives on the whitened parameters and on the few directions V in which the paths' normals z depart from standard
ones; across V they stay standard, and cancel from the weight. A component may also multiply the gamma increments of a
state by c, which is log-linear in those coordinates. If a path's increments have shapes that sum to A and unit-scale
variates that sum to G, that multiplies its density by

    c^-A exp(G (1 - 1 / c)).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..smc.mixture import whiten
from ..smc.moves import Proposal
from ..smc.resampling import systematic
from ..smc.weights import effective_size, normalise
from .paths import Pool

FREEDOM = 4.0  # tails heavier than any normal's keep the weights bounded
# The effective size to which a fit's weights are tempered. A bold fit is rougher, but moves further from the last.
LEAST_SIZE, BOLD_SIZE = 150, 60
_MOST_MEMBERS = 1500  # that a fit looks at
_MOST_DIRECTIONS, _LEAST_SHIFT = 10, 0.5
_MOST_COMPONENTS, _ITERATIONS = 3, 5
_SHRINKAGE = 0.1  # of a covariance toward the posterior's; more where there are few members to a dimension
_LOG_STRETCHES = (-2.0, 10.0)


@dataclass(frozen=True)
class Target:
    """Paths of one event, the ``share`` of the proposal that is to follow them, and whether they are rare."""

    pool: Pool
    weights: NDArray
    share: float
    rare: bool

    @classmethod
    def of(cls, pool: Pool, share: float, rare: bool, least: int, rng: np.random.Generator) -> "Target":
        """Temper the weights until ``least`` paths count, and thin them."""
        for power in 0.8 ** np.arange(30):
            weights = normalise(power * pool.log_weights)[0]
            if effective_size(weights) >= min(least, len(pool) / 2):
                break
        members, copies = np.unique(systematic(weights, rng.random(), _MOST_MEMBERS), return_counts=True)
        return cls(pool.take(members), copies / copies.sum(), share, rare)


@dataclass(frozen=True)
class Component:
    """One Student distribution. Each row of ``stretching`` gives a state's log c from (1, whitened coordinates)."""

    share: float
    mean: NDArray
    root: NDArray
    stretching: NDArray

    @classmethod
    def fit(cls, points: NDArray, weights: NDArray, ratios: NDArray) -> "Component":
        """Match weighted moments. ``ratios`` are the log c that would have made each path a usual one."""
        size, share, weights = len(points), weights.sum(), weights / weights.sum()
        mean = points @ weights
        centred, shrinkage = points - mean[:, None], min(_SHRINKAGE + size / effective_size(weights), 0.8)
        root = np.linalg.cholesky((1 - shrinkage) * (centred * weights) @ centred.T + shrinkage * np.eye(size))
        terms = np.vstack([np.ones(len(weights)), whiten(points, mean, root)])
        stretching = np.linalg.solve(
            (terms * weights) @ terms.T + 1e-3 * np.eye(size + 1), (terms * weights) @ ratios.T
        )
        return cls(share, mean, root, stretching.T)

    def log_stretches(self, standard: NDArray) -> NDArray:
        """Return each state's log c at whitened points."""
        return np.clip(self.stretching[:, :1] + self.stretching[:, 1:] @ standard, *_LOG_STRETCHES)

    def log_density(self, points: NDArray, gamma_sums: NDArray | None = None) -> NDArray:
        """Return the log of its share times its density, up to a constant that all components have."""
        standard = whiten(points, self.mean, self.root)
        distances = np.einsum("ij,ij->j", standard, standard)
        found = np.log(self.share) - np.log(np.diag(self.root)).sum()
        found = found - (FREEDOM + len(points)) / 2 * np.log1p(distances / FREEDOM)
        if gamma_sums is not None and self.stretching.any():
            (shapes, excess), logs = gamma_sums, self.log_stretches(standard)
            found += (-shapes * (logs + np.expm1(-logs)) - excess * np.expm1(-logs)).sum(axis=0)
        return found


@dataclass(frozen=True)
class Draws:
    """Unconstrained parameters, reduced normals, and the factors on gamma increments."""

    free: NDArray
    normals: NDArray
    stretches: NDArray

    def take(self, members: NDArray) -> "Draws":
        """Return the chosen draws."""
        return Draws(*(part.take(members, axis=1) for part in (self.free, self.normals, self.stretches)))


@dataclass(frozen=True)
class Frame:
    """A fit to the parameters' posterior, and the ``directions`` V as columns."""

    fit: Proposal
    directions: NDArray

    def points(self, free: NDArray, normals: NDArray) -> NDArray:
        """Return the coordinates in which the posterior is near standard normal."""
        return np.vstack(
            [whiten(self.fit.funnel.straightened(free), self.fit.mean, self.fit.root), self.directions.T @ normals]
        )


@dataclass(frozen=True)
class StudentMixture:
    """Components whose shares sum to 1."""

    frame: Frame
    components: tuple[Component, ...]

    @classmethod
    def fit(cls, targets: Sequence[Target], posterior: Proposal) -> "StudentMixture":
        """Give each target its share, in one or more components."""
        frame = Frame(
            posterior, _directions([target for target in targets if target.rare], len(targets[0].pool.normals))
        )
        total = sum(target.share for target in targets)
        return cls(frame, tuple(one for target in targets for one in _components(target, frame, target.share / total)))

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Draw independent paths."""
        frame, chosen = self.frame, rng.choice(len(self.components), count, p=[one.share for one in self.components])
        size = len(frame.fit.mean) + frame.directions.shape[1]
        points = rng.standard_normal((size, count)) / np.sqrt(rng.chisquare(FREEDOM, count) / FREEDOM)
        logs = np.zeros((len(self.components[0].stretching), count))
        for index, component in enumerate(self.components):
            standard = points[:, chosen == index]
            points[:, chosen == index] = component.mean[:, None] + component.root @ standard
            logs[:, chosen == index] = component.log_stretches(standard)
        (white, along), normals = (
            np.split(points, [len(frame.fit.mean)]),
            rng.standard_normal((len(frame.directions), count)),
        )
        normals += frame.directions @ (along - frame.directions.T @ normals)
        return Draws(frame.fit.funnel.restored(frame.fit.mean[:, None] + frame.fit.root @ white), normals, np.exp(logs))

    def log_density(self, draws: Draws, gamma_sums: NDArray | None = None) -> NDArray:
        """Return its log density over that of the paths' own noise, up to a constant. Stretches need the sums."""
        points = self.frame.points(draws.free, draws.normals)
        mixed = special.logsumexp([one.log_density(points, gamma_sums) for one in self.components], axis=0)
        mixed -= self.frame.fit.funnel.log_widths(draws.free).sum(axis=0)
        return mixed + np.square(points[len(self.frame.fit.mean) :]).sum(axis=0) / 2


def _directions(targets: Sequence[Target], size: int) -> NDArray:
    """Find where the normals of some target have a mean, or more variance than chance would give."""
    found = [np.zeros((size, 1))]
    for target in targets:
        mean = target.pool.normals @ target.weights
        centred = target.pool.normals - mean[:, None]
        variances, axes = np.linalg.eigh((centred * target.weights) @ centred.T)
        wide = (
            variances > 1.3 * (1 + np.sqrt(size / effective_size(target.weights))) ** 2
        )  # Marchenko and Pastur's edge
        found += [mean[:, None], axes[:, wide] * np.sqrt(variances[wide] - 1)]
    axes, sizes, _ = np.linalg.svd(np.hstack(found), full_matrices=False)
    return axes[:, sizes > _LEAST_SHIFT][:, :_MOST_DIRECTIONS]


def _components(target: Target, frame: Frame, share: float) -> list[Component]:
    """Fit by expectation-maximisation, from slices along the widest axis, so that each route to failure has its own."""
    points, weights, (shapes, excess) = (
        frame.points(target.pool.free, target.pool.normals),
        target.weights,
        target.pool.gamma_sums,
    )
    ratios = np.log1p(excess / (shapes + 1)) * target.rare
    count = int(np.clip(effective_size(weights) // (4 * len(points) + 20), 1, _MOST_COMPONENTS)) if len(points) else 1
    memberships = np.ones((1, len(weights)))
    if count > 1:
        centred = points - (points @ weights)[:, None]
        along = np.linalg.eigh((centred * weights) @ centred.T)[1][:, -1] @ centred
        edges = np.quantile(along, np.arange(1, count) / count, weights=weights, method="inverted_cdf")
        memberships = np.eye(count)[np.searchsorted(edges, along)].T
    for _ in range(_ITERATIONS if count > 1 else 1):
        fitted = [Component.fit(points, weights * (own + 1e-3), ratios) for own in memberships]
        memberships = normalise(np.transpose([one.log_density(points) for one in fitted]))[0].T
    # A route that is minor here may rule further out, so it gets more than its share.
    evened = np.sqrt([one.share for one in fitted])
    return [
        Component(share * own / evened.sum(), one.mean, one.root, one.stretching)
        for one, own in zip(fitted, evened, strict=True)
    ]
