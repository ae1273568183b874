"""Matrix cracking by shear lag, with the errors learnt from the readings.

Load returns to a cracked ply through shear, and the stiffness tends to the ply discount. This is the one
class that covers off-axis outer plies.

The defaults describe NASA coupon L1S19. The growth priors restate Table 16.4 of Chiachío et al. (2016): its
A = 1e-4 and alpha = 1.8 give a log rate of -3.8 at 20 J/m^2. `Priors` gives the source of each of the others.
"""

import math

import pymc as pm

from ppl_prognostics import DamageModel
from ppl_prognostics.blocks.laminate import Limits, Priors, learnt_errors_model
from ppl_prognostics.mechanics import Laminate, Ply, ShearLag


def build(
    threshold: float | None = 424.0,
    stiffness_limit: float | None = None,
    saturation: bool = False,
    variant: str = "classical",
    interlayer_stiffness: float = 1e5,
    layup: str = "[0_2/90_4]s",
    max_stress: float = 111.99,
    stress_ratio: float = 0.14,
    E1: float = 127.55,
    E2: float = 8.41,
    G12: float = 6.2,
    G23: float = 2.82,
    nu12: float = 0.309,
    nu23: float = 0.49,
    ply_thickness: float = 0.152,
) -> DamageModel:
    """Build the shear-lag class.

    Parameters
    ----------
    threshold, stiffness_limit, saturation
        The life ends at this crack density (1/m), at this fraction of the undamaged stiffness, or when local
        delamination releases as much energy as a new crack, whichever is first. None switches a limit off.
    variant, interlayer_stiffness
        ``classical``, ``parabolic``, ``both_plies`` or ``interlayer``; and for the last, the resin layer's
        shear modulus over its thickness, GPa/m.
    layup
        A stacking sequence with one central 90 degree group, such as ``[±45/90_2]s``.
    max_stress, stress_ratio
        The peak stress of a cycle (MPa), and the least stress over the peak.
    E1, E2, G12, G23, nu12, nu23, ply_thickness
        Nominal ply properties: moduli in GPa, thickness in mm.
    """
    laminate = Laminate(layup, Ply(E1, E2, G12, G23, nu12, nu23, ply_thickness))
    mechanics = ShearLag(laminate, variant, interlayer_stiffness)
    # Any other field can be set here too: scatter, stiffness_offset, density_noise, initial_density, ...
    priors = Priors(log_rate=pm.Normal.dist(-3.8, 1.1), alpha=pm.LogNormal.dist(math.log(1.8), 0.2))
    limits = Limits(threshold, stiffness_limit, saturation)
    return learnt_errors_model(mechanics, priors, (max_stress, stress_ratio), limits)
