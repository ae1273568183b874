"""Damage mechanics as elementwise PyTensor expressions.

Every argument may be a number, an array or a tensor, and they broadcast. Moduli are in GPa, stresses in MPa,
lengths in mm, crack densities in 1/m, energy release rates in J/m^2 and stress intensities in MPa m^0.5.
"""

from .crack_opening import CrackOpening
from .cracks import (
    bridged_crack_sif,
    centre_crack_sif,
    compact_tension_sif,
    edge_crack_sif,
    paris_rate,
    walker_range,
)
from .laminate import Laminate, Ply
from .matrix_cracking import MatrixCracking
from .shear_lag import ShearLag
from .variational import Variational

__all__ = [
    "CrackOpening",
    "Laminate",
    "MatrixCracking",
    "Ply",
    "ShearLag",
    "Variational",
    "bridged_crack_sif",
    "centre_crack_sif",
    "compact_tension_sif",
    "edge_crack_sif",
    "paris_rate",
    "walker_range",
]
