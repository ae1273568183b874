"""The papers' filter: sampling importance resampling, with artificial parameter dynamics."""

from dataclasses import replace

import numpy as np

from .dynamics import first_walk, liu_west, random_walk, steered_walk
from .engine import Absorbed, Engine, Forecast, pooled_size


class BootstrapEngine(Engine):
    """One path for each particle. It is quick, but its posterior is not the model's own."""

    def absorb(self, forecast: Forecast, line: int) -> Absorbed:
        rng, walk = forecast.rng, forecast.memory.walk
        memory = self.reweighted(forecast.memory, line, 1.0)
        cloud, size = memory.cloud, pooled_size(memory.cloud.log_weight)
        walk = first_walk(cloud) if walk is None else walk
        if size < len(cloud) / 2:
            cloud = cloud.take(cloud.resampling(rng))
        if not np.isnan(self.timeline.readings[line]).all():
            if self.settings.dynamics == "liu-west":
                cloud = liu_west(self.kernels, memory.origin, cloud, rng)
            else:
                members = slice(None) if size < len(cloud) / 2 else cloud.resampling(rng)
                walk = steered_walk(walk, cloud.free[:, members][:, :: -(-len(cloud) // 512)])
                cloud = random_walk(self.kernels, memory.origin, cloud, walk, rng)
        return Absorbed(replace(memory, cloud=cloud, walk=walk), size)
