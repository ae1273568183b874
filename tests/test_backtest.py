"""Backtests: the truth, no leaks, censoring and honest coverage."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from oracles import WIENER

from ppl_prognostics import (
    Blocks,
    Filter,
    InputError,
    Readings,
    backtest,
    load_model,
    read,
    simulate,
)
from ppl_prognostics.backtesting.baseline import censored_regression
from ppl_prognostics.backtesting.leakage import refuse_seen
from ppl_prognostics.backtesting.truth import ends_of_life
from ppl_prognostics.calibration import folds
from ppl_prognostics.results import observed_dataset
from ppl_prognostics.statespace import state_space

QUICK = Filter(particles=400)


def test_the_end_of_life_is_interpolated_at_the_first_limit(published, l1s19):
    assert ends_of_life(published, [l1s19, l1s19.until(5e4)]) == pytest.approx([90_000 + 1e4 * 5.5 / 6, np.inf])
    assert ends_of_life(load_model("cfrp_published", stiffness_limit=0.875), [l1s19]) == pytest.approx(
        [60_000 + 1e4 * 21 / 24]
    )
    with pytest.raises(InputError, match=r"cracks_saturate.*`end_of_life`"):
        ends_of_life(load_model("cfrp_published", saturation=True), [l1s19])


def test_twelve_of_the_alloy_a_specimens_fail():
    model = load_model("paris_crack", threshold=40.64)
    assert np.isfinite(ends_of_life(model, list(read("alloy_a", model).split().values()))).sum() == 12


def test_intervals_hold_on_specimens_simulated_from_the_model():
    model = load_model("wiener", **WIENER | {"drift_sd": 0.02})
    twins = simulate(model, [10, 20, 30, 1000], 200, seed=1)
    truth = dict(zip(twins.readings.split(), twins.end_of_life, strict=True))
    summary = backtest(
        model, twins.readings, end_of_life=truth, folds=0, filter=QUICK, at=lambda part: part.time == 30
    ).summary()
    assert summary["coverage_90"] == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 200))
    assert summary["coverage_50"] == pytest.approx(0.5, abs=3 * np.sqrt(0.25 / 200))


def test_a_prediction_does_not_see_later_readings(wiener, drifting):
    changed = Readings(drifting.time, {"damage": drifting.values["damage"] + 0.5 * (np.arange(25) >= 10)})
    first, second = (backtest(wiener, readings, end_of_life=80, filter=QUICK).rul for readings in (drifting, changed))
    assert np.array_equal(first[:10], second[:10])
    assert not np.array_equal(first[10], second[10])


def test_a_calibration_never_sees_its_specimens_and_survivors_are_censored(wiener, drifting_fleet, monkeypatch):
    seen, fit = [], folds.fit
    monkeypatch.setattr(
        folds,
        "fit",
        lambda specimens, *rest: seen.append(set(specimens.names)) or fit(specimens, *rest),
    )
    result = backtest(wiener, drifting_fleet, folds=2, filter=QUICK, at=lambda part: np.arange(len(part)) == 4)
    names = list(drifting_fleet.split())
    assert sorted(map(sorted, seen)) == [sorted(names[::2]), sorted(names[1::2])]  # folds run side by side
    survivors = [part.values["damage"].max() < 10 for part in drifting_fleet.split().values()]
    assert 0 < sum(survivors) < 12
    assert result.censored.tolist() == survivors
    assert "held" not in result.table()["interval_90"][result.censored].tolist()


def test_predictions_follow_the_planned_load():
    model = load_model("paris_crack", textbook=True).fix(log_rate=-10.0, exponent=3.0, noise=0.001)
    plan = Blocks([(1e5, 50), (1, 90)])
    twin = simulate(model, [0, 5e4, 1.2e5, 1e7], load=plan)
    result = backtest(model, twin.readings, end_of_life=twin.end_of_life[0], load=plan, filter=QUICK)
    np.testing.assert_allclose(result.table()["q50"], result.truth, rtol=0.01)


@pytest.fixture(scope="module")
def broken():
    model = load_model("wiener", drift_mean=0.1, drift_sd=0.03, diffusion=0.2, noise=0.1)
    twins = simulate(model, np.arange(10, 131, 10), 8, seed=3)
    return model, read(twins.readings, model, lives=twins.lives), twins.lives.set_index("specimen")


def test_the_truth_comes_from_the_lives_and_times_do_not_depend_on_it(broken):
    model, readings, lives = broken
    table = backtest(model, readings, times=[35, 95], folds=0, filter=Filter(particles=256)).table()
    expected = [(name, time) for name, end in lives["time"].items() for time in (35, 95) if time < end]
    assert list(zip(table["specimen"], table["time"], strict=True)) == expected
    assert (table["time"] + table["truth"]).tolist() == pytest.approx(lives["time"][table["specimen"]].tolist())
    assert table["censored"].tolist() == (~lives["failed"][table["specimen"]]).tolist()
    assert table["censored"].any()
    assert (table["q05"] > 0).all()


def test_a_specimens_own_life_has_no_bearing_on_its_predictions(broken):
    model, readings, lives = broken
    name = lives.index[lives["failed"]][0]
    later = replace(
        readings, time=readings.time + 40 * ((np.array(readings.specimen) == name) & (readings.failed == 1))
    )
    options = {"shares_of_median": [0.2, 0.4], "folds": 0, "filter": Filter(particles=64), "horizon": 500}
    first, second = (
        backtest(model, one, **options).table().set_index("specimen").loc[name] for one in (readings, later)
    )
    assert first[["time", "q05", "q50"]].equals(second[["time", "q05", "q50"]])
    assert (second["truth"] - first["truth"]).tolist() == pytest.approx([40, 40])


def test_the_baselines_regression_allows_for_run_outs():
    rng = np.random.default_rng(0)
    terms = np.column_stack([np.ones(4000), rng.standard_normal(4000)])
    values = terms @ [12, -1] + 0.5 * rng.standard_normal(4000)
    coefficients, sd = censored_regression(terms, np.minimum(values, 12.5), values < 12.5)
    assert [*coefficients, sd] == pytest.approx([12, -1, 0.5], abs=0.04)


def test_a_prior_that_has_seen_a_specimen_is_refused_whatever_its_name(wiener, drifting_fleet, fleet_calibration):
    one, options = drifting_fleet.split()["unit 3"], {"prior": fleet_calibration, "filter": Filter(particles=64)}
    for seen in (one, one.take(slice(3)), replace(one, specimen=None)):
        with pytest.raises(InputError, match=r"calibrated on specimen.*unit 3"):
            backtest(wiener, seen, **options)
    other = replace(one, values={"damage": one.values["damage"] + 0.01}).take(slice(3))
    assert len(backtest(wiener, other, **options).time) == 2


def test_renamed_lives_without_readings_are_known_too(wiener):
    seen = Readings([70, 80, 95], {}, "abc", failed=[1, 1, 1])
    prior = xr.DataTree.from_dict({"constant_data": observed_dataset(seen, state_space(wiener).layout, wiener)})
    with pytest.raises(InputError, match="life of specimen 'x', by whatever name"):
        refuse_seen(prior, wiener, replace(seen, specimen="xyz").split())
    refuse_seen(prior, wiener, Readings([70, 85, 99], {}, "xyz", failed=[1, 1, 1]).split())
