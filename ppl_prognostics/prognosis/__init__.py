"""Remaining life, reliability and rare failures."""

from .averaging import AveragedLife, predict_averaged
from .distribution import Inspection, LifeDistribution
from .life import Life
from .prediction import predict
from .simulation import Simulation, simulate

__all__ = [
    "AveragedLife",
    "Inspection",
    "Life",
    "LifeDistribution",
    "Simulation",
    "predict",
    "predict_averaged",
    "simulate",
]
