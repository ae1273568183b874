"""The ``pm.Model`` of a damage model and its readings."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from ..compile import using_threads
from ..filtering.origin import draw_free
from ..loads import Load
from ..model import DamageModel
from ..model.parts import rewired
from ..readings import Readings
from ..sampling import stream
from .marginal import MarginalLikelihood
from .replicas import replicate
from .study import Study, prepare


class _Terms(Op):
    """Each reading's log density, from parameters (rows, specimens) and the readings."""

    def __init__(self, likelihood: MarginalLikelihood) -> None:
        self.likelihood = likelihood

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.cast(pt.as_tensor_variable(part), "float64") for part in inputs]
        return Apply(self, tensors, [self._output(tensors)])

    def _output(self, inputs: list[Any]) -> Any:
        return pt.dvector()

    def perform(self, node: Apply, inputs: list[NDArray], outputs: list[list[Any]]) -> None:
        workspace = self.likelihood.workspace()
        workspace.observe(inputs[1])
        outputs[0][0] = workspace.terms(inputs[0])

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [_Slopes(self.likelihood)(*inputs, *cotangents), grad_not_implemented(self, 1, inputs[1])]


class _Slopes(_Terms):
    """The gradient of the weighted sum of those terms."""

    def _output(self, inputs: list[Any]) -> Any:
        return inputs[0].type()

    def perform(self, node: Apply, inputs: list[NDArray], outputs: list[list[Any]]) -> None:
        workspace = self.likelihood.workspace()
        workspace.observe(inputs[1])
        outputs[0][0] = workspace.gradient(inputs[0], inputs[2])[1]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [grad_not_implemented(self, index, part) for index, part in enumerate(inputs)]


def build_priors(study: Study) -> pm.Model:
    """Return the priors of all specimens. Each parameter keeps its name, with a ``specimen`` dimension if it varies."""
    source, layout = study.model.priors, study.kernels.layout
    sds = draw_free(study.kernels, 4000, stream(0, "spread")).std(axis=1) if study.varying else np.empty(0)
    coords = {
        name: range(int(source.dim_lengths[name].eval())) if labels is None else labels
        for name, labels in source.coords.items()
    }
    copies: dict[Any, Any] = {}
    with pm.Model(coords=coords | {"specimen": study.names}, model=None) as priors:
        for prior in source.free_RVs:
            name, transform = prior.name, source.rvs_to_transforms[prior]
            inputs = [rewired(part, copies) for part in prior.owner.inputs]
            copy = prior.owner.clone_with_new_inputs(inputs).outputs[prior.index]
            label = f"{name}_centre" if name in study.varying else name
            copies[prior] = priors.register_rv(
                copy, label, dims=source.named_vars_to_dims.get(name), default_transform=transform
            )
            if name in study.varying:
                spread = pm.HalfNormal(
                    f"{name}_spread", layout.varying[name] or sds[layout.parameters[name].free_rows].item()
                )
                offset = spread * pm.Normal(f"{name}_offset", dims="specimen")
                own = (
                    transform.backward(transform.forward(copy, *inputs) + offset, *inputs)
                    if transform
                    else copy + offset
                )
                pm.Deterministic(name, own, dims="specimen")
    return priors


def to_pymc(model: DamageModel, readings: Readings, *, load: Load = None, seed: int = 0) -> pm.Model:
    """Return the ``pm.Model`` whose posterior :func:`calibrate` samples, to use in any way that PyMC allows.

    Its one observed variable, ``readings``, lists every scored value by specimen, time and measurement.
    States are integrated out by a Gaussian filter, so each term of its log density is conditional on
    the readings before it. It has first derivatives, and runs on PyTensor's Numba and C backends.

    Parameters
    ----------
    model : DamageModel
    readings : Readings
        Of one specimen or many.
    load : float, Blocks, or a mapping of them by input name, optional
        The known load from time 0, where the readings have no column for it.
    seed : int
        For the rough posterior by which time steps are chosen. They are finer than :func:`calibrate` needs.
    """
    with using_threads(None):
        study = prepare(model, readings, load, seed)
    likelihood, count = study.likelihood, len(study.names)

    def draw(parameters: NDArray, _: NDArray, rng: np.random.Generator, size: tuple[int, ...] | None) -> NDArray:
        batch = np.broadcast_to(parameters, (*(size or parameters.shape[:-2]), *parameters.shape[-2:]))
        columns = np.moveaxis(batch.reshape(-1, *batch.shape[-2:]), 0, -1)
        return replicate(likelihood, columns, rng).reshape(*batch.shape[:-2], -1)

    with build_priors(study) as result:
        rows = [
            result[name][None] if name in study.varying else pt.tile(result[name].reshape((-1, 1)), (1, count))
            for name in study.kernels.layout.parameters
        ]
        pm.CustomDist(
            "readings",
            pt.concatenate(rows),
            likelihood.values,
            logp=lambda values, parameters, _: _Terms(likelihood)(parameters, values),
            random=draw,
            signature="(rows,specimens),(values)->(values)",
            observed=likelihood.values,
        )
    return result
