import subprocess
import sys

import pytest

SCRIPT = """
import os, resource
from pathlib import Path
import numpy as np
from ssof_core.store.hdf5 import write_hdf5

tree = {"rows": [{"a": np.arange(500.0), "b": "text"} for _ in range(20)]}
write_hdf5(Path("a.h5"), tree)
whole = Path("a.h5").read_bytes()
for limit in [*range(0, len(whole), len(whole) // 15), len(whole) - 1]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        write_hdf5(Path("a.h5"), tree)
    except OSError as error:
        print(error.strerror, os.listdir(), Path("a.h5").read_bytes() == whole)
    else:
        print("written")
"""


def test_a_write_that_the_system_refuses_at_any_byte_is_one_clean_error(tmp_path):
    pytest.importorskip("resource")
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert set(done.stdout.splitlines()) == {"File too large ['a.h5'] True"}
