"""Mistakes in a model's definition, caught where they are made."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.scalar import GE, GT, LE, LT

from ..errors import InputError, check_known
from .parts import Expression, is_distribution

if TYPE_CHECKING:
    from .definition import DamageModel

RESERVED = ("time", "specimen", "chain", "draw", "reading", "quantile")


def scalar(value: Expression, what: str) -> Expression:
    """Return a value as a float64 scalar tensor."""
    tensor = pt.as_tensor_variable(value)
    if tensor.ndim:
        raise InputError(f"{what} must be a scalar. Declare one for each component.")
    if isinstance(tensor, pt.TensorConstant):
        if not np.isfinite(tensor.data):
            raise InputError(f"{what} must be finite; got {tensor.data}.")
        return pt.constant(float(tensor.data), dtype="float64")
    return pt.cast(tensor, "float64")


def _check_open(model: "DamageModel") -> None:
    if model._phase != "open":
        raise InputError("Write the whole model inside `with DamageModel() as model:`.")


def check_name(model: "DamageModel", name: str, taken: Iterable[str]) -> None:
    """Refuse a name that is in use or cannot label a NetCDF variable."""
    _check_open(model)
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"{name!r} cannot be a name in a model. Use letters, digits and underscores.")
    if name in (*taken, *RESERVED):
        raise InputError(f"The name {name!r} is already in use in this model. Choose another.")


def check_growth(model: "DamageModel", state: Expression, increments: str) -> str:
    """Return the name of a state that is about to get its growth law."""
    _check_open(model)
    check_known([increments], ["normal", "gamma"], "kind of increments")
    for name, part in model._states.items():
        if part.symbol is state:
            if part.rate is not None:
                raise InputError(f"The state {name!r} already has a growth law. Add the rates in one grow().")
            return name
    raise InputError("grow() takes a symbol that model.state(...) returned.")


def check_measurement(model: "DamageModel", name: str, distribution: Expression) -> None:
    """Refuse anything but an unnamed scalar distribution."""
    if not is_distribution(distribution) or distribution in model.priors.basic_RVs or distribution.ndim:
        raise InputError(f"Measure {name!r} with an unnamed scalar distribution, as in pm.Normal.dist(state, 0.1).")


def scalar_parameter_name(model: "DamageModel", parameter: Expression) -> str:
    """Return the name of a continuous scalar prior."""
    _check_open(model)
    if parameter not in model.priors.free_RVs or parameter.ndim or not parameter.dtype.startswith("float"):
        raise InputError(f"{parameter} is not a continuous scalar prior of this model. Pass one, as made by PyMC.")
    return str(parameter.name)


def margin_of(condition: Expression) -> tuple[Expression, str | None]:
    """Turn a comparison into a margin that is negative while the part is sound, and name its subject."""
    owner = getattr(condition, "owner", None)
    comparison = getattr(getattr(owner, "op", None), "scalar_op", None)
    if owner is None or not isinstance(comparison, GE | GT | LE | LT):
        raise InputError("fails_when() takes one comparison, as in length >= 49.8. Call it once for each condition.")
    left, right = (scalar(side, "Each side of a failure condition") for side in owner.inputs)
    return (left - right if isinstance(comparison, GE | GT) else right - left), left.name


def check_complete(model: "DamageModel") -> None:
    """Refuse a model that an engine could not run."""
    for parts, call in (
        (model._states, "state"),
        (model._measurements, "measure"),
        (model._margins, "fails_when"),
    ):
        if not parts:
            raise InputError(f"The model is incomplete. Call model.{call}(...) at least once.")
    if model.priors.observed_RVs or model.priors.potentials:
        raise InputError("A damage model takes no observed variables or potentials. Use model.measure(...).")
    for variable in model.priors.free_RVs:
        check_name(model, variable.name, [*model._states, *model._derived])
    for name, state in model._states.items():
        if state.rate is None:
            raise InputError(f"The state {name!r} has no growth law. Call model.grow({name}, rate=...).")
        if state.from_first_reading and name not in model._measurements:
            raise InputError(f"The state {name!r} starts from its first reading: measure it under the same name.")
    _check_dependencies(model)


def _check_dependencies(model: "DamageModel") -> None:
    states = model._states.values()
    priors = model.priors.free_RVs
    starts = [graph for state in states for graph in (state.initial_mean, state.initial_sd)]
    moving = {
        model.time,
        *(state.symbol for state in states),
        *(part.symbol for part in model._inputs.values()),
    }
    if moving.intersection(ancestors([*priors, *starts])):
        raise InputError("Priors and initial values may depend on parameters only, not on states, inputs or time.")
    graphs = [
        *starts,
        *(graph for state in states for graph in (state.rate, state.scatter)),
        *(part.value for part in model._derived.values()),
        *model._margins.values(),
    ]
    for variable in ancestors(graphs, blockers=priors):
        if is_distribution(variable) and variable not in priors:
            raise InputError(
                f"The model uses an unnamed {variable.owner.op.name} distribution as a value. "
                "Give it a name to make it a parameter, or use scatter= for process noise."
            )
