"""A single fatigue crack: stress intensity ranges and growth laws."""

import math

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from .values import (
    METRES_PER_MM,
    Value,
    polynomial,
    real,
    require,
    require_positive,
)

# Noise and long steps can carry a crack below zero or through the far edge, where the formulas have no value.
SHORTEST_CRACK = 1e-9  # mm
DEEPEST_CUT = 0.999  # of the width
# The bridging term's slope is infinite at the notch tip; stopping this short of it costs 1e-6 of its size.
NEAREST_TO_NOTCH = 1.0 - 1e-12
LEAST_DRIVING_FORCE = 1e-100
COMPACT_TENSION_SERIES = (0.886, 4.64, -13.32, 14.72, -5.6)
MEGANEWTONS_PER_KILONEWTON = 1e-3


def paris_rate(driving_range: Value, log_c: Value, exponent: Value, threshold: Value = 0.0) -> TensorVariable:
    """Paris' law with a threshold, ``C max(0, range - threshold)^m``.

    Parameters
    ----------
    driving_range
        The stress intensity range, MPa m^0.5, or any other driving force that C is stated for.
    log_c
        The natural logarithm of C, the rate at unit driving force.
    exponent
        m.
    threshold
        In the unit of `driving_range`. At or below it the rate and its gradient are exactly zero.

    Returns
    -------
    TensorVariable
        Growth per cycle, in the length unit of C.
    """
    excess = real(driving_range) - real(threshold)
    rate = pt.exp(real(log_c) + real(exponent) * pt.log(pt.maximum(excess, LEAST_DRIVING_FORCE)))
    # Tested this way round, a NaN stays a NaN instead of passing for an arrested crack.
    return pt.switch(excess <= 0.0, real(0.0), rate)


def walker_range(sif_range: Value, stress_ratio: Value, exponent: Value) -> TensorVariable:
    """Walker's correction: the range that grows a crack equally fast at a stress ratio of zero.

    Parameters
    ----------
    sif_range
        The full stress intensity range, MPa m^0.5.
    stress_ratio
        The least stress of a cycle over the greatest; below 1.
    exponent
        Walker's gamma. At 1 only the range matters, at 0 only the peak.

    Returns
    -------
    TensorVariable
        ``sif_range / (1 - stress_ratio)^(1 - exponent)``, MPa m^0.5.
    """
    require("stress_ratio", stress_ratio, "below 1 (the least stress over the greatest)", high=1.0)
    return real(sif_range) * (1.0 - real(stress_ratio)) ** (real(exponent) - 1.0)


def centre_crack_sif(half_length: Value, stress: Value, width: Value) -> TensorVariable:
    """Stress intensity of a centre crack in a plate under tension, with the secant geometry factor.

    Parameters
    ----------
    half_length
        Half the distance from tip to tip, mm.
    stress
        On the gross section, MPa. A stress range gives a stress intensity range.
    width
        The full width of the plate, mm.

    Returns
    -------
    TensorVariable
        MPa m^0.5.
    """
    require_positive("width", width, "mm")
    length = pt.clip(real(half_length), SHORTEST_CRACK, 0.5 * DEEPEST_CUT * real(width))
    secant_length = length / pt.cos(length * (math.pi / real(width)))
    return real(stress) * math.sqrt(math.pi * METRES_PER_MM) * pt.sqrt(secant_length)


def edge_crack_sif(length: Value, stress: Value, width: Value) -> TensorVariable:
    """Stress intensity of a single edge crack of any depth, in a strip under tension that is free to bend.

    Parameters
    ----------
    length
        From the edge to the tip, mm.
    stress
        On the gross section, MPa. A stress range gives a stress intensity range.
    width
        Of the strip, mm.

    Returns
    -------
    TensorVariable
        MPa m^0.5.
    """
    depth = _relative_depth(length, width)
    sine, secant = pt.sin(math.pi / 2 * depth), 1.0 / pt.cos(math.pi / 2 * depth)
    remainder = 1.0 - sine
    fit = 0.752 + 2.02 * depth + 0.37 * remainder * remainder * remainder
    return real(stress) * pt.sqrt(2 * METRES_PER_MM * real(width)) * (pt.sqrt(sine * secant) * secant * fit)


def compact_tension_sif(length: Value, load: Value, width: Value, thickness: Value) -> TensorVariable:
    """Stress intensity of a compact-tension specimen, for a crack longer than a fifth of the width.

    Parameters
    ----------
    length
        From the load line to the tip, mm.
    load
        kN. A load range gives a stress intensity range.
    width
        From the load line to the back face, mm.
    thickness
        Of the specimen, mm.

    Returns
    -------
    TensorVariable
        MPa m^0.5.
    """
    require_positive("thickness", thickness, "mm")
    depth = _relative_depth(length, width)
    ligament = 1.0 - depth
    factor = (2.0 + depth) * polynomial(COMPACT_TENSION_SERIES, depth) / (ligament * pt.sqrt(ligament))
    section = METRES_PER_MM * real(thickness) * pt.sqrt(METRES_PER_MM * real(width))
    return MEGANEWTONS_PER_KILONEWTON * real(load) / section * factor


def bridged_crack_sif(
    half_length: Value,
    stress: Value,
    closure_pressure: Value,
    notch_half_length: Value,
    geometry_factor: Value = 1.0,
) -> TensorVariable:
    """Stress intensity at the tip of a centre crack that intact fibres bridge beyond its notch.

    Parameters
    ----------
    half_length
        Half the distance from tip to tip, mm. A crack no longer than the notch is not bridged.
    stress
        The remote stress, or its range, MPa.
    closure_pressure
        The fibres' uniform pressure on the bridged faces, or its range, MPa.
    notch_half_length
        Half the unbridged length, mm.
    geometry_factor
        F, which multiplies both terms.

    Returns
    -------
    TensorVariable
        MPa m^0.5. Negative where the fibres hold the crack shut, which `paris_rate` takes as arrest.
    """
    require_positive("The notch length", notch_half_length, "mm")
    require("geometry_factor", geometry_factor, "a positive number", low=0.0)
    length = pt.maximum(real(half_length), SHORTEST_CRACK)
    unbridged = pt.arcsin(pt.minimum(real(notch_half_length) / length, NEAREST_TO_NOTCH))
    pressure = real(closure_pressure)
    net_stress = (real(stress) - pressure) + 2 / math.pi * pressure * unbridged
    return real(geometry_factor) * math.sqrt(math.pi * METRES_PER_MM) * (pt.sqrt(length) * net_stress)


def _relative_depth(length: Value, width: Value) -> TensorVariable:
    require_positive("width", width, "mm")
    return pt.clip(real(length), SHORTEST_CRACK, DEEPEST_CUT * real(width)) * (1.0 / real(width))
