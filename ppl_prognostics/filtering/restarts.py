"""Where a filter starts again after a change of load."""

import numpy as np

from ..smc.mixture import Mixture
from ..smc.weights import weighted_moments
from ..streams import stream
from .cusum import LoadChange
from .initial import InitialDistribution, Restart, steady_rows
from .particles import Particles, state_moments
from .problem import Problem

_LOOSENING = 3.0  # of the states' sds, and the factor to either side of a load's estimate
_PER_LAG = 5.0  # a measured state's sd, for each unit by which it lagged its reading
_FITTED = 4000  # particles that the mixture is fitted to


def after_alarm(
    problem: Problem, particles: Particles, index: int, detector: LoadChange, seed: int
) -> InitialDistribution:
    """Keep what is known of the other parameters, draw the loads anew, and loosen the states.

    The states have lagged since the change, so a measured one starts again from its reading.
    """
    layout, (means, variances) = (
        problem.space.layout,
        state_moments(problem.space, particles.beliefs, particles.weights),
    )
    sds = _LOOSENING * np.sqrt(np.maximum(variances, 0))
    for name, reading in zip(
        layout.measurements,
        np.where(problem.timeline.sides[index], np.nan, problem.timeline.readings[index]),
        strict=True,
    ):
        if name in layout.states and not np.isnan(reading):
            state = layout.states.index(name)
            means[state], sds[state] = reading, np.hypot(sds[state], _PER_LAG * (reading - means[state]))
    estimates, factors = (
        weighted_moments(particles.parameters, particles.weights)[0],
        np.array([1 / _LOOSENING, _LOOSENING]),
    )
    limits = [
        detector.redraw or own or sorted(estimates[layout.parameters[name].rows].item() * factors)
        for name, own in layout.loads.items()
    ]
    members = particles.ancestors(stream(seed, "restart", index), min(len(particles), _FITTED))
    mixture = Mixture.fit(particles.free[steady_rows(layout)][:, members])
    return InitialDistribution(mixture, Restart(index, means, sds, np.array(limits)))
