"""Coordinates in which a posterior is close to a standard normal, so that NUTS needs few steps.

They are an exact change of variables: a poor choice slows the sampler, but cannot bias it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .correlation import pairs, vine_of

type Density = Callable[[NDArray], tuple[float, NDArray]]

_MOST_DIMENSIONS = 400  # past this, Hessians cost more than they save
_MOST_ITERATIONS = 25


@dataclass(frozen=True)
class Population:
    """Where one varying parameter sits in a point: its centre, its log spread, then its offsets.

    Each specimen's ``centring`` runs from 0, where the data say little about it, to 1, where they fix it. One that ran
    out may be at one end, and those that broke at the other.
    """

    centre: int
    offsets: slice
    centring: NDArray
    typical_log_spread: float = 0.0

    @cached_property
    def shares(self) -> NDArray:
        """Each specimen's weight in the mean offset."""
        return (self.centring + 1e-3) / (self.centring + 1e-3).sum()

    @property
    def log_spread(self) -> int:
        """The index of the log spread."""
        return self.centre + 1


@dataclass(frozen=True)
class Coordinates:
    """A linear map, then for each population a shear and a partial centring.

    The shear puts the specimens' own mean in place of the centre, as that is what the data see.
    """

    populations: Sequence[Population]
    origin: NDArray
    scales: NDArray | None = None

    def _linear(self, position: NDArray) -> NDArray:
        return self.origin + (position if self.scales is None else self.scales @ position)

    def _bend(self, point: NDArray) -> list[tuple[float, NDArray]]:
        """Change a point in place; return each population's mean offset and stretches."""
        bends = []
        for group in self.populations:
            log_spread, mean = point[group.log_spread], group.shares @ point[group.offsets]
            stretches = np.exp(group.centring * (group.typical_log_spread - log_spread))
            point[group.offsets] = mean + stretches * (point[group.offsets] - mean)
            point[group.centre] -= np.exp(log_spread) * mean
            bends.append((mean, stretches))
        return bends

    def point(self, position: NDArray) -> NDArray:
        """Return the model's point at a position."""
        point = self._linear(position)
        self._bend(point)
        return point

    def density(self, evaluate: Density) -> Density:
        """Carry a log density and its gradient over to these coordinates."""

        def moved(position: NDArray) -> tuple[float, NDArray]:
            with np.errstate(all="ignore"):
                point = self._linear(position)
                bends = self._bend(point)
                value, slopes = evaluate(point)
                for group, (mean, stretches) in zip(self.populations, bends, strict=True):
                    own, pull = slopes[group.offsets], slopes[group.centre] * np.exp(point[group.log_spread])
                    # The Jacobian is the product of the stretches, times the sum of these.
                    parts, centring = group.shares / stretches, group.centring.sum()
                    total = parts.sum()
                    value += centring * (group.typical_log_spread - point[group.log_spread]) + np.log(total)
                    pulls = own * (point[group.offsets] - mean) - parts / total
                    slopes[group.log_spread] -= pull * mean + centring + group.centring @ pulls
                    own[:] = own * stretches + group.shares * (own @ (1 - stretches) - pull)
                return value, slopes if self.scales is None else slopes @ self.scales

        return moved


def _scales(evaluate: Density, point: NDArray, free: NDArray, guess: NDArray) -> NDArray:
    """Return a factor of the inverse Hessian over the free rows, by differences along the columns of a guess."""
    base, columns = evaluate(point)[1][free], []
    for direction in guess.T:
        nudged = point.copy()
        nudged[free] += 1e-3 * direction
        columns.append((base - evaluate(nudged)[1][free]) @ guess / 1e-3)
    hessian = np.nan_to_num(columns, posinf=0, neginf=0)
    values, vectors = np.linalg.eigh(hessian + hessian.T)
    return guess @ vectors / np.sqrt(np.maximum(np.abs(values) / 2, 0.05))


def _climb(evaluate: Density, point: NDArray, free: NDArray, scales: NDArray) -> tuple[NDArray, float]:
    """Take up to a few damped Newton steps on one Hessian; return the point and the gain."""
    first, slopes = evaluate(point)
    value = first
    for _ in range(4):
        step = scales @ (slopes[free] @ scales)
        for damping in 0.5 ** np.arange(14):
            trial = point.copy()
            trial[free] += damping * step
            trial_value, trial_slopes = evaluate(trial)
            if trial_value > value and np.isfinite(trial_slopes).all():
                point, value, slopes = trial, trial_value, trial_slopes
                break
    return point, value - first


def _pinned(scales: NDArray, rows: NDArray, shared: NDArray) -> NDArray:
    """Return the share of each offset's prior variance that the data take away, given the shared parameters."""
    basis = np.linalg.qr(scales[shared].T)[0]
    return np.clip(1 - np.square(scales[rows] - scales[rows] @ basis @ basis.T).sum(axis=1), 0.01, 1)


def _expected_scatter(offsets: NDArray, scales: NDArray) -> NDArray:
    """Sum the expected products of offsets (effects, specimens), and those of a few uncorrelated specimens."""
    return offsets @ offsets.T + np.einsum("isk,jsk->ij", scales, scales) + 4 * np.eye(len(offsets))


def fit_coordinates(evaluate: Density, start: NDArray, sds: NDArray, populations: Sequence[Population]) -> Coordinates:
    """Find the mode by Newton's method, and whiten by the Hessian there. ``sds`` is a first guess of the widths.

    A hierarchy's joint mode misjudges its spreads, so those follow MacKay's evidence update instead, and its
    correlations follow the EM update.
    """
    point, everything = start.copy(), np.arange(len(start))
    if len(start) > _MOST_DIMENSIONS or not np.isfinite(evaluate(start)[0]):
        return Coordinates(populations, start)
    vine = np.arange(len(pairs(len(populations))))
    free = np.setdiff1d(everything, [*vine, *(group.log_spread for group in populations)])
    shared = np.flatnonzero(~np.isin(free, np.r_[(*(group.offsets for group in populations), -1)]))
    scales, fitted = np.diag(sds[free]), list(populations)
    for _ in range(_MOST_ITERATIONS):
        scales = _scales(evaluate, point, free, scales)
        point, gain = _climb(evaluate, point, free, scales)
        changes = [0.0]
        for index, group in enumerate(populations):
            rows = np.searchsorted(free, everything[group.offsets])
            learnt = np.clip(1 - np.square(scales[rows]).sum(axis=1), 0.01, 1)
            changes.append(
                np.clip(np.log((np.square(point[group.offsets]).sum() + 1) / (learnt.sum() + 0.5)) / 2, -1, 1)
            )
            # A spread that the data cannot see is left where it is.
            changes[-1] = changes[-1] if learnt.mean() > 0.1 else 0.0
            point[group.log_spread] += changes[-1]
            point[group.offsets] *= np.exp(-changes[-1])
            scales[rows] *= np.exp(-changes[-1])
            fitted[index] = replace(
                group, centring=_pinned(scales, rows, shared) ** 2, typical_log_spread=point[group.log_spread]
            )
        if len(vine):
            own = np.array([everything[group.offsets] for group in populations])
            point[vine] = vine_of(_expected_scatter(point[own], scales[np.searchsorted(free, own)]))
        if gain < 0.5 and np.abs(changes).max() < 0.1:
            break
    for group in fitted:
        point[group.centre] += np.exp(point[group.log_spread]) * (group.shares @ point[group.offsets])
    guess = np.diag(np.full(len(point), 0.3))
    guess[np.ix_(free, free)] = scales
    bent = Coordinates(fitted, np.zeros(len(point))).density(evaluate)
    return Coordinates(fitted, point, _scales(bent, point, everything, guess))
