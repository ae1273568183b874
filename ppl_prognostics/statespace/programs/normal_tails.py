"""The standard normal's tails on the log scale, which keep their digits however far out."""

import math

from ...backend.elementary import erfcx, exp, log, log1p
from ...backend.values import Lanes, where

HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)


def _scaled_tail(score: Lanes) -> Lanes:
    """Return Phi(-|u|) exp(u^2 / 2)."""
    return erfcx(where(score < 0, -score, score) * math.sqrt(0.5)) / 2


def log_cdf(score: Lanes) -> Lanes:
    """Return log Phi(u)."""
    tail, half_square = _scaled_tail(score), score * score / 2
    return where(score < 0, log(tail) - half_square, log1p(-tail * exp(-half_square)))


def log_mills_ratio(score: Lanes) -> Lanes:
    """Return the log of Phi(-u) / phi(u)."""
    tail, half_square = _scaled_tail(score), score * score / 2
    return where(score < 0, log1p(-tail * exp(-half_square)) + half_square, log(tail)) + HALF_LOG_TAU
