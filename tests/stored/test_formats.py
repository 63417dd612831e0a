"""Files that a release stored must open whole in every later one. Each folder is a format version: never edit one."""

from pathlib import Path

import numpy as np
import pytest

import ssof_core
from ssof_core.lsf.choice import read_lsf_files
from ssof_core.pipeline.session import load_config
from ssof_core.plugin.settings import check_parts, resolve

FIRST = Path(__file__).parent / "1"


def test_results_of_format_1():
    run = ssof_core.load(FIRST)
    stored = np.genfromtxt(FIRST / "rv.csv", delimiter=",", names=True, usecols=("bjd", "rv", "rv_err"))
    for name in stored.dtype.names:
        np.testing.assert_allclose(getattr(run, name), stored[name], rtol=1e-9)
    [order] = run.orders
    assert order.model.telluric.flux(order.model.telluric.scores).shape[0] == len(run.exposures)
    np.testing.assert_allclose(ssof_core.recombine(run).rv, run.rv, atol=1e-6)


def test_a_telluric_library_of_format_1():
    [order] = ssof_core.load_tellurics(FIRST / "tellurics.h5").orders
    assert (order.order, order.state) == (100, "modelled")


def test_an_orbit_of_format_1():
    [planet] = ssof_core.load_orbit(FIRST, ssof_core.load(FIRST)).planets
    assert planet.semi_amplitude == pytest.approx(200, abs=15)


def test_an_lsf_of_format_1():
    offset = np.arange(-6000.0, 6000, 10)
    profile = read_lsf_files([str(FIRST / "lsf.json")])["neid"].lsf.profile(offset, 97, np.zeros(1), 2_459_000.0)[0]
    assert np.ptp(offset[profile > profile.max() / 2]) == pytest.approx(2480, abs=40)


def test_a_config_of_format_1_with_every_key():
    config = load_config(FIRST / "config.toml")
    assert check_parts(resolve(config)) == []
    assert config.options["greedy"]["exhaustive"] is True
