"""What every result shares: ArviZ's DataTree form, safe saving, and display in a notebook."""

import html
import json
import math
import os
import sys
import uuid
from collections.abc import Collection, Iterable, Mapping
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .errors import InputError
from .model import DamageModel
from .model.layout import Layout
from .readings import Readings
from .readings.calendar import Calendar
from .version import __version__

RESULT_FORMAT = 1
_OUTCOME, _START = "life_ended", "calendar_start"


def plain(value: Any) -> Any:
    """Return a value as strict JSON holds it: ``None`` stands for anything not finite."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else repr(value)


def make_tree(groups: Mapping[str, xr.Dataset], model: DamageModel, seed: int, /, **attributes: Any) -> xr.DataTree:
    """Assemble groups, with what is needed to repeat the run. Lists and mappings are stored as JSON."""
    described = {
        "inference_library": "ppl-prognostics",
        "inference_library_version": __version__,
        "format_version": RESULT_FORMAT,
        "versions": {name: version(name) for name in ("pymc", "pytensor", "arviz", "numpy", "llvmlite")},
        "model": model.name,
        "model_settings": model.settings,
        "time_unit": model.time_unit,
        "seed": str(seed),  # it may not fit in 64 bits
        **attributes,
    }
    tree = xr.DataTree.from_dict(dict(groups))
    tree.attrs = {
        name: value
        if isinstance(value, str | int | float) and not isinstance(value, bool)
        else json.dumps(plain(value))
        for name, value in described.items()
    }
    return tree


def draws_dataset(values: Mapping[str, np.ndarray], layout: Layout, model: DamageModel, *more: str) -> xr.Dataset:
    """Label arrays of shape (chain, draw, *more, ...) with their dimensions and units."""
    variables = {}
    for name, array in values.items():
        own = layout.parameters[name].dims if name in layout.parameters else ()
        variables[name] = (("chain", "draw", *more, *own), array, {"units": layout.units.get(name, "")})
    dataset = xr.Dataset(variables)
    labels = {
        dim: model.priors.coords.get(dim) or range(size) for dim, size in dataset.sizes.items() if dim not in more
    }
    return dataset.assign_coords({dim: np.array(label) for dim, label in labels.items()})


def observed_dataset(readings: Readings, layout: Layout, model: DamageModel) -> xr.Dataset:
    """Return readings along the dimension ``reading``. Any bounds and outcomes are coordinates."""
    coords: dict[str, Any] = {
        "reading": np.arange(len(readings)),
        "time": ("reading", readings.time, {"units": model.time_unit}),
    }
    if readings.specimen is not None:
        coords["specimen_name"] = ("reading", np.array(readings.specimen, dtype=object))
    if calendar := readings.calendar:
        coords[_START] = (
            "reading",
            calendar.starts,
            {"comment": "of time, in seconds after 1970", "time_in": calendar.unit},
        )
    for side, bounds in (("below", readings.below), ("above", readings.above)):
        coords |= {
            f"{name}_{side}": ("reading", column, {"units": layout.units[name]}) for name, column in bounds.items()
        }
    if not np.isnan(readings.failed).all():
        coords[_OUTCOME] = ("reading", readings.failed, {"comment": "0: no; 1: at this time; 2: since the row before"})
    columns = {name: ("reading", column, {"units": layout.units[name]}) for name, column in readings.values.items()}
    return xr.Dataset(columns, coords, {"source": readings.source})


def stored_readings(observed: xr.Dataset, warnings: Iterable[str] = ()) -> Readings:
    """Undo :func:`observed_dataset`."""
    values = {str(name): column.values for name, column in observed.items()}
    labels, failed = (
        observed[name].values if name in observed.coords else None for name in ("specimen_name", _OUTCOME)
    )
    below, above = (
        {name: observed[f"{name}_{side}"].values for name in values if f"{name}_{side}" in observed.coords}
        for side in ("below", "above")
    )
    calendar = (
        Calendar(observed[_START].values, observed[_START].attrs["time_in"]) if _START in observed.coords else None
    )
    source, times = observed.attrs["source"], observed["time"].values
    return Readings(times, values, labels, source, (), warnings, failed, below, above, calendar=calendar)


def make_folder(path: str | Path) -> Path:
    """Make a folder for results, if it is not there."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Could not make the folder {path} ({error.strerror}). Choose another.") from error
    return Path(path)


def write_atomically(path: str | Path, content: bytes) -> None:
    """Fill a file beside ``path``, then put it in place: all of it arrives, or none."""
    path = Path(path).resolve()
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Could not write {path.name} ({error.strerror or error}); any earlier version is unchanged. "
            "Check the folder, your rights and the free space."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def as_netcdf(tree: xr.DataTree) -> bytes:
    """Build a NetCDF file in memory."""
    # Beside an open Dask client, xarray would ask its scheduler for a lock, which fails for a file with no name.
    with sys.modules["dask"].config.set(scheduler="synchronous") if "distributed" in sys.modules else nullcontext():
        return bytes(tree.to_netcdf(engine="h5netcdf"))


def save_tree(tree: xr.DataTree, path: str | Path) -> None:
    """Write NetCDF atomically. It is built in memory, as HDF5 does not recover from a full disk."""
    write_atomically(path, as_netcdf(tree))


def open_tree(path: str | Path, what: str, groups: Collection[str] | None = None) -> xr.DataTree:
    """Read a NetCDF file, or only some of its groups; ``what`` says what it should be."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {str(path)!r}. Give the path of {what}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            return tree.drop_nodes([name for name in tree.children if groups and name not in groups]).load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{Path(path).name} is not a readable NetCDF file. Give {what}.") from error


def show(value: Any) -> str:
    """Format a number for people."""
    if value is None or isinstance(value, str | bool):
        return "-" if value is None else str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _html(value: Any) -> str:
    if isinstance(value, Mapping):
        rows = (
            f"<tr><th>{html.escape(key)}</th><td>{_html(item)}</td></tr>" for key, item in value.items() if item != []
        )
        if all(not isinstance(item, Mapping | list) for item in value.values()):
            return ", ".join(f"{html.escape(key)} <b>{_html(item)}</b>" for key, item in value.items())
        return f'<table style="text-align:left" class="tex2jax_ignore">{"".join(rows)}</table>'
    return "<br>".join(map(_html, value)) if isinstance(value, list) else html.escape(show(value))


class Result:
    """A finished computation."""

    def summary(self) -> dict[str, Any]:
        """Return the main figures, as the command line's ``--json`` prints them."""
        raise NotImplementedError

    def to_datatree(self) -> xr.DataTree:
        """Return everything, as ArviZ InferenceData."""
        raise NotImplementedError

    def save(self, path: str | Path) -> None:
        """Write :meth:`to_datatree` to a NetCDF file, atomically."""
        save_tree(self.to_datatree(), path)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({json.dumps(self.summary(), ensure_ascii=False)})"

    def _repr_html_(self) -> str:
        return _html(self.summary())


def frozen(array: np.ndarray) -> np.ndarray:
    """Return an array that cannot be written to."""
    array.flags.writeable = False
    return array
