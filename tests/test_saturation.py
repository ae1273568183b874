"""`cfrp_saturating`, and the answer that a limit may never be reached."""

import numpy as np
import pytest
from scipy import stats

from ppl_prognostics import Filter, InputError, Readings, load_model, predict, simulate, track
from ppl_prognostics.report.life_pages import prediction_page


def test_the_prior_is_centred_on_the_energy_balance_and_no_path_passes_its_ceiling():
    model = load_model("cfrp_saturating", threshold=1e4)
    prior = simulate(model, [1e4, 3e5], 4000).to_datatree()["prior"]
    assert np.median(prior["saturation_density"]) == pytest.approx(464, rel=0.015)
    assert (prior["crack_density"].isel(time=-1) < 1.001 * prior["saturation_density"]).all()


def test_the_chance_of_never_failing_is_that_of_a_ceiling_below_the_limit():
    model = load_model("cfrp_saturating", threshold=500)
    summary = predict(model, track(model, filter=Filter(particles=20_000)), horizon=1e4).summary()
    assert summary["never_fails"] == pytest.approx(stats.lognorm(0.2, scale=464).cdf(500), abs=0.015)
    page = prediction_page(summary, "cycles")
    assert "probably never reach its limit" in page.answer[0]
    assert page.tables[0].rows[0][3:] == ["never"] * 3


def test_a_stiffness_limit_that_can_still_be_reached_is_not_ruled_out():
    model = load_model("cfrp_saturating", threshold=5000, stiffness_limit=0.95).fix(stiffness_offset=0.03)
    assert predict(model, track(model), horizon=10, samples=2000).summary()["never_fails"] < 0.01


def test_mechanics_without_a_balance_need_a_saturation_density():
    with pytest.raises(InputError, match="Set saturation_density"):
        load_model("cfrp_saturating", variant="interlayer")
    assert load_model("cfrp_saturating", variant="interlayer", saturation_density=500).name == "cfrp_saturating"


def test_never_is_said_to_rest_on_the_prior_until_the_readings_level_off():
    model = load_model("cfrp_saturating", threshold=500)
    times, densities = [10, 1e3, 1e4, 2e4, 4e4, 8e4, 1.6e5, 3.2e5], [100, 120, 210, 260, 300, 312, 314, 313]
    for count, doubted in ((3, True), (8, False)):
        readings = Readings(times[:count], {"crack_density": densities[:count]})
        state = track(model.fix(density_noise=5.0), readings, filter=Filter(particles=512))
        assert ("rests on the prior" in " ".join(predict(state.model, state, samples=1000).warnings)) == doubted
