"""A long log's quiet readings are taken many at a time, which must change nothing."""

import numpy as np
import pytest
from oracles import WIENER, wiener_kalman, wiener_readings

from ppl_prognostics import Filter, InputError, Readings, load_model, simulate, track
from ppl_prognostics.filtering import run_of
from ppl_prognostics.filtering.algorithms.smc2 import Smc2

SETTINGS = Filter(particles=256)


def stiffness_log():
    model = load_model("cfrp_shear_lag")
    twin = simulate(model.fix(log_rate=-5.7, alpha=1.8), np.arange(1.0, 401), seed=1).readings
    return model, Readings(twin.time, {"stiffness": np.where(twin.time % 50, twin.values["stiffness"], np.nan)})


def intact_log():
    times = np.arange(1, 401) / 5
    readings = Readings(times, {"damage": wiener_readings(times, 3)}).intact()
    return load_model("wiener", **WIENER | {"threshold": readings.values["damage"].max() + 0.2}), readings


def table(state):
    records = run_of(state).records
    return np.array(
        [[one.log_evidence, one.effective_size, one.distinct, *one.scores, *one.means, *one.sds] for one in records]
    )


@pytest.mark.parametrize("case", [stiffness_log, intact_log])
def test_they_give_what_one_at_a_time_does_wherever_the_log_is_cut(case, monkeypatch):
    model, readings = case()
    taken, coast = [], Smc2.coast
    monkeypatch.setattr(Smc2, "coast", lambda *given: taken.append(coast(*given)) or taken[-1])
    whole = track(model, readings, filter=SETTINGS)
    assert sum(len(one[1].gains) for one in taken if one) > 150

    parts = track(model, readings.take(slice(237)), filter=SETTINGS, intact=case is intact_log)
    for rows in (slice(237, 238), slice(238, None)):
        parts = parts.extend(readings.take(rows), intact=case is intact_log)
    np.testing.assert_array_equal(table(parts), table(whole))

    monkeypatch.setattr(Smc2, "coast", lambda *_: None)
    np.testing.assert_allclose(table(track(model, readings, filter=SETTINGS)), table(whole), rtol=1e-6, atol=1e-7)


def test_a_long_log_matches_kalmans_filter_and_an_absurd_reading_in_it_is_named():
    times = np.arange(1.0, 3001)
    model, values = load_model("wiener", **WIENER | {"threshold": 1e4}), wiener_readings(times, 0)
    found = track(model, Readings(times, {"damage": values})).summary()
    mean, covariance, log_evidence = wiener_kalman(times, values)
    drift, sd = found["parameters"]["drift"], np.sqrt(covariance[1, 1])
    assert (drift["mean"], drift["sd"]) == pytest.approx((mean[1], sd), abs=0.15 * sd)
    assert found["log_evidence"] == pytest.approx(log_evidence, abs=0.2)
    with pytest.raises(InputError, match="reading at 333 "):
        track(model, Readings(times, {"damage": np.where(times == 333, 1e4, values)}), filter=SETTINGS)
