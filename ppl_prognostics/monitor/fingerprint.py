"""Tells whether a model is still the one that a state was made with.

It compares what the model computes at stored points, not its source or its graph, so a comment or a
new version of PyTensor is no change, and an edited equation is one.
"""

import json
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..compile import compiled
from ..compile.equations import is_plain
from ..errors import InputError
from ..filtering import Track
from ..filtering.origin import draw_free
from ..model import DamageModel
from ..model.parts import arguments
from ..results import plain
from ..sampling import stream

_POINTS = 16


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


def _responses(model: DamageModel, free: NDArray, states: NDArray, time: float) -> dict[str, NDArray]:
    kernels = compiled(model)
    layout, (parameters, log_prior) = kernels.layout, kernels.constrain(free)
    place = (parameters, states, layout.default_inputs, time)
    counts = [len(arguments(part.distribution)) * is_plain(part.distribution) for part in model._measurements.values()]
    return {
        "priors": np.vstack([parameters, log_prior]),
        "initial_values": np.vstack(kernels.initial(parameters, layout.typical_start)),
        "growth_laws": kernels.evaluate("growth", 2 * len(states), *place),
        "measurements": np.vstack(
            [kernels.evaluate("sensor", count, *place, index) for index, count in enumerate(counts)]
        ),
        "failure_conditions": kernels.margins(*place),
    }


def fingerprint(state: Track) -> xr.Dataset:
    """Record a model's structure, and its values from the start to beyond the present states."""
    kernels, rng = state._engine.kernels, stream(0, "fingerprint")
    free = draw_free(kernels, _POINTS, rng)
    start = kernels.initial(kernels.constrain(free)[0], state._engine.timeline.anchors)[0]
    states = start + (state._draw(_POINTS, rng)[1] - start) * np.linspace(0, 2, _POINTS)
    arrays = {"free": free, "states": states} | _responses(state.model, free, states, state.time)
    attributes = {"structure": json.dumps(_structure(state.model)), "time": state.time}
    return xr.Dataset({name: ((f"{name}_row", "point"), array) for name, array in arrays.items()}, attrs=attributes)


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
        responses = _responses(model, stored["free"].values, stored["states"].values, stored.attrs["time"])
        changed = [
            name.replace("_", " ")
            for name, values in responses.items()
            if not np.allclose(values, stored[name].values, rtol=1e-9, atol=0, equal_nan=True)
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
