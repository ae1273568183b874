"""Ways in which real growth and real readings depart from a law."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..errors import InputError, check_positive
from ..model import DamageModel
from ..model.parts import Expression


def smooth_correction(
    name: str, position: Expression, low: float, high: float, *, sd: float, length: float
) -> Expression:
    """Return an unknown smooth function with prior mean zero, to add to the logarithm of a growth rate.

    It is a cosine series with the spectrum of a squared-exponential Gaussian process. Its weights are
    the parameter ``name``, which a fleet shares and calibration learns.

    Parameters
    ----------
    name : str
    position : tensor
        What it is a function of, such as the logarithm of the stress intensity range.
    low, high : float
        The span of ``position`` to cover. Outside, the function is constant.
    sd : float
        Its prior standard deviation.
    length : float
        Its correlation length, in the unit of ``position``.
    """
    check_positive(sd=sd, length=length)
    if not low < high:
        raise InputError(f"The span of {name!r} must have low below high; got {low} and {high}.")
    frequencies = math.pi / (high - low) * np.arange(1, math.ceil((high - low) / length) + 1)
    amplitudes = np.exp(-((frequencies * length) ** 2) / 4)
    amplitudes *= sd * math.sqrt(2) / np.linalg.norm(amplitudes)
    weights = pm.Normal(name, 0.0, 1.0, shape=len(amplitudes)) * amplitudes
    cosine = pt.cos((pt.clip(position, low, high) - low) * frequencies[0])
    # Clenshaw's recurrence sums the series with one cosine.
    twice, near, far = 2 * cosine, 0.0, 0.0
    for index in reversed(range(len(amplitudes))):
        near, far = weights[index] - far + twice * near, near
    return cosine * near - far


def persistent_scatter(
    model: DamageModel, name: str, rate: Expression, *, sd: Expression, length: Expression
) -> Expression:
    """Return a growth rate times a log-normal factor that changes slowly as the damage advances.

    The factor's logarithm is the new state ``name``: a stationary Ornstein-Uhlenbeck process along the
    damage, not along time. A crack that runs slow keeps doing so for a while, and one at rest stays as it is.

    Parameters
    ----------
    model : DamageModel
    name : str
    rate : tensor
        The median rate, not negative.
    sd : float or tensor
        Of the logarithm of the factor.
    length : float or tensor
        The growth over which its correlation falls to 1/e, in the unit of the damage.
    """
    state = model.state(name, initial=pm.Normal.dist(0.0, sd), unit="")
    scattered = rate * pt.exp(state)
    forgetting = scattered * (1 / length)
    model.grow(state, rate=-state * forgetting, scatter=sd * math.sqrt(2) * pt.sqrt(forgetting))
    return scattered


def heavy_tailed(value: Expression, scale: Expression, freedom: float = 4.0) -> Expression:
    """Return a Student distribution of readings, under which a lone wild one is discounted.

    Parameters
    ----------
    value, scale : float or tensor
        The true value and the size of an ordinary error, in the reading's unit.
    freedom : float
        Fewer degrees of freedom give heavier tails.
    """
    check_positive(freedom=freedom)
    return pm.StudentT.dist(nu=freedom, mu=value, sigma=scale)
