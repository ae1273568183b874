"""Matrix cracking by shear lag, with the errors learnt from the readings.

Load returns to a cracked ply through shear, and the stiffness tends to the ply discount. It covers off-axis
plies, and any number of 90 degree groups.

The settings are the fields of `Coupon`, whose defaults describe NASA coupon L1S19. The growth priors restate
Table 16.4 of Chiachío et al. (2016): its A = 1e-4 and alpha = 1.8 give a log rate of -3.8 at 20 J/m^2.
`Priors` gives the source of each of the others.
"""

import math

import pymc as pm

from ppl_prognostics import DamageModel
from ppl_prognostics.blocks.laminate import Coupon, Priors, learnt_errors_model, takes_a_coupon
from ppl_prognostics.mechanics import ShearLag


@takes_a_coupon
def build(coupon: Coupon, variant: str = "classical", interlayer_stiffness: float = 1e5) -> DamageModel:
    """Build the shear-lag class.

    ``variant`` is ``classical``, ``parabolic``, ``both_plies`` or ``interlayer``. For the last,
    ``interlayer_stiffness`` is the resin layer's shear modulus over its thickness, GPa/m. The lay-up is any
    symmetric one with 90 degree plies and others, such as ``[±45/90_2]s`` or ``[0/90]_2s``.
    """
    mechanics = ShearLag(coupon.laminate, variant, interlayer_stiffness)
    # Any other field can be set here too: scatter, stiffness_offset, density_noise, initial_density, ...
    priors = Priors(log_rate=pm.Normal.dist(-3.8, 1.1), alpha=pm.LogNormal.dist(math.log(1.8), 0.2))
    return learnt_errors_model(mechanics, priors, coupon.load, coupon.limits)
