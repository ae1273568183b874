"""Tells whether a model is still the one that a state was made with.

It compares what the model computes at stored points, not its source or its graph, so a comment or a
new version of PyTensor is no change, and an edited equation is one.
"""

import json
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..compile import compiled, draw_readings
from ..errors import InputError
from ..filtering import Track
from ..filtering.origin import draw_free
from ..model import DamageModel
from ..results import plain
from ..sampling import stream

_POINTS = 16
_PROBES = ("free", "states", "inputs", "readings")


def _structure(model: DamageModel) -> dict[str, Any]:
    layout = compiled(model).layout
    return plain(
        {
            "parameters": layout.labels,
            "states": [layout.reported, layout.anchored, layout.gamma],
            "inputs": dict(zip(layout.inputs, layout.default_inputs, strict=True)),
            "measurements": dict(zip(layout.measurements, layout.families, strict=True)),
            "failure conditions": layout.conditions,
            "units": [model.time_unit, model.measurement_units, model.input_units],
            "unknown loads": layout.loads,
        }
    )


def _responses(model: DamageModel, probe: xr.Dataset) -> dict[str, NDArray]:
    kernels, (free, states, inputs, readings) = compiled(model), (probe[name].values for name in _PROBES)
    (parameters, log_prior), time = kernels.constrain(free), probe.attrs["time"]
    place, lines = (
        (parameters, states, inputs, time),
        np.vstack([np.full(_POINTS, time), np.zeros(_POINTS), inputs, readings]).T,
    )
    densities = [
        kernels.filter("sampled", parameters, states, line[None], np.zeros(_POINTS), None).densities[:, point]
        for point, line in enumerate(lines)
    ]
    return {
        "priors": np.vstack([parameters, log_prior]),
        "initial_values": np.vstack(kernels.initial(parameters, kernels.layout.typical_start)),
        "growth_laws": kernels.evaluate("growth", 2 * len(states), *place),
        "measurements": np.transpose(densities),
        "failure_conditions": kernels.margins(*place),
    }


def fingerprint(state: Track) -> xr.Dataset:
    """Record a model's structure, and its values from the start to beyond the present, under various inputs."""
    kernels, timeline, rng = state._engine.kernels, state._engine.timeline, stream(0, "fingerprint")
    free = draw_free(kernels, _POINTS, rng)
    parameters = kernels.constrain(free)[0]
    start = kernels.initial(parameters, timeline.anchors)[0]
    states = start + (state._draw(_POINTS, rng)[1] - start) * np.linspace(0, 2, _POINTS)
    inputs = np.transpose([timeline.inputs(line) for line in rng.integers(len(timeline.lines), size=_POINTS)])
    inputs[:, ::2] = (inputs[:, ::2] + 0.1) * rng.uniform(0.7, 1.3, inputs[:, ::2].shape)
    readings = draw_readings(kernels, parameters, states, inputs, state.time, rng)
    attributes = {"structure": json.dumps(_structure(state.model)), "time": state.time}
    probe = _labelled(dict(zip(_PROBES, (free, states, inputs, readings), strict=True))).assign_attrs(attributes)
    return probe.assign(_labelled(_responses(state.model, probe)))


def _labelled(arrays: dict[str, NDArray]) -> xr.Dataset:
    return xr.Dataset({name: ((f"{name}_row", "point"), array) for name, array in arrays.items()})


def check_same_model(model: DamageModel, tree: xr.DataTree, file: str) -> None:
    """Refuse a model that differs from a stored state's, saying in what."""
    stored = tree["fingerprint"].to_dataset()
    if tree.attrs["model"] != model.name:
        raise InputError(
            f"{file} was made with the model {tree.attrs['model']!r}, not {model.name!r}. "
            "Use that, or a new state file."
        )
    structure = _structure(model)
    changed = [name for name, part in json.loads(stored.attrs["structure"]).items() if structure[name] != part]
    if not changed:
        responses = _responses(model, stored)
        changed = [
            name.replace("_", " ")
            for name, values in responses.items()
            if not np.allclose(
                values, stored[name].values, rtol=1e-8, atol=1e-8 * (name in ("priors", "measurements")), equal_nan=True
            )
        ]
    if changed:
        then, now = json.loads(tree.attrs["model_settings"]), plain(model.settings)
        settings = [
            f"{name} was {then.get(name, 'the default')}" for name in {**then, **now} if then.get(name) != now.get(name)
        ]
        raise InputError(
            f"The model {model.name!r} has changed since {file} was made, in its {' and '.join(changed)}"
            f"{' (' + ', '.join(settings) + ')' if settings else ''}. Restore it, or start a new state file."
        )
