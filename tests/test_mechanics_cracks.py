"""Stress intensities and growth laws of a single crack."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.integrate import quad, trapezoid

from ppl_prognostics.errors import InputError
from ppl_prognostics.mechanics import (
    bridged_crack_sif,
    centre_crack_sif,
    compact_tension_sif,
    edge_crack_sif,
    paris_rate,
    walker_range,
)


def evaluate(expression):
    assert expression.dtype == "float64"
    return expression.eval(mode="FAST_COMPILE")


def infinite_plate(length, stress):
    return stress * np.sqrt(np.pi * length * 1e-3)


def test_paris_life_matches_its_closed_form():
    lengths = np.geomspace(9, 50, 4001)
    rate = evaluate(paris_rate(centre_crack_sif(lengths, 48, 1e9), -15, 3))
    closed_form = 2 * (9**-0.5 - 50**-0.5) / (np.exp(-15) * infinite_plate(1, 48) ** 3)
    assert trapezoid(1 / rate, lengths) == pytest.approx(closed_form, rel=1e-6)


def test_paris_threshold_arrests_with_zero_gradients():
    ranges, exponent = pt.constant(np.array([-3.0, 0.0, 2.0, 6.0])), pt.constant(np.float64(0.5))
    rate = paris_rate(ranges, 0, exponent, threshold=2)
    by_range, by_exponent = pytensor.grad(rate.sum(), [ranges, exponent])
    assert evaluate(rate) == pytest.approx([0, 0, 0, 2], rel=1e-14, abs=0)
    assert evaluate(by_range) == pytest.approx([0, 0, 0, 0.25], rel=1e-14, abs=0)
    assert evaluate(by_exponent) == pytest.approx(2 * np.log(4))


def test_paris_does_not_take_nan_for_arrest():
    assert np.isnan(evaluate(paris_rate(np.nan, 0, 3)))


def test_walker_runs_from_the_peak_to_the_range():
    assert evaluate(walker_range(10, 0.75, np.array([0, 0.5, 1]))) == pytest.approx([40, 20, 10], rel=1e-14)


def test_centre_crack_factor_matches_the_series_solution():
    depth = np.array([0.001, 0.2, 0.4, 0.5])
    factor = evaluate(centre_crack_sif(50 * depth, 80, 100)) / infinite_plate(50 * depth, 80)
    assert factor == pytest.approx(1 + 0.5948 * depth**2 + 0.4810 * depth**4 + 0.3963 * depth**6, rel=5e-3)


def test_edge_crack_factor_matches_the_polynomial_fit():
    depth = np.linspace(0.001, 0.6, 7)
    factor = evaluate(edge_crack_sif(40 * depth, 80, 40)) / infinite_plate(40 * depth, 80)
    assert factor == pytest.approx(np.polyval([30.39, -21.72, 10.55, -0.231, 1.12], depth), rel=0.015)


def test_compact_tension_at_half_width():
    assert evaluate(compact_tension_sif(25, 10, 50, 12.5)) == pytest.approx(
        9.659 * 0.01 / (0.0125 * np.sqrt(0.05)), rel=1e-4
    )


def test_bridging_equals_the_weight_function_integral():
    length, notch = 3e-3, 1.55e-3
    weight, _ = quad(lambda x: 1 / np.sqrt(length + x), notch, length, weight="alg", wvar=(0, -0.5))
    expected = 1.1 * (infinite_plate(3, 196) - 2 * np.sqrt(length / np.pi) * 150 * weight)
    assert evaluate(bridged_crack_sif(3, 196, 150, 1.55, 1.1)) == pytest.approx(expected, rel=1e-10)


def test_a_crack_inside_its_notch_is_not_bridged():
    lengths = np.array([0.5, 1.55])
    assert evaluate(bridged_crack_sif(lengths, 196, 196, 1.55)) == pytest.approx(infinite_plate(lengths, 196), rel=1e-6)


def test_bridged_reference_life():
    lengths = np.linspace(1.55, 3.75, 20001)
    metres_per_cycle = evaluate(paris_rate(bridged_crack_sif(lengths, 196, 196, 1.55), np.log(5.4e-11), 2.4))
    assert trapezoid(1e-3 / metres_per_cycle, lengths) == pytest.approx(364_200, abs=50)


@pytest.mark.parametrize(
    "sif",
    [
        lambda length: centre_crack_sif(length, 80, 100),
        lambda length: edge_crack_sif(length, 80, 100),
        lambda length: compact_tension_sif(length, 10, 100, 12),
        lambda length: bridged_crack_sif(length, 196, 196, 1.55),
    ],
)
def test_growth_and_its_gradient_are_finite_at_any_length(sif):
    lengths = pt.constant(np.array([-1, 0, 1, 1.55, np.nextafter(1.55, 2), 1.56, 50, 100, 1e6]))
    rate = paris_rate(sif(lengths), -20, 3)
    assert np.isfinite(evaluate(rate)).all()
    assert np.isfinite(evaluate(pytensor.grad(rate.sum(), lengths))).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: centre_crack_sif(9, 48, 0), "width is 0"),
        (lambda: edge_crack_sif(9, 48, -1), "width is -1"),
        (lambda: compact_tension_sif(20, 5, 50, 0), "thickness is 0"),
        (lambda: bridged_crack_sif(2, 196, 196, 0), "notch length is 0"),
        (lambda: bridged_crack_sif(2, 196, 196, 1, -1), "geometry_factor is -1"),
        (lambda: walker_range(10, 1, 0.5), "stress_ratio is 1"),
    ],
)
def test_impossible_geometry_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
