import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, pathlib, jax
from ssof_core.pipeline import compile_cache

hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))

def compute():
    jax.clear_caches()
    hits.clear()
    compile_cache.use_compile_cache()
    print(jax.jit(lambda x: x + 1)(1), any(hits))

for step in range(3):
    compute()
    for entry in pathlib.Path().rglob("*-cache") if step == 1 else ():
        entry.write_bytes(entry.read_bytes()[:50])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache with XDG_CACHE_HOME")
@pytest.mark.parametrize(("variable", "writable"), [("XDG_CACHE_HOME", True), ("JAX_COMPILATION_CACHE_DIR", False)])
def test_the_cache_is_used_and_its_faults_are_silent(tmp_path, variable, writable):
    if not writable:
        (tmp_path / "here").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment[variable] = str(tmp_path / "here/below")
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"2 False\n2 {writable}\n2 False\n", "")
