"""The published class in ProgPy. It runs in ProgPy's own environment, and prints times and answers as JSON."""

import json
import sys
import time

import numpy as np
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import ParticleFilter
from progpy.uncertain_data import UnweightedSamples

STEP = 100.0
rng = np.random.default_rng(0)


class Coupon(PrognosticsModel):
    """Parameter-only terms are carried as states, worked out once, so that ProgPy does not pay for them."""

    is_vectorized = True
    inputs, outputs, events = (), ("crack_density", "stiffness"), ("saturated",)
    states = ("density", "alpha", "scatter", "reach", "loss", "energy")

    def next_state(self, x, u, dt):
        half = np.tanh(0.5 * x["reach"] / np.maximum(x["density"], 1e-6))
        rate = 1e-4 * (x["energy"] * 2 * half * half * half / (1 + half * half)) ** x["alpha"]
        # ProgPy's own noise scales with dt, not its root.
        x["density"] = x["density"] + rate * dt + x["scatter"] * np.sqrt(dt) * rng.standard_normal(np.shape(rate))
        return x

    def output(self, x):
        density = np.maximum(x["density"], 1e-6)
        return self.OutputContainer(
            {"crack_density": x["density"], "stiffness": 1 / (1 + x["loss"] * density * np.tanh(x["reach"] / density))}
        )

    def threshold_met(self, x):
        return {"saturated": x["density"] >= 424}

    def event_state(self, x):
        return {"saturated": 1 - x["density"] / 424}


def samples(columns):
    return UnweightedSamples([dict(zip(Coupon.states, row, strict=True)) for row in np.transpose(columns)])


def main(case):
    Coupon.inputs, Coupon.outputs, Coupon.events, Coupon.states = (
        [],
        *map(list, (Coupon.outputs, Coupon.events, Coupon.states)),
    )
    model, seconds = Coupon(process_noise=0), []
    for _ in range(3):
        estimator = ParticleFilter(
            model, samples(case["prior"]), t0=0, measurement_noise={"crack_density": 50.0, "stiffness": 0.0102}
        )
        start = time.perf_counter()
        for moment, density, stiffness in case["readings"]:
            estimator.estimate(moment, {}, {"crack_density": density, "stiffness": stiffness}, dt=STEP)
        seconds.append(time.perf_counter() - start)
    start = time.perf_counter()
    options = {"dt": STEP, "horizon": case["horizon"], "save_freq": 1e9}
    prediction = MonteCarlo(model).predict(
        samples(case["posterior"]), lambda t, x=None: model.InputContainer({}), **options
    )
    predicting = time.perf_counter() - start
    lives = [
        case["horizon"] if one is None or one["saturated"] is None else one["saturated"]
        for one in prediction.time_of_event
    ]
    density = float(np.mean(estimator.particles["density"]))
    print(json.dumps({"filtering": min(seconds), "density": density, "predicting": predicting, "lives": lives}))


if __name__ == "__main__":
    main(json.load(sys.stdin))
