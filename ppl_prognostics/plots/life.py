"""Plots of one specimen: its states, its remaining life and its reliability."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..filtering import Smoothed, Track, run_of
from ..filtering.history import history as filter_history
from ..model import parts_of
from ..prognosis import Life, LifeDistribution
from ..prognosis.distribution import shown
from ..prognosis.life import working_of
from ..rare_events.subset import LEAST_PROBABILITY
from ..results import show
from .style import AHEAD, FAINT, INK, PAST, colour, finite, label, legend, panels, text, time_axis

_PATHS_SHOWN = 5

type Lives = LifeDistribution | Mapping[str, LifeDistribution]


def _named(lives: Lives) -> Mapping[str, LifeDistribution]:
    return lives if isinstance(lives, Mapping) else {"": lives}


def states(result: Life | Track) -> Figure:
    """Plot the readings, the filtered states, any load alarms and, for a prediction, the fan ahead and the limits."""
    state = result.track if isinstance(result, Life) else result
    layout, filtered = run_of(state).problem.space.layout, filter_history(run_of(state))["filtered"]
    names = [name for name in layout.reported if name not in layout.resistances] or layout.states
    names = [*sorted(names, key=lambda name: name not in layout.measurements), *layout.loads]
    figure, grid = panels(len(names), height=2.7 if len(names) > 1 else 4.0, sharex=True)
    for axes, name in zip(grid, names, strict=True):
        mean, sd = filtered[name].values.T
        axes.fill_between(filtered["time"], mean - 1.645 * sd, mean + 1.645 * sd, color=PAST, alpha=0.2, lw=0)
        axes.plot(filtered["time"], mean, color=PAST, label="filtered, mean ± 1.645 sd")
        _readings(axes, state, name)
        if isinstance(result, Life) and name in result.fan:
            _fan(axes, result, name)
        for index, alarm in enumerate(state.load_changes):
            axes.axvline(alarm, color=colour(2), ls="-.", label="load alarm" if index == 0 else None)
        axes.set_ylabel(label(name, layout.units.get(name)))
    time_axis(grid[-1], "time", state.model.time_unit)
    grid[0].set_title(text(f"{state.model.name}: damage at {show(state.time)} {state.model.time_unit}"), loc="left")
    legend(grid[0])
    return figure


def history(result: Smoothed) -> Figure:
    """Plot the readings, the damage history given them all, a few of its trajectories, and what the filter knew."""
    if not isinstance(result, Smoothed):
        raise InputError(f"Expected a history, not {type(result).__name__}. Make one with smooth(state).")
    state, trajectories = result.track, result.trajectories
    filtered, times = filter_history(run_of(state))["filtered"], trajectories["time"].values
    figure, grid = panels(len(trajectories), height=2.7 if len(trajectories) > 1 else 4.0, sharex=True)
    for axes, (name, draws) in zip(grid, trajectories.items(), strict=True):
        paths = draws.values.reshape(-1, len(times))
        low, median, high = np.nanquantile(paths, [0.05, 0.5, 0.95], axis=0)
        axes.fill_between(times, low, high, color=PAST, alpha=0.2, lw=0)
        axes.plot(times, paths[:: -(-len(paths) // _PATHS_SHOWN)].T, color=PAST, alpha=0.35, lw=0.5)
        axes.plot(times, median, color=PAST, label="given all readings: median, 90%, some draws")
        means = filtered[name].sel(statistic="mean")
        axes.plot(filtered["time"], means, "x", color=FAINT, ms=5, label="mean given the readings up to then")
        _readings(axes, state, str(name))
        axes.set_ylabel(label(str(name), draws.attrs["units"]))
    time_axis(grid[-1], "time", state.model.time_unit)
    grid[0].set_title(text(f"{state.model.name}: damage history"), loc="left")
    legend(grid[0])
    return figure


def _readings(axes: Axes, state: Track, name: str) -> None:
    if name in state.readings.values:
        size = 4 if len(state.readings) < 100 else 1.5
        axes.plot(state.readings.time, state.readings.values[name], "o", color=INK, ms=size, label="readings")
    layout = run_of(state).problem.space.layout
    if name in state.readings.below:
        limit, bounds = layout.detection_limits[layout.measurements.index(name)], state.readings.below[name]
        bounds = np.where(np.isinf(bounds), limit or 0.0, bounds)
        axes.plot(state.readings.time, bounds, "v", mfc="white", color=INK, ms=5, label="below, or not detected")
    if name in state.readings.above:
        axes.plot(state.readings.time, state.readings.above[name], "^", mfc="white", color=INK, ms=5, label="above")


def _fan(axes: Axes, life: Life, name: str) -> None:
    times, fan, limit = (
        life.fan["time"].values,
        life.fan[name].values,
        parts_of(working_of(life).scenario.space.model).limits.get(name),
    )
    past, drawn = axes.dataLim.intervaly, fan[np.isfinite(fan)]
    marks = [value for value in (*past, *fan[:, 0], *([] if limit is None else [limit])) if np.isfinite(value)]
    low, high = min([*marks, *drawn]), max([*marks, *drawn])
    if limit is not None:  # growth far past the limit would flatten the rest
        room = 0.5 * np.ptp(marks)
        low, high = max(low, min(marks) - room), min(high, max(marks) + room)
        axes.axhline(limit, color=INK, ls="--", lw=1, label="limit")
    margin = 0.05 * (high - low) or 1.0
    fan = np.clip(fan, low - 40 * margin, high + 40 * margin)
    axes.fill_between(times, fan[0], fan[4], color=AHEAD, alpha=0.15, lw=0)
    axes.fill_between(times, fan[1], fan[3], color=AHEAD, alpha=0.25, lw=0)
    axes.plot(times, fan[2], color=AHEAD, label="predicted: median, 50%, 90%")
    axes.set_ylim(low - margin, high + margin)


def remaining_life(lives: Lives) -> Figure:
    """Plot the distribution of RUL, for one prediction or several by name. Mass at 0 and off the axis is stated."""
    named = _named(lives)
    figure, (axes,) = panels()
    edges = np.linspace(0, max(shown(life).window for life in named.values()), 61)
    for index, (name, life) in enumerate(named.items()):
        failed = shown(life).sample.probability(np.minimum(edges, life.horizon))
        notes = [f"{failed[0]:.0%} already failed"] * bool(failed[0] > 0.005) + [
            f"{1 - failed[-1]:.0%} beyond the axis"
        ] * bool(failed[-1] < 0.995)
        median = float(life.quantile(0.5))
        notes.insert(0, f"median {show(median)}" if np.isfinite(median) else "median beyond the horizon")
        words = text(f"{name}: " * bool(name) + ", ".join(notes))
        axes.stairs(np.diff(failed), edges, color=colour(index), fill=len(named) == 1, alpha=0.7, lw=1.6, label=words)
        if median < edges[-1]:
            axes.axvline(median, color=colour(index) if len(named) > 1 else INK, lw=1, ls=":")
    time_axis(axes, "remaining life", life.time_unit)
    axes.set(
        ylabel="probability in each bin",
        xlim=(0, edges[-1]),
        ylim=(0, axes.get_ylim()[1] * (1.05 + 0.08 * len(named))),
    )
    legend(axes, loc="upper right")
    return figure


def reliability(lives: Lives) -> Figure:
    """Plot reliability and the reliability index through time, for one prediction or several by name."""
    named = _named(lives)
    figure, (upper, lower) = panels(2, height=2.6, sharex=True)
    for index, (name, life) in enumerate(named.items()):
        curve = shown(life).curve().sel(time=slice(None, life.time + shown(life).window))
        low, high = [np.clip(curve["reliability"] + side * 2 * curve["mcse"], 0, 1) for side in (-1, 1)]
        upper.fill_between(curve["time"], low, high, color=colour(index), alpha=0.25, lw=0)
        upper.plot(
            curve["time"],
            curve["reliability"],
            color=colour(index),
            label=text(name or "reliability, ± 2 Monte Carlo errors"),
        )
        lower.plot(curve["time"], finite(curve["reliability_index"]), color=colour(index))
        if (risk := shown(life).risk) and np.isfinite(wait := life.next_inspection(risk).wait):
            lower.axvline(
                life.time + wait,
                color=colour(index),
                ls=":",
                label=f"inspect by here for a risk of {shown(life).risk:g}",
            )
            legend(lower)
    upper.set(ylabel="reliability", ylim=(-0.02, 1.02))
    lower.set_ylabel("reliability index")
    time_axis(lower, "time", life.time_unit)
    legend(upper)
    return figure


def levels(life: Life) -> Figure:
    """Plot how subset simulation reached the failures, and the tail of the failure probability that it found."""
    subset = working_of(life).subset
    if subset is None:
        raise InputError('This prediction has no levels. Predict with method="subset".')
    figure, (left, right) = panels(2, columns=2, sharey=True)
    for index, name in enumerate(dict.fromkeys(level.condition for level in subset.levels)):
        deeper = [level for level in subset.levels if level.condition == name][1:]
        scores = np.array([level.threshold for level in deeper])
        scores = np.where(scores < 0, scores / np.abs(scores[np.isfinite(scores)]).max(initial=1e-300), scores)
        left.semilogy(scores, [level.probability for level in deeper], "o-", color=colour(2 * index), label=label(name))
    left.axvline(0, color=FAINT, ls="--", lw=1)
    if life.failure_probability:
        left.plot(0, life.failure_probability, "*", ms=12, color=AHEAD, label="failure by the horizon")
    left.set(xlabel="score (scaled peak margin; failure from 0 up)", ylabel="probability of passing it")
    legend(left)
    curve = shown(life).curve()
    curve = curve.isel(time=curve["failure_probability"].values > 0)
    factor = np.exp(2 * curve["mcse"] / curve["failure_probability"])
    right.fill_between(
        curve["time"],
        curve["failure_probability"] / factor,
        curve["failure_probability"] * factor,
        color=AHEAD,
        alpha=0.2,
        lw=0,
    )
    right.plot(curve["time"], curve["failure_probability"], color=AHEAD)
    right.set_ylim(max(right.get_ylim()[0], LEAST_PROBABILITY), 2)
    if risk := shown(life).risk:
        right.axhline(risk, color=FAINT, ls="--", lw=1, label="the risk allowed")
        legend(right)
    right.set_title("probability of failure by then", fontsize=10)
    right.locator_params(axis="x", nbins=4)
    time_axis(right, "time", life.time_unit)
    return figure
