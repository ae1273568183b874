"""One specimen's prediction, as a task that any worker can run."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compile import compiled
from ..errors import InputError
from ..filtering import Filter, track
from ..filtering.origin import Calibrated
from ..loads import Load
from ..model import DamageModel
from ..prognosis import predict
from ..readings import Readings
from ..results import plain
from ..sampling import specimen_seed
from ..version import __version__


@dataclass(frozen=True)
class Job:
    """What all specimens of a run share; ``prediction`` holds keyword arguments of :func:`predict`."""

    model: DamageModel
    prior: Calibrated
    settings: Filter
    load: Load
    seed: int
    prediction: dict[str, Any]

    def digest(self, name: str, readings: Readings) -> str:
        """Identify a specimen's result, so that a stored one is used only for the very same question."""
        mixture = self.prior.origin.mixture
        parts = (
            (
                __version__,
                compiled(self.model).identity,
                self.model.name,
                self.model.horizon,
                self.settings,
                self.seed,
            ),
            (
                plain(compiled(self.model).layout.default_inputs),
                compiled(self.model).layout.loads,
                self.load,
                self.prediction,
            ),
            (mixture and np.round(mixture.means, 12).tobytes(), self.prior.warnings, name, readings.warnings),
            (readings.time.tobytes(), {key: column.tobytes() for key, column in readings.values.items()}),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def run_job(job: Job, name: str, readings: Readings) -> dict[str, Any]:
    """Predict one specimen on one thread. Whatever goes wrong becomes its ``error``."""
    try:
        if not len(readings):
            raise InputError("It has no readings.")
        seed = specimen_seed(job.seed, name)
        state = track(job.model, readings, prior=job.prior, filter=job.settings, load=job.load, seed=seed, threads=1)
        return {"specimen": name} | predict(job.model, state, threads=1, **job.prediction).summary()
    except InputError as error:
        return {"specimen": name, "error": str(error)}
    except Exception as error:  # one specimen must not sink the rest
        return {"specimen": name, "error": f"Unexpected {type(error).__name__}: {error}"}
