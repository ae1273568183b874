"""Tries a future on a few paths, so that its segments and steps suit the lives and not the horizon."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .formulas import Place
from .future import Future, Paths
from .programs.clock import MOST_TRIALS
from .resolution import FINEST, Resolution, agree
from .schedule import EXACT_PERIODS

SURVEY_PATHS = 16
_MOST_ROUNDS = 6  # each shortens the first segment at least tenfold
_REACH_OVER_LIFE = 20.0
_STAGES = 8  # of a life, at which the order of repeated blocks is tried


def survey(future: Future, paths: Paths) -> Future:
    """Return a future that is graded by the paths' lives, at a resolution that a much finer one confirms.

    Its refinement is the finest if none is confirmed, or if a fixed step is not.
    """
    smooth = replace(paths, noisy=False)
    adaptive = _graded(_interleaving(replace(future, resolution=Resolution()), smooth), paths)
    step = future.resolution.step
    for refinement in range(future.resolution.refinement * (not step), FINEST):
        trial = replace(adaptive, resolution=Resolution(step, refinement))
        if _confirmed(trial, replace(trial, resolution=Resolution(None, min(refinement + 2, FINEST))), smooth):
            return _graded(trial, paths) if refinement else trial
        if step:
            break
    return replace(adaptive, resolution=Resolution(step, FINEST))


def _interleaving(future: Future, smooth: Paths) -> Future:
    """Interleave repeated blocks after their first periods, if that gives the same states at every stage of life."""
    interleaved = replace(future, exact_periods=0)
    period = interleaved.schedule.period
    span = EXACT_PERIODS * period
    if not 0 < span < future.horizon:
        return future
    lives = np.minimum(_graded(interleaved, smooth).fates(smooth).lives, future.horizon)
    stages = np.unique(np.floor(np.linspace(0, 1, _STAGES, endpoint=False) * np.median(lives) / span) * span)
    for place in replace(interleaved, horizon=stages[-1] + span, marks=stages).course(smooth):
        # Each stage lies whole periods ahead, so the blocks start there as they do now.
        paths = replace(smooth, states=place.states)
        window = replace(future, now=float(place.time), horizon=span, marks=np.array([span]))
        exact, mean = (next(replace(window, exact_periods=count).course(paths)).states for count in (math.inf, 0))
        if not agree(mean, exact, np.abs(exact - place.states)):
            return future
    return replace(future, exact_periods=EXACT_PERIODS)


def _graded(future: Future, paths: Paths) -> Future:
    for _ in range(_MOST_ROUNDS):
        fates = future.fates(paths)
        if fates.exhausted.mean() > 0.25:
            raise InputError(
                f"The model's rates change too fast to follow: a life would take over {MOST_TRIALS:,} time steps. "
                "Average out what is fast, such as a cycle's own waveform, or shorten the horizon."
            )
        ended = fates.lives[fates.lives > 0]
        life = min(float(np.quantile(ended, 0.25, method="lower")), future.horizon) if len(ended) else future.horizon
        settled = life > min(future.life, future.horizon) / 10
        future = replace(future, life=life, reach=_REACH_OVER_LIFE * max(fates.lives.max(), life))
        if settled:
            break
    return future


def _confirmed(coarse: Future, fine: Future, smooth: Paths) -> bool:
    """Compare lives or, where neither path fails, how near to failure they come."""
    # Without noise a path may never fail; the steps matter over the span that noisy lives take.
    span = min(coarse.horizon, coarse.schedule.reach, _REACH_OVER_LIFE * coarse.life)
    found, expected = (replace(future, horizon=span).fates(smooth) for future in (coarse, fine))
    lasting = np.isinf(found.lives) & np.isinf(expected.lives)

    def outcome(lives: NDArray, peaks: NDArray) -> NDArray:
        return np.vstack([np.minimum(lives, span), np.where(lasting, peaks, 0.0)])

    begin = coarse.space.margins(Place(smooth.parameters, smooth.states, coarse.inputs, coarse.now))
    sizes = outcome(expected.lives, np.abs(expected.peaks - begin) + 0.1 * np.abs(begin))
    reference = np.where(expected.exhausted, np.nan, outcome(expected.lives, expected.peaks))
    return agree(outcome(found.lives, found.peaks), reference, sizes * coarse.resolution.allowance)
