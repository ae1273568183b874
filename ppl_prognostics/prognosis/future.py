"""The time ahead, cut into segments within which the load is constant."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..compile import Kernels
from ..errors import InputError
from ..loads import Blocks, Load, RandomLoad, Spectrum, by_name, check_changes


@dataclass(frozen=True)
class Paths:
    """Where paths begin, and their randomness.

    ``load_normals(slot)`` gives every path's standard normal for one draw of a random load. ``brownian``,
    shape (segments, states, paths), fixes the total process noise of each segment.
    """

    parameters: NDArray
    states: NDArray
    keys: NDArray
    load_normals: Callable[[int], NDArray]
    brownian: NDArray | None = None


@dataclass(frozen=True)
class Fates:
    """Each path's remaining life (infinite past the horizon), the condition that ended it, and its peak margins."""

    lives: NDArray
    conditions: NDArray
    peaks: NDArray
    steps: float


class Future:
    """Runs paths from ``now`` over a horizon, under a load.

    ``marks`` are times ahead at which segments must end. If ``graded``, segments are also short near the
    start, so that paths steered segment by segment can fail early.
    """

    def __init__(
        self,
        kernels: Kernels,
        now: float,
        horizon: float,
        inputs: NDArray,
        load: Load,
        step: float | None,
        marks: NDArray | None = None,
        graded: bool = False,
    ) -> None:
        self.kernels, self.now, self.horizon, self.step, self._inputs = kernels, now, horizon, step, inputs
        layout = kernels.layout
        loads = by_name(load, layout.inputs + list(layout.loads))
        spectra = {name: level for name, level in loads.items() if isinstance(level, Spectrum)}
        if len(spectra) > 1:
            raise InputError(f"Only one load can be a spectrum; got {' and '.join(spectra)}.")
        # A jump has no bridge to place a crossing within a step, and a spectrum must be finely interleaved.
        fine = bool(spectra) or any(layout.gamma)
        ends = horizon * np.append(np.geomspace(1e-5, 1, 400 if fine else 18 if graded else 1), np.linspace(0, 1, 13))
        ends = np.minimum(np.round(ends / step) * step, horizon) if step else ends
        ends = np.unique([*ends, horizon, *(() if marks is None else marks)])
        for name, spectrum in spectra.items():
            loads |= _interleaved(spectrum, ends, name, "stress_ratio" in layout.inputs and "stress_ratio" not in loads)
        changes = [level._changes(horizon) for level in loads.values() if not isinstance(level, Spectrum)]
        self.edges = np.unique(np.concatenate([ends, *changes]))
        check_changes(len(self.edges))
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        self._levels = {name: level._levels(middles) for name, level in loads.items() if isinstance(level, Blocks)}
        for name, levels in self._levels.items():
            layout.check_input(name, levels)
        self._random: dict[str, tuple[RandomLoad, NDArray]] = {}
        self.slots = 0
        for name, level in loads.items():
            if isinstance(level, RandomLoad):
                layout.check_input(name, level._levels(np.zeros(1)))
                self._random[name] = level, self.slots + np.searchsorted(level._changes(horizon), middles)
                self.slots = int(self._random[name][1][-1]) + 1

    def _drivers(self, paths: Paths) -> Iterator[dict[str, NDArray]]:
        """Yield each segment's loads, for every path."""
        drawn: dict[str, NDArray] = {}
        for segment in range(len(self.edges) - 1):
            for name, (level, slots) in self._random.items():
                if segment == 0 or slots[segment] != slots[segment - 1]:
                    limits = self.kernels.layout.input_limits.get(name, (-np.inf, np.inf))
                    drawn[name] = np.clip(level._levels(paths.load_normals(int(slots[segment]))), *limits)
            yield drawn | {
                name: np.broadcast_to(levels[segment], paths.keys.shape) for name, levels in self._levels.items()
            }

    def _loaded(self, parameters: NDArray, drivers: dict[str, NDArray], members: NDArray) -> tuple[NDArray, NDArray]:
        layout = self.kernels.layout
        inputs = np.repeat(self._inputs[:, None], len(members), axis=1)
        for name, levels in drivers.items():
            if name in layout.inputs:
                inputs[layout.inputs.index(name)] = levels[members]
            else:
                parameters[layout.parameters[name].rows] = levels[members]
        return parameters, inputs

    def _interval(self, segment: int) -> tuple[float, float]:
        return self.now + self.edges[segment], self.edges[segment + 1] - self.edges[segment]

    def fates(self, paths: Paths, progress: Callable[[float], object] | None = None) -> Fates:
        """Find when each path first fails. Failed paths drop out of the work."""
        count = len(paths.keys)
        lives, conditions = np.full(count, np.inf), np.zeros(count, dtype=int)
        peaks, steps = np.full((len(self.kernels.layout.conditions), count), -np.inf), 0.0
        members, parameters, states, trial = (
            np.arange(count),
            paths.parameters.copy(),
            paths.states,
            np.full(count, np.inf),
        )
        for segment, drivers in enumerate(self._drivers(paths)):
            parameters, inputs = self._loaded(parameters, drivers, members)
            normals = None if paths.brownian is None else paths.brownian[segment].take(members, axis=1)
            keys = paths.keys[members] + segment
            passage = self.kernels.passage(
                parameters, states, inputs, self._interval(segment), keys, trial, self.step, normals
            )
            states, trial, steps = passage.states, passage.trial, steps + passage.steps.sum()
            if paths.brownian is not None:
                peaks[:, members] = np.fmax(peaks[:, members], passage.peaks)
            failed = passage.time < np.inf
            if failed.any():
                lives[members[failed]] = np.clip(passage.time[failed] - self.now, 0, self.horizon)
                conditions[members[failed]] = passage.condition[failed]
                members, parameters, states, trial = (
                    part.compress(~failed, axis=-1) for part in (members, parameters, states, trial)
                )
            if progress:
                progress(max(segment / len(self.edges), 1 - len(members) / count))
            if not len(members):
                break
        return Fates(lives, conditions, peaks, steps)

    def course(self, paths: Paths, marks: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray, float]]:
        """Yield parameters, states, inputs and time at each mark, as if nothing failed. A runaway is NaN."""
        members, parameters, states = np.arange(len(paths.keys)), paths.parameters.copy(), paths.states
        trial = np.full(len(members), np.inf)
        for segment, drivers in enumerate(self._drivers(paths)):
            parameters, inputs = self._loaded(parameters, drivers, members)
            if segment == 0 and marks[0] == 0:
                yield parameters.copy(), states, inputs, self.now
            interval, keys = self._interval(segment), paths.keys + segment
            normals = None if paths.brownian is None else paths.brownian[segment]
            passage = self.kernels.passage(
                parameters, states, inputs, interval, keys, trial, self.step, normals, carry_on=True
            )
            states, trial = passage.states, passage.trial
            if self.edges[segment + 1] in marks:
                yield parameters.copy(), states, inputs, sum(interval)


def _interleaved(spectrum: Spectrum, ends: NDArray, name: str, with_ratios: bool) -> dict[str, Blocks]:
    """Share each segment among the levels, in alternating order so that neither end is favoured."""
    shares = np.array(spectrum.counts) / sum(spectrum.counts)
    forward = np.arange(len(shares))
    order = np.array([forward[:: -1 if segment % 2 else 1] for segment in range(len(ends) - 1)])
    spans = (np.diff(ends)[:, None] * shares[order]).ravel()
    columns = {name: spectrum.ranges} | ({"stress_ratio": spectrum.ratios} if with_ratios and spectrum.ratios else {})
    return {key: Blocks(zip(spans, np.take(levels, order.ravel()), strict=True)) for key, levels in columns.items()}
