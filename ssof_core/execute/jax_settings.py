"""Keeps JAX's compiled code on disk, for other workers and later runs."""

import hashlib
import os
import platform
import re
import sys
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

LIFETIME = 30 * 86_400  # seconds


def use_compile_cache() -> None:
    """JAX compiles anew when an entry is cut short or cannot be written, so such a fault is not worth a warning."""
    if "jax" in sys.modules:
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        _configure()


@cache
def _configure() -> None:
    import jax

    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with suppress(OSError, RuntimeError):  # there may be no home folder
            folder = user_cache_path("ssof", appauthor=False) / f"jax-{_processor()}"
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            _prune(folder)


def _processor() -> str:
    """The nodes of a cluster share a home folder, and need not be able to run each other's machine code."""
    features = None
    with suppress(OSError):
        features = re.search(r"^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return hashlib.sha256(f"{platform.machine()}{features and features[0]}".encode()).hexdigest()[:8]


def _prune(folder: Path) -> None:
    """JAX never replaces or removes an entry, not even one that a full disk left empty."""
    for entry in folder.glob("*-cache"):
        with suppress(OSError):  # another worker is pruning too
            status = entry.stat()
            if status.st_size == 0 or time.time() - status.st_mtime > LIFETIME:
                entry.unlink()
