"""A kind of task: what its tasks share, how one is run, and how its result is written down."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..errors import InputError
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
