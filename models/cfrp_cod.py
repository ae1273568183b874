"""Matrix cracking by crack opening displacement, with the errors learnt from the readings.

The stiffness lost follows from how far a row of cracks opens. The series has no delamination in it, so
``saturation`` compares its energy release with the shear-lag rate of local delamination.

The defaults describe NASA coupon L1S19. The growth priors restate Table 16.4 of Chiachío et al. (2016): its
A = 1e-4 and alpha = 1.8 give a log rate of -3.8 at 20 J/m^2. `Priors` gives the source of each of the others.
"""

import math

import pymc as pm

from ppl_prognostics import DamageModel
from ppl_prognostics.blocks.laminate import Limits, Priors, learnt_errors_model
from ppl_prognostics.mechanics import CrackOpening, Laminate, Ply


def build(
    threshold: float | None = 424.0,
    stiffness_limit: float | None = None,
    saturation: bool = False,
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
    """Build the crack-opening class.

    Parameters
    ----------
    threshold, stiffness_limit, saturation
        The life ends at this crack density (1/m), at this fraction of the undamaged stiffness, or when local
        delamination releases as much energy as a new crack, whichever is first. None switches a limit off.
    layup
        A cross-ply stacking sequence, ``[0_m/90_n]s``.
    max_stress, stress_ratio
        The peak stress of a cycle (MPa), and the least stress over the peak.
    E1, E2, G12, G23, nu12, nu23, ply_thickness
        Nominal ply properties: moduli in GPa, thickness in mm.
    """
    laminate = Laminate(layup, Ply(E1, E2, G12, G23, nu12, nu23, ply_thickness))
    mechanics = CrackOpening(laminate)
    # Any other field can be set here too: scatter, stiffness_offset, density_noise, initial_density, ...
    priors = Priors(log_rate=pm.Normal.dist(-3.8, 1.1), alpha=pm.LogNormal.dist(math.log(1.8), 0.2))
    limits = Limits(threshold, stiffness_limit, saturation)
    return learnt_errors_model(mechanics, priors, (max_stress, stress_ratio), limits)
