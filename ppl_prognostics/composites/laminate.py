"""The parts that every model of a cracking laminate needs, so that a model file holds only its priors."""

import functools
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from ..errors import InputError
from ..mechanics import MatrixCracking, paris_rate
from ..mechanics.values import Value, require
from ..model import DamageModel
from ..model.parts import ARRESTED

# J/m^2, about what the nominal coupon releases in mid-life. Stated here, the rate barely depends on alpha.
REFERENCE_RELEASE = 20.0
SATURATION_POWER = 4  # at half its ceiling, the density grows 6% slower than it would without one


def log_normal(name: str, median: float, variation: float) -> TensorVariable:
    """A log-normal prior with this median and coefficient of variation, in the current model."""
    return pm.LogNormal(name, math.log(median), math.sqrt(math.log1p(variation**2)))


@dataclass(frozen=True)
class Limits:
    """The failure conditions of a laminate. The first to be met ends its life.

    Parameters
    ----------
    threshold
        A crack density, 1/m, or None.
    stiffness_limit
        A fraction of the undamaged stiffness, or None.
    saturation
        Whether to fail once local delamination releases as much energy as a new crack.
    """

    threshold: float | None
    stiffness_limit: float | None
    saturation: bool

    def __post_init__(self) -> None:
        if self.threshold is None and self.stiffness_limit is None and not self.saturation:
            raise InputError("Nothing counts as failure. Set threshold, stiffness_limit or saturation=true.")
        if self.threshold is not None:
            require("threshold", self.threshold, "a positive crack density, in 1/m, or none", low=0.0)
        if self.stiffness_limit is not None:
            holds = "a fraction of the undamaged stiffness between 0 and 1, such as 0.88, or none"
            require("stiffness_limit", self.stiffness_limit, holds, low=0.0, high=1.0)


class CrackingLaminate:
    """Adds a laminate under tension fatigue to a model.

    Making one declares the uncertain ply properties, the input ``max_stress``, the state ``crack_density``
    and the energy release rate of each damage mode. Grow the density, then call `measure` and `fails_at`.

    Parameters
    ----------
    model
        The model being built, inside its ``with`` block.
    nominal
        The mechanics, at the nominal ply properties.
    variation
        The coefficient of variation of each `Ply` property to learn. Its prior is log-normal, with the
        nominal value as median.
    load
        The default peak stress of a cycle, MPa, and the least stress over the peak.
    initial
        The crack density at time 0, 1/m: a number or a PyMC ``.dist``.

    Attributes
    ----------
    mechanics
        The mechanics, at the uncertain ply properties.
    density
        The crack density, 1/m.
    release_range
        The range of the energy release rate of cracking over one cycle, J/m^2.
    """

    def __init__(
        self,
        model: DamageModel,
        nominal: MatrixCracking,
        variation: Mapping[str, float],
        load: tuple[float, float],
        initial: Value,
    ) -> None:
        max_stress, stress_ratio = load
        if not 0 <= max_stress < math.inf:
            raise InputError(f"max_stress is {max_stress}, but it must be a tension: 0 or more, in MPa.")
        if not 0 <= stress_ratio < 1:
            raise InputError(
                f"stress_ratio is {stress_ratio}, but it must be at least 0 and below 1: the model covers "
                "tension-tension fatigue, with the ratio of the least stress to the greatest."
            )
        self._model, self._nominal = model, nominal
        self.mechanics = _with_priors(model, nominal, variation)
        stress = model.input("max_stress", default=max_stress, unit="MPa", limits=(0, math.inf))
        self.density = model.state("crack_density", initial=initial, unit="1/m")
        self.release_range = self.mechanics.energy_release_range(self.density, stress, stress_ratio)
        modes = {
            "cracking": self.mechanics.energy_release(self.density, stress),
            "local_delamination": self.mechanics.local_delamination(self.density, stress),
            "edge_delamination": self.mechanics.edge_delamination(0.0, stress),
            "edge_delamination_cracked": self.mechanics.edge_delamination(self.density, stress),
        }
        for mode, release in modes.items():
            model.derive(f"energy_release_{mode}", release, unit="J/m^2", report=False)

    def measure(self, density_noise: Value, stiffness_noise: Value, offset: Value = 0.0) -> TensorVariable:
        """Declare Gaussian readings of ``crack_density`` and ``stiffness``.

        Parameters
        ----------
        density_noise, stiffness_noise
            The standard deviations of a reading, in 1/m and as a fraction of the undamaged stiffness.
        offset
            The fraction of the undamaged stiffness that is lost to anything but cracks.

        Returns
        -------
        TensorVariable
            The stiffness that a reading without noise would show.
        """
        stiffness = self._model.derive("stiffness", self.mechanics.stiffness(self.density) - offset, unit="")
        self._model.measure("crack_density", pm.Normal.dist(self.density, density_noise), unit="1/m")
        self._model.measure("stiffness", pm.Normal.dist(stiffness, stiffness_noise), unit="")
        return stiffness

    def arrests_at(self, ceiling: Value, limits: Limits, offset: Value = 0.0) -> None:
        """Derive ``arrested``: 1 if no limit is met at the highest density that can be reached, `ceiling` (1/m)."""
        last = pm.math.maximum(self.density, ceiling)
        met = self._conditions(limits, last, self.mechanics.stiffness(last) - offset).values()
        self._model.derive(
            ARRESTED, pm.math.switch(functools.reduce(operator.or_, met), 0.0, 1.0), unit="", report=False
        )

    def fails_at(self, limits: Limits, stiffness: TensorVariable) -> None:
        """Declare the failure conditions. `stiffness` is what `measure` returned."""
        if limits.saturation:
            saturation_density(self._nominal, "Leave saturation off and set threshold or stiffness_limit")
        for name, condition in self._conditions(limits, self.density, stiffness).items():
            self._model.fails_when(condition, name=name)

    def _conditions(
        self, limits: Limits, density: TensorVariable, stiffness: TensorVariable
    ) -> dict[str, TensorVariable]:
        conditions = {}
        if limits.threshold is not None:
            conditions["crack_density"] = density >= limits.threshold
        if limits.stiffness_limit is not None:
            conditions["stiffness"] = stiffness <= limits.stiffness_limit
        if limits.saturation:
            conditions["cracks_saturate"] = self.mechanics.saturation_ratio(density) >= 1.0
        return conditions


@dataclass(frozen=True, eq=False)
class Priors:
    """The priors of `learnt_errors_model`. All but `variation` are PyMC ``.dist`` distributions.

    Building a model uses them up, so make one `Priors` for each model.

    Parameters
    ----------
    log_rate
        The logarithm of the growth, in cracks per metre per cycle, at a release range of 20 J/m^2.
    alpha
        Paris' exponent.
    scatter
        The standard deviation of a rise in density over the root of its mean, m^-0.5. Independent cracks
        counted along 0.25 m would give 2; cracks shield each other, so the default's median is half that.
    stiffness_offset
        The fraction of the stiffness lost to anything but cracks, such as a notch, or to a wrong baseline.
    density_noise, stiffness_noise
        The standard deviations of a reading, in 1/m and as a fraction. The medians are the published values.
    initial_density
        At time 0, 1/m. The default is the published value, as uncertain as one published reading.
    variation
        The coefficient of variation of each `Ply` property to learn. The default is the published one.
    saturation_density
        At which cracking stops, 1/m. By default it never does.
    """

    log_rate: TensorVariable
    alpha: TensorVariable
    scatter: TensorVariable = field(default_factory=lambda: pm.LogNormal.dist(0.0, 0.7))
    stiffness_offset: TensorVariable = field(default_factory=lambda: pm.Normal.dist(0.0, 0.05))
    density_noise: TensorVariable = field(default_factory=lambda: pm.LogNormal.dist(math.log(50.0), 0.8))
    stiffness_noise: TensorVariable = field(default_factory=lambda: pm.LogNormal.dist(math.log(0.01), 0.8))
    initial_density: Value = field(default_factory=lambda: pm.Normal.dist(100.0, 50.0))
    variation: Mapping[str, float] = field(default_factory=lambda: {"E1": 0.1, "E2": 0.1, "thickness": 0.1})
    saturation_density: TensorVariable | None = None


def learnt_errors_model(
    mechanics: MatrixCracking, priors: Priors, load: tuple[float, float], limits: Limits
) -> DamageModel:
    """A laminate whose growth, scatter, stiffness offset and reading noise are all learnt.

    Parameters
    ----------
    mechanics
        At the nominal ply properties.
    priors
        Of everything that is learnt.
    load
        The peak stress of a cycle, MPa, and the least stress over the peak.
    limits
        What ends the life.
    """
    with DamageModel(time_unit="cycles", horizon=300_000) as model:

        def learn(name: str) -> TensorVariable:
            return model.priors.register_rv(getattr(priors, name), name)

        coupon = CrackingLaminate(model, mechanics, priors.variation, load, initial=priors.initial_density)
        log_rate, offset, density_noise = learn("log_rate"), learn("stiffness_offset"), learn("density_noise")
        model.varies(log_rate, spread=0.5)
        model.varies(offset, spread=0.03)
        model.set_unit(density_noise, "1/m")
        alpha = learn("alpha")
        log_coefficient = log_rate - alpha * math.log(REFERENCE_RELEASE)
        # As in a counting process, the scatter goes with the root of the rate, so it cannot by itself carry a
        # saturated laminate over a limit. Halving the exponent avoids a square root's infinite slope at rest.
        root_rate = paris_rate(coupon.release_range, log_coefficient / 2, alpha / 2)
        rate, scatter = root_rate * root_rate, learn("scatter") * root_rate
        if priors.saturation_density is not None:
            ceiling = model.set_unit(model.varies(learn("saturation_density"), spread=0.1), "1/m")
            # The scatter dies away as fast as the rate, so that chance cannot carry the density past its ceiling.
            room = pm.math.maximum(1 - (pm.math.maximum(coupon.density, 0.0) / ceiling) ** SATURATION_POWER, 0.0)
            rate, scatter = rate * room, scatter * room
            coupon.arrests_at(ceiling, limits, offset)
        model.grow(coupon.density, rate=rate, scatter=scatter)
        coupon.fails_at(limits, coupon.measure(density_noise, learn("stiffness_noise"), offset))
    return model


def _with_priors(model: DamageModel, nominal: MatrixCracking, variation: Mapping[str, float]) -> MatrixCracking:
    ply, priors = nominal.laminate.ply, {}
    for name, spread in variation.items():
        label, unit = ("ply_thickness", "mm") if name == "thickness" else (name, "GPa")
        priors[name] = log_normal(label, getattr(ply, name), spread)
        model.set_unit(priors[name], "" if name.startswith("nu") else unit)
    return replace(nominal, laminate=replace(nominal.laminate, ply=replace(ply, **priors)))


def saturation_density(nominal: MatrixCracking, mend: str = "Set saturation_density") -> float:
    """Return the density, 1/m, at which local delamination comes to release as much energy as a new crack.

    Mechanics are refused unless cracking leads below one density and not above it; `mend` says what to do then.
    """
    densities = np.concatenate([[0.0], np.geomspace(1.0, 1e6, 400)])
    ratios = nominal.saturation_ratio(densities).eval(mode="FAST_COMPILE")
    saturated = ratios >= 1.0
    if saturated[0]:
        cause = "local delamination releases more energy than cracking from the first crack on"
    elif np.count_nonzero(np.diff(saturated)) != 1:
        cause = "local delamination does not overtake cracking once and for all"
    else:
        across = saturated.argmax() + np.array([-1, 0])
        return float(np.interp(0.0, np.log(ratios[across]), densities[across]))
    raise InputError(
        f"Cracks have no saturation density in this model of this laminate: {cause}. {mend}, or use another model "
        "or variant."
    )
