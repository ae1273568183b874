"""People are shown no more digits, and no more certainty, than a run supports."""

import math
import re

import numpy as np
import pytest

from ppl_prognostics.rounding import chance, rounded, rounded_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (35_573, 177, "35,600"),
        (35_573, 9000, "36,000"),
        (35_573, 0.01, "35,570"),
        (0.012345, 2e-4, "0.0123"),
        (-7.77, None, "-7.77"),
    ],
)
def test_a_number_ends_at_its_errors_first_digit(value, error, text):
    assert rounded(value, error) == text


def test_rounding_stays_within_the_error_and_a_wait_is_never_rounded_up():
    for value, share in 10 ** np.random.default_rng(0).uniform([-9, -3], [14, -1.3], (500, 2)):
        nearest, below = (float(rounded(value, value * share, way).replace(",", "")) for way in (round, math.floor))
        assert abs(nearest - value) <= 0.5001 * value * share
        assert below <= value * (1 + 1e-9)
    assert rounded_error(177) == "200"


def test_a_probability_is_never_one_or_zero():
    assert [chance(one, 20_000) for one in (0, 4e-4, 0.004, 0.5, 0.996, 1)] == [
        *("under 0.001", "under 0.001", "0.004", "0.50", "0.996", "over 0.999")
    ]
    assert (chance(1, 500), chance(0, 100)) == ("over 0.99", "under 0.1")


def test_a_prediction_opens_with_the_decision_then_the_damage_curve(cli):
    _, out, _ = cli("predict", "cfrp_shear_lag", "l1s19", "--until", 40_000)
    assert re.fullmatch(
        r"At 40,000 cycles, the part lasts at least \d\d,\d\d0 more cycles with a probability of 0.95.",
        out.splitlines()[1],
    )
    assert "crack_density (1/m)" in out
    assert out.index("Damage so far") < out.index("Monte Carlo error")
