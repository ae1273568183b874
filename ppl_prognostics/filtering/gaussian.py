"""One Gaussian over states and unconstrained parameters, and its form as a cloud."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..compile import Kernels
from .cloud import Cloud
from .mixture import whiten
from .origin import Origin


def square_root(covariance: NDArray) -> tuple[NDArray, NDArray]:
    """Return a factor of a covariance that may be singular, and its pseudo-inverse."""
    sds = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / sds / sds[:, None])
    used = values > 1e-13
    roots = np.sqrt(np.where(used, values, 1.0))
    return sds[:, None] * vectors * (used * roots), (vectors * (used / roots)).T / sds


@dataclass(frozen=True)
class JointGaussian:
    """States first, then parameters."""

    kernels: Kernels
    origin: Origin
    mean: NDArray
    covariance: NDArray

    def at(self, free: NDArray) -> Cloud:
        """Return particles at given parameters, with the states conditioned on them."""
        count = len(self.kernels.layout.states)
        block = self.covariance[count:, count:]
        root = np.linalg.cholesky(block + np.diag(np.diag(block)) * 1e-12)
        standard = whiten(free, self.mean[count:], root)
        slopes = np.linalg.solve(root, self.covariance[count:, :count]).T
        rest = self.covariance[:count, :count] - slopes @ slopes.T
        np.fill_diagonal(rest, np.maximum(np.diag(rest), 0))
        constant = np.append(rest[np.tril_indices(count)], np.zeros(count))
        beliefs = np.vstack([self.mean[:count, None] + slopes @ standard, np.tile(constant[:, None], free.shape[1])])
        parameters, _ = self.origin.evaluate(self.kernels, free)
        return Cloud.fresh(free, parameters, -np.square(standard).sum(axis=0) / 2, beliefs[:, None])

    def cloud(self, normals: NDArray) -> Cloud:
        """Return particles made from standard normals."""
        count = len(self.kernels.layout.states)
        return self.at(self.mean[count:, None] + square_root(self.covariance[count:, count:])[0] @ normals)
