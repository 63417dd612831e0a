"""The stored outcome of one task, from which an interrupted run carries on."""

from pathlib import Path
from typing import Literal

import h5py

from ssof_core.data.base import Frozen
from ssof_core.data.results import OrderFit
from ssof_core.store.hdf5 import write_hdf5
from ssof_core.store.tree import read_tree

Outcomes = list[OrderFit | str]
"""For each order of a task, its fit or why it has none."""


class _Checkpoint(Frozen):
    format: Literal["ssof-checkpoint"] = "ssof-checkpoint"
    format_version: Literal[1] = 1
    key: str
    outcomes: Outcomes


def write_checkpoint(path: Path, key: str, outcomes: Outcomes) -> None:
    write_hdf5(path, dict(_Checkpoint(key=key, outcomes=outcomes)))


def read_checkpoint(path: Path, key: str) -> Outcomes | None:
    """None if the file is damaged, or was stored under another key."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            checkpoint = _Checkpoint.model_validate(read_tree(file))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        return None
    return checkpoint.outcomes if checkpoint.key == key else None
