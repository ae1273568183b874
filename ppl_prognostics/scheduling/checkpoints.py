"""Finished results in a folder. A file's name holds a digest of its question, and one of its own content."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from ..digests import digest, toolchain
from ..model import DamageModel
from ..readings import Readings
from ..results import write_atomically
from ..statespace import state_space
from .job import Job


class Checkpoints[Task, Result]:
    """One job's results. Each is used again only for the very same question, and only if its file is whole."""

    def __init__(self, folder: Path, job: Job[Task, Result]) -> None:
        self._folder, self._job, self._shared = folder, job, digest(toolchain(), _essence(job))

    def results(self, tasks: Sequence[Task]) -> dict[int, Result]:
        """Return those that are there, by the index of their task."""
        files, found = {file.name.partition(".")[0]: file for file in self._folder.iterdir()}, {}
        for index, task in enumerate(tasks):
            with suppress(KeyError, OSError):
                content = (file := files[self._question(task)]).read_bytes()
                if file == self._file(task, content):
                    found[index] = self._job.decoded(content, task)
        return found

    def keep(self, task: Task, result: Result) -> None:
        """Write one down."""
        content = self._job.encoded(result)
        write_atomically(self._file(task, content), content)

    def _question(self, task: Task) -> str:
        return digest(self._shared, _essence(task))

    def _file(self, task: Task, content: bytes) -> Path:
        return self._folder / f"{self._question(task)}.{hashlib.sha256(content).hexdigest()[:16]}{self._job.suffix}"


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
