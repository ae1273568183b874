"""Limits that each specimen draws for itself, and hazards, as margins on one standard normal.

A limit with distribution function F has been reached by x if z <= probit(F(x)), where the specimen's *resistance* z is
standard normal. A hazard is the same with F = 1 - exp(-H), where H is its integral over time. The margin is linear in
z, so a Gaussian filter integrates z out exactly. Paths are stepped by another form of it where there is one, such as x
less the limit at z, which is straighter in time.
"""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..errors import InputError
from .parts import Expression, arguments, family

# Cumulative hazards are kept within these, which are resistances of -8.8 and 37.
_LEAST_HAZARD, _GREATEST_HAZARD = 1e-18, 690.0


def probit_of_hazard(cumulative: Expression) -> Expression:
    """Return probit(1 - exp(-H)), with its digits in both tails."""
    hazard = pt.maximum(cumulative, 0.0) + _LEAST_HAZARD
    held = pt.minimum(hazard, _GREATEST_HAZARD)
    early = held < math.log(2)
    size = np.float64(math.sqrt(2)) * pt.erfcinv(2 * pt.switch(early, -pt.expm1(-held), pt.exp(-held)))
    # Past the greatest, it goes on rising, so that a sampler still has a slope to follow.
    return pt.switch(early, -size, size) * pt.sqrt(hazard / held)


def probit_of_limit(value: Expression, limit: Expression) -> Expression:
    """Return the probit of the probability that a limit, given by its distribution, lies below a value."""
    if limit.ndim or not limit.dtype.startswith("float"):
        raise InputError("A random limit must be one continuous distribution, as in pm.Normal.dist(9.0, 0.5).")
    if family(limit) in ("normal", "lognormal"):
        centre, sd = arguments(limit)
        return ((value if family(limit) == "normal" else pt.log(pt.maximum(value, 1e-300))) - centre) / sd
    if family(limit) == "weibull":  # its upper tail would lose its digits below
        shape, scale = arguments(limit)
        return probit_of_hazard(pt.maximum(value / scale, 1e-300) ** shape)
    try:
        return probit_of_hazard(-pt.log1mexp(pm.logcdf(limit, value, warn_rvs=False)))
    except NotImplementedError as error:
        raise InputError(
            "PyMC has no distribution function for that limit. Use another distribution, or name the limit as a "
            "parameter and pass it to model.varies()."
        ) from error


def tolerated_hazard(resistance: Expression) -> Expression:
    """Return the cumulative hazard at which a specimen fails: the standard exponential at the same quantile."""
    tail = pt.erfc(abs(resistance) / np.float64(math.sqrt(2))) / 2
    return pt.switch(resistance < 0, -pt.log1p(-tail), -pt.log(tail))


def limit_at(score: Expression, limit: Expression) -> Expression | None:
    """Return the quantile of a limit's distribution at a standard normal score, if it has a closed form."""
    if family(limit) not in ("normal", "lognormal", "weibull"):
        return None
    first, second = (pt.cast(argument, "float64") for argument in arguments(limit))
    if family(limit) == "weibull":
        return second * tolerated_hazard(score) ** (1 / first)
    return first + second * score if family(limit) == "normal" else pt.exp(first + second * score)
