"""The checks that are made in selecting, on small generic files and on the toy."""

import numpy as np
import pytest

from ssof_core import Config, inspect, run
from tests import toy
from tests.analysis.checks.runs import faults
from tests.instruments.test_generic import MINIMAL

SECOND = 1 / 86_400
pytestmark = pytest.mark.usefixtures("fitted")  # which also keeps the reading in this process


def write(folder, epoch, name=None, *, seconds=0, scale=1.0, variance=1.0, noise=None, pattern=0.0):
    """Three orders with an exposure time of 60 s. `noise` is the epoch whose noise it has, if not its own."""
    wavelength = 6e5 / np.array([[100], [101], [102]]) * (1 + 2e-6 * np.arange(400))
    flux = 1e4 * (1 + 0.3 * np.sin(np.arange(400) / 3))
    flux = flux + pattern * np.random.default_rng(99).normal(size=400)
    flux = flux + np.random.default_rng(epoch if noise is None else noise).normal(0, 100, wavelength.shape)
    arrays = {"wavelength": wavelength, "flux": scale * flux, "variance": scale**2 * 1e4 * variance + 0 * flux}
    arrays |= {"orders": [100, 101, 102], "bjd": 2_460_000.0 + epoch + seconds * SECOND, "exposure_time": 60.0}
    np.savez(folder / f"{name or epoch}.npz", **MINIMAL | arrays | {"z_bary": 1e-5})


@pytest.fixture
def spectra(tmp_path):
    for epoch in range(10):
        write(tmp_path, epoch)
    return tmp_path


def test_sound_files_pass_however_close_in_time(spectra):
    write(spectra, 0, "next", seconds=65, noise=77)
    found = inspect(spectra)
    assert (found.rejected, found.warnings) == ([], [])


def test_a_fixed_pattern_that_the_variance_includes_makes_no_duplicates(tmp_path):
    for epoch in range(10):
        write(tmp_path, epoch, pattern=600, variance=37)
    assert inspect(tmp_path).warnings == []


def test_a_second_reduction_with_another_kind_of_time_is_left_out(spectra):
    write(spectra, 3, "again", seconds=400, scale=2.5)
    found = inspect(spectra)
    assert [(each.file, each.reason) for each in found.rejected] == [
        ("again.npz", "duplicate of 3.npz (same noise, 400 s apart)")
    ]
    assert "3.npz came twice" in faults(found.checks)["duplicates"]


def test_one_exposure_under_two_dates_fails_and_an_overlap_is_named(spectra):
    write(spectra, 3, "again", seconds=43_200)
    write(spectra, 5, "overlap", seconds=20, noise=77)
    overlap, twice = (each for each in inspect(spectra).checks if each.check == "duplicates")
    assert "5.npz with overlap.npz" in overlap.finding
    assert (twice.status, "again.npz (as 3.npz)" in twice.finding) == ("fail", True)


@pytest.mark.parametrize(("variance", "word"), [(200, "large"), (0.005, "small")])
def test_variances_on_the_wrong_scale_fail(tmp_path, variance, word):
    for epoch in range(4):
        write(tmp_path, epoch, variance=variance)
    said = faults(inspect(tmp_path).checks)["variances"]
    assert said.startswith("fail: the variances of every")
    assert f"e+02 times too {word}" in said


def test_a_tiny_variance_costs_only_its_own_row_or_file(spectra):
    write(spectra, 4, variance=np.array([[1], [1e-6], [1]]))
    write(spectra, 6, variance=1e-4)
    result = run(spectra, Config(prepare={"steps": []}))
    assert [len(order.exposures) for order in result.orders] == [9, 8, 9]
    assert 4 not in result.orders[1].exposures
    assert [(each.file, "variances" in each.reason) for each in result.rejected] == [("6.npz", True)]
    assert "the variance of 4.npz, 6.npz is far too small" in faults(result.checks)["variances"]


@pytest.mark.parametrize("orders", [(100, 101, 102), (100, 110)])
@pytest.mark.parametrize("asked", [None, [100, 101]])
def test_order_numbers_that_are_off_by_one_are_put_right(tmp_path, orders, asked):
    for epoch in range(6):
        toy.write(tmp_path, epoch, orders=orders, off_by=int(epoch in (1, 4)))
    result = run(tmp_path, Config(orders=asked))
    assert result.rv == pytest.approx(toy.true_velocity(np.arange(6)), abs=0.01)
    assert {order.order for order in result.orders} == set(orders) & set(asked or orders)
    assert "order numbers of e01.toy, e04.toy did not match" in faults(result.checks)["order-numbers"]
