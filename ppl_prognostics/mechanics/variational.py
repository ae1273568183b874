"""The variational (minimum complementary energy) model of a cracked cross-ply laminate."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from .matrix_cracking import MatrixCracking
from .values import Value, real, squared

# Cracks this many decay lengths apart do not feel each other in double precision.
ISOLATED = 40.0
# Where the two branches meet, B^2 is held this far from zero, because both divide by B.
LEAST_ROOT_SQUARED = 1e-12


class _Roots(NamedTuple):
    """The stress perturbation goes as exp(-A x +- i B x). B is real on one branch, imaginary on the other."""

    isolated_energy: TensorVariable  # C3 chi(infinity), 1/GPa
    slowest_decay: TensorVariable  # A - Im B
    wavenumber: TensorVariable  # Re B
    split: TensorVariable  # Im B
    sine_weight: TensorVariable  # A / |B|


class _Modes(NamedTuple):
    """cosh(Al), sinh(Al), cos(Bl) and (A/B) sin(Bl), each times 2 exp(-Al) so that none overflows."""

    cosh: TensorVariable
    sinh: TensorVariable
    cos: TensorVariable
    sin: TensorVariable


@dataclass(frozen=True, eq=False)
class Variational(MatrixCracking):
    """The variational model, for cross-ply laminates.

    One expression covers both branches of the solution (4q above and below p^2), so ply properties that are
    being learnt may cross from one to the other.

    Parameters
    ----------
    laminate
        A ``[0_m/90_n]s`` laminate.
    """

    _cross_ply_only: ClassVar[bool] = True

    def stiffness(self, density: Value) -> TensorVariable:
        """Young's modulus of the cracked laminate over that of the undamaged one."""
        cosh, sinh, cos, sin = self._modes(density)
        share = self.laminate.ply.E2**2 / (self._unbonded_modulus * (1 + self._thickness_ratio))
        stored = self._crowding(density) * (cosh - cos) * (cosh + cos) / (sinh * cosh + sin * cos)
        return 1.0 / (1.0 + share * self._roots.isolated_energy * stored)

    def energy_release(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a new crack midway between two others, J/m^2."""
        cosh, sinh, cos, sin = self._modes(density)
        # 2 chi(l/2) - chi(l), factored: one set of modes serves both spacings, and the sign cannot flip.
        shielding = squared(cosh - cos) * (sinh - sin) / ((sinh + sin) * (sinh * cosh + sin * cos))
        return self._energy_scale(stress, self._unbonded_modulus) * self._roots.isolated_energy * shielding

    def local_delamination(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a delamination that starts at the tip of a crack, J/m^2."""
        cosh, sinh, cos, sin = self._modes(density)
        # (chi'(0) - chi'(l)) / q is a perfect square, and C3 q is C1.
        shielding = squared((sinh * cosh - sin * cos) / (sinh * cosh + sin * cos))
        return self._energy_scale(stress, self._unbonded_modulus) * (0.5 * self._axial_compliance) * shielding

    def _modes(self, density: Value) -> _Modes:
        roots = self._roots
        spacing = pt.minimum(1.0 / self._crowding(density), ISOLATED / roots.slowest_decay)
        slow = pt.exp(-roots.slowest_decay * spacing)
        # Either the gap or the phase is zero, which selects the branch with no switch on the density.
        gap = pt.expm1(-2.0 * roots.split * spacing)
        phase = roots.wavenumber * spacing
        decay = slow * slow * (1.0 + gap)
        return _Modes(
            cosh=1.0 + decay,
            sinh=1.0 - decay,
            cos=slow * (2.0 * pt.cos(phase) + gap),
            sin=slow * (2.0 * pt.sin(phase) - gap) * roots.sine_weight,
        )

    @cached_property
    def _roots(self) -> _Roots:
        ply, ratio = self.laminate.ply, self._thickness_ratio
        poisson_compliance = ply.nu23 * (ratio + 2 / 3) / ply.E2 - ply.nu12 * (ratio / 3) / ply.E1  # C2
        peel_compliance = (ratio + 1) * (3 * ratio**2 + 12 * ratio + 8) / 60 / ply.E2  # C3
        quarter_p = 0.25 * (poisson_compliance - self._shear_compliance) / peel_compliance
        half_root_q = 0.5 * pt.sqrt(real(self._axial_compliance / peel_compliance))
        decay = pt.sqrt(half_root_q - quarter_p)
        root_squared = half_root_q + quarter_p
        root = pt.sqrt(pt.maximum(pt.abs(root_squared), LEAST_ROOT_SQUARED))
        wavenumber = pt.switch(root_squared > 0.0, root, real(0.0))
        split = root - wavenumber
        return _Roots(
            isolated_energy=4.0 * peel_compliance * decay * half_root_q,
            slowest_decay=decay - split,
            wavenumber=wavenumber,
            split=split,
            sine_weight=decay / root,
        )
