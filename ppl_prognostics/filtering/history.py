"""A run's records as labelled arrays."""

from typing import Any

import numpy as np
import xarray as xr

from .run import FilterRun


def history(run: FilterRun) -> dict[str, xr.Dataset]:
    """Return the groups ``filtered`` and ``filter_stats``."""
    timeline, records, space = run.problem.timeline, run.reported_records, run.problem.space
    coords = {"time": ("step", timeline.times, {"units": space.model.time_unit}), "reading": ("step", timeline.rows)}
    names, sensors = space.layout.reported + space.layout.labels, space.layout.measurements
    table = np.reshape([(record.means, record.sds) for record in records], (len(records), 2, len(names)))
    filtered = {
        name: (("step", "statistic"), table[..., index], {"units": space.layout.units.get(name, "")})
        for index, name in enumerate(names)
    }
    stats: dict[str, Any] = {
        name: ("step", np.array([getattr(record, name) for record in records], dtype=float))
        for name in ("log_evidence", "effective_size", "distinct", "stages")
    }
    stats["log_predictive"] = ("step", np.diff([record.log_evidence for record in records], prepend=0))
    stats["alarm"] = ("step", np.isin(np.arange(len(records)), run.alarms))
    scores = np.reshape([record.scores for record in records], (len(records), len(sensors)))
    stats["surprise"] = (("step", "measurement"), scores, {"units": "standard deviations"})
    return {
        "filtered": xr.Dataset(filtered, coords | {"statistic": ["mean", "sd"]}),
        "filter_stats": xr.Dataset(stats, coords | {"measurement": sensors}),
    }
