"""Shares out independent tasks, to local threads or a Dask cluster, and keeps each result as it comes."""

from .job import Job
from .workers import Workers

__all__ = ["Job", "Workers"]
