"""A stored run as the input of another."""

from pathlib import Path

from ssof_core.data.results import Run
from ssof_core.pipeline.files import PathLike
from ssof_core.store.library import file_checksum
from ssof_core.store.results import RESULTS_FILE, load


def load_with_checksum(path: PathLike) -> tuple[Run, str]:
    path = Path(path).expanduser()
    return load(path), file_checksum(path / RESULTS_FILE if path.is_dir() else path)
