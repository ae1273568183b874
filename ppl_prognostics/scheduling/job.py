"""A kind of task: what its tasks share, how one is run, and how its result is written down."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar

from ..digests import digest, toolchain
from ..errors import InputError
from ..model import DamageModel
from ..readings import Readings
from ..statespace import state_space
from ..tasks import Progress


@dataclass(frozen=True)
class Job[Task, Result](ABC):
    """Its fields are what all its tasks share. A result may depend on those and its task alone."""

    suffix: ClassVar[str] = ".json"

    @abstractmethod
    def run(self, task: Task, progress: Progress | None) -> Result:
        """Do one task."""

    def encoded(self, result: Result) -> bytes:
        """Write a result for a checkpoint. It is never a pickle, as opening one from elsewhere would run its code."""
        return json.dumps(result).encode()

    def decoded(self, content: bytes, task: Task) -> Result:
        """Undo :meth:`encoded`."""
        return json.loads(content)

    def is_final(self, result: Result) -> bool:
        """Tell whether a result is worth keeping, or its task should be tried again next time."""
        return True

    def after_killing_workers(self, task: Task) -> Result:
        """Say what becomes of a task that no worker survives."""
        raise InputError("A task killed several workers in turn; they may lack memory. Give each more, and run again.")

    def file_name(self, task: Task) -> str:
        """Name a task's checkpoint, so that it is used only for the very same question."""
        return digest(self._digest, _essence(task)) + self.suffix

    @cached_property
    def _digest(self) -> str:
        return digest(toolchain(), _essence(self))


def _essence(value: Any) -> Any:
    """Leave out what does not bear on a result, such as the file that readings came from."""
    if isinstance(value, DamageModel):
        return state_space(value).identity.parts, value.name, value.horizon
    if is_dataclass(value):
        names = [field.name for field in fields(value) if not (isinstance(value, Readings) and field.name == "source")]
        return type(value).__name__, [_essence(getattr(value, name)) for name in names]
    if isinstance(value, Mapping):
        return [(key, _essence(part)) for key, part in value.items()]
    return [_essence(part) for part in value] if isinstance(value, list | tuple) else value
