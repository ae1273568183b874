"""The stiffness and energy-release families: reference values, limits and gradients."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.integrate import trapezoid
from scipy.optimize import brentq

from ppl_prognostics.errors import InputError
from ppl_prognostics.mechanics import CrackOpening, Laminate, Ply, ShearLag, Variational

PLY = Ply(E1=127.55, E2=8.41, G12=6.2, G23=2.82, nu12=0.309, nu23=0.49, thickness=0.152)
COUPON = Laminate("[0_2/90_4]s", PLY)
SOFT_IN_SHEAR = replace(PLY, G23=0.8)  # puts the variational model on its hyperbolic branch
STRESS = 31130 / (152.4 * 1.824)
T90, HALF_THICKNESS, RATIO = 0.608, 0.912, 0.5
UNBONDED = (PLY.E2 + RATIO * PLY.E1) / (1 + RATIO)
C1 = 1 / PLY.E2 + 1 / (RATIO * PLY.E1)
DENSITIES = np.array([50.0, 200.0, 424.0, 1000.0])
FAMILIES = {
    "published": partial(ShearLag, published=True),
    "classical": ShearLag,
    "parabolic": partial(ShearLag, variant="parabolic"),
    "interlayer": partial(ShearLag, variant="interlayer"),
    "both_plies": partial(ShearLag, variant="both_plies"),
    "variational": Variational,
    "cod": CrackOpening,
}


def evaluate(*outputs):
    values = pytensor.function([], list(outputs), mode="FAST_COMPILE")()
    return values if len(values) > 1 else values[0]


def textbook_variational(ply):
    """p, q, C3 and chi(l), with each branch written as it is usually printed."""
    c1 = 1 / ply.E2 + 1 / (RATIO * ply.E1)
    c2 = ply.nu23 / ply.E2 * (RATIO + 2 / 3) - ply.nu12 * RATIO / (3 * ply.E1)
    c3 = (RATIO + 1) * (3 * RATIO**2 + 12 * RATIO + 8) / (60 * ply.E2)
    c4 = (1 / ply.G23 + RATIO / ply.G12) / 3
    p, q = (c2 - c4) / c3, c1 / c3

    def chi(x):
        if 4 * q > p * p:
            a, b = np.sqrt(2 * np.sqrt(q) - p) / 2, np.sqrt(2 * np.sqrt(q) + p) / 2
            above = 2 * a * b * (a * a + b * b) * (np.cosh(2 * a * x) - np.cos(2 * b * x))
            return above / (b * np.sinh(2 * a * x) + a * np.sin(2 * b * x))
        a, b = np.sqrt(-p / 2 + np.sqrt(p * p / 4 - q)), np.sqrt(-p / 2 - np.sqrt(p * p / 4 - q))
        above = a * b * (b * b - a * a) * np.tanh(a * x) * np.tanh(b * x)
        return above / (b * np.tanh(b * x) - a * np.tanh(a * x))

    return p, q, c3, chi


def branch_gap(shear_modulus):
    p, q, _, _ = textbook_variational(replace(PLY, G23=shear_modulus))
    return 4 * q - p * p


def test_shear_lag_reference_values():
    model = ShearLag(COUPON, published=True)
    stiffness, release = evaluate(model.stiffness(DENSITIES), model.energy_release_range(DENSITIES, STRESS, 0.14))
    assert stiffness == pytest.approx([0.989899, 0.961258, 0.932836, 0.912935], abs=5e-7)
    assert release == pytest.approx([38.91564, 27.95624, 9.27763, 1.11898], abs=5e-6)


def test_shear_lag_reference_life():
    densities = np.linspace(100, 424, 2001)
    release = evaluate(ShearLag(COUPON, published=True).energy_release_range(densities, STRESS, 0.14))
    assert trapezoid(1 / (1e-4 * release**1.8), densities) == pytest.approx(19414, abs=2)


@pytest.mark.parametrize(
    ("family", "greatest_loss", "decay_rate"),
    [
        ("published", 0.1033916, 0.6160625),
        ("parabolic", None, np.sqrt(3 * PLY.G23 * C1)),
        ("interlayer", None, np.sqrt(1e5 * T90 * 1e-3 * C1)),
        ("both_plies", None, np.sqrt(3 * C1 / (1 / PLY.G23 + RATIO / PLY.G12))),
    ],
)
def test_shear_lag_variants_differ_in_their_decay_rate(family, greatest_loss, decay_rate):
    model = FAMILIES[family](COUPON)
    stiffness, limit, delamination = evaluate(
        model.stiffness(DENSITIES), model.stiffness(1e9), model.local_delamination(DENSITIES, STRESS)
    )
    x = decay_rate / (2e-3 * T90 * DENSITIES)
    assert 1 / stiffness - 1 == pytest.approx((greatest_loss or 1 / limit - 1) * np.tanh(x) / x, rel=5e-6)
    ply_stress = STRESS * PLY.E2 / 48.35084
    assert delamination == pytest.approx(ply_stress**2 * C1 * T90 * np.tanh(x) ** 2 / 2, rel=1e-6)


def test_variational_reference_values():
    model = Variational(COUPON)
    stiffness, cracking, delamination, ratio = evaluate(
        model.stiffness(DENSITIES),
        model.energy_release(DENSITIES, STRESS),
        model.local_delamination(DENSITIES, STRESS),
        model.saturation_ratio(np.array([465.05, 465.15])),
    )
    assert textbook_variational(PLY)[:2] == pytest.approx((-1.767848, 3.069478), abs=5e-7)
    assert stiffness == pytest.approx([0.989602, 0.959661, 0.918390, 0.886277], abs=5e-7)
    assert cracking == pytest.approx([41.0745, 41.3391, 16.8747, 0.6459], abs=5e-5)
    assert delamination == pytest.approx([15.6709, 15.6841, 14.3254, 1.9648], abs=5e-5)
    assert ratio[0] < 1 < ratio[1]


def test_crack_opening_reference_values():
    stiffness = evaluate(CrackOpening(COUPON).stiffness(DENSITIES))
    assert stiffness == pytest.approx([0.98911, 0.96057, 0.93390, 0.91116], abs=6e-6)


@pytest.mark.parametrize(("ply", "oscillates"), [(PLY, True), (SOFT_IN_SHEAR, False)])
def test_variational_branches_match_their_textbook_forms(ply, oscillates):
    assert (branch_gap(ply.G23) > 0) == oscillates
    _, q, c3, chi = textbook_variational(ply)
    model = Variational(Laminate("[0_2/90_4]s", ply))
    cracking, delamination = evaluate(
        model.energy_release(DENSITIES, STRESS), model.local_delamination(DENSITIES, STRESS)
    )
    spacing = 1 / (2e-3 * T90 * DENSITIES)
    scale = (STRESS * ply.E2 / UNBONDED) ** 2 * c3 * T90
    slope = chi(spacing + 1e-20j).imag / 1e-20
    assert cracking == pytest.approx(scale * (2 * chi(spacing / 2) - chi(spacing)), rel=1e-10)
    assert delamination == pytest.approx(scale * (q - slope) / 2, rel=1e-10)


def test_variational_value_and_slope_are_continuous_between_branches():
    meeting = brentq(branch_gap, 0.5, 2.82, xtol=1e-15)
    shear = pt.constant(meeting + np.array([-1e-7, 0.0, 1e-7]))
    release = Variational(Laminate("[0_2/90_4]s", replace(PLY, G23=shear))).energy_release(300.0, STRESS)
    values, slopes = evaluate(release, pytensor.grad(release.sum(), shear))
    assert values == pytest.approx(values[1], rel=1e-6)
    assert slopes[[0, 2]] == pytest.approx((values[2] - values[0]) / 2e-7, rel=1e-5)
    assert np.isfinite(slopes[1])


@pytest.mark.parametrize("family", FAMILIES)
def test_limits_and_energy_balance_on_random_plies(family):
    random = np.random.default_rng(2)
    scattered = {name: value * random.lognormal(0, 0.15, (40, 1)) for name, value in asdict(PLY).items()}
    scattered["G23"] = random.uniform(0.6, 5, (40, 1))
    ply = Ply(**scattered)
    laminate = Laminate("[0_2/90_4]s", ply)
    model = FAMILIES[family](laminate)
    density = np.geomspace(5, 5000, 30)
    undamaged, single, doubled, release = evaluate(
        model.stiffness(np.array([-50.0, 0.0])),
        model.stiffness(density),
        model.stiffness(2 * density),
        model.energy_release(density, STRESS),
    )
    assert np.all(undamaged == 1)
    assert np.all(np.diff(single) < 0)
    one_dimensional = family in ("variational", "cod")
    modulus = (ply.E2 + RATIO * ply.E1) / (1 + RATIO) if one_dimensional else laminate.modulus
    stored = STRESS**2 * 6 * ply.thickness / modulus * (1 / doubled - 1 / single)
    assert release == pytest.approx(stored / (2e-3 * 4 * ply.thickness * density), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (Variational(COUPON), 0.8835),
        (Variational(Laminate("[0_2/90_4]s", SOFT_IN_SHEAR)), 0.8835),
        # Laminate theory with E2, G12 and nu12 of the 90 degree plies at zero, worked by hand.
        (ShearLag(COUPON), 42.7774 / 48.35084),
    ],
)
def test_dense_cracks_give_the_ply_discount(model, limit):
    assert evaluate(model.stiffness(1e9)) == pytest.approx(limit, abs=1e-5)


def test_angle_ply_laminate_tends_to_one_whose_90_plies_have_no_matrix():
    laminate = Laminate("[±45/90_2]s", PLY)
    q11, q22 = np.array([PLY.E1, PLY.E2]) / (1 - PLY.nu12**2 * PLY.E2 / PLY.E1)
    mean = (q11 + q22 + 2 * PLY.nu12 * q22) / 4
    discounted = (mean + PLY.G12 - (mean - PLY.G12) ** 2 / (mean + PLY.G12 + PLY.E1)) / 2
    assert evaluate(ShearLag(laminate).stiffness(1e9)) == pytest.approx(discounted / laminate.modulus, rel=1e-6)


def test_edge_delamination_starts_at_obriens_value_and_rises_with_the_strain():
    model = Variational(COUPON)
    uncracked, cracked = evaluate(model.edge_delamination(0.0, STRESS), model.edge_delamination(424.0, STRESS))
    assert uncracked == pytest.approx((STRESS / 48.35084) ** 2 * HALF_THICKNESS * (48.35084 - UNBONDED), rel=1e-4)
    assert cracked == pytest.approx(uncracked / 0.918390**2, rel=1e-6)


def test_compression_releases_nothing():
    model = ShearLag(COUPON)
    reversed_load, peak, compressed = evaluate(
        model.energy_release_range(200, STRESS, -1),
        model.energy_release(200, STRESS),
        model.energy_release(200, -50),
    )
    assert reversed_load == peak
    assert compressed == 0
    with pytest.raises(InputError, match="stress_ratio is 1"):
        model.energy_release_range(200, STRESS, 1)


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"interlayer"}))
def test_cracks_saturate_once_and_stay_saturated(family):
    densities = np.concatenate([[-100.0, 0.0], np.geomspace(1, 1e9, 2000)])
    saturated = evaluate(FAMILIES[family](COUPON).saturation_ratio(densities)) >= 1
    assert not saturated[densities < 350].any()
    assert saturated[densities > 500].all()


@pytest.mark.parametrize("family", ["published", "variational", "cod"])
def test_values_and_gradients_are_finite_at_any_density(family):
    density = pt.constant(np.concatenate([[-1e3, 0.0], np.geomspace(1e-20, 1e12, 200)]))
    shear = pt.constant(np.array([[0.8], [2.82]]))
    transverse = pt.constant(np.float64(PLY.E2))
    model = FAMILIES[family](Laminate("[0_2/90_4]s", replace(PLY, G23=shear, E2=transverse)))
    # The logarithms also fail if a rate underflows or turns negative.
    total = (
        pt.log(model.energy_release(density, STRESS))
        + pt.log(model.local_delamination(density, STRESS))
        + model.stiffness(density)
    )
    for values in evaluate(total, *pytensor.grad(total.sum(), [density, shear, transverse])):
        assert np.isfinite(values).all()


def discounted_stiffness(laminate):
    """Laminate theory by matrices, with only their fibres left to the 90 degree plies."""

    def modulus(cracked):
        total, factor = np.zeros((3, 3)), 1 - PLY.nu12**2 * PLY.E2 / PLY.E1
        intact = np.array([[PLY.E1, PLY.nu12 * PLY.E2, 0], [PLY.nu12 * PLY.E2, PLY.E2, 0], [0, 0, PLY.G12 * factor]])
        for angle in laminate.angles:
            c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
            turn = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
            total += turn.T @ (np.diag([PLY.E1, 0, 0]) if cracked and angle == 90 else intact / factor) @ turn
        return 1 / np.linalg.inv(total)[0, 0]

    return modulus(True) / modulus(False)


@pytest.mark.parametrize("variant", ["classical", "interlayer", "both_plies"])
@pytest.mark.parametrize(
    "layup", ["[0/90]_2s", "[90/0]s", "[0/90_2/45/-45/90]s", "[90_3/0/90]s", "[0/90/0/90/0]", "[90/0/90]"]
)
def test_several_groups_reach_the_ply_discount_and_balance_their_energy(layup, variant):
    laminate = Laminate(layup, PLY)
    model, densities = ShearLag(laminate, variant), np.array([30.0, 500.0, 3000.0])
    ends, before, after, release = evaluate(
        *(model.stiffness(density) for density in (np.array([0, 1e9]), densities, 2 * densities)),
        model.energy_release(densities, STRESS),
    )
    np.testing.assert_allclose(ends, [1, discounted_stiffness(laminate)], rtol=1e-5)
    # Doubling the density at a fixed load releases sigma^2 / 2 times the rise in compliance, in each unit of volume.
    released = (STRESS * 1e6) ** 2 / 2 * (1 / after - 1 / before) / (laminate.modulus * 1e9)
    np.testing.assert_allclose(release, released / (densities * np.mean(np.array(laminate.angles) == 90)), rtol=1e-8)


@pytest.mark.parametrize(("layup", "twin"), [("[90/0]s", "[0/90]s"), ("[(0/90_2/0)_3]", "[0/90]s")])
def test_outer_and_repeated_groups_crack_as_the_central_group_of_the_same_cell(layup, twin):
    one, other = (ShearLag(Laminate(stack, PLY)) for stack in (layup, twin))
    for method in ("energy_release", "local_delamination"):
        np.testing.assert_allclose(*evaluate(*(getattr(own, method)(DENSITIES, STRESS) for own in (one, other))))
