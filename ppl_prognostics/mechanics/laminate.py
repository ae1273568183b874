"""Plies, laminates and classical laminate theory, written out in scalars."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..errors import InputError
from .stacking import parse_stacking
from .values import Value, is_known, require, require_positive


@dataclass(frozen=True, eq=False)
class Ply:
    """A unidirectional ply. Any property may be a tensor, such as a PyMC prior.

    Parameters
    ----------
    E1, E2
        Young's moduli along and across the fibres, GPa.
    G12, G23
        In-plane and out-of-plane shear moduli, GPa.
    nu12, nu23
        In-plane and out-of-plane Poisson's ratios.
    thickness
        Of one ply, mm.
    """

    E1: Value
    E2: Value
    G12: Value
    G23: Value
    nu12: Value
    nu23: Value
    thickness: Value

    def __post_init__(self) -> None:
        for name in ("E1", "E2", "G12", "G23"):
            require_positive(name, getattr(self, name), "GPa")
        require_positive("The ply thickness", self.thickness, "mm")
        for name in ("nu12", "nu23"):
            require(name, getattr(self, name), "a number between 0 and 1", low=0.0, high=1.0)
        if is_known(self.E1, self.E2, self.nu12, self.nu23) and np.any(
            2 * self.nu12**2 * self.E2 / self.E1 >= 1 - self.nu23
        ):
            raise InputError(
                "No stable material has these ply properties: 2 nu12^2 E2/E1 must be below 1 - nu23. "
                "Check that E1 is the modulus along the fibres, and that E1 and E2 are both in GPa."
            )

    @cached_property
    def poisson_factor(self) -> Value:
        """1 - nu12 nu21, which turns a modulus into a plane-stress stiffness."""
        return 1.0 - self.nu12 * self.nu12 * self.E2 / self.E1


@dataclass(frozen=True, eq=False)
class Laminate:
    """A symmetric laminate of identical plies, loaded along the 0 degree direction.

    Parameters
    ----------
    layup
        A stacking sequence, such as ``[0_2/90_4]s`` or ``[±45/90_2]s``.
    ply
        The properties of one ply.

    Attributes
    ----------
    angles
        Of every ply, top to bottom, in degrees.
    """

    layup: str
    ply: Ply
    angles: tuple[float, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "angles", parse_stacking(self.layup))
        if self.angles != self.angles[::-1]:
            raise InputError(
                f"The lay-up {self.layup} is not symmetric, so it would bend under tension, which is not "
                "modelled. End it with 's' to mirror it, as in '[0_2/90_4]s'. The model fatigue_life takes any lay-up."
            )

    @cached_property
    def modulus(self) -> Value:
        """Undamaged Young's modulus along the load, GPa. A number if the ply's properties are numbers."""
        return axial_modulus(self.ply, self.angles)

    @cached_property
    def half_thickness(self) -> Value:
        """Half the thickness of the laminate, mm."""
        return len(self.angles) / 2 * self.ply.thickness


def axial_modulus(ply: Ply, angles: tuple[float, ...], discount_90: bool = False) -> Value:
    """Young's modulus along the load of plies that stretch together without bending, GPa.

    With `discount_90`, the 90 degree plies keep only the stiffness of their fibres.
    """
    q11, q22 = ply.E1 / ply.poisson_factor, ply.E2 / ply.poisson_factor
    reduced = (q11, q22, ply.nu12 * q22, ply.G12)
    intact = [angle for angle in angles if not (discount_90 and angle == 90)]
    weights = sum(count * _rotation(angle) for angle, count in Counter(intact).items()) / len(angles)
    a11, a22, a12, a66, a16, a26 = (_combine(row, reduced) for row in np.asarray(weights))
    if len(intact) < len(angles):
        a22 = a22 + (1 - len(intact) / len(angles)) * ply.E1
    if not (is_known(a16, a26) and not np.any(a16) and not np.any(a26)):
        # An unbalanced laminate is free to shear, which softens it.
        a11, a22, a12 = a11 - a16 * a16 / a66, a22 - a26 * a26 / a66, a12 - a16 * a26 / a66
    return a11 - a12 * a12 / a22


def _rotation(angle: float) -> np.ndarray:
    """Weights of (Q11, Q22, Q12, Q66) in the rotated ply's Q11, Q22, Q12, Q66, Q16 and Q26."""
    cosine, sine = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    along, across, mixed = cosine**4, sine**4, (cosine * sine) ** 2
    first, second = cosine**3 * sine, cosine * sine**3
    return np.array(
        [
            [along, across, 2 * mixed, 4 * mixed],
            [across, along, 2 * mixed, 4 * mixed],
            [mixed, mixed, along + across, -4 * mixed],
            [mixed, mixed, -2 * mixed, along + across - 2 * mixed],
            [first, -second, second - first, 2 * (second - first)],
            [second, -first, first - second, 2 * (first - second)],
        ]
    )


def _combine(weights: np.ndarray, values: tuple[Value, ...]) -> Value:
    # Weights that are zero but for rounding stay out of the graph: a cross-ply needs few of them.
    terms = [float(weight) * value for weight, value in zip(weights, values, strict=True) if abs(weight) > 1e-14]
    return sum(terms[1:], terms[0]) if terms else 0.0
