"""Bayesian fatigue prognostics on PyMC."""
