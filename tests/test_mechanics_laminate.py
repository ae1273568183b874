"""Stacking sequences and laminate theory."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest

from ppl_prognostics.errors import InputError
from ppl_prognostics.mechanics import CrackOpening, Laminate, Ply, ShearLag, Variational

PLY = Ply(E1=127.55, E2=8.41, G12=6.2, G23=2.82, nu12=0.309, nu23=0.49, thickness=0.152)


def matrix_modulus(ply, angles):
    """Ex from the inverse of A, with each ply rotated by the transformation matrices."""
    compliance = np.diag([1 / ply.E1, 1 / ply.E2, 1 / ply.G12])
    compliance[0, 1] = compliance[1, 0] = -ply.nu12 / ply.E1
    extension = np.zeros((3, 3))
    for angle in np.radians(angles):
        c, s = np.cos(angle), np.sin(angle)
        strain = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
        extension += strain.T @ np.linalg.inv(compliance) @ strain * ply.thickness
    return 1 / (np.linalg.inv(extension)[0, 0] * ply.thickness * len(angles))


@pytest.mark.parametrize(
    ("layup", "upper_half"),
    [
        ("[0_2/90_4]s", (0, 0, 90, 90, 90, 90)),
        ("[0₂/90₄]ₛ", (0, 0, 90, 90, 90, 90)),
        (" [0°_{2}, -90]_S ", (0, 0, 90)),
        ("[±45/90_2]s", (45, -45, 90, 90)),
        ("[+-45/90_2]s", (45, -45, 90, 90)),
        ("[+/-45/90]s", (45, -45, 90)),
        ("[-+22.5/90]s", (-22.5, 22.5, 90)),
        ("[±45_2/90]s", (45, -45, 45, -45, 90)),
        ("[(0/-30)_2/90]s", (0, -30, 0, -30, 90)),
        ("[0/90]_2s", (0, 90, 0, 90)),
        ("[0/90]2s", (0, 90, 0, 90)),
        ("[0/90_2/0]T", (0, 90)),
    ],
)
def test_stacking_notations(layup, upper_half):
    assert Laminate(layup, PLY).angles == upper_half + upper_half[::-1]


@pytest.mark.parametrize(
    ("layup", "cause"),
    [
        ("0/90", "square brackets"),
        ("[]s", "square brackets"),
        (90, "square brackets"),
        ("[02/90]s", "'02' is not an angle"),
        ("[0/904]s", "between -90 and 90"),
        ("[0//90]s", "'' is not an angle"),
        ("[(0/90]s", "is not an angle"),
        ("[0_0/90]s", "a count must"),
        ("[0_999999999/90]s", "a count must"),
        ("[0/90]", "not symmetric"),
    ],
)
def test_unreadable_layups_are_refused(layup, cause):
    with pytest.raises(InputError, match=cause):
        Laminate(layup, PLY)


def test_reference_coupon():
    laminate = Laminate("[0_2/90_4]s", PLY)
    assert laminate.modulus == pytest.approx(48.35084, abs=5e-6)
    assert laminate.half_thickness == pytest.approx(0.912)


def test_modulus_matches_the_matrix_computation_on_random_laminates():
    random = np.random.default_rng(1)
    for _ in range(100):
        angles = random.choice([0, 90, 45, -45, 30, -60, 10], size=random.integers(1, 6))
        ply = replace(PLY, E2=random.uniform(5, 40), G12=random.uniform(2, 12), nu12=random.uniform(0.2, 0.4))
        laminate = Laminate(f"[{'/'.join(map(str, angles))}]s", ply)
        assert laminate.modulus == pytest.approx(matrix_modulus(ply, laminate.angles), rel=1e-12)


@pytest.mark.parametrize("layup", ["[0/90]s", "[±45/90_2]s", "[30_2/90]s"])
def test_symbolic_properties_give_the_same_modulus(layup):
    transverse = pt.dscalar()
    laminate = Laminate(layup, replace(PLY, E2=transverse))
    modulus = laminate.modulus.eval({transverse: PLY.E2}, mode="FAST_COMPILE")
    assert modulus == pytest.approx(matrix_modulus(PLY, laminate.angles), rel=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"E1": -1.0}, "E1 is -1.0"),
        ({"G23": float("nan")}, "G23 is nan"),
        ({"E2": "soft"}, "E2 is 'soft'"),
        ({"thickness": 0}, "thickness is 0"),
        ({"nu23": 1.2}, "nu23 is 1.2"),
        ({"E2": 8410.0}, "No stable material"),
    ],
)
def test_impossible_plies_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(PLY, **change)


@pytest.mark.parametrize("family", [ShearLag, Variational, CrackOpening])
@pytest.mark.parametrize("layup", ["[0_4]s", "[90_2]s", "[±45]s", "[0/90]"])
def test_a_layup_that_no_family_covers_is_pointed_to_fatigue_life(family, layup):
    with pytest.raises(InputError, match="fatigue_life"):
        family(Laminate(layup, PLY))


@pytest.mark.parametrize("family", [Variational, CrackOpening, lambda stack: ShearLag(stack, published=True)])
@pytest.mark.parametrize("layup", ["[90/0]s", "[0/90]_2s", "[0/90/0/90/0]"])
def test_the_other_families_need_one_central_90_group(family, layup):
    with pytest.raises(InputError, match=r"one central group.*cfrp_shear_lag"):
        family(Laminate(layup, PLY))


@pytest.mark.parametrize("family", [Variational, CrackOpening, lambda stack: ShearLag(stack, published=True)])
def test_cross_ply_formulas_refuse_off_axis_plies(family):
    with pytest.raises(InputError, match=r"off-axis.*cfrp_shear_lag"):
        family(Laminate("[±45/90_2]s", PLY))


def test_unknown_variant_lists_the_known_ones():
    with pytest.raises(InputError, match="classical, parabolic, interlayer, both_plies"):
        ShearLag(Laminate("[0/90]s", PLY), variant="cubic")
