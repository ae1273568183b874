"""The parts of a laminate, which live in ``composites``. Copies of model files rely on this path."""

from ..composites.coupon import Coupon, takes_a_coupon
from ..composites.laminate import (
    REFERENCE_RELEASE,
    CrackingLaminate,
    Limits,
    Priors,
    learnt_errors_model,
    log_normal,
    saturation_density,
)

__all__ = [
    "REFERENCE_RELEASE",
    "Coupon",
    "CrackingLaminate",
    "Limits",
    "Priors",
    "learnt_errors_model",
    "log_normal",
    "saturation_density",
    "takes_a_coupon",
]
