"""Scoring predictions against the true end of life."""
