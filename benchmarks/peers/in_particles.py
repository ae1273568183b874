"""SMC² in `particles`: waste-free, as is its default, with the locally optimal proposal in a guided filter."""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions, smc_samplers, state_space_models

from .crack import PRIORS, added_variance, grown

RAN_AWAY = 1e3


class Crack(state_space_models.StateSpaceModel):
    def forecast(self, before):
        with np.errstate(all="ignore"):
            mean, slope = np.nan_to_num(grown(before, np.exp(self.log_rate), self.exponent), nan=RAN_AWAY)
        return np.minimum(mean, RAN_AWAY), added_variance(np.exp(self.scatter), np.minimum(slope, RAN_AWAY))

    def guided(self, before, reading):
        mean, variance = self.forecast(before)
        gain = variance / (variance + np.exp(2 * self.noise))
        return distributions.Normal(mean + gain * (reading - mean), np.sqrt(gain) * np.exp(self.noise))

    def PX0(self):
        return self.PX(0, np.float64(1))

    def PX(self, t, xp):
        mean, variance = self.forecast(xp)
        return distributions.Normal(mean, np.sqrt(variance))

    def PY(self, t, xp, x):
        return distributions.Normal(x, np.exp(self.noise))

    def proposal0(self, data):
        return self.guided(np.float64(1), data[0])

    def proposal(self, t, xp, data):
        return self.guided(xp, data[t])


def run(readings, seed):
    np.random.seed(seed)  # noqa: NPY002
    prior = distributions.StructDist({name: distributions.Normal(*law) for name, law in PRIORS.items()})
    model = smc_samplers.SMC2(Crack, prior, readings, fk_cls=state_space_models.GuidedPF, init_Nx=50)
    sampler, start = particles.SMC(fk=model, N=100), time.perf_counter()
    sampler.run()
    return sampler.logLt, time.perf_counter() - start


if __name__ == "__main__":
    case = json.load(sys.stdin)
    run(case["readings"][:2], 0)  # it compiles its resampling
    print(json.dumps([run(case["readings"], seed) for seed in range(case["runs"])]))
