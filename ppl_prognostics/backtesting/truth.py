"""A specimen's true end of life: as given, as its table of lives has it, or read off its own readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from ..errors import InputError, check_known, check_positive
from ..model import DamageModel, parts_of
from ..model.parts import rewired
from ..readings import Readings
from ..readings.marks import FAILED, FOUND


@dataclass(frozen=True)
class Truth:
    """When a specimen ``failed``, or else was last known not to have. It is ``logged`` if it came as a life."""

    time: float
    failed: bool
    logged: bool = False


def truths_of(
    model: DamageModel, specimens: Mapping[str, Readings], given: float | Mapping[str, float] | None
) -> dict[str, Truth]:
    """Find each specimen's truth. A failure between two inspections is censored at the first."""
    if given is not None and not isinstance(given, Mapping):
        if len(specimens) > 1:
            raise InputError("Give each specimen its own end of life in `end_of_life`, by its name: SPECIMEN=TIME.")
        given = dict.fromkeys(specimens, given)
    check_known(given or {}, specimens, "specimen")
    truths = {name: _logged(model, part) for name, part in specimens.items() if not np.isnan(part.failed).all()}
    for name, end in (given or {}).items():
        check_positive(end_of_life=end)
        if name in truths and (end < truths[name].time or (truths[name].failed and end != truths[name].time)):
            raise InputError(
                f"Specimen {name!r} has two lives: {end:g} in `end_of_life`, and one in its table. Keep one."
            )
        truths[name] = Truth(end, True, name in truths)
    rest = {name: part for name, part in specimens.items() if name not in truths}
    if parts_of(model).evident == list(parts_of(model).margins) and (truths or not rest):
        ends = [np.inf] * len(rest)
    else:
        ends = ends_of_life(model, list(rest.values())) if rest else []
    for (name, part), end in zip(rest.items(), ends, strict=True):
        truths[name] = Truth(end, True) if end < np.inf else Truth(float(part.time[-1]), False)
    return {name: truths[name] for name in specimens}


def _logged(model: DamageModel, part: Readings) -> Truth:
    if part.failed[-1] == FAILED:
        return Truth(float(part.time[-1]), True, True)
    shown = (part.failed == 0) | (part.present(model.measurement_units) & (part.failed[-1] == FOUND))
    return Truth(float(part.time[shown].max(initial=0)), False, True)


def ends_of_life(model: DamageModel, specimens: Sequence[Readings]) -> list[float]:
    """Interpolate when each specimen's readings first meet a limit; infinite if they never do."""
    parts = parts_of(model)
    symbols = parts.quantities
    times = np.concatenate([part.time for part in specimens])
    stand_ins = {name: pt.dscalar(name) for name in specimens[0].values if name in symbols}
    swaps = {symbols[name]: stand_in for name, stand_in in stand_ins.items()}
    hidden = {
        model.time,
        *model.priors.free_RVs,
        *symbols.values(),
        *(part.symbol for part in parts.inputs.values()),
    }
    edges, ends = np.cumsum([0, *map(len, specimens)]), np.full(len(specimens), np.inf)
    for condition, margin in parts.margins.items():
        margin = rewired(margin, swaps)
        if hidden.intersection(ancestors([margin])):
            raise InputError(
                f"The readings do not show when the condition {condition!r} is met. Give `lives` or `end_of_life`."
            )
        columns = {
            stand_in: pt.constant(np.concatenate([part.values[name] for part in specimens]))
            for name, stand_in in stand_ins.items()
        }
        values = vectorize_graph(margin, columns).eval(mode="FAST_COMPILE")
        for index, rows in enumerate(map(slice, edges, edges[1:])):
            ends[index] = min(ends[index], _crossing(times[rows], values[rows]))
    return ends.tolist()


def _crossing(times: np.ndarray, margins: np.ndarray) -> float:
    times, margins = times[~np.isnan(margins)], margins[~np.isnan(margins)]
    # A reading at the limit must count as reaching it, though a change of unit has rounded it.
    met = np.flatnonzero(margins >= -1e-12 * np.abs(margins).max(initial=0))
    if not len(met) or met[0] == 0:
        return float(times[0]) if len(met) else np.inf
    return float(np.interp(0, margins[met[0] - 1 : met[0] + 1], times[met[0] - 1 : met[0] + 1]))
