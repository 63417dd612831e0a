import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="moves the cache with XDG_CACHE_HOME")

FAULTS = """
import pathlib, jax
from ssof_core.execute.compile_cache import compile_cache

hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))

for step in range(3):
    jax.clear_caches()
    hits.clear()
    with compile_cache():
        print(jax.jit(lambda x: x + 1)(1), any(hits))
    for entry in pathlib.Path().rglob("*-cache") if step == 1 else ():
        entry.write_bytes(entry.read_bytes()[:50])
"""
FIRST_FIT = """
import pathlib, sys, warnings
from ssof_core import Config
from ssof_core.execute.task import prepare_and_fit
from ssof_core.joint.inputs import OrderInput
from ssof_core.simulate import simulate_order

series, _, lsf = simulate_order(epochs=4, pixels=400)
for form in ("log-linear", "linear"):
    assert "jax" not in sys.modules
    [fit] = prepare_and_fit([OrderInput(series, lsf, Config(model={"stellar_form": form, "precision": "float64"}))])
    assert fit.best.fault is None
cached = set(pathlib.Path().rglob("*-cache"))
assert cached, "the first fit of a process went past the cache"

import jax
own = jax.jit(lambda x: x * 3.5)(1.0)
assert own.dtype == "float32"
assert jax.config.jax_compilation_cache_dir is None
assert jax.config.jax_persistent_cache_min_compile_time_secs == 1
assert set(pathlib.Path().rglob("*-cache")) == cached
assert not any("compilation cache" in str(each[1]) for each in warnings.filters)
"""
LATE_IMPORT = """
from ssof_core import Config, Search, hookimpl, using_plugins
from ssof_core.execute.task import prepare_and_fit
from ssof_core.joint.inputs import OrderInput
from ssof_core.simulate import simulate_order

class Late(Search):
    name = "late"

    def rank(self, fitter):
        import jax.numpy as jnp

        print(jnp.ones(1).dtype)
        return [fitter.simplest()]

class Plugin:
    @hookimpl
    def ssof_searches(self):
        return [Late]

series, _, lsf = simulate_order(epochs=4, pixels=400)
with using_plugins(Plugin()):
    prepare_and_fit([OrderInput(series, lsf, Config(fit={"search": "late"}))])
"""


def python(script, folder, variable="XDG_CACHE_HOME"):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment[variable] = str(folder / "here/below")
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize(("variable", "writable"), [("XDG_CACHE_HOME", True), ("JAX_COMPILATION_CACHE_DIR", False)])
def test_the_cache_is_used_and_its_faults_are_silent(tmp_path, variable, writable):
    if not writable:
        (tmp_path / "here").touch()
    assert python(FAULTS, tmp_path, variable) == f"2 False\n2 {writable}\n2 False\n"


def test_the_first_fit_that_needs_jax_loads_it_is_cached_and_leaves_its_settings_as_they_were(tmp_path):
    python(FIRST_FIT, tmp_path)


def test_a_plugin_that_imports_jax_as_it_goes_has_double_precision(tmp_path):
    assert python(LATE_IMPORT, tmp_path) == "float64\n"
