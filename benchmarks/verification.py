"""The engines against exact answers: python -m benchmarks.verification [STUDY ...]."""

import json
from pathlib import Path

import arviz as az
import numpy as np
from scipy import stats

from ppl_prognostics import (
    Filter,
    Readings,
    calibrate,
    compare,
    load_model,
    predict,
    read,
    sensitivity,
    simulate,
    smooth,
    track,
)
from tests.oracles import WIENER, passage_time, wiener_kalman, wiener_readings

from .tables import publish, run_chosen

PAGE, HEADER = "verification.md", ["Check", "Reference", "Result"]
CLASSES = ("cfrp_published", "cfrp_shear_lag", "cfrp_variational", "cfrp_cod", "cfrp_saturating")
TIMES = np.cumsum(np.random.default_rng(1).uniform(0.3, 3.5, 25))
DRIFTING = Readings(TIMES, {"damage": wiener_readings(TIMES, 2)})
SAMPLED_STATES = Path(__file__).parent.parent / "tests/stored/l1s19_sampled_states.json"
published = load_model("cfrp_published")
l1s19 = read("l1s19", published)


def row(check, reference, result):
    return [check, reference, f"{result:.2g}"]


def filters():
    model, (mean, covariance, evidence) = (
        load_model("wiener", **WIENER),
        wiener_kalman(TIMES, DRIFTING.values["damage"]),
    )
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    lives = np.array([passage_time(level, mean, covariance) for level in levels])

    def errors(state):
        shift = abs(state.summary()["state"]["damage"]["mean"] - mean[0]) / np.sqrt(covariance[0, 0])
        return (
            shift,
            abs(state.log_evidence - evidence),
            100 * abs(predict(model, state).quantile(levels) / lives - 1).max(),
        )

    worst = np.max(
        [errors(track(model, DRIFTING, filter=Filter(particles=20_000), seed=seed)) for seed in range(10)], axis=0
    )
    rows = [
        row("`wiener`, state mean, in sd (worst of 10 seeds)", "Kalman filter", worst[0]),
        row("`wiener`, log evidence", "Kalman filter", worst[1]),
        row("`wiener`, RUL quantiles, %", "First-passage law", worst[2]),
        *(
            row(f"`{name}`, log evidence", "Kalman filter", errors(track(model, DRIFTING, filter=name))[1])
            for name in ("ekf", "ukf")
        ),
    ]

    def figures(step):
        states = [track(published, l1s19.until(4e4), filter=Filter(step=step), seed=seed) for seed in range(6)]
        return np.array(
            [(state.log_evidence, *predict(published, state).quantile([0.25, 0.5, 0.95])) for state in states]
        )

    default, every = figures(None), figures(1)
    gaps = abs(default.mean(axis=0) - every.mean(axis=0)) / np.sqrt(
        (default.var(axis=0, ddof=1) + every.var(axis=0, ddof=1)) / 6
    )
    rows += [
        row("`cfrp_published` at 40,000 cycles, sd of log evidence", "6 seeds", default[:, 0].std(ddof=1)),
        row(
            f"The same, range of the median RUL ({default[:, 2].mean():,.0f}), %",
            "6 seeds",
            100 * np.ptp(default[:, 2]) / default[:, 2].mean(),
        ),
        row(
            "The same, evidence and 3 quantiles: largest gap, in standard errors",
            f"`--step 1` (median {every[:, 2].mean():,.0f})",
            gaps.max(),
        ),
    ]
    publish(PAGE, "filters", HEADER, rows)


def largest_gaps(ours, theirs):
    draws = ("chain", "draw")
    gaps, errors = abs(ours.mean(draws) - theirs.mean(draws)), np.hypot(az.mcse(ours), az.mcse(theirs))
    figures = [gaps / theirs.std(draws), gaps / errors, abs(ours.std(draws) / theirs.std(draws) - 1) * 100]
    return [f"{max(float(one.max()) for one in figure.values()):.2g}" for figure in figures]


def store_for_the_tests(parameters, states):
    """Keep a run that is too long for the tests to repeat."""
    draws, both = ("chain", "draw"), parameters.merge(states[["crack_density", "stiffness"]])
    figures = {"mean": both.mean(draws), "sd": both.std(draws), "ess": az.ess(both)}
    lines = [
        f"{json.dumps(name)}: {json.dumps({key: own[name].values.round(7).tolist() for key, own in figures.items()})}"
        for name in both
    ]
    SAMPLED_STATES.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def histories():
    few = Readings([1, 2, 3, 4, 5], {"damage": [1.2, 1.5, 3.4, 4.3, 5.6]})
    coupon, jumping = load_model("cfrp_shear_lag"), load_model("gamma_process", typical_life=10.0)
    rows = []
    for case, model, readings in [("L1S19", coupon, read("l1s19", coupon)), ("five made-up readings", jumping, few)]:
        sampled = calibrate(model, readings, states="sampled", draws=2000)
        smoothed = smooth(track(model, readings, filter=Filter(particles=8000)), times=[], draws=8000).to_datatree()
        names, case = list(json.loads(sampled.attrs["parameters"])), f"`{model.name}`, {case}"
        parameters = [tree["posterior"].to_dataset()[names] for tree in (smoothed, sampled)]
        states = [tree["smoothed"].to_dataset().isel(time=slice(1, None)) for tree in (smoothed, sampled)]
        if model is coupon:
            store_for_the_tests(parameters[1], states[1])
        rows += [[case, "parameters", *largest_gaps(*parameters)], [case, "states", *largest_gaps(*states)]]
    header = ["Case", "Of", "Gap in a mean, in sd", "In Monte Carlo errors", "Gap in an sd, %"]
    publish(PAGE, "histories", header, rows)


def ranks():
    model, rng, found, troubled = load_model("cfrp_shear_lag", threshold=1e5), np.random.default_rng(0), [], 0
    twins = simulate(model, l1s19.time, 150)
    truth = twins.to_datatree()["prior"]
    names = [prior.name for prior in model.priors.free_RVs]
    for number, readings in enumerate(twins.readings.split().values()):
        tree = calibrate(model, readings, draws=200, tune=200, chains=2, seed=int(rng.integers(2**31)))
        found.append(
            [(tree["posterior"][name].values.ravel()[::4][:99] < truth[name][0, number].item()).sum() for name in names]
        )
        troubled += tree.attrs["divergences"] > 0
    counts = [np.bincount(column // 10, minlength=10) for column in np.transpose(found)]
    rows = [
        [name, " ".join(map(str, bins)), f"{stats.chisquare(bins).pvalue:.2f}"]
        for name, bins in zip(names, counts, strict=True)
    ]
    publish(
        PAGE,
        "ranks",
        ["Parameter", "Ranks by tenth (15 expected in each)", "Chi-square p"],
        [*rows, ["Runs with a divergence", str(troubled), ""]],
    )


def classes():
    models = [load_model(name) for name in CLASSES]
    runs = [compare(models, l1s19, seed=seed).summary()["models"] for seed in range(8)]
    rows = [
        [
            f"`{own[0]['model']}`",
            f"{own[0]['log_evidence']:.2f} ± {own[0]['log_evidence_se']:.2f}",
            f"{np.std([one['log_evidence'] for one in own], ddof=1):.2f}",
            f"{np.mean([one['log_evidence_se'] for one in own]):.2f}, {max(one['log_evidence_se'] for one in own):.2f}",
            *(f"{own[0][name]:.2f}" for name in ("probability", "data_fit", "information_gain", "elpd")),
        ]
        for own in zip(*runs, strict=True)
    ]
    header = [
        "Class",
        "Log evidence",
        "sd over 8 seeds",
        "Stated error: mean, largest",
        "Probability",
        "Data fit",
        "Information gain",
        "Leave-future-out",
    ]
    publish(PAGE, "classes", header, rows)


def sobol():
    totals = sensitivity(load_model("cfrp_published", screening=True), samples=2**16).indices["total"]
    rows = [
        [
            factor,
            "yes" if factor in ("E1", "E2", "ply_thickness", "alpha") else "",
            *(f"{value:.3f}" for value in totals.sel(factor=factor).values),
        ]
        for factor in totals["factor"].values[np.argsort(-totals.max("output").values)]
    ]
    publish(PAGE, "sobol", ["Factor", "Chosen by the papers", *totals["output"].values], rows)


def subset():
    rows, repeats = [], 40
    for name, changes in (
        ("known", {"drift_sd": 0}),
        ("uncertain", {}),
        ("uncertain, little diffusion", {"diffusion": 0.01}),
    ):
        settings = WIENER | changes
        model, belief = load_model("wiener", **settings), wiener_kalman(TIMES, DRIFTING.values["damage"], settings)[:2]
        for exact in (1e-2, 1e-4, 1e-6, 1e-9):
            horizon = passage_time(exact, *belief, settings)
            states = [track(model, DRIFTING, seed=seed) for seed in range(repeats)]
            runs = [predict(model, state, horizon=horizon, method="plain-subset").summary() for state in states]
            found, stated, steps = np.transpose(
                [
                    (run["failure_probability"] / exact, run["failure_probability_cv"], run["transitions"])
                    for run in runs
                ]
            )
            scatter, per_path = (
                found.std(ddof=1),
                predict(model, states[0], horizon=horizon).summary()["transitions"] / 20_000,
            )
            saving = per_path / (exact * scatter**2) / steps.mean()
            mean = f"{found.mean():.3f} ± {scatter / np.sqrt(repeats):.3f}"
            rows.append(
                [
                    name,
                    f"{exact:g}",
                    mean,
                    f"{scatter:.3f}",
                    f"{stated.mean():.3f}",
                    float(f"{saving:.2g}"),
                ]
            )
    publish(
        PAGE,
        "subset",
        [
            "Drift",
            "Exact",
            "Mean estimate over exact",
            "c.o.v. seen",
            "c.o.v. stated",
            "Monte Carlo's transitions over ours",
        ],
        rows,
    )


def subset_on_l1s19():
    rows, state = [], track(published, l1s19.until(4e4))
    model, levels = load_model("cfrp_published", threshold=1270), ("q05", "q50", "q95")
    rare = predict(model, state, horizon=60_000, method="plain-subset").summary()
    per_path = predict(model, state, horizon=60_000).summary()["transitions"] / 20_000
    equal, large = (
        predict(model, state, horizon=60_000, samples=count).summary()
        for count in (int(rare["transitions"] / per_path), 3_000_000)
    )
    for name, run in (
        ("Subset simulation", rare),
        ("Monte Carlo, equal work", equal),
        ("Monte Carlo, 3 million paths", large),
    ):
        figures = (run["transitions"], run["failing_samples"], round(run["failure_probability_cv"] ** -2))
        probability = f"{run['failure_probability']:.3%} (c.o.v. {run['failure_probability_cv']:.2f})"
        rows.append(
            [
                name,
                *figures,
                probability,
                " / ".join(f"{run['end_of_life_given_failure'][level]:,.0f}" for level in levels),
            ]
        )
    header = [
        "Method",
        "Transitions",
        "Failing samples",
        "Effective number",
        "Probability",
        "End of life given failure: 5% / median / 95%",
    ]
    publish(PAGE, "subset_on_l1s19", header, rows)


if __name__ == "__main__":
    run_chosen(filters, histories, classes, sobol, subset, subset_on_l1s19, ranks)
