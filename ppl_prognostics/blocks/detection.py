"""Inspections that may miss a flaw."""

import pytensor.tensor as pt

from ..errors import check_positive
from ..model.parts import Detection, Expression


def probability_of_detection(size: Expression, *, median: Expression, spread: Expression) -> Detection:
    """Return a log-normal probability-of-detection curve, for ``model.measure(..., detection=...)``.

    A flaw is found with probability ``Phi(log(size / median) / spread)``. So a reading of ``ND`` makes small flaws
    likelier without ruling out large ones.

    Parameters
    ----------
    size : tensor
        The true size, such as a state.
    median : float or tensor
        The size that is found half the time, in the same unit. It may be a parameter.
    spread : float or tensor
        Of the logarithm of the size. Nine in ten are found at ``median * exp(1.28 * spread)``.
    """
    numbers = {
        name: value for name, value in {"median": median, "spread": spread}.items() if not hasattr(value, "type")
    }
    check_positive(**numbers)
    return Detection(pt.log(pt.maximum(size / median, 1e-6)) / spread)
