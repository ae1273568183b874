"""What is assumed of the time ahead of a track, and paths into it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..filtering import FilterRun, Track, run_of
from ..filtering.tracking import given_of
from ..loads import Blocks, Level, Load, RandomLoad, Spectrum, by_name, counted_from
from ..model import DamageModel
from ..model.parts import ARRESTED
from ..statespace import SURVEY_PATHS, Future, Paths, Place, Resolution, StateSpace, draw_keys, state_space, survey
from ..streams import stream

_KINDS = {Blocks: "in blocks", RandomLoad: "random", Spectrum: "a spectrum"}
_HORIZON_PATHS, _NEARLY_ALL = 256, 0.97


@dataclass(frozen=True)
class Scenario:
    """A filter's belief, carried forward under a model and a load. ``inputs`` hold where ``loads`` say nothing."""

    space: StateSpace
    run: FilterRun
    inputs: NDArray
    loads: dict[str, Level]
    seed: int

    @classmethod
    def ahead_of(cls, state: Track, model: DamageModel, load: Load, seed: int) -> "Scenario":
        """Let each input follow its load, or else the known schedule, or else stay as it last was.

        An input whose default differs from the tracked model's takes the new default.
        """
        space, run = state_space(model), run_of(state)
        for name in by_name(load, [*space.layout.inputs, *space.layout.loads]).keys() & space.layout.constants:
            raise InputError(f"{name} is a constant of the part, so no future load can change it.")
        defaults = space.layout.default_inputs
        inputs = np.where(defaults != run.problem.space.layout.default_inputs, defaults, run.problem.inputs())
        planned = {name: counted_from(blocks, state.time) for name, blocks in given_of(state).load.items()}
        return cls(space, run, inputs, {**planned, **by_name(load, [*space.layout.inputs, *space.layout.loads])}, seed)

    @property
    def now(self) -> float:
        """The time of the last reading."""
        return self.run.problem.timeline.now

    def paths(self, count: int, purpose: str) -> Paths:
        """Draw paths. Scenarios that share a seed share these, so their differences are the load's."""
        rng = stream(self.seed, purpose)
        parameters, states = self.run.draw(count, rng)
        count = states.shape[1]

        def load_normals(slot: int) -> NDArray:
            return stream(self.seed, f"{purpose} load", slot).standard_normal((count,))

        return Paths(parameters, states, draw_keys(rng, count), load_normals)

    def future(
        self, horizon: float, marks: NDArray | None = None, steered: bool = False, adaptive: bool = False
    ) -> Future:
        """Cut a horizon into segments. Steps are the filter's kind, unless they must be ``adaptive``."""
        resolution, marks = (
            Resolution(None if adaptive else self.run.settings.step),
            np.empty(0) if marks is None else marks,
        )
        future = Future(self.space, self.now, horizon, self.inputs, self.loads, resolution, marks, steered)
        return survey(future, self.paths(SURVEY_PATHS, "survey"))

    def share_arrested(self, paths: Paths, lives: NDArray) -> float:
        """Return the share of paths that the model says can never fail."""
        if ARRESTED not in self.space.layout.derived:
            return 0.0
        marks = self.space.quantities(Place(paths.parameters, paths.states, self.inputs, self.now))[ARRESTED]
        return float(np.mean((marks > 0) & np.isinf(lives)))

    def assumed_load(self) -> dict[str, float | str]:
        """Say what each input is taken to be from now on: a level, or a kind of load."""
        assumed: dict[str, float | str] = dict(zip(self.space.layout.inputs, self.inputs.tolist(), strict=True))
        assumed = {name: level for name, level in assumed.items() if name not in self.space.layout.constants}
        for name, load in self.loads.items():
            steady = isinstance(load, Blocks) and len({level for _, level in load.blocks}) == 1
            assumed[name] = load.blocks[0][1] if isinstance(load, Blocks) and steady else _KINDS[type(load)]
            if isinstance(load, Spectrum) and load.ratios and "stress_ratio" in assumed:
                assumed["stress_ratio"] = _KINDS[Spectrum]
        return assumed

    def default_horizon(self) -> float:
        """Return a round span that nearly every life ends within.

        Where few lives end within a thousand times the age so far, it is ten times that age. But a model whose
        failure is evident describes fracture, so its lives are followed however young the part is.
        """
        age, paths = self.now - self.run.problem.timeline.start, self.paths(_HORIZON_PATHS, "horizon")
        for span in (age or 1.0) * 10.0 ** np.arange(1, 4 if age and not any(self.space.layout.evident) else 10):
            try:
                lives = self.future(span, adaptive=True).fates(paths).lives
            except InputError:  # the load or the rates change too often to look further
                if span <= 10 * (age or 1.0):
                    raise
                break
            if np.isfinite(lives).mean() > _NEARLY_ALL:
                break
        ended = lives[np.isfinite(lives)]
        span = 2 * np.quantile(ended, _NEARLY_ALL) if len(ended) > len(lives) / 2 else 10 * age or span
        span = span or age or 1.0
        digit = 10.0 ** np.floor(np.log10(span))
        return float(np.ceil(span / digit) * digit)
