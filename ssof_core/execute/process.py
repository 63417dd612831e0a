"""Settings for a process that does nothing but fit: the command's own, or a worker. A caller's is left alone."""

import atexit
import ctypes
import gc
import os
import platform
from importlib.metadata import version

from threadpoolctl import threadpool_limits

# These halve the time of compiling. XLA aborts on a flag that it does not know, so only a tried release gets them.
QUICK_COMPILING = {
    "0.10": (
        "--xla_cpu_use_fusion_emitters=false",
        "--xla_llvm_disable_expensive_passes=true",
        "--xla_cpu_parallel_codegen_split_count=1",
    )
}
MALLOC_OPTIONS = {-1: 2**28, -3: 2**25}  # glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes
OBJECTS_BETWEEN_COLLECTIONS = 20_000


def one_thread_environment() -> dict[str, str]:
    """Variables that keep BLAS and XLA to one thread, if they are set before those are loaded."""
    counts = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "PJRT_NPROC")
    quick = QUICK_COMPILING.get(".".join(version("jaxlib").split(".")[:2]), ())
    flags = dict.fromkeys(["--xla_cpu_multi_thread_eigen=false", *quick, *os.environ.get("XLA_FLAGS", "").split()])
    return dict.fromkeys(counts, "1") | {"XLA_FLAGS": " ".join(flags)}


def dedicate() -> None:
    """For good. The tasks of a cluster's worker may overlap, and one must not lift another's limit on threads."""
    os.environ.update(one_thread_environment())
    threadpool_limits(1)
    if platform.libc_ver()[0] == "glibc":  # which would give each freed array back to the kernel, and fault it in again
        for option, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)
    # The libraries' objects live as long as the process, and searching them for garbage takes a second.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
