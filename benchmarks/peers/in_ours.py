"""The peers' crack as a damage model. As a script it calibrates, to be timed from empty caches as they are."""

import json
import sys
import time

import numpy as np
import pymc as pm

from ppl_prognostics import DamageModel, Readings, calibrate

from .crack import PRIORS, SPREAD


def build():
    with DamageModel(time_unit="") as model:
        log_rate = model.varies(pm.Normal("log_rate", *PRIORS["log_rate"]), spread=SPREAD)
        exponent = pm.Normal("exponent", *PRIORS["exponent"])
        scatter, noise = (pm.LogNormal(name, *PRIORS[name]) for name in ("scatter", "noise"))
        length = model.state("length", initial=1.0)
        model.grow(length, rate=pm.math.exp(log_rate) * length**exponent, scatter=scatter)
        model.measure("length", pm.Normal.dist(length, noise))
        model.fails_when(length >= 3)
    return model


def as_readings(rows):
    times = np.arange(1, len(rows[0]) + 1)
    return Readings.concatenate(
        Readings(times, {"length": row}, [str(name)] * len(row)) for name, row in enumerate(rows)
    )


if __name__ == "__main__":
    readings, start = as_readings(json.load(sys.stdin)["readings"]), time.perf_counter()
    draws = {name: values.values.tolist() for name, values in calibrate(build(), readings)["posterior"].items()}
    print(json.dumps({"seconds": time.perf_counter() - start, "draws": draws}))
