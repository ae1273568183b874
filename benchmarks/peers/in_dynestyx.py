"""NumPyro's NUTS over an extended Kalman filter in `dynestyx`, with a plate of specimens and chains in parallel.

It must be started with JAX_ENABLE_X64=1 and JAX_NUM_CPU_DEVICES=4.
"""

import json
import sys
import time

import dynestyx
import jax
import jax.numpy as jnp
import numpyro
from dynestyx.inference.configs.filter import EKFConfig
from numpyro import distributions

from .crack import PRIORS, SPREAD, added_variance, grown


class Growth(dynestyx.DiscreteTimeStateEvolution):
    """Each specimen's rate is a field, so that the plate can slice it."""

    rate: jax.Array
    exponent: jax.Array
    scatter: jax.Array

    def __call__(self, x, u, t_now, t_next):
        mean, slope = grown(x, self.rate[..., None], self.exponent)
        return distributions.MultivariateNormal(mean, added_variance(self.scatter, slope)[..., None])


def model(readings):
    # Centred, as the readings fix each specimen's rate.
    centre = numpyro.sample("log_rate_centre", distributions.Normal(*PRIORS["log_rate"]))
    spread = numpyro.sample("log_rate_spread", distributions.HalfNormal(SPREAD))
    exponent = numpyro.sample("exponent", distributions.Normal(*PRIORS["exponent"]))
    scatter, noise = (numpyro.sample(name, distributions.LogNormal(*PRIORS[name])) for name in ("scatter", "noise"))
    with (
        dynestyx.Filter(filter_config=EKFConfig(include_predicted_observations=False)),
        dynestyx.plate("specimens", len(readings)),
    ):
        rate = jnp.exp(numpyro.sample("log_rate", distributions.Normal(centre, spread)))
        growth = Growth(rate, exponent, scatter)
        sensor = dynestyx.LinearGaussianObservation(jnp.eye(1), noise**2 * jnp.eye(1))
        dynamics = dynestyx.DynamicalModel(growth(jnp.ones(1), None, 0, 1), growth, sensor)
        dynestyx.sample(
            "length", dynamics, obs_times=jnp.arange(float(readings.shape[1])), obs_values=readings[..., None]
        )


def main(readings):
    start, names = (
        time.perf_counter(),
        ("log_rate_centre", "log_rate_spread", "log_rate", "exponent", "scatter", "noise"),
    )
    # From NumPyro's default start, most cracks run away.
    kernel = numpyro.infer.NUTS(model, init_strategy=numpyro.infer.init_to_median)
    sampler = numpyro.infer.MCMC(kernel, num_warmup=400, num_samples=1000, num_chains=4, progress_bar=False)
    sampler.run(jax.random.key(0), readings)
    draws = {name: sampler.get_samples(group_by_chain=True)[name].tolist() for name in names}
    print(json.dumps({"seconds": time.perf_counter() - start, "draws": draws}))


if __name__ == "__main__":
    main(jnp.array(json.load(sys.stdin)["readings"]))
