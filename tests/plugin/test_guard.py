"""A part that fails or returns invalid data is named, and costs no more than it must."""

from types import ModuleType

import numpy as np
import pytest

import ssof_core
from ssof_core import Config, InputError, Minimum, hookimpl, run, using_plugins
from tests.simulated import simulate_order

# The base class, the config that chooses such a part, and sound stand-ins for its other methods.
KINDS = {
    "instruments": (
        "Instrument",
        {},
        {"recognises": lambda self, source: source.content == b"odd", "lsf": lambda *_: None},
    ),
    "screens": ("Screen", {"prepare": {"screens": ["odd"]}}, {}),
    "steps": ("Step", {"prepare": {"steps": ["odd"]}}, {}),
    "lsfs": ("LineSpread", {"model": {"lsf": "odd"}}, {}),
    "regularizers": ("Regularizer", {"fit": {"regularizers": ["odd"]}}, {"penalty": lambda self, v, _: v @ v}),
    "searches": ("Search", {"fit": {"search": "odd"}}, {}),
    "optimizers": ("Optimizer", {"fit": {"optimizer": "odd"}}, {}),
}


@pytest.fixture(scope="module")
def spectra(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")
    series = simulate_order(epochs=6, pixels=400).series
    for n, bjd in enumerate(series.bjd):
        rows = {name: getattr(series, name)[n] for name in ("wavelength", "flux", "variance", "z_bary")}
        fixed = {"ssof_format": 1, "instrument": "x", "orders": [series.order], "resolving_power": 1e5}
        np.savez(folder / f"{n}.npz", bjd=bjd, **rows, **fixed)
    (folder / "odd.dat").write_bytes(b"odd")
    return folder


def run_with(spectra, kind, method, function):
    base, config, methods = KINDS[kind]
    part = type(
        "Odd", (getattr(ssof_core, base),), {"__module__": __name__, "name": "odd", **methods, method: function}
    )
    plugin = ModuleType("third-party")
    setattr(plugin, f"ssof_{kind}", hookimpl(lambda: [part]))
    with using_plugins(plugin):
        return run(spectra, Config(**config))


def fail(*_):
    raise KeyError("oops")


@pytest.mark.parametrize(
    ("kind", "method", "function", "cause"),
    [
        ("steps", "apply", fail, "oops"),
        ("steps", "apply", lambda *_: None, "same epochs"),
        ("lsfs", "profile", fail, "oops"),
        ("lsfs", "profile", lambda *_: "wide", "no finite, positive profile"),
        ("regularizers", "penalty", fail, "oops"),
        ("regularizers", "penalty", lambda self, vector, _: vector, "scalar"),
        ("regularizers", "penalty", lambda self, vector, _: vector.sum() * np.nan, "NaN"),
        ("regularizers", "strength", lambda *_: -1.0, "0 or more"),
        ("regularizers", "curvature", lambda self, vector, _: np.ones(len(vector)), "shaped (band, node)"),
        ("searches", "rank", fail, "oops"),
        ("searches", "rank", lambda *_: ["best"], "trials that the fitter gave"),
        ("optimizers", "minimise", fail, "oops"),
        ("optimizers", "minimise", lambda self, loss, start, _: start, "must return a Minimum"),
        ("optimizers", "minimise", lambda self, loss, start, _: Minimum(start * np.nan, "converged"), "finite"),
    ],
)
def test_the_order_fails_under_the_part_s_name(spectra, kind, method, function, cause):
    [order] = run_with(spectra, kind, method, function).orders
    assert ("step odd" if kind == "steps" else "plugin third-party: the ") in order.reason
    assert "odd" in order.reason
    assert cause in order.reason


@pytest.mark.parametrize(
    ("read", "cause"),
    [(fail, "oops"), (lambda *_: {}, "returned dict"), (lambda *_: ssof_core.Exposure(), "invalid Exposure")],
)
def test_a_reader_costs_only_its_own_files(spectra, read, cause):
    result = run_with(spectra, "instruments", "read", read)
    [rejection] = result.rejected
    assert "plugin third-party: the reader 'odd'" in rejection.reason
    assert cause in rejection.reason
    assert np.isfinite(result.rv).sum() == 6


@pytest.mark.parametrize("reject", [fail, lambda *_: [0], lambda *_: {99: "dim"}])
def test_a_screen_stops_the_run_under_its_name(spectra, reject):
    with pytest.raises(InputError, match="plugin third-party: the screen 'odd'"):
        run_with(spectra, "screens", "reject", reject)


def test_a_part_that_cannot_be_made_is_named(spectra):
    with pytest.raises(InputError, match=r"plugin third-party: 'odd' cannot be made.*oops"):
        run_with(spectra, "regularizers", "model_post_init", fail)


def test_a_built_in_part_is_guarded_as_a_plugin_s_is(spectra, monkeypatch):
    monkeypatch.setattr("ssof_core.fit.search.greedy.Greedy.rank", fail)
    with using_plugins(ModuleType("in-this-process")):
        [order] = run(spectra).orders
    assert "plugin ssof-rv: the search 'greedy'" in order.reason
