"""The parts that the shipped models of a crack in a metal panel share."""

import math

import pymc as pm

from ..errors import InputError, check_known, check_positive
from ..mechanics import centre_crack_sif, compact_tension_sif, edge_crack_sif, paris_rate, walker_range
from ..model import DamageModel
from ..model.parts import Expression
from .discrepancy import smooth_correction

REFERENCE_RANGE = 10.0  # MPa m^0.5. Stated here, the rate barely depends on the exponent.


def relative_sif_range(
    model: DamageModel,
    length: Expression,
    *,
    geometry: str,
    threshold: float,
    width: float,
    thickness: float,
    stress_range: float,
    load_range: float,
    stress_ratio: float,
    walker: float,
    runs_away: bool = True,
) -> Expression:
    """Return Walker's stress intensity range over ``REFERENCE_RANGE``, and declare the loads and the dimensions.

    The arguments are the settings of ``paris_crack``, in its units. The width and, for ``compact``, the thickness are
    constants that a column can give for each specimen. A crack that severs the specimen ``runs_away``. If not, its
    range stops rising at 0.85 of the way there, or at the threshold if that is further.
    """
    check_known([geometry], ("centre", "edge", "compact"), "geometry")
    check_positive(threshold=threshold, width=width, thickness=thickness if geometry == "compact" else None)
    check_positive(stress_range=stress_range, load_range=load_range, walker=walker, allow_zero=True)
    severed = 0.99 * (0.5 if geometry == "centre" else 1.0)  # of the width
    if threshold >= severed * width:
        raise InputError(
            f"A threshold of {threshold} mm lies outside a specimen {width} mm wide. Lower it, or set width."
        )
    if not stress_ratio < 1:
        raise InputError(f"stress_ratio must be below 1; got {stress_ratio}.")
    deepest = severed if runs_away else max(0.85 * severed, threshold / width)
    own_width = model.constant("width", default=width, unit="mm", limits=(threshold / deepest * (1 - 1e-12), math.inf))
    if not runs_away:
        length = pm.math.minimum(length, deepest * own_width)
    if geometry == "compact":
        load = model.input("load_range", default=load_range, unit="kN", limits=(0, math.inf))
        own_thickness = model.constant("thickness", default=thickness, unit="mm", limits=(1e-3, math.inf))
        sif = compact_tension_sif(length, load, own_width, own_thickness)
    else:
        stress = model.input("stress_range", default=stress_range, unit="MPa", limits=(0, math.inf))
        sif = (centre_crack_sif if geometry == "centre" else edge_crack_sif)(length, stress, own_width)
    ratio = model.input("stress_ratio", default=stress_ratio, unit="", limits=(-math.inf, 0.999))
    sif = sif * walker_range(1 / REFERENCE_RANGE, ratio, walker)
    return pm.math.switch(length < severed * own_width, sif, math.nan) if runs_away else sif


def corrected_paris_rate(sif: Expression, log_rate: Expression, exponent: Expression, k_threshold: float) -> Expression:
    """Return Paris' rate, in mm a cycle, with a learnt smooth correction.

    Parameters
    ----------
    sif : tensor
        From :func:`relative_sif_range`.
    log_rate, exponent : tensor
        The log of the rate at ``REFERENCE_RANGE``, and Paris' exponent.
    k_threshold : float
        The stress intensity range below which the crack stands still, MPa m^0.5.
    """
    # From 2 to 100 MPa m^0.5, which is the whole of stable growth in most metals.
    position = pm.math.log(pm.math.maximum(sif, 1e-100))
    correction = smooth_correction("correction", position, math.log(0.2), math.log(10.0), sd=0.15, length=0.25)
    return paris_rate(sif, log_rate + correction, exponent, k_threshold / REFERENCE_RANGE)


def grow_roughly(model: DamageModel, length: Expression, rate: Expression) -> None:
    """Grow a crack at a rate, with a learnt scatter that is white along its length."""
    roughness = model.set_unit(pm.LogNormal("roughness", math.log(0.03), 0.8), "mm^0.5")
    model.grow(length, rate=rate, scatter=roughness * pm.math.sqrt(rate))
