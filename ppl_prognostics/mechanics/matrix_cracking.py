"""What every model of transverse cracking in a laminate shares."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..errors import InputError
from .laminate import Laminate, axial_modulus
from .values import METRES_PER_MM, Value, real, require, squared

# Cracks per thickness of the 90 degree group. The floor is an undamaged laminate to double precision, and
# stands in for zero and for the negative densities that process noise can reach. The ceiling is a thousand
# times saturation; beyond it the energy release would be lost in rounding.
LEAST_CROWDING = 1e-18
MOST_CROWDING = 1e3


@dataclass(frozen=True, eq=False)
class MatrixCracking(ABC):
    """Stiffness and energy release of a laminate whose 90 degree plies are cracked.

    A family of models implements `stiffness`, `energy_release` and `local_delamination`. In all methods
    `density` is in cracks per metre, with zero or less meaning undamaged, and `stress` is the laminate's mean
    axial stress in MPa, with compression releasing nothing.

    Parameters
    ----------
    laminate
        With one central group of 90 degree plies, unless the family covers more.
    """

    laminate: Laminate
    _cross_ply_only: ClassVar[bool] = False
    _any_groups: ClassVar[bool] = False

    def __post_init__(self) -> None:
        layup, angles, outer = self.laminate.layup, self.laminate.angles, self._outer_angles
        if len(outer) in (0, len(angles)):
            raise InputError(
                f"The matrix-cracking models do not cover the lay-up {layup}: they need 90 degree plies, and others "
                "to carry the load past their cracks. The model fatigue_life takes any lay-up."
            )
        if not (self._any_groups or self._has_one_central_group):
            raise InputError(
                f"The {type(self).__name__} model needs one central group of 90 degree plies, as in '[0_2/90_4]s', "
                f"which {layup} has not. Use the shear-lag model (cfrp_shear_lag) for it."
            )
        if self._cross_ply_only and any(outer):
            raise InputError(
                f"The {type(self).__name__} model covers only cross-ply lay-ups such as '[0_2/90_4]s', and "
                f"{layup} has off-axis outer plies. Use the shear-lag model (cfrp_shear_lag) for it."
            )

    @abstractmethod
    def stiffness(self, density: Value) -> TensorVariable:
        """Young's modulus of the cracked laminate over that of the undamaged one."""

    @abstractmethod
    def energy_release(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a new crack midway between two others, J/m^2."""

    @abstractmethod
    def local_delamination(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a delamination that starts at the tip of a crack, J/m^2."""

    def edge_delamination(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a delamination of the 90 degree plies from the free edge, J/m^2.

        At zero density this is O'Brien's expression. Cracks take the same stiffness from the bonded and from
        the separated plies, so they act only by raising the strain.
        """
        intact = self.laminate.modulus
        uncracked = (intact - self._unbonded_modulus) * self.laminate.half_thickness / (intact * intact)
        return uncracked * self._tension_squared(stress) / squared(self.stiffness(density))

    def energy_release_range(self, density: Value, max_stress: Value, stress_ratio: Value) -> TensorVariable:
        """`energy_release` at the top of a load cycle less that at its bottom, J/m^2.

        `stress_ratio` is the least stress of the cycle over the greatest.
        """
        require("stress_ratio", stress_ratio, "below 1 (the least stress over the greatest)", high=1.0)
        open_ratio = pt.maximum(real(stress_ratio), 0.0)
        # The release goes with the stress squared, so one evaluation at an equivalent stress is enough.
        return self.energy_release(density, real(max_stress) * pt.sqrt(1.0 - open_ratio * open_ratio))

    def saturation_ratio(self, density: Value) -> TensorVariable:
        """`local_delamination` over `energy_release`, at any load. Cracks saturate where it reaches 1."""
        return self.local_delamination(density, 1.0) / self.energy_release(density, 1.0)

    @cached_property
    def _outer_angles(self) -> tuple[float, ...]:
        """The plies that do not crack."""
        return tuple(angle for angle in self.laminate.angles if angle != 90)

    @cached_property
    def _has_one_central_group(self) -> bool:
        angles, outside = self.laminate.angles, len(self._outer_angles) // 2
        return set(angles[outside : len(angles) - outside]) == {90}

    @cached_property
    def _groups(self) -> dict[float, float]:
        """The share of the 90 degree plies that lies in groups of each depth, in plies from a face that holds them."""
        runs = [(angle, len(list(run))) for angle, run in groupby(self.laminate.angles)]
        plies = Counter[float]()
        for place, (angle, count) in enumerate(runs):
            if angle == 90:
                plies[count if place in (0, len(runs) - 1) else count / 2] += count
        return {depth: count / plies.total() for depth, count in plies.items()}

    @cached_property
    def _half_90_plies(self) -> float:
        return self.laminate.angles.count(90) / 2

    @cached_property
    def _half_90_thickness(self) -> Value:
        """t90, mm."""
        return self._half_90_plies * self.laminate.ply.thickness

    @cached_property
    def _thickness_ratio(self) -> float:
        """lambda: the other plies over the 90 degree plies."""
        return len(self._outer_angles) / 2 / self._half_90_plies

    @cached_property
    def _outer_modulus(self) -> Value:
        ply = self.laminate.ply
        return axial_modulus(ply, self._outer_angles) if any(self._outer_angles) else ply.E1

    @cached_property
    def _unbonded_modulus(self) -> Value:
        """The thickness-weighted modulus of the groups, each free to contract alone, GPa."""
        ratio = self._thickness_ratio
        return (self.laminate.ply.E2 + ratio * self._outer_modulus) / (1 + ratio)

    @cached_property
    def _axial_compliance(self) -> Value:
        """C1, 1/GPa."""
        return 1.0 / self.laminate.ply.E2 + 1.0 / (self._thickness_ratio * self._outer_modulus)

    @cached_property
    def _shear_compliance(self) -> Value:
        """C4, 1/GPa. The outer plies' shear modulus through the thickness turns with their fibres."""
        ply = self.laminate.ply
        turned = float(np.mean(np.sin(np.radians(self._outer_angles)) ** 2))
        outer_shear = ply.G12 + turned * (ply.G23 - ply.G12) if turned else ply.G12
        return (1.0 / ply.G23 + self._thickness_ratio / outer_shear) / 3.0

    def _depth(self, plies: float | None) -> Value:
        """t90 of a group, mm; by default of the central one."""
        return self._half_90_thickness if plies in (None, self._half_90_plies) else plies * self.laminate.ply.thickness

    def _crowding(self, density: Value, plies: float | None = None) -> TensorVariable:
        """Cracks per thickness of a 90 degree group: the inverse of the normalised half spacing l."""
        crowding = real(density) * (2 * METRES_PER_MM * self._depth(plies))
        return pt.clip(crowding, real(LEAST_CROWDING), real(MOST_CROWDING))

    def _energy_scale(self, stress: Value, modulus: Value, plies: float | None = None) -> TensorVariable:
        """The 90 degree plies' stress squared, times t90. Times a compliance in 1/GPa, this is in J/m^2."""
        share = self.laminate.ply.E2 / modulus
        return self._tension_squared(stress) * (share * share * self._depth(plies))

    @staticmethod
    def _tension_squared(stress: Value) -> TensorVariable:
        return squared(pt.maximum(real(stress), 0.0))
