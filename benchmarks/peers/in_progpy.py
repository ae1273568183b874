"""The published class in ProgPy. It runs in ProgPy's own environment, and prints times and answers as JSON."""

import json
import sys
import time

import numpy as np
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import ParticleFilter
from progpy.uncertain_data import UnweightedSamples

from tests.oracles import cracked_stiffness, cracking_rate, laminate_terms

STEP = 100.0
rng = np.random.default_rng(0)


class Coupon(PrognosticsModel):
    """The parameters are states, which is how ProgPy estimates them."""

    is_vectorized = True
    inputs, outputs, events = [], ["crack_density", "stiffness"], ["saturated"]
    states = ["density", "alpha", "scatter", "first", "second", "third"]  # noqa: RUF012

    def terms(self, x):
        """The last three states are E1, E2 and the ply thickness or, hoisted by hand, what follows from them."""
        given = x["first"], x["second"], x["third"]
        return given if self.parameters["hoisted"] else laminate_terms(*given)

    def next_state(self, x, u, dt):
        reach, _, energy = self.terms(x)
        rate = cracking_rate(x["density"], reach, energy, x["alpha"])
        # ProgPy's own noise scales with dt, not its root.
        x["density"] = x["density"] + rate * dt + x["scatter"] * np.sqrt(dt) * rng.standard_normal(np.shape(rate))
        return x

    def output(self, x):
        stiffness = cracked_stiffness(x["density"], *self.terms(x)[:2])
        return self.OutputContainer({"crack_density": x["density"], "stiffness": stiffness})

    def threshold_met(self, x):
        return {"saturated": x["density"] >= 424}

    def event_state(self, x):
        return {"saturated": 1 - x["density"] / 424}


def samples(columns):
    return UnweightedSamples([dict(zip(Coupon.states, row, strict=True)) for row in np.transpose(columns)])


def main(case):
    model, seconds = Coupon(process_noise=0, hoisted=case["hoisted"]), []
    for _ in range(5):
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
