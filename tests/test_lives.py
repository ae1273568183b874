"""Failures and run-outs as evidence, against closed forms and quadrature. Tolerances are in the reference's sds."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats
from small_models import joint_of, single

from ppl_prognostics import (
    Blocks,
    DamageModel,
    Filter,
    InputError,
    Monitor,
    Readings,
    calibrate,
    compare,
    load_model,
    plots,
    predict,
    predict_fleet,
    read,
    smooth,
    to_pymc,
    track,
)
from ppl_prognostics.calibration import gradient_check
from ppl_prognostics.calibration.posterior import summarise
from ppl_prognostics.calibration.specimens import Specimens
from ppl_prognostics.plots.lives import kaplan_meier
from ppl_prognostics.statespace import MarginalLikelihood, build_timeline, state_space

LIMIT, DIFFUSION, DRIFT = 10.0, 0.3, stats.norm(0.1, 0.04)
DRIFTS = np.linspace(-0.12, 0.35, 2001)


def lasting(time, drift=DRIFTS):
    sd = DIFFUSION * np.sqrt(time)
    image = 2 * drift * LIMIT / DIFFUSION**2 + special.log_ndtr((-LIMIT - drift * time) / sd)
    return special.ndtr((LIMIT - drift * time) / sd) - np.exp(image)


def failing(time, drift=DRIFTS):
    return LIMIT / time * stats.norm(drift * time, DIFFUSION * np.sqrt(time)).pdf(LIMIT)


LIVES = {
    "run-out": (Readings([120], {}, failed=[0]), lasting(120)),
    "fracture": (Readings([70], {}, failed=[1]), failing(70)),
    "found": (Readings([60, 80], {}, failed=[0, "found"]), lasting(60) - lasting(80)),
}


def moments(grid, density):
    mean = np.average(grid, weights=density)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=density))


def assert_near(found, expected, share=0.1):
    assert (found["mean"], found["sd"]) == pytest.approx(expected, abs=share * expected[1])


def log_life(model, readings, *parameters, load=None, steps=1):
    """The term that NUTS sees."""
    space = state_space(model)
    timeline = build_timeline(space.layout, readings, load)
    timeline = timeline.with_times(np.linspace(timeline.start, timeline.now, steps + 1))
    return MarginalLikelihood(space, [timeline]).workspace().terms(np.reshape(parameters, (-1, 1)))[-1]


@pytest.fixture(scope="module")
def drifter():
    return load_model("wiener", drift_mean=0.1, drift_sd=0.04, diffusion=DIFFUSION, noise=0.1, threshold=LIMIT)


@pytest.mark.parametrize("kind", LIVES)
@pytest.mark.parametrize("name", ["particle", "bootstrap", "ekf", "ukf"])
def test_each_filter_learns_a_wiener_drift_from_a_life(drifter, kind, name):
    readings, likelihood = LIVES[kind]
    joint = DRIFT.pdf(DRIFTS) * likelihood
    for seed in range(3):
        state = track(drifter, readings, filter=Filter(name=name, particles=4000), seed=seed)
        assert_near(state.summary()["parameters"]["drift"], moments(DRIFTS, joint))
        assert state.log_evidence == pytest.approx(np.log(integrate.trapezoid(joint, DRIFTS)), abs=0.08)


@pytest.mark.parametrize("kind", LIVES)
def test_nuts_learns_it_too(drifter, kind):
    readings, likelihood = LIVES[kind]
    found = summarise(calibrate(drifter, readings, draws=600))
    assert_near(found["parameters"]["drift"], moments(DRIFTS, DRIFT.pdf(DRIFTS) * likelihood))
    assert found["warnings"] == []


@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize("drift", [-0.05, 0.0, 0.1, 0.3])
def test_the_likelihood_of_a_wiener_life_is_exact_for_any_drift(drifter, drift, steps):
    expected = [lasting(120, drift), failing(70, drift), lasting(60, drift) - lasting(80, drift)]
    found = [log_life(drifter, readings, drift, steps=steps) for readings, _ in LIVES.values()]
    assert found == pytest.approx(np.log(expected), rel=2e-3, abs=2e-3)


def test_a_wiener_life_given_survival(drifter):
    life, spans = predict(drifter, track(drifter, LIVES["run-out"][0]), horizon=500), np.array([2, 20, 100])
    expected = [DRIFT.pdf(DRIFTS) @ lasting(120 + span) / (DRIFT.pdf(DRIFTS) @ lasting(120)) for span in spans]
    assert life.reliability(spans) == pytest.approx(expected, abs=0.02)
    assert life.summary()["already_failed"] == 0


@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_survival_covers_crossings_between_readings(noise):
    times, values = np.arange(1, 9) * 5.0, [0.4, 1.3, 2.2, 2.9, 2.4, 2.0, 2.6, 2.7]
    grid, variance = np.linspace(-4, 3, 1401), 0.09 * 5

    def moves(start):
        return stats.norm(start + 0.25, np.sqrt(variance)).pdf(grid) * -np.expm1(
            -2 * (3 - start) * (3 - grid) / variance
        )

    density, kernel = moves(0.0) * stats.norm(grid, noise).pdf(values[0]), moves(grid[:, None]) * 0.005
    for value in values[1:]:
        density = density @ kernel * stats.norm(grid, noise).pdf(value)
    model = load_model("wiener", drift_mean=0.05, drift_sd=0, diffusion=0.3, noise=noise, threshold=3)
    readings, settings = Readings(times, {"damage": values}), Filter(particles=4096)
    state = track(model, readings, intact=True, filter=settings)
    assert_near(state.summary()["state"]["damage"], moments(grid, density))
    assert state.log_evidence == pytest.approx(np.log(density.sum() * 0.005), abs=0.15)
    assert track(model, readings, filter=settings).log_evidence > state.log_evidence + 0.7
    assert np.nanmax(smooth(state, times=[], draws=64).trajectories["damage"][..., -1]) < 3


WORN = Readings([300, 600, 1100], {"x": [3.1, 5.9, 11.0]})
WEIBULL = stats.weibull_min(4, scale=10)


def test_a_weibull_limit_given_survival():
    model, limits = (
        single(lambda *_: 0.01, fails=lambda _, x: x >= pm.Weibull("limit", 4, 10.0)),
        np.linspace(11, 25, 2001),
    )
    state, expected = track(model, WORN, intact=True), moments(limits, WEIBULL.pdf(limits))
    assert_near(state.summary()["parameters"]["limit"], expected)
    assert_near(summarise(calibrate(model, WORN.intact()))["parameters"]["limit"], expected, 0.15)
    assert predict(model, state).quantile(0.5) == pytest.approx(100 * (WEIBULL.isf(WEIBULL.sf(11) / 2) - 11), rel=0.08)
    assert predict(model, track(model, WORN)).quantile(0.5) == 0  # without the flag, as ever


def evident(condition):
    with DamageModel("evident") as model:
        stress = model.input("stress", default=1.0)
        x = model.state("x", initial=0.0)
        model.grow(x, rate=0.01)
        model.measure("x", pm.Normal.dist(x, pm.LogNormal("noise", -2, 0.1)))
        condition(model, x * stress)
    return model


@pytest.mark.parametrize(
    "condition",
    [
        lambda model, x: model.fails_when(x >= pm.Weibull.dist(4, 10.0), name="fracture", evident=True),
        lambda model, x: model.fails_at_rate(0.01 * 4 * x**3 / 1e4),
    ],
    ids=["limit", "hazard"],
)
def test_a_random_limit_and_a_hazard_give_the_weibull_life_and_its_tail(condition):
    model, levels = evident(condition), np.array([0.05, 0.5, 0.95])
    state = track(model, WORN)
    life, rare = predict(model, state), predict(model, state, horizon=1e-3, method="subset", samples=1000)
    assert life.quantile(levels) == pytest.approx(100 * (WEIBULL.isf((1 - levels) * WEIBULL.sf(11)) - 11), rel=0.1)
    assert life.summary()["first_failure"] == {"fracture": pytest.approx(1, abs=1e-3)}
    assert rare.failure_probability == pytest.approx(1e-5 * WEIBULL.pdf(11) / WEIBULL.sf(11), rel=0.15)


def test_a_hazards_tail_is_found_from_drawn_paths_too():
    model = evident(lambda model, _: model.fails_at_rate(1e-3))
    state = track(
        model, Readings([300, 500], {"x": [3.1, np.nan]}, failed=[0, 0]), filter=Filter(particles=256, skewness=0)
    )
    life = predict(model, state, horizon=1e-3, method="subset", samples=300)
    assert life.failure_probability == pytest.approx(1e-6, rel=0.15)


@pytest.mark.parametrize(
    ("condition", "chance"),
    [
        (lambda x: x >= pm.Gumbel.dist(10.0, 2.0), stats.gumbel_r(10, 2).sf(11)),
        (lambda x: pm.LogNormal.dist(2.5, 0.2) <= x, stats.lognorm(0.2, scale=np.exp(2.5)).sf(11)),
        (lambda x: 20 - x < pm.Normal.dist(8.0, 2.0), stats.norm(8, 2).cdf(9)),
    ],
)
def test_a_limit_may_have_any_distribution_and_stand_on_either_side(condition, chance):
    model = evident(lambda model, x: model.fails_when(condition(x), name="fracture"))
    assert log_life(model, Readings([1100], {}, failed=[0]), 0.1) == pytest.approx(np.log(chance), abs=1e-3)


def test_an_overload_that_was_survived_still_counts_and_only_once():
    model = evident(lambda model, x: model.fails_when(x >= pm.Weibull.dist(4, 10.0), name="fracture"))
    load, readings = Blocks([(300, 1), (10, 4), (10, 1), (10, 3.5), (1e9, 1)]), Readings([500], {"x": [5.0]})
    expected = WEIBULL.logsf(3.1 * 4)
    gain = track(model, readings, load=load, intact=True).log_evidence - track(model, readings, load=load).log_evidence
    assert log_life(model, readings.intact(), 0.1, load=load) == pytest.approx(expected, abs=0.01)
    assert gain == pytest.approx(expected, abs=0.1)


def test_competing_hazards_share_the_first_failure_and_only_the_evident_one_is_implied():
    def both(model, _):
        model.fails_at_rate(1e-3, name="impact")
        model.fails_at_rate(3e-3, name="leak", evident=False)

    model = evident(both)
    shares = predict(model, track(model, WORN.take([0]), intact=True)).summary()["first_failure"]
    assert shares == pytest.approx({"impact": 0.25, "leak": 0.75}, abs=0.02)
    assert predict(model, track(model, WORN.take([0]))).summary()["already_failed"] == pytest.approx(0.593, abs=0.02)
    assert log_life(model, Readings([500], {}, failed=[1]), 0.1) == pytest.approx(np.log(4e-3) - 2, abs=0.01)


STRESSES = np.repeat([80.0, 100, 120, 150, 200], 4)
LAWS = {"lognormal": stats.norm, "varies": stats.norm, "weibull": stats.gumbel_l, "hazard": stats.gumbel_l}


def stress_life_model(kind):
    with DamageModel(kind) as model:
        log_life, slope = pm.Normal("log_life", 12, 2), pm.Normal("slope", -4, 3)
        scale = pm.math.exp(log_life + slope * pm.math.log(model.input("stress", default=120.0, unit="MPa") / 120))
        damage = model.state("damage", initial=0.0)
        model.grow(damage, rate=1 / scale)
        model.measure("damage", pm.Normal.dist(damage, 0.05))
        if kind == "varies":
            model.varies(log_life, spread=1.0)
            model.fails_when(damage >= 1)
            return model
        spread = pm.HalfNormal("log_life_spread", 1.0)
        if kind == "hazard":
            model.fails_at_rate((model.time / scale) ** (1 / spread - 1) / spread / scale)
        else:
            model.fails_when(
                damage >= (pm.LogNormal.dist(0, spread) if kind == "lognormal" else pm.Weibull.dist(1 / spread, 1))
            )
    return model


@pytest.mark.parametrize("kind", LAWS)
def test_lives_alone_give_a_censored_regression(kind):
    law, terms, model = LAWS[kind], np.log(STRESSES / 120), stress_life_model(kind)
    lives = np.exp(12.3 - 5 * terms + 0.5 * law.rvs(size=len(terms), random_state=0))
    table = pd.DataFrame({"stress": STRESSES, "cycles": np.minimum(lives, 1e6), "failed": lives < 1e6})
    assert 2 < np.sum(lives > 1e6) < 8
    grids = np.meshgrid(np.linspace(11.3, 13.3, 45), np.linspace(-8, -2, 45), np.linspace(0.15, 1.3, 45), sparse=True)
    log_density = stats.norm(12, 2).logpdf(grids[0]) + stats.norm(-4, 3).logpdf(grids[1]) - grids[2] ** 2 / 2
    for term, time, failed in zip(terms, table["cycles"], table["failed"], strict=True):
        score = (np.log(time) - grids[0] - grids[1] * term) / grids[2]
        log_density = log_density + (law.logpdf(score) - np.log(grids[2]) if failed else law.logsf(score))
    tree = calibrate(model, read(None, model, lives=table), draws=500, tune=300)
    for name, grid in zip(
        ("log_life" + "_centre" * (kind == "varies"), "slope", "log_life_spread"), grids, strict=True
    ):
        expected = moments(np.broadcast_to(grid, log_density.shape), np.exp(log_density - log_density.max()))
        assert_near(summarise(tree)["parameters"][name], expected, 0.2)
    curve = tree["lives"].to_dataset().isel(curve=0).sel(quantile=0.5)
    assert np.log(curve["curve_life"].values) == pytest.approx(
        12.3 - 5 * np.log(curve["curve_load"].values / 120), abs=0.8
    )
    assert tree["log_likelihood"]["end_of_life"].shape == (4, 500, len(lives))
    assert plots.stress_life(tree).axes[0].get_ylabel() == "stress (MPa)"
    assert len(plots.survival(tree).axes[0].lines) == 3


@pytest.mark.parametrize("kind", ["lognormal", "varies", "weibull"])
def test_the_filter_scores_one_of_those_lives(kind):
    model, law = stress_life_model(kind), LAWS[kind]
    model = model.fix(slope=-5.0, **{} if kind == "varies" else {"log_life_spread": 0.5})
    grid, spread = np.linspace(4, 20, 16001), 0.01 if kind == "varies" else 0.5
    joint = stats.norm(12, 2).pdf(grid) * law.pdf((np.log(5e4) - grid) / spread) / spread / 5e4
    state = track(model, Readings([5e4], {}, failed=[1]), filter=Filter(particles=1000))
    assert_near(state.summary()["parameters"]["log_life"], moments(grid, joint), 0.2)
    assert state.log_evidence == pytest.approx(np.log(joint.sum() * 1e-3), abs=0.2)


def test_kaplan_meier_on_a_case_worked_by_hand():
    times, surviving = kaplan_meier(np.array([1.0, 2, 2, 3, 4, 5]), np.array([1, 1, 0, 0, 1, 0], dtype=bool))
    assert (times.tolist(), surviving.tolist()) == ([1, 2, 4], pytest.approx([5 / 6, 2 / 3, 1 / 3]))


def test_fractures_teach_a_limit_that_varies():
    with DamageModel("creep") as model:
        rate = pm.math.exp(model.varies(pm.Normal("log_rate", np.log(1e-4), 1), spread=0.5))
        strain = model.state("strain", initial=1.0)
        model.grow(strain, rate=rate)
        model.measure("strain", pm.Normal.dist(strain, pm.LogNormal("noise", np.log(0.05), 0.5)))
        model.fails_when(strain >= model.varies(pm.Normal("limit", 12, 3), spread=1.0))
    rng, limits, parts = np.random.default_rng(0), [8.5, 8.7, 8.9, 9.0], []
    for name, (rate, limit) in enumerate(zip([1e-4, 1.5e-4, 7e-5, 1.2e-4], limits, strict=True)):
        times = np.append(np.arange(5e3, (limit - 1) / rate, 5e3), (limit - 1) / rate)
        values = {"strain": 1 + rate * times + rng.normal(0, 0.05, len(times))}
        parts.append(Readings(times, values, [name] * len(times), failed=times == times[-1]))
    found = summarise(calibrate(model, Readings.concatenate(parts), draws=500))["parameters"]
    assert [found[f"limit[{name}]"]["mean"] for name in range(4)] == pytest.approx(limits, abs=0.08)
    assert found["limit_centre"]["sd"] < 0.5
    assert max(row["r_hat"] for row in found.values()) < 1.03


@pytest.mark.parametrize("level", [0.05, 0.5, 0.95])
def test_the_life_of_a_crack_that_runs_away_is_that_of_drawn_paths(level):
    def rate(_, x):
        return pm.LogNormal("rate", 0, 0.1) * x**2

    model = single(rate, initial=1.0, scatter=lambda _, x: 0.12 * x, fails=lambda _, x: x >= 30)
    known = model.fix(rate=1.0)
    life = predict(known, track(known), horizon=5, samples=100_000)
    time = float(life.quantile(level))
    score = special.ndtri_exp(log_life(model, Readings([time], {}, failed=[0]), 1.0, steps=40))
    assert score == pytest.approx(special.ndtri(life.reliability(time)), abs=0.3)
    hierarchy, density = joint_of(model, Readings([time], {}, failed=[1]))
    assert gradient_check.gradient_holds(density, np.zeros(1), np.full(1, 0.1), np.random.default_rng(0))
    assert np.isfinite(density(np.ones(hierarchy.density.size))[0])  # where the mean path has long run away


@pytest.mark.parametrize("kind", LIVES)
def test_sampled_states_give_the_same_probability_of_a_life(drifter, kind):
    (readings, likelihood), drift = LIVES[kind], 1000
    joint = to_pymc(drifter, readings, states="sampled", refine=2)
    potential = pm.compile(
        [joint["drift"], joint["damage_innovation"]], joint["lives"], mode="FAST_COMPILE", on_unused_input="ignore"
    )
    normals = np.random.default_rng(0).standard_normal((1200, len(joint.coords["step"]), 1))
    found = np.exp([potential(DRIFTS[drift], own)[0] for own in normals]).mean()
    assert found == pytest.approx(likelihood[drift], rel=0.2)


def test_the_pymc_model_has_the_life_as_a_potential(drifter):
    joint = to_pymc(drifter, LIVES["fracture"][0])
    found = joint.compile_logp(mode="FAST_COMPILE")({"drift": 0.12})
    assert found == pytest.approx(DRIFT.logpdf(0.12) + np.log(failing(70, 0.12)), abs=0.01)


def test_a_fracture_tells_classes_apart(drifter):
    slow = load_model("wiener", drift_mean=0.05, drift_sd=0.01, diffusion=DIFFUSION, noise=0.1, threshold=LIMIT)
    found = compare({"fast": drifter, "slow": slow}, LIVES["fracture"][0]).summary()["models"]
    expected = [
        integrate.trapezoid(prior.pdf(DRIFTS) * failing(70), DRIFTS) for prior in (DRIFT, stats.norm(0.05, 0.01))
    ]
    assert [row["log_evidence"] for row in found] == pytest.approx(np.log(expected), abs=0.15)


def test_a_monitor_keeps_what_it_is_told_of_the_life(drifter, tmp_path):
    readings, settings = Readings([20, 40, 60, 80], {"damage": [3.0, "<6.5", 9.0, 9.8]}), Filter(particles=256)
    monitor = Monitor(tmp_path / "state.nc", drifter, filter=settings)
    monitor.add(readings.until(40))
    monitor.add(readings.until(60), intact=True)
    assert monitor.state.summary() == track(drifter, readings.until(60), intact=True, filter=settings).summary()
    monitor.add(readings, intact=True)
    later = monitor.add(Readings([85], {}, failed=[0]))
    whole = Readings.concatenate([readings, Readings([85], {}, failed=[0])])
    assert later.summary() == monitor.state.summary() == track(drifter, whole, filter=settings).summary()
    with pytest.raises(InputError, match=r"damage was <6\.5 and is now 6"):
        monitor.add(Readings([40], {"damage": [6.0]}))


def test_a_broken_part_has_no_remaining_life_and_the_rest_of_its_fleet_goes_on(drifter):
    fleet = Readings([50, 70, 90], {"damage": [6.0, np.nan, 10.05]}, ["a", "a", "b"], failed=[0, 1, np.nan])
    entries = predict_fleet(drifter, fleet, intact=True, samples=400, threads=1).summary()["specimens"]
    assert (entries[0]["specimen"], entries[0]["already_failed"], entries[0]["intact"]) == ("b", 0, True)
    assert "says that it failed" in entries[1]["error"]
    with pytest.raises(InputError, match="failed by 70"):
        predict(drifter, track(drifter, fleet.split()["a"]))


def test_a_life_that_no_particle_allows_is_refused_by_name():
    model = single(lambda *_: pm.Normal("drift", 1, 0.01))
    with pytest.raises(InputError, match=r"Survival to 50 cannot be explained.*limit"):
        track(model, Readings([50], {}, failed=[0]))
    with pytest.raises(InputError, match="leaves no time"):
        track(model, Readings([0], {}, failed=[1]))


def proof_tested():
    return evident(lambda model, x: model.fails_when(x >= pm.Normal.dist(10.0, 2.0), name="fracture", evident=True))


def test_a_failure_between_inspections_may_have_come_under_a_load_that_has_since_dropped():
    found = log_life(
        proof_tested(), Readings([100, 500], {}, failed=[0, "found"]), 0.1, load=Blocks([(300, 3), (1e9, 1)])
    )
    assert found == pytest.approx(np.log(np.diff(stats.norm(10, 2).cdf([3, 9])).item()), abs=0.01)


def test_a_mild_proof_load_is_remembered_in_the_prediction():
    model, limit = proof_tested(), stats.norm(10, 2)
    state = track(model, Readings([300, 400], {"x": [3.0, 4.0], "stress": [2.0, 1.0]}), filter=Filter(particles=256))
    expected = 100 * (limit.isf(0.99 * limit.sf(6)) - 4)
    assert predict(model, state).quantile([1e-4, 0.01]) == pytest.approx([200, expected], rel=0.04)


def test_a_failure_timed_at_a_change_of_load_draws_a_warning():
    load, model = Blocks([(300, 1), (1e9, 3)]), proof_tested()
    warned = [Specimens.lay_out(model, Readings([time], {}, failed=[1]), load).warnings for time in (300, 301, 350)]
    assert ["last_intact" in " ".join(own) for own in warned] == [True, True, False]


@pytest.mark.parametrize("time", [7.0, 10.0, 14.0])
def test_the_life_of_a_gamma_process_is_near_its_exact_law_and_smooth(time):
    model = single(lambda *_: pm.LogNormal("rate", 0, 0.5), scatter=0.7, increments="gamma")
    density = np.diff(stats.gamma(np.array([time - 0.01, time + 0.01]) / 0.49, scale=0.49).sf(10)).item() / 0.02
    failure = Readings([time], {}, failed=[1])
    assert log_life(model, failure, 1.0, steps=5) == pytest.approx(np.log(density), abs=0.2)
    assert gradient_check.gradient_holds(
        joint_of(model, failure)[1], np.zeros(1), np.full(1, 0.3), np.random.default_rng(0)
    )
