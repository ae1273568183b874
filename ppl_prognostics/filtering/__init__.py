"""Sequential inference of a specimen's states and parameters. Each filter is a file of ``algorithms``."""

from .calibrated import Calibrated, Prior, as_calibrated
from .cusum import LoadChange
from .run import FilterRun
from .settings import Filter, as_filter
from .smoothing import Smoothed, smooth
from .tracking import Track, run_of, track

__all__ = [
    "Calibrated",
    "Filter",
    "FilterRun",
    "LoadChange",
    "Prior",
    "Smoothed",
    "Track",
    "as_calibrated",
    "as_filter",
    "run_of",
    "smooth",
    "track",
]
