"""The crack-opening-displacement (COD) model of a cracked cross-ply laminate."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from pytensor.tensor import TensorVariable

from .matrix_cracking import MatrixCracking
from .shear_lag import ShearLag
from .values import Value, polynomial

# The mean opening of a row of cracks in an interior ply, as a series in 1 / (1 + crowding) from power one.
OPENING_SERIES = (
    0.63666,
    0.51806,
    0.51695,
    -1.04897,
    8.95572,
    -33.09444,
    74.32002,
    -103.06411,
    73.60337,
    -20.34326,
)


@dataclass(frozen=True, eq=False)
class CrackOpening(MatrixCracking):
    """The crack-opening-displacement model in one dimension, for cross-ply laminates.

    Parameters
    ----------
    laminate
        A ``[0_m/90_n]s`` laminate.
    """

    _cross_ply_only: ClassVar[bool] = True

    def stiffness(self, density: Value) -> TensorVariable:
        """Young's modulus of the cracked laminate over that of the undamaged one."""
        crowding = self._crowding(density)
        share = self.laminate.ply.E2**2 / (self._unbonded_modulus * (1 + self._thickness_ratio))
        return 1.0 / (1.0 + share * self._opening_compliance * (crowding * _opening(crowding)))

    def energy_release(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a new crack midway between two others, J/m^2."""
        crowding = self._crowding(density)
        shielding = 2.0 * _opening(2.0 * crowding) - _opening(crowding)
        return self._energy_scale(stress, self._unbonded_modulus) * self._opening_compliance * shielding

    def local_delamination(self, density: Value, stress: Value) -> TensorVariable:
        """The classical shear-lag rate, J/m^2: the opening series says nothing about delamination.

        Like this model's `energy_release` it falls as the density squared. The variational rate falls faster,
        and would hand the lead back to cracking past saturation.
        """
        return ShearLag(self.laminate).local_delamination(density, stress)

    @cached_property
    def _opening_compliance(self) -> Value:
        ply = self.laminate.ply
        return math.pi / 2 * ply.poisson_factor / ply.E2


def _opening(crowding: TensorVariable) -> TensorVariable:
    """The mean opening of a crack in the row over that of a crack alone."""
    argument = 1.0 / (1.0 + crowding)
    return argument * polynomial(OPENING_SERIES, argument)
