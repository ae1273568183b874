"""Bayesian fatigue prognostics on PyMC: how long will this part last, and how sure are we?

Names are imported on first use, so that the command line starts without loading PyMC.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .version import __version__

if TYPE_CHECKING:
    from .backtesting import Backtest, backtest
    from .calibration import (
        Comparison,
        ModeChanges,
        Sensitivity,
        calibrate,
        compare,
        mode_changes,
        sensitivity,
        to_pymc,
    )
    from .filtering import Filter, LoadChange, Track, track
    from .fleet import Fleet, predict_fleet
    from .loads import Blocks, RandomLoad, Spectrum
    from .model import DamageModel, FirstReading, load_model
    from .monitor import Monitor
    from .prognosis import AveragedLife, Inspection, Life, Simulation, predict, simulate
    from .readings import Readings, read, read_each
    from .report import write_report

_HOMES = {
    "backtesting": ("Backtest", "backtest"),
    "calibration": (
        "Comparison",
        "ModeChanges",
        "Sensitivity",
        "calibrate",
        "compare",
        "mode_changes",
        "sensitivity",
        "to_pymc",
    ),
    "filtering": ("Filter", "LoadChange", "Track", "track"),
    "fleet": ("Fleet", "predict_fleet"),
    "loads": ("Blocks", "RandomLoad", "Spectrum"),
    "model": ("DamageModel", "FirstReading", "load_model"),
    "monitor": ("Monitor",),
    "prognosis": ("AveragedLife", "Inspection", "Life", "Simulation", "predict", "simulate"),
    "readings": ("Readings", "read", "read_each"),
    "report": ("write_report",),
}
__all__ = [
    "AveragedLife",
    "Backtest",
    "Blocks",
    "Comparison",
    "DamageModel",
    "Filter",
    "FirstReading",
    "Fleet",
    "InputError",
    "Inspection",
    "Life",
    "LoadChange",
    "ModeChanges",
    "Monitor",
    "RandomLoad",
    "Readings",
    "Sensitivity",
    "Simulation",
    "Spectrum",
    "Track",
    "__version__",
    "backtest",
    "calibrate",
    "compare",
    "load_model",
    "mode_changes",
    "predict",
    "predict_fleet",
    "read",
    "read_each",
    "sensitivity",
    "simulate",
    "to_pymc",
    "track",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
