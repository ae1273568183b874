"""An extended Kalman filter written by hand in a PyMC `scan`, across all specimens at once, and sampled by nutpie."""

import json
import sys
import time

import numpy as np
import pymc as pm
import pytensor

from .crack import PRIORS, SPREAD, added_variance, grown


def step(reading, mean, variance, rate, exponent, scatter, noise):
    mean, slope = grown(mean, rate, exponent)
    variance = slope**2 * variance + added_variance(scatter, slope)
    total, residual = variance + noise**2, reading - mean
    return (
        mean + variance / total * residual,
        variance * noise**2 / total,
        -(residual**2 / total + pm.math.log(total)) / 2,
    )


def main(readings):
    start, count = time.perf_counter(), len(readings)
    with pm.Model():
        # Centred, as the readings fix each specimen's rate.
        centre, spread = pm.Normal("log_rate_centre", *PRIORS["log_rate"]), pm.HalfNormal("log_rate_spread", SPREAD)
        rate = pm.math.exp(pm.Normal("log_rate", centre, spread, shape=count))
        exponent = pm.Normal("exponent", *PRIORS["exponent"])
        scatter, noise = (pm.LogNormal(name, *PRIORS[name]) for name in ("scatter", "noise"))
        *_, terms = pytensor.scan(
            step,
            sequences=[pm.math.constant(readings.T)],
            outputs_info=[np.ones(count), np.zeros(count), None],
            non_sequences=[rate, exponent, scatter, noise],
            strict=True,
            return_updates=False,
        )
        pm.Potential("readings", terms.sum())
        tree = pm.sample(
            chains=4, nuts_sampler="nutpie", random_seed=0, progressbar=False, compute_convergence_checks=False
        )
    draws = {name: values.values.tolist() for name, values in tree["posterior"].items()}
    print(json.dumps({"seconds": time.perf_counter() - start, "draws": draws}))


if __name__ == "__main__":
    main(np.array(json.load(sys.stdin)["readings"]))
