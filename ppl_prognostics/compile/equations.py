"""The functions of a damage model that kernels are built from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from ..model import DamageModel
from ..model.layout import Layout
from ..model.parts import arguments, is_distribution
from .graph import Graph
from .identity import graph_digest
from .program import Program
from .values import Lanes

LOCATION_SCALE = ("normal", "t", "lognormal")


def is_plain(distribution: Any) -> bool:
    """Tell whether NumPy can draw a distribution element by element from its arguments."""
    operation = distribution.owner.op
    return isinstance(operation, RandomVariable) and not any(operation.ndims_params) and not _is_custom(operation)


def _is_custom(operation: Any) -> bool:
    modules = ("pytensor.", "pymc.distributions.continuous", "pymc.distributions.discrete")
    return not type(operation).__module__.startswith(modules)


class Equations:
    """A model's graphs, each a function of (states, parameters, inputs, time). They are built on demand."""

    def __init__(self, model: DamageModel, inline: bool = True) -> None:
        self.model, self.layout, self._inline = model, Layout(model), inline
        self._states = list(model._states.values())
        self._sensors = [part.distribution for part in model._measurements.values()]
        self._reading = pt.dscalar("reading")
        self.parameter_shapes = {model.priors[name]: part.shape for name, part in self.layout.parameters.items()}
        self.shapes: dict[Any, tuple[int, ...]] = {
            **{state.symbol: () for state in self._states},
            **self.parameter_shapes,
            **{part.symbol: () for part in model._inputs.values()},
            model.time: (),
        }

    def digest(self) -> str:
        """Identify the model's mathematics, at less cost than building its densities."""
        model, priors, layout = self.model, self.model.priors, self.layout
        graphs = [
            *(graph for state in self._states for graph in (state.rate, state.scatter)),
            *(graph for state in self._states for graph in (state.initial_mean, state.initial_sd)),
            *(part.value for part in model._derived.values()),
            *model._margins.values(),
            *self._sensors,
            *priors.free_RVs,
            *self._free_values(),
        ]
        # The density of a distribution from elsewhere is Python code, which its node does not show.
        graphs += [self._log_density(sensor) for sensor in self._sensors if _is_custom(sensor.owner.op)]
        if any(_is_custom(variable.owner.op) for variable in priors.free_RVs):
            graphs.append(priors.logp())
        symbols = [variable for variable in self.shapes if variable.owner is None]
        structure = (
            layout.states,
            layout.inputs,
            layout.derived,
            layout.conditions,
            layout.gamma,
            layout.anchored,
        )
        return repr((graph_digest(symbols, graphs), structure, list(layout.parameters.values()), self._inline))

    def _graph(self, outputs: Sequence[Any], inputs: dict[Any, tuple[int, ...]] | None = None) -> Graph:
        return Graph(self.shapes if inputs is None else inputs, outputs, self._inline)

    @cached_property
    def growth(self) -> Graph:
        """Every rate, then every scatter."""
        return self._graph([state.rate for state in self._states] + [state.scatter for state in self._states])

    @cached_property
    def initial(self) -> Graph:
        """Every initial mean, then every initial sd."""
        return self._graph(
            [state.initial_mean for state in self._states] + [state.initial_sd for state in self._states]
        )

    @cached_property
    def margins(self) -> Graph:
        """Each failure condition, as a number that is negative while it is not met."""
        return self._graph(list(self.model._margins.values()))

    @cached_property
    def derived(self) -> Graph:
        """The named quantities."""
        return self._graph([part.value for part in self.model._derived.values()])

    @cached_property
    def sensors(self) -> list[Graph]:
        """Each measurement's arguments; for a location-scale family: location, scale and any degrees of freedom."""
        listed = [arguments(sensor) if is_plain(sensor) else [] for sensor in self._sensors]
        return [
            self._graph([*parts[1:], parts[0]] if family == "t" else parts)
            for parts, family in zip(listed, self.layout.families, strict=True)
        ]

    def _log_density(self, sensor: Any) -> Any:
        return pm.logp(sensor, self._reading, warn_rvs=False)

    @cached_property
    def log_densities(self) -> list[Graph]:
        """Each measurement's log density; the reading is one more argument."""
        return [self._graph([self._log_density(sensor)], self.shapes | {self._reading: ()}) for sensor in self._sensors]

    def _free_values(self) -> list[Any]:
        transforms = self.model.priors.rvs_to_transforms
        return [
            variable if transforms[variable] is None else transforms[variable].forward(variable, *variable.owner.inputs)
            for variable in self.parameter_shapes
        ]

    @cached_property
    def unconstrain(self) -> Graph:
        """From natural parameter values to unconstrained ones."""
        return self._graph(self._free_values(), self.parameter_shapes)

    @cached_property
    def constrain(self) -> Graph:
        """From unconstrained values to natural ones, then the log prior density."""
        priors = self.model.priors
        parameters = self.layout.parameters.items()
        free = {priors.rvs_to_values[priors[name]]: part.free_shape for name, part in parameters}
        natural = priors.replace_rvs_by_values(priors.free_RVs) if free else []
        return self._graph([*natural, priors.logp() if free else 0.0], free)

    @cached_property
    def prior_arguments(self) -> Graph:
        """The arguments of each plain prior, at that prior's shape."""
        outputs = [
            pt.broadcast_to(argument, shape) if shape else argument
            for variable, shape in self.parameter_shapes.items()
            if is_distribution(variable) and is_plain(variable)
            for argument in arguments(variable)
        ]
        return self._graph(outputs, self.parameter_shapes)


@dataclass(frozen=True)
class Physics:
    """The equations inside one kernel, with a block's parameters and inputs filled in."""

    program: Program
    equations: Equations
    parameters: Sequence[Lanes]
    inputs: Sequence[Lanes]

    @classmethod
    def of_block(cls, program: Program, equations: Equations) -> "Physics":
        """Read the block's parameters; inputs are NaN until :meth:`under` gives them."""
        layout = equations.layout
        return cls(
            program,
            equations,
            program.read("parameters", len(layout.labels)),
            [math.nan] * len(layout.inputs),
        )

    @property
    def layout(self) -> Layout:
        """The model's names and sizes."""
        return self.equations.layout

    def under(self, inputs: Sequence[Lanes]) -> "Physics":
        """Return the same physics under other inputs."""
        return replace(self, inputs=inputs)

    def at(self, graph: Graph, states: Sequence[Lanes], time: Lanes, *more: Lanes) -> list[Lanes]:
        """Trace one of the graphs."""
        return graph.trace(self.program, [*states, *self.parameters, *self.inputs, time, *more])

    def growth(self, states: Sequence[Lanes], time: Lanes) -> tuple[list[Lanes], list[Lanes]]:
        """Return the rates and the scatters."""
        values = self.at(self.equations.growth, states, time)
        scatters = zip(values[len(states) :], self.layout.noisy, strict=True)
        return values[: len(states)], [scatter if noisy else 0.0 for scatter, noisy in scatters]

    def initial(self, anchors: Sequence[Lanes]) -> tuple[list[Lanes], list[Lanes]]:
        """Return the means and sds at the start; ``anchors`` holds the first readings."""
        values = self.at(self.equations.initial, [0.0] * len(anchors), 0.0)
        names = zip(self.layout.states, anchors, values, strict=False)
        return [anchor if name in self.layout.anchored else mean for name, anchor, mean in names], values[
            len(anchors) :
        ]
