"""Numbers for people, with no more digits than their Monte Carlo errors support."""

import math
from collections.abc import Callable

_LEAST_DIGITS, _MOST_DIGITS = 2, 4
_NEARLY_SURE = (0.999, 0.99, 0.9)


def rounded(value: float | None, error: float | None, direction: Callable[[float], float] = round) -> str:
    """Round to the place of an error's first digit: 35,573 with an error of 177 is 35,600."""
    if not value:
        return "-" if value is None else "0"
    first = math.floor(math.log10(abs(value)))
    place = math.floor(math.log10(error)) if error else first - 2
    place = min(max(place, first + 1 - _MOST_DIGITS), first + 1 - _LEAST_DIGITS)
    kept = direction(round(value / 10.0**place, 9)) * 10.0**place
    return f"{kept:,.{max(-place, 0)}f}" if -5 < first < 12 else f"{kept:.{first - place}e}"


def rounded_error(error: float | None) -> str:
    """Write an error to one digit, rounded up."""
    if not error:
        return "-" if error is None else "0"
    size = 10.0 ** math.floor(math.log10(error))
    return f"{math.ceil(round(error / size, 9)) * size:,.12g}"


def chance(probability: float, paths: float = math.inf) -> str:
    """Write a probability that so many paths gave. It is never called 0 or 1, as they cannot show that."""
    sure = next((level for level in _NEARLY_SURE if (1 - level) * paths >= 2.99), _NEARLY_SURE[-1])
    if probability > sure:
        return f"over {sure:g}"
    if probability < 1 - sure:
        return f"under {1 - sure:.1g}"
    return f"{probability:.2f}" if 0.01 <= probability <= 0.99 else f"{probability:.3f}"


def percentage(probability: float) -> str:
    """Write a share in whole percent, without rounding it to none or all."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
