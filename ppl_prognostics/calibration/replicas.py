"""Readings simulated at the specimens' own times and loads."""

import numpy as np
from numpy.typing import NDArray

from ..statespace import Place, Resolution, draw_keys
from .steps import Steps


def replicate(steps: Steps, parameters: NDArray, rng: np.random.Generator) -> NDArray:
    """Simulate the scored readings afresh from the start, for parameters (rows, specimens, draws).

    The result has shape (draws, values). A path that runs away reads NaN.
    """
    space, draws, columns = steps.space, parameters.shape[-1], [np.empty((0, parameters.shape[-1]))]
    for specimen, ruler in enumerate(steps.rulers):
        own, timeline = np.ascontiguousarray(parameters[:, specimen]), ruler.timeline
        resolution, blind, (means, sds) = (
            Resolution(None, ruler.refinement),
            timeline.blind(),
            space.initial(own, timeline.anchors),
        )
        states = means + sds * rng.standard_normal(means.shape)
        for index, scored in enumerate(~np.isnan(timeline.readings)):
            states = space.propagate(
                own, states, blind[index : index + 1], resolution, 1.0, draw_keys(rng, draws)
            ).beliefs
            if scored.any():
                place = Place(own, states, timeline.inputs[index], timeline.times[index])
                columns.append(space.draw_readings(place, rng)[scored])
    return np.concatenate(columns).T
