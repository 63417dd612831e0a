"""The traps that users of other velocity codes have met, each tested here or in the test that is named."""

import os
import socket
from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time

from ssof_core import SPEED_OF_LIGHT, Astrometry, Config, Planet, air_to_vacuum, barycentric_correction, inspect, run
from ssof_core.prepare.steps import prepare
from ssof_core.select.frames import OXYGEN
from ssof_core.simulate import simulate_order
from ssof_core.simulate.star import Star
from tests import toy
from tests.instruments.test_generic import MINIMAL
from tests.toy import fitted

__all__ = ["fitted"]

FIT, COMBINE = "fit/test_default_fit.py", "analysis/test_combine.py"
ELSEWHERE = {
    "every weight zero": (FIT, "test_an_epoch_with_no_weight_has_no_velocity_and_costs_the_others_nothing"),
    "a falsely tiny error": (COMBINE, "test_an_order_with_falsely_tiny_errors_does_not_take_over"),
    "one bad frame": (COMBINE, "test_one_bad_frame_costs_neither_the_order_nor_that_epoch"),
    "one bad frame in the masks": ("prepare/test_steps.py", "test_one_bad_frame_costs_the_others_nothing"),
    "a far frame": (FIT, "test_one_frame_far_from_the_rest_is_found"),
    "false convergence": (FIT, "test_a_fit_that_runs_out_of_rounds_says_so"),
    "convergence over garbage": (COMBINE, "test_an_order_whose_spectra_fit_badly_never_enters_silently"),
    "another star by name": ("pipeline/test_inspection.py", "test_target_picks_a_star_and_joins_its_names"),
    "a missing drift": (
        "instruments/test_harps.py",
        "test_a_measured_drift_is_subtracted_and_a_missing_one_is_an_error",
    ),
    "71 orders for 72": ("instruments/test_harps.py", "test_side_products"),
    "a missing order": ("pipeline/test_run.py", "test_an_order_is_fitted_from_the_exposures_that_hold_it"),
    "a fibre change": ("instruments/test_injected_signal.py", "test_the_planet_is_recovered"),
}


@pytest.mark.parametrize("trap", ELSEWHERE)
def test_the_named_test_exists(trap):
    file, name = ELSEWHERE[trap]
    assert f"def {name}(" in (Path(__file__).parent / file).read_text(encoding="utf-8")


def test_negative_flux_stays_so_that_line_cores_are_not_lifted():
    series = simulate_order(epochs=12, pixels=1000, snr=20).series
    core = np.abs(np.arange(1000) - 500) < 20
    noise = np.random.default_rng(0).normal(0, 0.05, series.flux.shape)
    dark = series.replace(flux=np.where(core, noise, series.flux), variance=np.full_like(noise, 0.05**2))
    prepared = prepare(dark, Config())
    kept = prepared.flux[prepared.good & core]
    assert kept.size > 0.8 * 12 * core.sum()
    assert abs(kept.mean()) < 0.01  # it is 0.04 without the negative half


def test_another_stars_spectrum_under_the_right_name(tmp_path):
    settings = {"epochs": 12, "pixels": 500, "snr": 200, "planets": [Planet(period=23.0, semi_amplitude=200.0)]}
    (series, truth, _), other = simulate_order(**settings), simulate_order(**settings, star=Star(seed=7)).series
    for n in range(12):
        arrays = {key: getattr(other if n == 5 else series, key)[n] for key in ("wavelength", "flux", "variance")}
        arrays |= {"bjd": series.bjd[n], "z_bary": series.z_bary[n], "orders": [100], "resolving_power": 110_000}
        np.savez(tmp_path / f"{n}.npz", **MINIMAL | arrays, target="HD 1")
    result = run(tmp_path, Config(workers=1))
    assert [(each.file, "another star" in each.reason) for each in result.rejected] == [("5.npz", True)]
    assert np.flatnonzero(np.isnan(result.rv)).tolist() == [5]
    assert np.nanstd(result.rv - truth.rv) < 2 * np.median(truth.photon_limit)


def in_air(wavelength, z):
    return wavelength**2 / air_to_vacuum(wavelength)


@pytest.mark.parametrize(
    ("centre", "stored", "wrong", "with_z", "warning"),
    [
        (6900, lambda wavelength, z: wavelength, 4, True, None),
        (6900, in_air, 4, True, "4 mine exposure(s), such as 0.npz, seem to have wavelengths in air"),
        (6900, lambda wavelength, z: wavelength * (1 + z), 1, True, "0.npz, seem to have wavelengths already in"),
        (5000, in_air, 1, True, "1 mine exposure(s), such as 0.npz, seem to have wavelengths in air"),
        (5000, lambda wavelength, z: wavelength * (1 + z), 4, True, "already in the barycentric frame"),
        (5000, lambda wavelength, z: wavelength * (1 + z), 4, False, "term of every mine exposure is 0"),
    ],
)  # fmt: skip
def test_files_in_air_or_in_the_barycentric_frame(tmp_path, fitted, centre, stored, wrong, with_z, warning):
    wavelength = centre + np.linspace(-30, 30, 3000)
    flux = 1e4 * np.exp(-3 * np.exp(-0.5 * ((wavelength[:, None] - OXYGEN) / 0.05) ** 2).sum(axis=1))
    for n, z in enumerate(np.array([25e3, 10e3, -5e3, -20e3]) / SPEED_OF_LIGHT):
        arrays = {"wavelength": stored(wavelength, z) if n < wrong else wavelength, "flux": flux, "variance": flux}
        np.savez(
            tmp_path / f"{n}.npz", **MINIMAL | arrays | {"bjd": 2460000.0 + n, "z_bary": z * with_z, "orders": [89]}
        )
    found = [text for text in inspect(tmp_path).warnings if "wavelengths" in text]
    assert [warning in text for text in found] == ([True] if warning else [])


def test_real_oxygen_lines_are_where_the_check_expects_them(real_data):
    from ssof_core import Source
    from ssof_core.select.frames import measure_frame
    from ssof_instruments.harps import Harps

    for path in sorted((real_data / "harps_barnard").rglob("*e2ds*"))[::7]:
        exposure = Harps().read(Source(path))
        assert measure_frame(exposure).oxygen_shift == pytest.approx(0, abs=1000)
        air = exposure.replace(wavelength=in_air(exposure.wavelength, 0))
        assert measure_frame(air).oxygen_shift == pytest.approx(-82_700, abs=1000)


def test_hundreds_of_files_are_not_held_open(tmp_path, fitted):
    resource = pytest.importorskip("resource")
    toy.campaign(tmp_path, epochs=300, orders=(100,), pixels=50)
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(map(int, os.listdir("/dev/fd"))) + 40, before[1]))
    try:
        result = run(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
    assert np.isfinite(result.rv).sum() == 300


def test_no_time_table_is_downloaded_even_when_the_bundled_ones_are_stale(monkeypatch):
    attempts = []

    def offline(*arguments, **_):
        attempts.append(arguments)
        raise OSError("offline")

    monkeypatch.setattr(socket, "getaddrinfo", offline)
    monkeypatch.setattr(socket.socket, "connect", offline)
    monkeypatch.setattr(Time, "now", classmethod(lambda _: Time(2_466_000.0, format="jd")))
    z, bjd = barycentric_correction(2_465_900.0, Astrometry(ra=10, dec=5), latitude=30, longitude=-104, height=2000)
    assert attempts == []
    assert abs(z) < 1.1e-4
    assert abs(bjd - 2_465_900) < 0.01
