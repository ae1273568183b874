"""A crack bridged by intact fibres in a titanium-matrix composite, after Robinson, Marzat and Raïssi (2018).

Either the load is known and the material is learnt (their first case), or the material is known and the
load is learnt (their second). The material's priors are centred on that paper's values for SCS-6/Ti-6242.
"""

import math

import pymc as pm

from ppl_prognostics import DamageModel, InputError
from ppl_prognostics.errors import check_positive
from ppl_prognostics.mechanics import bridged_crack_sif, paris_rate

MM_OF_TOTAL_LENGTH_PER_METRE = 2000.0  # the law gives metres at one tip


def build(
    notch: float = 3.1,
    threshold: float = 7.5,
    k_threshold: float = 0.0,
    geometry_factor: float = 1.0,
    noise: float = 0.005,
    scatter: float | None = None,
    stress_range: float | None = None,
    load_low: float | None = None,
    load_high: float | None = None,
) -> DamageModel:
    """Build the model. Lengths are totals, from tip to tip.

    Parameters
    ----------
    notch
        The unbridged length, from which the crack starts at cycle 0, mm.
    threshold
        The length at which life ends, mm.
    k_threshold
        The stress intensity range below which the crack stands still, MPa m^0.5.
    geometry_factor
        F in the stress intensity.
    noise
        The sd of a reading, mm.
    scatter
        The sd of the growth, mm per root of a cycle. Left out, it is learnt.
    stress_range
        The known range of both the remote stress and the closure pressure, MPa; 196 if left out.
    load_low, load_high
        Give both, in MPa, to learn the two ranges within them instead, with C = 5.4e-11 and m = 2.4.
    """
    check_positive(notch=notch, threshold=threshold, noise=noise, load_high=load_high)
    check_positive(
        k_threshold=k_threshold,
        scatter=scatter,
        stress_range=stress_range,
        load_low=load_low,
        allow_zero=True,
    )
    with DamageModel() as model:
        if load_low is None and load_high is None:
            log_c, exponent = (
                model.varies(pm.Normal("log_c", -23.65, 1.0), spread=0.3),
                pm.Normal("m", 2.4, 0.25),
            )
            stress = pressure = model.input(
                "stress_range",
                default=196.0 if stress_range is None else stress_range,
                unit="MPa",
                limits=(0, math.inf),
            )
        elif load_low is None or load_high is None or load_low >= load_high or stress_range is not None:
            raise InputError("Set either stress_range, or both load_low and a higher load_high.")
        else:
            log_c, exponent = math.log(5.4e-11), 2.4
            stress, pressure = (
                model.unknown_load(model.varies(model.set_unit(pm.Uniform(name, load_low, load_high), "MPa")))
                for name in ("stress_range", "closure_pressure")
            )
        if scatter is None:
            scatter = model.set_unit(pm.LogNormal("scatter", math.log(1e-5), 1.0), "mm/cycle^0.5")
        length = model.state("crack_length", initial=notch, unit="mm")
        sif = bridged_crack_sif(length / 2, stress, pressure, notch / 2, geometry_factor)
        model.grow(
            length,
            rate=MM_OF_TOTAL_LENGTH_PER_METRE * paris_rate(sif, log_c, exponent, k_threshold),
            scatter=scatter,
        )
        model.measure("crack_length", pm.Normal.dist(length, noise))
        model.fails_when(length >= threshold)
    return model
