"""A fatigue crack in a metal panel: Paris' law, with room for the ways in which real cracks depart from it.

The priors are meant for any structural metal and come from no data set. At a stress intensity range of
10 MPa m^0.5 they put the rate within a factor of 20 of 5e-5 mm a cycle, which spans steels and aluminium
alloys, and the exponent between 2 and 4.5. Calibrate on past tests to narrow them.
"""

import math

import pymc as pm

from ppl_prognostics import DamageModel, FirstReading, InputError
from ppl_prognostics.blocks import heavy_tailed, persistent_scatter, smooth_correction
from ppl_prognostics.errors import check_known, check_positive
from ppl_prognostics.mechanics import (
    centre_crack_sif,
    compact_tension_sif,
    edge_crack_sif,
    paris_rate,
    walker_range,
)

REFERENCE_RANGE = 10.0  # MPa m^0.5. Stated here, the rate barely depends on the exponent.
# mm. Scatter that is forgotten sooner is taken as white along the crack; as a state it would only be stiff.
SHORTEST_MEMORY = 1.0


def build(
    threshold: float = 49.8,
    width: float = 152.4,
    stress_range: float = 48.28,
    stress_ratio: float = 0.0,
    walker: float = 0.5,
    k_threshold: float = 0.0,
    geometry: str = "centre",
    load_range: float = 5.0,
    thickness: float = 10.0,
    initial: float = 9.0,
    textbook: bool = False,
) -> DamageModel:
    """Build the model. The first reading sets the start.

    Parameters
    ----------
    threshold
        The crack length at which life ends, mm. For a centre crack, lengths are half lengths.
    width
        Of the specimen, mm.
    stress_range
        On the gross section, MPa.
    stress_ratio, walker
        The least stress over the greatest, and Walker's exponent. At a ratio of 0 there is no correction.
    k_threshold
        The stress intensity range below which the crack stands still, MPa m^0.5.
    geometry
        ``centre``, ``edge`` or ``compact`` (compact tension).
    load_range, thickness
        For ``compact``, in place of the stress range: kN and mm.
    initial
        Where simulated cracks start, mm.
    textbook
        The bare law with normal reading errors. Its intervals are too narrow late in life; it is for comparison.
    """
    check_known([geometry], ("centre", "edge", "compact"), "geometry")
    check_positive(threshold=threshold, width=width, initial=initial)
    check_positive(
        stress_range=stress_range,
        load_range=load_range,
        k_threshold=k_threshold,
        walker=walker,
        allow_zero=True,
    )
    severed = 0.99 * (width / 2 if geometry == "centre" else width)
    if threshold >= severed:
        raise InputError(
            f"A threshold of {threshold} mm lies outside a specimen {width} mm wide. Lower it, or set width."
        )
    if not stress_ratio < 1:
        raise InputError(f"stress_ratio must be below 1; got {stress_ratio}.")
    with DamageModel() as model:
        log_rate = model.varies(pm.Normal("log_rate", math.log(5e-5), 1.5), spread=0.3)
        exponent = model.varies(pm.Normal("exponent", 3.2, 0.6), spread=0.3)
        noise = model.set_unit(pm.LogNormal("noise", math.log(0.05), 1.2), "mm")
        length = model.state("crack_length", initial=FirstReading(initial, sd=noise), unit="mm")
        if geometry == "compact":
            sif = compact_tension_sif(
                length, model.input("load_range", default=load_range, unit="kN", limits=(0, math.inf)), width, thickness
            )
        else:
            stress = model.input("stress_range", default=stress_range, unit="MPa", limits=(0, math.inf))
            sif = (centre_crack_sif if geometry == "centre" else edge_crack_sif)(length, stress, width)
        sif = sif * walker_range(
            1 / REFERENCE_RANGE,
            model.input("stress_ratio", default=stress_ratio, unit="", limits=(-math.inf, 0.999)),
            walker,
        )
        sif = pm.math.switch(length < severed, sif, math.nan)  # a path that gets there has run away
        if textbook:
            model.grow(length, rate=paris_rate(sif, log_rate, exponent, k_threshold / REFERENCE_RANGE))
            model.measure("crack_length", pm.Normal.dist(length, noise))
        else:
            # From 2 to 100 MPa m^0.5, which is the whole of stable growth in most metals.
            position = pm.math.log(pm.math.maximum(sif, 1e-100))
            correction = smooth_correction("correction", position, math.log(0.2), math.log(10.0), sd=0.15, length=0.25)
            median = paris_rate(sif, log_rate + correction, exponent, k_threshold / REFERENCE_RANGE)
            sd = pm.LogNormal("rate_scatter", math.log(0.12), 0.6)
            memory = SHORTEST_MEMORY + model.set_unit(pm.LogNormal("extra_memory", math.log(2.0), 0.8), "mm")
            rate = persistent_scatter(model, "log_rate_factor", median, sd=sd, length=memory)
            roughness = model.set_unit(pm.LogNormal("roughness", math.log(0.03), 0.8), "mm^0.5")
            model.grow(length, rate=rate, scatter=roughness * pm.math.sqrt(rate))
            model.measure("crack_length", heavy_tailed(length, noise))
        model.fails_when(length >= threshold)
    return model
