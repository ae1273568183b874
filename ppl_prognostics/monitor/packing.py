"""Nested dataclasses of arrays and numbers, to and from NetCDF variables. Nothing is pickled."""

import dataclasses
import typing
from typing import Any

import numpy as np
import xarray as xr


def pack(value: Any, path: str = "") -> dict[str, Any]:
    """Flatten to variables named by their dotted paths. A field that is ``None`` is left out."""
    if dataclasses.is_dataclass(value):
        fields = [
            pack(getattr(value, field.name), f"{path}.{field.name}".lstrip(".")) for field in dataclasses.fields(value)
        ]
        return {name: variable for field in fields for name, variable in field.items()}
    if value is None:
        return {}
    array = np.asarray(value)
    return {path: ([f"{path}.{axis}" for axis in range(array.ndim)], array)}


def unpack(kind: Any, dataset: xr.Dataset, path: str = "") -> Any:
    """Undo :func:`pack`, guided by the type annotations."""
    if path and not any(name == path or str(name).startswith(f"{path}.") for name in dataset):
        return None
    kind = next((part for part in typing.get_args(kind) if dataclasses.is_dataclass(part)), kind)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: unpack(hint, dataset, f"{path}.{name}".lstrip(".")) for name, hint in hints.items()})
    array = dataset[path].values
    return array.copy() if array.ndim else array.item()
