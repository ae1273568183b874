"""The Gaussian belief after the last reading, where growth may speed up so sharply that a Gaussian would run away.

Such a part's life is close to normal though its damage is far from it, so the belief is read as an error in *time*:

    1. The covariance follows the mean path's slopes, and not sigma points that may lie past the limit.
    2. No step takes the mean more than part of the way to a fixed limit. The time that is not used is the *lag*.
    3. The margin that counts is m = r (lag - the time to go), and it diffuses evenly since the last reading. The
       life is then inverse Gaussian, with the mean and the variance that the mean path gives.

A model that is linear in its states needs none of this, and nor does a random limit, which is not an error in time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...backend.elementary import exp, expm1, log, maximum, minimum, sqrt
from ...backend.values import Lanes, where
from .physics import Physics
from .survival import Margin, drifted, nudge_at

_SHARE_OF_THE_WAY = 0.4
_STRETCHES = (1 / 15, 2 / 15, 4 / 15, 8 / 15)  # of the way to a limit; most of the time goes on the first


@dataclass(frozen=True)
class Unread:
    """The ``time`` that a belief has reached, how long that is after the last reading, and how far it lags."""

    time: Lanes
    elapsed: Lanes
    lag: Lanes


def longest_step(physics: Physics, states: Sequence[Lanes], time: Lanes) -> Lanes:
    """Return a share of the time in which a fixed limit would be reached, at the present acceleration."""
    # Second differences need a longer nudge, to stand clear of rounding.
    nudge, margins = 100 * nudge_at(time), [physics.margins(states, time)]
    for done in range(2):
        states = drifted(physics, states, time + done * nudge, nudge)
        margins.append(physics.margins(states, time + (done + 1) * nudge))
    longest: Lanes = math.inf
    for first, second, third, approached in zip(*margins, physics.layout.approached, strict=True):
        if approached:
            rising = second > first
            rate, distance = where(rising, second - first, 1.0), maximum(-first, 0.0)  # in nudges
            gain = 1 + 2 * (third - second - rate) * distance / (rate * rate)  # the square of the rate's growth
            to_go = 2 * distance / rate * where(gain > 1e-12, 1 / (1 + sqrt(maximum(gain, 1e-12))), 1 - gain)
            longest = minimum(longest, where(rising, _SHARE_OF_THE_WAY * to_go * nudge, math.inf))
    return longest


def _speeding(
    physics: Physics, states: Sequence[Lanes], time: Lanes, condition: int, margin: Margin
) -> tuple[Lanes, Lanes]:
    """Follow the drift up to a limit, with the clock stopped. Over each stretch, the rate is taken as exponential.

    Return the time that this takes over the time at the present rate, and the rate's first relative slope.
    """
    nudge, distance = nudge_at(time), maximum(-margin.mean, 0.0) + 1e-3 * sqrt(margin.variance) + 1e-100

    def heading(point: Sequence[Lanes]) -> tuple[list[Lanes], Lanes]:
        moved = drifted(physics, point, time, nudge)
        gain = physics.margins(moved, time)[condition] - physics.margins(point, time)[condition]
        gain = where(gain > 0, gain, 1e-100)
        return [(end - begin) / gain for begin, end in zip(point, moved, strict=True)], gain

    direction, first = heading(states)
    gain, total, slopes = first, 0.0, []
    for share in _STRETCHES:
        states = [state + part * (share * distance) for state, part in zip(states, direction, strict=True)]
        direction, later = heading(states)
        rise = log(later / gain)
        rise = where(rise > 1e-9, rise, 1e-9)  # a slowing drift, or one that has no number, counts as steady
        total, gain = total + share * first / gain * -expm1(-rise) / rise, gain * exp(rise)
        slopes.append(rise / (share * distance))
    return total, slopes[0]


def caught_up(physics: Physics, states: Sequence[Lanes], condition: int, margin: Margin, span: Unread) -> Margin:
    """Return a margin at the true time, from one at the time that the belief has reached."""
    mean, covariance, diffusion = margin.mean, margin.covariance, margin.diffusion
    if physics.layout.approached[condition] and margin.loadings:
        shortening, slope = _speeding(physics, states, span.time, condition, margin)
        rising = (covariance > 0) & (margin.rate > 0)
        rate, variance = where(rising, margin.rate, 1.0), margin.variance + 1e-140
        # An error in time must be small beside the time that it has built up in, and must make the rate vary with it.
        doubt = minimum(4 * variance / (rate * span.elapsed * rate * span.elapsed + 1e-140), 1e6)
        in_time = where(
            rising,
            minimum(covariance / (variance * (rate * slope + 0.01 / (span.elapsed + 1e-140))), 1.0)
            / (1 + doubt * doubt),
            0.0,
        )
        mean, covariance = where(in_time > 0, mean * (1 - in_time * (1 - shortening)), mean), covariance * (1 - in_time)
        speeding_up = in_time * -expm1(-slope * rate * span.elapsed)
        diffusion = diffusion + where(
            in_time > 0, speeding_up * maximum(variance / (span.elapsed + 1e-140) - diffusion, 0.0), 0.0
        )
    variance = margin.variance + (diffusion + margin.jumps) * span.lag
    return replace(
        margin, mean=mean + margin.rate * span.lag, variance=variance, covariance=covariance, diffusion=diffusion
    )
