"""Refits coordinates to the draws of a first, short run of NUTS, all chains together.

The curvature at the mode can misjudge a skewed posterior several times over. With the covariances Z of the draws and G
of their gradients, the linear map that comes nearest to a standard normal in Fisher divergence has the covariance S
that solves S G S = Z. For a normal posterior that is exact from as few draws as there are coordinates.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .geometry import Coordinates, Skew

_WIDTH = 2.0  # of a skew's bend, in posterior sds
_DOUBT_OF_SKEW = 4.0  # the penalty on its square, beside the draws' log likelihood
_TRUST_IN_MODE = 10.0  # the weight of the present coordinates, in draws


def refitted(coordinates: Coordinates, positions: NDArray, gradients: NDArray) -> tuple[Coordinates, NDArray]:
    """Fit the shared coordinates to rows of positions and gradients. Also return those positions in the new ones."""
    count, scales = len(coordinates.origin), coordinates.scales
    shared, slopes = (
        coordinates.origin + positions[:, :count] @ scales.T,
        np.linalg.solve(scales.T, gradients[:, :count].T).T,
    )
    if not (np.isfinite(gradients).all() and np.ptp(shared, axis=0).all()):  # the scouts were stuck
        return coordinates, positions
    skew = _fitted_skew(shared)
    straight = skew.straightened(shared)[0]
    _, stretches, stretch_slopes = skew.applied(straight)
    slopes, old = slopes * stretches + stretch_slopes, scales / np.median(stretches, axis=0)[:, None]

    trust = _TRUST_IN_MODE / len(shared) * np.eye(count)
    of_draws, of_slopes = (
        np.atleast_2d(np.cov(rows)) + trust for rows in (np.linalg.solve(old, straight.T), old.T @ slopes.T)
    )
    root, inverse_root = _power(of_slopes, 0.5), _power(of_slopes, -0.5)
    new = old @ _power(inverse_root @ _power(root @ of_draws @ root, 0.5) @ inverse_root, 0.5)
    origin = straight.mean(axis=0) + new @ new.T @ slopes.mean(axis=0)
    moved = np.hstack([np.linalg.solve(new, (straight - origin).T).T, positions[:, count:]])
    return replace(coordinates, origin=origin, scales=new, skew=skew), moved


def _power(matrix: NDArray, exponent: float) -> NDArray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def _fitted_skew(draws: NDArray) -> Skew:
    """Find the skews under which the draws are likeliest to be jointly normal."""
    from scipy import optimize  # only calibration pays for this import

    plain, count = Skew(draws.mean(axis=0), _WIDTH * draws.std(axis=0), np.zeros(draws.shape[1])), len(draws)

    def loss(skewness: NDArray) -> tuple[float, NDArray]:
        straight, angles = replace(plain, skewness=skewness).straightened(draws)
        centred, doubt = straight - straight.mean(axis=0), _DOUBT_OF_SKEW / count
        covariance = centred.T @ centred / count + 1e-9 * np.eye(len(skewness))
        value = np.linalg.slogdet(covariance)[1] / 2 - np.log(np.cosh(angles)).mean(axis=0).sum()
        slopes = (np.linalg.solve(covariance, centred.T).T * np.cosh(angles) - np.tanh(angles)).mean(axis=0)
        return value + doubt * skewness @ skewness, slopes + 2 * doubt * skewness

    found = optimize.minimize(loss, plain.skewness, jac=True, bounds=[(-1.5, 1.5)] * draws.shape[1])
    return replace(plain, skewness=found.x)
