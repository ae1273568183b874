"""Simulated twins of Robinson, Marzat and Raïssi's two cases: python -m benchmarks.bridged_crack [STUDY ...]."""

import functools

import numpy as np

from ppl_prognostics import Blocks, Filter, InputError, LoadChange, load_model, predict, simulate, track
from ppl_prognostics.backtesting import metrics

from .tables import publish, run_chosen

PAGE, SPECIMENS, INTERVAL = "loads.md", 100, 1172.0
SCATTER = 1e-3 / np.sqrt(INTERVAL)  # the paper's 0.001 mm a reading
UNKNOWN_LOAD = {"notch": 0.7, "load_low": 300, "load_high": 400, "scatter": 1e-5}
CHANGE = 1000  # readings before the step, by when the crack has all but stopped


def for_each(action):
    return list(map(action, range(SPECIMENS)))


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
    """One specimen whose two load ranges are 350 MPa, times a factor from each change on."""
    spans = np.diff([0, *changes, changes[-1] + 1]) * INTERVAL
    stress = 350 * np.array([1, *factors])
    load = dict.fromkeys(("stress_range", "closure_pressure"), Blocks(zip(spans, stress, strict=True)))
    times = np.append(np.arange(1, changes[-1] + 200) * INTERVAL, 1e9)
    return simulate(model, times, load=load, seed=number)


def follow(model, factors, changes, detect, number):
    """Return the alarms' readings and, 100 readings after the last change was caught, RUL quantiles over the truth."""
    result, last = twin(model, number, factors, changes), changes[-1]
    settings = Filter(particles=500, load_change=LoadChange() if detect else None)
    try:
        state = track(model, result.readings.take(slice(last + 50)), filter=settings, seed=number, threads=1)
        caught = next((round(time / INTERVAL) for time in state.load_changes if time > last * INTERVAL), last)
        state = state.extend(result.readings.take(slice(last + 50, caught + 100)), threads=1)
    except InputError:  # a refusal counts against every score
        return np.array([]), np.full(3, np.inf)
    quantiles = predict(model, state, horizon=1e9, samples=1000, threads=1).quantile([0.05, 0.5, 0.95])
    return np.round(np.array(state.load_changes) / INTERVAL), quantiles / min(result.end_of_life[0] - state.time, 1e9)


def case_two():
    rows = []
    coarse, fine = (
        load_model("bridged_crack", **UNKNOWN_LOAD, threshold=1.2, k_threshold=7, noise=noise)
        for noise in (0.005, 0.002)
    )
    growing = load_model("bridged_crack", **UNKNOWN_LOAD, threshold=3.0)
    cases = [
        ("Arrest, steady load", coarse, [1.0], [CHANGE], True),
        ("Arrest, up 30%", coarse, [1.3], [CHANGE], True),
        ("The same, no detector", coarse, [1.3], [CHANGE], False),
        ("The same, detector, readings to 0.002 mm", fine, [1.3], [CHANGE], True),
        ("Arrest, up 50%", coarse, [1.5], [CHANGE], True),
        ("Growing, up 30%", growing, [1.3], [60], True),
        ("Growing, down 30%", growing, [0.7], [60], True),
        ("Growing, up 30%, then back", growing, [1.3, 1.0], [60, 120], True),
    ]
    for name, model, factors, changes, detect in cases:
        alarms, ratios = zip(*for_each(functools.partial(follow, model, factors, changes, detect)), strict=True)
        real = [] if factors == [1.0] else changes
        delays = np.array([[min(own[own > change] - change, default=np.inf) for change in real] for own in alarms])
        false = np.mean([len(own) > np.isfinite(caught).sum() for own, caught in zip(alarms, delays, strict=True)])
        low, median, high = np.transpose(ratios)
        detection = [f"{np.mean((delays <= 11).all(axis=1)):.0%}", np.median(delays)] if real and detect else ["", ""]
        shares = np.median(abs(median - 1)), np.mean(abs(median - 1) <= 0.2), np.mean((low <= 1) & (high >= 1))
        rows.append([name, *detection, f"{false:.0%}" * detect, *(f"{share:,.0%}" * bool(real) for share in shares)])
    header = ["Case", "Caught within 11 readings", "Median delay", "Any other alarm"]
    publish(PAGE, "case_two", [*header, "Median RUL error", "RUL within 20%", "90% interval holds"], rows)


if __name__ == "__main__":
    run_chosen(case_one, case_two)
