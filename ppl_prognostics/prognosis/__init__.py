"""Remaining life, reliability and rare failures."""

from .life import Inspection, Life
from .prediction import predict
from .simulation import Simulation, simulate

__all__ = ["Inspection", "Life", "Simulation", "predict", "simulate"]
