"""Shear-lag models: load returns to a cracked ply through shear at its faces."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..errors import InputError
from .laminate import axial_modulus
from .matrix_cracking import MatrixCracking
from .values import METRES_PER_MM, Value, real, require_positive, squared

VARIANTS = ("classical", "parabolic", "interlayer", "both_plies")


@dataclass(frozen=True, eq=False)
class ShearLag(MatrixCracking):
    """The shear-lag family, for any groups of 90 degree plies among any others.

    Every group has the same crack density, and sheds its load as the central group of a laminate with the same share
    of 90 degree plies would. A group at the surface is held on one face, so it acts as half of one twice as thick.

    Parameters
    ----------
    laminate
        For example ``[0_2/90_4]s``, ``[±45/90_2]s``, ``[0/90]_2s`` or ``[90/0]s``.
    variant
        Where the shear acts. ``"classical"``: in the 90 degree plies, with a linear displacement through
        them. ``"parabolic"``: the same with a parabolic one. ``"interlayer"``: in a thin layer of resin.
        ``"both_plies"``: in the outer plies too.
    interlayer_stiffness
        The resin layer's shear modulus over its thickness, GPa/m. Only ``"interlayer"`` uses it.
    published
        Take the stiffness lost at infinite density from the formula that Chiachío et al. print, which holds
        for cross-ply lay-ups only. By default it is the ply discount of laminate theory.
    """

    variant: str = "classical"
    interlayer_stiffness: Value = 1e5
    published: bool = False
    _any_groups: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variant not in VARIANTS:
            raise InputError(f"There is no shear-lag variant {self.variant!r}. Use {', '.join(VARIANTS)}.")
        require_positive("interlayer_stiffness", self.interlayer_stiffness, "GPa/m")
        if self.published and not self._has_one_central_group:
            raise InputError(
                f"The published shear-lag formula needs one central group of 90 degree plies, which "
                f"{self.laminate.layup} has not. Use cfrp_shear_lag (published=False)."
            )
        if self.published and any(self._outer_angles):
            raise InputError(
                f"With the off-axis outer plies of {self.laminate.layup}, the published shear-lag formula "
                "gives far too small a stiffness loss, or a gain. Use cfrp_shear_lag (published=False)."
            )

    def stiffness(self, density: Value) -> TensorVariable:
        """Young's modulus of the cracked laminate over that of the undamaged one."""

        def added_compliance(plies: float) -> TensorVariable:
            loss = self._greatest_loss / self._decay_rates[plies]
            return loss * (self._crowding(density, plies) * self._tanh(density, plies))

        return 1.0 / (1.0 + self._over_groups(added_compliance))

    def energy_release(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a new crack midway between two others, J/m^2."""
        laminate = self.laminate

        def release(plies: float) -> TensorVariable:
            share = plies / self._half_90_plies
            served = laminate.half_thickness if share == 1 else share * laminate.half_thickness
            isolated = self._greatest_loss * served / (laminate.modulus * self._decay_rates[plies])
            decay = self._decay(density, plies)
            # 2 tanh(x/2) - tanh(x), factored: one exponential, and no cancellation where cracks are close.
            recovered = 1.0 - decay
            shielding = recovered * recovered * recovered / ((1.0 + decay) * (1.0 + decay * decay))
            return isolated * self._tension_squared(stress) * shielding

        return self._over_groups(release)

    def local_delamination(self, density: Value, stress: Value) -> TensorVariable:
        """Energy release rate of a delamination that starts at the tip of a crack, J/m^2."""

        def release(plies: float) -> TensorVariable:
            isolated = self._energy_scale(stress, self.laminate.modulus, plies) * (0.5 * self._axial_compliance)
            return isolated * squared(self._tanh(density, plies))

        return self._over_groups(release)

    def _over_groups(self, of_depth: Callable[[float], TensorVariable]) -> TensorVariable:
        """Average over the groups, by their thickness."""
        first, *others = (
            of_depth(plies) if share == 1 else share * of_depth(plies) for plies, share in self._groups.items()
        )
        return sum(others, first)

    def _decay(self, density: Value, plies: float) -> TensorVariable:
        """exp(-xi l)."""
        # The bound keeps PyTensor from rewriting each use as an exponential of its own.
        return pt.minimum(pt.exp(-self._decay_rates[plies] / self._crowding(density, plies)), 1.0)

    def _tanh(self, density: Value, plies: float) -> TensorVariable:
        """tanh(xi l), from the exponential that the energy release needs anyway."""
        decay = squared(self._decay(density, plies))
        return (1.0 - decay) / (1.0 + decay)

    @cached_property
    def _decay_rates(self) -> dict[float, TensorVariable]:
        """xi, the shear-lag parameter, of groups of each depth."""
        return {plies: pt.sqrt(real(self._shear_stiffness(plies) * self._axial_compliance)) for plies in self._groups}

    def _shear_stiffness(self, plies: float) -> Value:
        match self.variant:
            case "classical":
                return self.laminate.ply.G23
            case "parabolic":
                return 3.0 * self.laminate.ply.G23
            case "interlayer":
                return self.interlayer_stiffness * METRES_PER_MM * self._depth(plies)
            case _:
                return 1.0 / self._shear_compliance

    @cached_property
    def _greatest_loss(self) -> Value:
        """a: the relative rise in compliance at infinite density."""
        ply, ratio = self.laminate.ply, self._thickness_ratio
        if not self.published:
            return self.laminate.modulus / axial_modulus(ply, self.laminate.angles, discount_90=True) - 1.0
        anisotropy, poisson_squared = ply.E2 / ply.E1, ply.nu12 * ply.nu12
        constraint = 1.0 - poisson_squared * (1 + ratio) / (1.0 + ratio * anisotropy)
        return anisotropy / ratio * constraint * (1.0 - poisson_squared) / ply.poisson_factor
