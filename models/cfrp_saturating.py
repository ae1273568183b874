"""Matrix cracking by shear lag that slows to a stop at a learnt saturation density.

Chiachío et al. (2016) put saturation where local delamination comes to release as much energy as a new crack. That
density, at the nominal ply properties, is the median of the prior. The rate of ``cfrp_shear_lag`` is multiplied by
``1 - (density / saturation_density)**4``, so a limit above the saturation density is never reached, and a prediction
gives the probability of that. The form was chosen with coupon L1S19 in view.

The settings are the fields of `Coupon`, whose defaults describe that coupon. The other priors are ``cfrp_shear_lag``'s.
"""

import math

import pymc as pm

from ppl_prognostics import DamageModel
from ppl_prognostics.blocks import laminate
from ppl_prognostics.errors import check_positive
from ppl_prognostics.mechanics import ShearLag


@laminate.takes_a_coupon
def build(
    coupon: laminate.Coupon,
    variant: str = "classical",
    interlayer_stiffness: float = 1e5,
    saturation_density: float | None = None,
) -> DamageModel:
    """Build the saturating class.

    ``variant`` and ``interlayer_stiffness`` are as for ``cfrp_shear_lag``. ``saturation_density``, in 1/m, takes the
    place of the energy balance's as the median of the prior.
    """
    check_positive(saturation_density=saturation_density)
    mechanics = ShearLag(coupon.laminate, variant, interlayer_stiffness)
    median = saturation_density or laminate.saturation_density(mechanics)
    priors = laminate.Priors(
        log_rate=pm.Normal.dist(-3.8, 1.1),
        alpha=pm.LogNormal.dist(math.log(1.8), 0.2),
        saturation_density=pm.LogNormal.dist(math.log(median), 0.2),
    )
    return laminate.learnt_errors_model(mechanics, priors, coupon.load, coupon.limits)
