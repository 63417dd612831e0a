"""Settings for a process that does nothing but fit: the command's own, or a worker. A caller's is left alone."""

import atexit
import ctypes
import gc
import os
import platform
import warnings
from contextlib import suppress

from platformdirs import user_cache_path
from threadpoolctl import threadpool_limits

# This holds about 2,000 compiled programs. JAX drops those used longest ago, and scans them all to add one.
CACHE_BYTES = 2**26
MALLOC_OPTIONS = {-1: 2**28, -3: 2**25}  # These are glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes.
OBJECTS_BETWEEN_COLLECTIONS = 20_000
XLA_FLAGS = (
    "--xla_cpu_multi_thread_eigen=false",
    # The filters are unrolled already. Without this, compiling takes up to 1.7 times as long and the code is no faster.
    "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling=true",
)


def one_thread_environment() -> dict[str, str]:
    """Variables that keep BLAS and XLA to one thread, if they are set before those are loaded."""
    counts = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "PJRT_NPROC")
    flags = dict.fromkeys([*XLA_FLAGS, *os.environ.get("XLA_FLAGS", "").split()])
    return dict.fromkeys(counts, "1") | {"XLA_FLAGS": " ".join(flags), "JAX_CPU_ENABLE_ASYNC_DISPATCH": "0"}


def keep_compiled_code() -> None:
    """Have JAX keep what it compiles in the user's cache folder, unless it is loaded already or told otherwise."""
    # JAX compiles anew when an entry cannot be read or written, so such a fault is not worth a warning.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    with suppress(OSError, RuntimeError):  # there may be no home folder
        folder = user_cache_path("ssof", appauthor=False) / "jax"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(CACHE_BYTES))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def dedicate() -> None:
    """Set this process up for fitting. Nothing is undone, since the tasks of a cluster's worker may overlap."""
    os.environ.update(one_thread_environment())
    keep_compiled_code()
    threadpool_limits(1)
    if platform.libc_ver()[0] == "glibc":  # which would give each freed array back to the kernel, and fault it in again
        for option, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)
    # The libraries' objects live as long as the process, and searching them for garbage takes a second.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
