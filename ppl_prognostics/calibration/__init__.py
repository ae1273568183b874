"""Offline work on a model: calibration, comparison of classes, and sensitivity."""

from .comparison import Comparison, compare
from .modes import ModeChanges, mode_changes
from .posterior import calibrate
from .pymc_model import to_pymc
from .sobol import Sensitivity, sensitivity

__all__ = [
    "Comparison",
    "ModeChanges",
    "Sensitivity",
    "calibrate",
    "compare",
    "mode_changes",
    "sensitivity",
    "to_pymc",
]
