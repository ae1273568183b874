"""The default filter: tempered resample-move over parameters, each with a filter of the states inside."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..compile.equations import LOCATION_SCALE
from .cloud import Cloud
from .dynamics import liu_west
from .engine import Absorbed, Engine, Forecast, Memory, pooled_size
from .moves import CrossProposal, accepted, adapted
from .origin import Origin
from .states import Method

KEPT_SHARE = 0.5  # of the particles: the effective size below which they are resampled and moved
MOST_STAGES = 300
MOST_MOVES = 10
REMEMBERED = 0.2  # moves go on until this much of the correlation with the resampled particles is left
FIRST_COMPONENTS, MOST_COMPONENTS = 16, 256
MOST_NOISE = 1.0  # variance of an estimated log likelihood at which Metropolis moves begin to stick
MOST_PATH_LINES = 1500  # components times lines, past which drawing paths costs too much
MOST_PATHS = 2**22  # particles times components, which bounds the memory
SHARP = 10.0  # predicted over sensor variance, past which few wholly drawn paths come near a reading
MIXED_SHARE = 0.8


def replay_allowance(lines: int) -> float:
    """Return how many lines Metropolis moves may go through again, which keeps the cost near linear."""
    return 30_000 + 30 * lines


class ParticleEngine(Engine):
    """Targets the exact joint posterior of states and static parameters."""

    def first_method(self, origin: Origin) -> Method:
        layout = self.kernels.layout
        if not (any(layout.noisy) or layout.uncertain_start or origin.restart):
            return Method(share=1.0)
        return Method() if self._can_marginalise() else Method(1.0, self._affordable(FIRST_COMPONENTS))

    def _can_marginalise(self) -> bool:
        layout = self.kernels.layout
        return self.settings.skewness > 0 and not any(layout.gamma) and set(layout.families) <= set(LOCATION_SCALE)

    def _affordable(self, components: int) -> int:
        return min(components, MOST_COMPONENTS, MOST_PATHS // self.settings.particles)

    def better_method(self, memory: Memory, line: int) -> Method | None:
        method, cloud, lines = memory.method, memory.cloud, line + 1 - memory.origin.line
        if memory.approximate_from >= 0 or memory.jittered_from >= 0:
            return None
        if method.share == 0:
            # The skewness is about six times the departure. A sharp reading pins the state whatever its
            # forecast's shape, so twice as much can be borne.
            sharp = cloud.weights @ (cloud.sharpness > SHARP) > 0.5
            if cloud.weights @ (6 * cloud.departure > self.settings.skewness * (1 + sharp)) < 0.5:
                return None
            wanted = Method(MIXED_SHARE if sharp else 1.0, self._affordable(FIRST_COMPONENTS))
        elif method.components > 1 and cloud.weights @ cloud.noise > MOST_NOISE:
            wanted = replace(method, components=self._affordable(4 * method.components))
        else:
            wanted = method
        if self._can_marginalise() and wanted.components * lines > MOST_PATH_LINES:
            return Method()
        return None if wanted == method else wanted

    def absorb(self, forecast: Forecast, line: int) -> Absorbed:
        memory, rng = forecast.memory, forecast.rng
        enough = KEPT_SHARE * len(memory.cloud)
        untempered = size = pooled_size(memory.cloud.log_weight + memory.cloud.latest)
        left, stages = 1.0, 1
        while size < enough and memory.jittered_from < 0:
            if stages > MOST_STAGES:
                raise self.refusal(line, "it lies too far from all that the model and the earlier readings allow")
            if memory.replayed > replay_allowance(line):
                memory = replace(memory, jittered_from=line)
                break
            power = _largest_power(memory.cloud, left, enough)
            left, stages = left - power, stages + 1
            memory = self._rejuvenated(self.reweighted(memory, line, power), line, 1 - left, rng)
            size = pooled_size(left * memory.cloud.latest)
        memory = self.reweighted(memory, line, left)
        cloud = replace(memory.cloud, log_likelihood=memory.cloud.log_likelihood + memory.cloud.latest)
        if size < enough:
            cloud = liu_west(self.kernels, memory.origin, cloud.take(cloud.resampling(rng)), rng)
        return Absorbed(replace(memory, cloud=replace(cloud, latest=np.zeros(len(cloud)))), untempered, stages)

    def _rejuvenated(self, memory: Memory, line: int, power: float, rng: np.random.Generator) -> Memory:
        """Resample, then move under the posterior in which the latest reading counts by ``power``."""
        cloud, half = memory.cloud, np.arange(len(memory.cloud)) >= len(memory.cloud) // 2
        proposal = CrossProposal.fit(cloud.free, half, cloud.weights)
        cloud, states = cloud.take(cloud.resampling(rng)), self.states(memory)
        drawn = memory.method.components > 1
        stride, kept, moves = memory.stride, np.ones(len(cloud)), 0

        def target(particles: Cloud) -> NDArray:
            return particles.log_prior + particles.log_likelihood + power * particles.latest

        while kept.mean() > REMEMBERED and moves < MOST_MOVES:
            free, log_ratio = proposal.propose(cloud.free, half, stride, rng)
            candidates = states.replay(free, line + 1, rng).cloud
            taken = accepted(target(candidates), target(cloud), log_ratio, rng)
            cloud, moves = cloud.merge(taken, candidates), moves + 1
            del candidates, free  # before the next ones are made
            kept[taken] *= np.sqrt(1 - stride**2)
            # Where noise in the likelihood causes the refusals, shorter strides would not help.
            stride = adapted(stride, taken.mean(), 0.15 if drawn else 0.25, 0.3 if drawn else 0.03)
        return replace(
            memory,
            cloud=cloud,
            stride=stride,
            replayed=memory.replayed + moves * (line + 1 - memory.origin.line),
        )


def _largest_power(cloud: Cloud, limit: float, enough: float) -> float:
    """Find by bisection the power of the latest likelihood that brings the effective size down to ``enough``."""
    low, high = np.log(limit) - 40, np.log(limit)
    enough = min(enough, 0.9 * pooled_size(cloud.log_weight + np.exp(low) * cloud.latest))
    for _ in range(11):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if pooled_size(cloud.log_weight + np.exp(middle) * cloud.latest) > enough else (low, middle)
        )
    return float(np.exp(low))
