"""Simulated twins of Robinson, Marzat and Raïssi's two cases: python -m benchmarks.bridged_crack [STUDY ...]."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ppl_prognostics import Blocks, Filter, InputError, LoadChange, load_model, predict, simulate, track
from ppl_prognostics.backtesting import metrics

from .tables import publish, run_chosen

PAGE, SPECIMENS, INTERVAL = "loads.md", 100, 1172.0
SCATTER = 1e-3 / np.sqrt(INTERVAL)  # the paper's 0.001 mm a reading
CASE_TWO = {
    "notch": 0.7,
    "threshold": 2.0,
    "k_threshold": 7.0,
    "load_low": 300,
    "load_high": 400,
    "noise": 0.005,
    "scatter": 1e-5,
}
CHANGE = 1000  # readings before the step, by when the crack has all but stopped


def for_each(action):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(action, range(SPECIMENS)))


def case_one():
    model, moments, rows = load_model("bridged_crack", noise=0.001, scatter=SCATTER), (1.198e5, 2.370e5, 3.542e5), []
    twins = simulate(model.fix(log_c=-23.65, m=2.4), np.arange(1, 400) * INTERVAL, SPECIMENS)
    specimens = list(twins.readings.split().values())
    for name in ("particle", "ekf", "ukf"):

        def predictions(number, name=name):
            state, found, readings = (
                track(model, filter=Filter(name=name, particles=500), seed=number),
                [],
                specimens[number],
            )
            for moment in moments:
                state = state.extend(readings.take((readings.time > state.time) & (readings.time <= moment)), threads=1)
                found.append(
                    (
                        predict(model, state, horizon=2e6, samples=2000, threads=1).rul,
                        twins.end_of_life[number] - state.time,
                    )
                )
            return found

        for moment, pairs in zip(moments, zip(*for_each(predictions), strict=True), strict=True):
            rul, truth = map(np.array, zip(*pairs, strict=True))
            error, held = (
                np.median(1 - metrics.relative_accuracy(rul, truth)),
                np.mean(metrics.coverage(rul, truth, horizon=2e6) == "held"),
            )
            scores = (
                metrics.accuracy(rul, truth, scale=1e4),
                metrics.precision(rul, scale=1e4),
                metrics.timeliness(rul, truth, early_scale=1.3e4, late_scale=1e4),
            )
            rows.append([moment, f"`{name}`", f"{error:.1%}", f"{held:.0%}", *(f"{score:.2f}" for score in scores)])
    publish(
        PAGE,
        "case_one",
        ["Cycles", "Filter", "Median RUL error", "90% interval holds", "Accuracy", "Precision", "Timeliness"],
        sorted(rows, key=lambda row: row[0]),
    )


def twin(model, number, factors, changes):
    """One specimen whose two load ranges are equal, drawn from 300 to 400 MPa, and multiplied at each change."""
    spans = np.diff([0, *changes, changes[-1] + 1]) * INTERVAL
    stress = np.random.default_rng(number).uniform(300, 400) * np.array([1, *factors])
    load = dict.fromkeys(("stress_range", "closure_pressure"), Blocks(zip(spans, stress, strict=True)))
    times = np.append(np.arange(1, changes[-1] + 200) * INTERVAL, 1e9)
    return simulate(model, times, load=load, seed=number)


def follow(model, number, factors, changes, detect):
    """Return the alarms' readings, and the relative error of the median RUL 100 readings after the last change was caught."""
    result, last = twin(model, number, factors, changes), changes[-1]
    settings = Filter(particles=500, load_change=LoadChange() if detect else None)
    try:
        state = track(model, result.readings.take(slice(last + 50)), filter=settings, seed=number, threads=1)
        caught = next((round(time / INTERVAL) for time in state.load_changes if time > last * INTERVAL), last)
        state = state.extend(result.readings.take(slice(last + 50, caught + 100)), threads=1)
    except InputError:
        return np.array([]), np.inf
    median, truth = (
        predict(model, state, horizon=1e9, samples=1000, threads=1).quantile(0.5),
        result.end_of_life[0] - state.time,
    )
    return np.round(np.array(state.load_changes) / INTERVAL), 0.0 if median == truth else abs(
        median / truth - 1
    ) if np.isfinite(truth) else np.inf


def case_two():
    model, rows = load_model("bridged_crack", **CASE_TWO), []
    cases = [
        ("Steady", [1.0], [CHANGE], True),
        ("Arrest, then up 30%", [1.3], [CHANGE], True),
        ("The same, no detector", [1.3], [CHANGE], False),
        ("Arrest, then up 50%", [1.5], [CHANGE], True),
        ("Down 30% while growing", [0.7], [30], True),
        ("Up 30%, then 30% more", [1.3, 1.69], [CHANGE, CHANGE + 60], True),
    ]
    for name, factors, changes, detect in cases:
        runs = for_each(lambda number, case=(factors, changes, detect): follow(model, number, *case))
        real = [] if name == "Steady" else changes
        delays = np.array(
            [[min(alarms[alarms > change] - change, default=np.inf) for change in real] for alarms, _ in runs]
        )
        false = np.mean([len(alarms) > np.isfinite(own).sum() for (alarms, _), own in zip(runs, delays, strict=True)])
        errors = np.array([error for _, error in runs])
        caught = (
            [f"{np.mean((delays <= 11).all(axis=1)):.0%}", f"{np.median(delays):.0f}"] if real and detect else ["", ""]
        )
        typical = np.quantile(errors, 0.5, method="lower")
        rows.append(
            [
                name,
                *caught,
                f"{false:.0%}" if detect else "",
                f"{np.mean(errors <= 0.2):.0%}",
                f"{typical:.0%}" if np.isfinite(typical) else "unbounded",
            ]
        )
        print(rows[-1], flush=True)
    publish(
        PAGE,
        "case_two",
        ["Load", "Caught within 11 readings", "Median delay", "Any other alarm", "RUL within 20%", "Median RUL error"],
        rows,
    )


if __name__ == "__main__":
    run_chosen(case_one, case_two)
