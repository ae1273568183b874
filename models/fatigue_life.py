"""The life of any lay-up or joint: an S-N curve, sharpened by any signal that drifts as the part wears.

Calibrate it on specimens with known lives. No prior comes from a data set, and all of them are wide.

`damage` is Miner's sum over the specimen's own life, and the part breaks when it is within a few percent of 1. The
signal, in units of ``signal_change``, is

    baseline + gain * wear(damage) + reading error.

The baseline has the first stage, which goes with the logarithm of the age, and all that wanders for other causes. It
says nothing of the life. The wear has the second and third stages. A fleet shows how large the gain is, and how much it
differs between specimens. Where the gain is small or erratic, the prediction is the S-N curve's.
"""

import math

import pymc as pm
from pytensor.tensor import TensorVariable

from ppl_prognostics import DamageModel
from ppl_prognostics.blocks import smooth_correction
from ppl_prognostics.errors import InputError, check_positive

FRACTURE_SCATTER = 0.04  # of the log of the damage at fracture, which no signal foretells
BEDDING_IN = 10.0  # cycles, before which the first stage is linear
LAST_SHARE = 0.02  # of the life, over which the third stage's pole is rounded off
# Of signal_change. Without a least error, the ripples of a smooth log would count for more than its trend.
LEAST_ERROR = 0.005
# Of the wear's slope. Were it learnt, a large one would let any jump of a gauge pass for the third stage.
WEAR_SCATTER = 0.25
FORGETTING = 0.5  # of the drift, for each unit of log age. A quicker one could not be told from the wander.


def build(reference_stress: float = 100.0, signal_change: float = -0.2, stress_ratio: float = 0.1) -> DamageModel:
    """Build the model. Time is in cycles, from the start of the test.

    Parameters
    ----------
    reference_stress
        A peak stress typical of the tests, MPa. It is also the default of the input ``max_stress``. For
        compression, give the size of the peak.
    signal_change
        Roughly how far the signal moves in a life, in its own unit; negative if it falls.
    stress_ratio
        The stress at the other end of a cycle over that at the peak, where no column gives it.
    """
    check_positive(reference_stress=reference_stress)
    if not 0 < abs(signal_change) < math.inf:
        raise InputError(
            f"signal_change is {signal_change}. Give roughly how far the signal moves in a life, such as -0.2 for a "
            "stiffness that falls from 1 to 0.8."
        )
    if not stress_ratio < 1:
        raise InputError(f"stress_ratio must be below 1; got {stress_ratio}. For compression, give its inverse.")
    with DamageModel(scales=("reference_stress", "signal_change")) as model:
        stress = model.input("max_stress", default=reference_stress, unit="MPa", limits=(0, math.inf))
        ratio = model.input("stress_ratio", default=stress_ratio, unit="", limits=(-math.inf, 0.999))
        level = pm.math.log(pm.math.maximum(stress / reference_stress, 1e-6))
        swing = pm.math.log((1 - ratio) / 0.9)

        speed = pm.math.exp(-pm.math.minimum(_log_life(model, level, swing), 300.0))
        damage = model.state("damage", initial=0.0, unit="")
        model.grow(damage, rate=speed)
        model.fails_when(damage >= pm.LogNormal.dist(0, FRACTURE_SCATTER), name="fracture", evident=True)

        gain, (wear, wear_slope) = _gain(model, damage, speed, level, swing), _wear(damage)
        noise = model.varies(pm.LogNormal("noise", math.log(0.01), 1.5), spread=0.7)
        # The rate of the log of the age. A higher load makes the part young again, and a rest stops the clock.
        ageing = speed / (damage + BEDDING_IN * speed)
        baseline = _baseline(model, ageing, noise, gain * wear_slope)
        signal = model.derive("signal", signal_change * (baseline + gain * wear))
        # The last few percent of a life are erratic, and must not decide the shape of the rest.
        error = pm.math.sqrt(noise**2 + LEAST_ERROR**2 + (gain * wear_slope / 10) ** 4)
        model.measure("signal", pm.Normal.dist(signal, abs(signal_change) * error))
    return model


def _log_life(model: DamageModel, level: TensorVariable, swing: TensorVariable) -> TensorVariable:
    """Basquin's law with Walker's effect of the stress ratio. The ratio may also tilt the curve, and it may bend."""
    at_reference = model.varies(pm.Normal("log_life", math.log(1e5), 3.0), spread=1.0)
    exponent = pm.math.maximum(pm.Normal("exponent", 10, 5) + pm.Normal("tilt", 0, 4) * swing, 1.0)
    bend = smooth_correction("bend", level, -1.0, 1.0, sd=0.4, length=0.25)
    return at_reference - exponent * level - pm.Normal("ratio_exponent", 4, 3) * swing + bend


def _gain(
    model: DamageModel, damage: TensorVariable, speed: TensorVariable, level: TensorVariable, swing: TensorVariable
) -> TensorVariable:
    """How far wear moves the signal in a life. That may depend on the load, so it is averaged over the damage done."""
    log_weight = pm.Normal("gain_by_stress", 0, 1) * pm.math.clip(level, -2, 2)
    log_weight += pm.Normal("gain_by_ratio", 0, 0.5) * swing
    weighted = model.state("weighted_damage", initial=0.0, unit="")
    model.grow(weighted, rate=pm.math.exp(log_weight) * speed)
    return model.varies(pm.LogNormal("gain", math.log(0.5), 1.0), spread=0.5) * (weighted + 1e-12) / (damage + 1e-12)


def _wear(damage: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """A curve from 0 when new to about 1 at fracture, and about its slope against the log of the damage.

    The second stage is a power of the damage. The third is the logarithm of what is left, with its pole past fracture.
    """
    share, power = pm.Beta("third_stage", 2, 2), pm.LogNormal("power", math.log(0.8), 0.4)
    pole = LAST_SHARE + pm.LogNormal("pole_distance", math.log(0.1), 1.0)
    left = pole + LAST_SHARE * pm.math.log1pexp((1 - damage) / LAST_SHARE)
    second, third = (1 - share) * (damage + 1e-9) ** power, share / pm.math.log1p(1 / pole)
    return second + third * pm.math.log((1 + pole) / left), power * second + third * damage / left


def _baseline(
    model: DamageModel, ageing: TensorVariable, noise: TensorVariable, wear_slope: TensorVariable
) -> TensorVariable:
    """The signal but for wear. Its slope against the log of the age has an Ornstein-Uhlenbeck part, `drift`.

    A specimen with noisy readings also wanders more. The drift may calm down with age, and it grows with the wear's
    own slope, as no specimen follows the curve exactly.
    """
    unrest = noise * pm.LogNormal("unrest", math.log(2), 1.5)  # the drift's sd at 1,000 cycles
    calming = 0.4 * pm.Beta("calming", 2, 2)
    drift = model.state("drift", initial=pm.Normal.dist(0, pm.LogNormal("start_up", math.log(0.05), 1.0)), unit="")
    variance = unrest**2 * (1000 * ageing) ** (2 * calming)
    variance += (WEAR_SCATTER * wear_slope) ** 2
    forgetting = FORGETTING * ageing
    model.grow(drift, rate=-forgetting * drift, scatter=pm.math.sqrt(2 * forgetting * variance))

    baseline = model.state("baseline", initial=pm.Normal.dist(0, 100), unit="")  # the first reading sets it
    model.grow(
        baseline,
        rate=(pm.Normal("first_stage", 0, 0.1) + drift) * ageing,
        scatter=noise * pm.LogNormal("wander", 0, 1.5) * pm.math.sqrt(ageing),
    )
    return baseline
