"""Matrix cracking as Chiachío et al. (2016) publish it: classical shear lag and a modified Paris law.

The priors are that chapter's Table 16.4, and the defaults describe NASA coupon L1S19. The class is kept as
printed, for comparison. Its scatter outweighs its growth near the limit and it has no stiffness offset;
``cfrp_shear_lag`` mends both.
"""

import pymc as pm

from ppl_prognostics import DamageModel
from ppl_prognostics.blocks.laminate import CrackingLaminate, Limits, log_normal
from ppl_prognostics.mechanics import Laminate, Ply, ShearLag, paris_rate


def build(
    threshold: float | None = 424.0,
    stiffness_limit: float | None = None,
    saturation: bool = False,
    screening: bool = False,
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
    """Build the published class.

    Parameters
    ----------
    threshold, stiffness_limit, saturation
        The life ends at this crack density (1/m), at this fraction of the undamaged stiffness, or when local
        delamination releases as much energy as a new crack, whichever is first. None switches a limit off.
    screening
        Also make G12, G23, nu12, A and the interlayer stiffness uncertain, as the authors do for their
        sensitivity analysis. G12 and the interlayer have no effect on classical shear lag in a cross-ply.
    layup
        A cross-ply stacking sequence, ``[0_m/90_n]s``.
    max_stress, stress_ratio
        The peak stress of a cycle (MPa), and the least stress over the peak.
    E1, E2, G12, G23, nu12, nu23, ply_thickness
        Nominal ply properties: moduli in GPa, thickness in mm.
    """
    ply = Ply(E1, E2, G12, G23, nu12, nu23, ply_thickness)
    with DamageModel(time_unit="cycles", horizon=300_000) as model:
        variation = {"E1": 0.1, "E2": 0.1, "thickness": 0.1}
        coefficient, interlayer = 1e-4, 1e5
        if screening:
            variation |= {"G12": 0.1, "G23": 0.1, "nu12": 0.1}
            coefficient = log_normal("A", coefficient, 0.2)
            interlayer = log_normal("interlayer_stiffness", interlayer, 0.5)
            model.set_unit(interlayer, "GPa/m")
        nominal = ShearLag(Laminate(layup, ply), interlayer_stiffness=interlayer, published=True)
        coupon = CrackingLaminate(model, nominal, variation, (max_stress, stress_ratio), initial=100.0)
        alpha = log_normal("alpha", 1.8, 0.2)
        model.varies(alpha, spread=0.1)
        rate = paris_rate(coupon.release_range, pm.math.log(coefficient), alpha)
        model.grow(coupon.density, rate=rate, scatter=pm.Uniform("scatter", 0.5, 1.5))
        # The stiffness error of the model is white, so it only widens that of the reading.
        stiffness_noise = pm.math.sqrt(pm.Uniform("stiffness_scatter", 0.001, 0.003) ** 2 + 0.01**2)
        stiffness = coupon.measure(density_noise=50.0, stiffness_noise=stiffness_noise)
        coupon.fails_at(Limits(threshold, stiffness_limit, saturation), stiffness)
    return model
