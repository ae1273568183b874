"""Backtests on measured specimens: python -m benchmarks.validation --virkler FILE --lasers FILE, and so on."""

import argparse
from dataclasses import replace

import numpy as np
from scipy import stats

from ppl_prognostics import backtest, load_model, plots, predict, read, track

from .stated_errors import COMPACT
from .tables import DOCS, publish, run_chosen
from .verification import CLASSES

PAGE, FOLDS, LENGTHS = "validation.md", 3, (12, 16, 24, 32)
HEADER = ["Method", "90% interval holds", "Median RUL error", "CRPS", "Quantile loss", "Over the baseline's"]
LEVELS = (np.arange(1000) + 0.5) / 1000


def regression(result, groups, predictor):
    """The baseline: in each group and fold, a Student interval from regressing log RUL on one predictor."""
    order = {name: index % FOLDS for index, name in enumerate(dict.fromkeys(result.specimen))}
    folds, samples = np.array([order[name] for name in result.specimen]), np.empty(result.rul.shape)
    for row in range(len(samples)):
        train = (groups == groups[row]) & (folds != folds[row]) & ~result.censored
        x, count = predictor[train], train.sum()
        line = stats.linregress(x, np.log(result.truth[train]))
        sd = (
            line.stderr * np.sqrt(np.square(x - x.mean()).sum() * (1 + 1 / count) + (predictor[row] - x.mean()) ** 2)
            if count > 2
            else np.inf
        )
        with np.errstate(over="ignore"):
            samples[row] = np.exp(
                line.intercept + line.slope * predictor[row] + sd * stats.t(max(count - 2, 1)).ppf(LEVELS)
            )
    return replace(result, rul=np.where(samples > result.horizon, np.inf, samples))


def scores(methods, groups=None):
    rows, baseline = [], methods["Regression baseline"].summary()["quantile_loss"]
    for name, result in methods.items():
        summary, table = result.summary(), result.table()
        held = f"{summary['coverage_90']:.0%}"
        if groups is not None:
            held += (
                " ("
                + ", ".join(
                    f"{np.mean(table['interval_90'][groups == group] == 'held'):.0%}" for group in np.unique(groups)
                )
                + ")"
            )
        else:
            missed = (table["interval_90"][table["censored"]] == "missed").sum()
            held += f" of {(~table['censored']).sum()}; {missed} of {table['censored'].sum()} censored ones missed"
        loss = summary["quantile_loss"]
        rows.append(
            [name, held, f"{summary['median_relative_error']:.1%}", summary["crps"], loss, f"{loss / baseline:.2f}"]
        )
    return rows


def crack_models(**settings):
    return {
        "`paris_crack`": load_model("paris_crack", **settings),
        "Textbook filter": load_model("paris_crack", textbook=True, **settings),
    }


def at_rows(readings, result, name):
    """The reading of a measurement at each prediction."""
    values = dict(zip(zip(readings.specimen, readings.time, strict=True), readings.values[name], strict=True))
    return np.array([values[key] for key in zip(result.specimen, result.time, strict=True)])


def virkler():
    models = crack_models()
    readings = read(options.virkler, models["`paris_crack`"])
    lengths = readings.values["crack_length"]
    recorded = np.unique(lengths)
    readings = readings.take(
        np.isin(lengths, [recorded[abs(recorded - wanted).argmin()] for wanted in [*range(9, 50), 49.8]])
    )
    methods = {
        name: backtest(model, readings, folds=FOLDS, at=lambda part: np.isin(part.values["crack_length"], LENGTHS))
        for name, model in models.items()
    }
    ours = methods["`paris_crack`"]
    groups = at_rows(readings, ours, "crack_length")
    publish(
        PAGE,
        "virkler",
        HEADER,
        scores(methods | {"Regression baseline": regression(ours, groups, np.log(ours.time))}, groups),
    )
    plots.interval_calibration(ours).savefig(DOCS / "images" / "virkler_calibration.png", dpi=80)


def at_fixed_times(marker, models, readings, measurement, times):
    methods = {
        name: backtest(model, readings, folds=FOLDS, at=lambda part: np.isin(part.time, times))
        for name, model in models.items()
    }
    first = next(iter(methods.values()))
    baseline = regression(first, first.time, np.log(at_rows(readings, first, measurement)))
    publish(PAGE, marker, HEADER, scores(methods | {"Regression baseline": baseline}))


def alloy_a():
    models = crack_models(threshold=40.64)
    at_fixed_times(
        "alloy_a", models, read("alloy_a", models["`paris_crack`"]), "crack_length", [20_000, 40_000, 60_000, 80_000]
    )


def lasers():
    models = {"`wiener`": load_model("wiener", drift_sd=0.01), "`gamma_process`": load_model("gamma_process")}
    readings = read(options.lasers, models["`wiener`"], columns={"damage": "current_increase_pct"})
    methods = {
        name: backtest(model, readings, folds=FOLDS, at=lambda part: np.isin(part.time, [1000, 1500, 2000, 2500, 3000]))
        for name, model in models.items()
    }
    # Three lasers fail, too few to regress on; the baseline is the straight line through the origin.
    first = methods["`wiener`"]
    line = first.time * (10 / at_rows(readings, first, "damage") - 1)
    methods["Regression baseline"] = replace(first, rul=np.tile(line[:, None], len(LEVELS)))
    publish(PAGE, "lasers", HEADER, scores(methods))


def lap_joints():
    model = load_model("initiating_crack", threshold=4.9, width=50, stress_range=95.44)
    readings = read(options.lap_joints, model)
    result = backtest(model, readings)
    table, seen = result.table(), ~np.isnan(at_rows(readings, result, "crack_length"))
    print(table.to_string(), *result.warnings, sep="\n")
    table, seen = table[~result.censored], seen[~result.censored]
    rows = [
        [
            name,
            f"{(own['interval_90'] == 'held').sum()} of {len(own)}",
            f"{(1 - own['relative_accuracy']).median():.0%}",
            f"{((own['q95'] - own['q05']) / own['truth']).median():.1f}",
            own["crps"].mean(),
        ]
        for name, own in {"Before a crack is seen": table[~seen], "After": table[seen], "All": table}.items()
    ]
    publish(PAGE, "lap_joints", ["Predictions", *HEADER[1:3], "Its width over the true RUL", "CRPS"], rows)


def slow_start():
    model = load_model("initiating_crack", **COMPACT)
    run = predict(model, track(model, read(options.slow_start, model))).summary()
    onset, lives = run["parameters"]["onset"], [run["rul"][level] for level in ("q50", "q05", "q95")]
    row = [
        f"{onset['mean']:,.0f} ± {onset['sd']:,.0f}",
        "{:,.0f} ({:,.0f} to {:,.0f})".format(*lives),
        run["log_evidence"],
    ]
    publish(
        PAGE, "slow_start", ["Onset", "RUL: median (90%)", "Log evidence", "Warnings"], [[*row, len(run["warnings"])]]
    )


def l1s19():
    models = [load_model(name) for name in CLASSES]
    readings = read("l1s19", models[0])
    results = [
        backtest(chosen, readings, end_of_life=1e5, at=lambda part: part.time >= 1e4)
        for chosen in (models[0], models[1:])
    ]
    tables = [result.table() for result in results]

    def cell(row):
        figures = [f"{row[level]:,.0f}" if np.isfinite(row[level]) else "beyond" for level in ("q50", "q05", "q95")]
        return "{} ({} to {})".format(*figures) + " **missed**" * (row["interval_90"] != "held")

    rows = [
        [one["time"], one["truth"], cell(one), cell(other)]
        for (_, one), (_, other) in zip(*(table.iterrows() for table in tables), strict=True)
    ]
    rows.append(
        ["90% interval holds", "", *(f"{(table['interval_90'] == 'held').sum()} of {len(table)}" for table in tables)]
    )
    rows.append(
        [
            "Median in the 20% cone",
            "",
            *(f"{(table['relative_accuracy'] >= 0.8).sum()} of {len(table)}" for table in tables),
        ]
    )
    rows.append(["CRPS", "", *(table["crps"].mean() for table in tables)])
    publish(PAGE, "l1s19", ["Cycles", "True RUL", "Published class: median (90%)", "Our three, averaged"], rows)
    plots.rul_through_time(results[1]).savefig(DOCS / "images" / "l1s19_backtest.png", dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--virkler", help="columns specimen, cycles, crack_length_mm")
    parser.add_argument("--lasers", help="columns unit, hours, current_increase_pct")
    parser.add_argument("--lap-joints", help="columns specimen, cycles, crack_length_mm")
    parser.add_argument("--slow-start", help="columns cycles, crack_length_mm")
    options = parser.parse_args()
    available = [l1s19, alloy_a]
    available += [study for study in (lasers, virkler, lap_joints, slow_start) if getattr(options, study.__name__)]
    run_chosen(*available, names=options.studies)
