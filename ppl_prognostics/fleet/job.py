"""One specimen's prediction, as a task that any worker can run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..digests import digest, toolchain
from ..errors import InputError
from ..filtering import Calibrated, Filter, track
from ..loads import Load
from ..model import DamageModel
from ..prognosis import Question, predict
from ..readings import Readings
from ..statespace import state_space
from ..streams import specimen_seed


@dataclass(frozen=True)
class Job:
    """What all specimens of a run share."""

    model: DamageModel
    prior: Calibrated
    settings: Filter
    load: Load
    seed: int
    question: Question
    intact: bool = False

    def digest(self, name: str, readings: Readings) -> str:
        """Identify a specimen's result, so that a stored one is used only for the very same question."""
        said = (readings.failed, readings.below, readings.above, self.intact)
        return digest(self._shared, name, readings.time, readings.values, readings.warnings, *said)

    @cached_property
    def _shared(self) -> str:
        model = (state_space(self.model).identity.parts, self.model.name, self.model.horizon)
        return digest(toolchain(), model, self.prior, self.settings, self.load, self.seed, self.question)


def run_job(job: Job, name: str, readings: Readings) -> dict[str, Any]:
    """Predict one specimen on one thread. Whatever goes wrong becomes its ``error``."""
    try:
        if not len(readings):
            raise InputError("It has no readings.")
        seed = specimen_seed(job.seed, name)
        readings = readings.intact() if job.intact else readings
        state = track(job.model, readings, prior=job.prior, filter=job.settings, load=job.load, seed=seed, threads=1)
        return {"specimen": name} | predict(job.model, state, threads=1, **vars(job.question)).summary()
    except InputError as error:
        return {"specimen": name, "error": str(error)}
    except Exception as error:  # one specimen must not sink the rest
        return {"specimen": name, "error": f"Unexpected {type(error).__name__}: {error}"}
