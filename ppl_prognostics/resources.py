"""Where the shipped models, data and notebooks are, in a wheel or in a checkout."""

from pathlib import Path


def resource_folder(kind: str) -> Path:
    """Return the folder of shipped ``models``, ``data`` or ``notebooks``."""
    package = Path(__file__).parent
    installed = package / "_resources" / kind
    return installed if installed.is_dir() else package.parent / kind


def shipped(kind: str, suffix: str) -> dict[str, Path]:
    """Return the shipped files of one kind by name."""
    paths = sorted(resource_folder(kind).glob(f"*{suffix}"))
    return {path.stem: path for path in paths if not path.name.startswith("_")}
