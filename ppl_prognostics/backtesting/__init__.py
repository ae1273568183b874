"""Scoring predictions against what happened."""

from .replay import backtest
from .scores import Backtest

__all__ = ["Backtest", "backtest"]
