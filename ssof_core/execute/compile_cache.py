"""Keeps JAX's compiled code on disk, for other workers and later runs."""

import hashlib
import platform
import re
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from ssof_core.plugin.jax_on_demand import if_jax_is_used

LIFETIME = 30 * 86_400  # seconds


_lock, _users, _settings = threading.Lock(), 0, ExitStack()


def compile_cache() -> AbstractContextManager[None]:
    """Within the block JAX uses SSOF's cache, unless the caller has one. Afterwards its settings are as they were."""
    return if_jax_is_used(_cached)


@contextmanager
def _cached() -> Iterator[None]:
    global _users
    with _lock:  # the settings are the process's, and a cluster's worker may run tasks in several threads
        if _users == 0:
            _switch_on(_settings)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _settings.close()


def _switch_on(undo: ExitStack) -> None:
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    # JAX compiles anew when an entry is cut short or cannot be written, so such a fault is not worth a warning.
    undo.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if jax.config.values["jax_compilation_cache_dir"] is not None or (folder := _folder()) is None:
        return
    undo.callback(reset_cache)  # JAX looks at these settings only once, unless it is told to again
    for name, value in ("jax_compilation_cache_dir", folder), ("jax_persistent_cache_min_compile_time_secs", 0.0):
        undo.callback(jax.config.update, name, jax.config.values[name])
        jax.config.update(name, value)
    reset_cache()


@cache
def _folder() -> str | None:
    try:
        folder = user_cache_path("ssof", appauthor=False) / f"jax-{_processor()}"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):  # there may be no home folder
        return None
    _prune(folder)
    return str(folder)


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
