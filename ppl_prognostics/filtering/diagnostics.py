"""What any filter's run says of the readings and of itself, in plain words."""

import numpy as np

from ..smc.weights import log_mean_with_error
from ..statespace import StateSpace
from .misfit import lack_of_fit
from .run import FilterRun

_AT_THE_EDGE = 2.2  # standard deviations, which leaves 1.4% of a load's interval
_MOST_EVIDENCE_ERROR = 0.5


def diagnose(run: FilterRun, limits: StateSpace) -> list[str]:
    """List what the user should know before trusting a run; ``limits`` gives the failure conditions."""
    if not run.records:
        return []
    return [
        *_about_start(run),
        *lack_of_fit(run),
        *run.problem.resolution.warnings,
        *run.algorithm.warnings(run.conclusion.state, run.records),
        *_about_evidence(run),
        *_about_limits(run, limits),
    ]


def _about_start(run: FilterRun) -> list[str]:
    layout, particles, detector, found = run.problem.space.layout, run.particles, run.settings.load_change, []
    for name, first, typical in zip(layout.states, run.problem.timeline.anchors, layout.typical_start, strict=True):
        if abs(typical) > 0 and not 0.01 < first / typical < 100:
            found.append(
                f"The first {name}, {first:g} {layout.units[name]}, is far from the model's typical {typical:g}. "
                "Check its unit (`units`)."
            )
    for name in layout.undrawable:
        found.append(f"The sensor {name} has only a density, so its readings cannot be checked for surprises.")
    for name in layout.loads if run.problem.initial.restart else ():
        if abs(particles.free[layout.parameters[name].free_rows.start] @ particles.weights) > _AT_THE_EDGE:
            found.append(
                f"{name} sits at the edge of the interval that it was redrawn from, so it may lie outside. "
                "Widen `redraw`."
            )
    if detector and np.any(np.diff(run.alarms) < 2 * detector.warm_up):
        found.append(
            "Alarms follow closely on each other. The load may lie outside `redraw`, or the model may not fit."
        )
    return found


def _about_evidence(run: FilterRun) -> list[str]:
    error = log_mean_with_error(run.log_evidence)[1]
    if error <= _MOST_EVIDENCE_ERROR:
        return []
    return [
        f"Independent groups of particles disagree about the evidence (error of its log: {error:.1f} or more). "
        "Use more `particles`."
    ]


def _about_limits(run: FilterRun, limits: StateSpace) -> list[str]:
    layout, seen = run.problem.space.layout, np.flatnonzero(run.problem.timeline.rows >= 0)
    if not len(seen) or run.problem.timeline.fates[seen[0]]:
        return []
    means = run.records[seen[0]].means[:, None]
    place = run.problem.place(means[len(layout.reported) :], means[: len(layout.states)], seen[0])
    return [
        f"The part is past its limit on {name} at its very first reading. A wrong setting is more likely than "
        "that: check the limit, its direction and the readings' unit."
        for name, margin in zip(limits.layout.conditions, limits.margins(place)[:, 0], strict=True)
        if margin >= 0
    ]
