"""The built-in indicators against a simulated star and atmosphere whose changes are known."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from ssof_core import Column, Config, FittedOrder, Indicator, Planet, hookimpl, recombine, run_series, using_plugins
from ssof_core.analysis.checks.odd_spectra import Flares
from ssof_core.analysis.indicators.airglow import SKY_LINES, without_airglow
from ssof_core.analysis.indicators.crx_dlw import ChromaticIndex, LineWidth
from ssof_core.analysis.indicators.cutouts import BIN, bin_edges, cut_out, window_mean
from ssof_core.data.base import SPEED_OF_LIGHT
from ssof_core.results.tables import nights, velocities
from ssof_core.simulate.star import Star
from tests.simulated import simulate_order

HALPHA, VELOCITY, EPOCHS = 6564.62, -110_000.0, 20
FILLING = np.random.default_rng(0).normal(0, 0.02, EPOCHS)


class Flaring:
    """Narrow lines on both sides of an Hα whose core fills in by `FILLING`."""

    def flux(self, grid, schedule):
        offset = (grid - np.log(HALPHA * (1 + VELOCITY / SPEED_OF_LIGHT))) * SPEED_OF_LIGHT / 1000
        line = 1 - 0.7 * np.exp(-0.5 * (offset / 25) ** 2) + np.outer(FILLING, np.exp(-0.5 * (offset / 12) ** 2))
        return line * Star(chromospheric_lines=(), line_spacing=60_000).flux(grid, schedule)

    def scores(self, schedule):
        return FILLING[:, None]


class Brightness(Indicator):
    name = "brightness"

    def measure(self, order):
        return {"mean": np.nanmean(order.series.flux, axis=1)}

    def combine(self, run, measured):
        return {"brightness": Column(value=measured[0][1]["mean"], error=np.full(EPOCHS, 0.5))}


class FailsToMeasure(Brightness):
    name = "fails-to-measure"

    def measure(self, order):
        raise RuntimeError("no light")


class TakesAName(Brightness):
    name = "takes-a-name"

    def combine(self, run, measured):
        return {"crx": Column(value=np.zeros(EPOCHS), error=np.ones(EPOCHS))}


class ThirdParty:
    @hookimpl
    def ssof_indicators(self):
        return [Brightness, FailsToMeasure, TakesAName]


@pytest.fixture(scope="module")
def campaign():
    common = {
        "epochs": EPOCHS,
        "star": Flaring(),
        "snr": 400,
        "planets": [Planet(period=9, semi_amplitude=50)],
    }
    orders = [
        simulate_order(order=93, centre=6562.0, water=0.5, pixels=5000, **common),
        simulate_order(order=94, centre=6561.5, water=0.5, pixels=5000, **common),
        simulate_order(order=88, centre=6900.0, water=0.5, oxygen=0.7, **common),
    ]
    names = (*Config().indicators, "brightness", "fails-to-measure", "takes-a-name")
    with using_plugins(ThirdParty()):
        config = Config(prepare={"steps": []}, indicators=names)
        return run_series([each.series for each in orders], orders[0].lsf, config), orders[0]


def again(run, *, pipeline_rv=None, **options):
    config = run.config.replace(indicators=("lines",), options={"lines": options})
    exposures = [exposure.replace(pipeline_rv=pipeline_rv) for exposure in run.exposures]
    return recombine(run.replace(config=config, exposures=exposures, warnings=[]))


def true_halpha(simulation):
    series, truth, _ = simulation
    rest = series.wavelength * ((1 + series.z_bary) / (1 + (truth.rv + VELOCITY) / SPEED_OF_LIGHT))[:, None]

    def mean(start, end):
        window = HALPHA * np.exp(np.linspace(start, end, 2000) * 1000 / SPEED_OF_LIGHT)
        return np.array([np.interp(window, *row).mean() for row in zip(rest, truth.stellar, strict=True)])

    return 2 * mean(-40, 40) / (mean(-500, -300) + mean(300, 500))


@pytest.mark.parametrize("given", [{}, {"velocity_kms": -110}, {"pipeline_rv": VELOCITY}, {"pipeline_rv": 3000.0}])
def test_halpha_of_a_fast_star_follows_the_truth_through_tellurics(campaign, given):
    found, truth = again(campaign[0], **given).indicators["halpha"], true_halpha(campaign[1])
    difference = found.value - truth
    assert abs(difference.mean()) < 0.01
    assert np.std(truth) > 10 * np.median(found.error)
    assert np.polyfit(truth, found.value, 1)[0] == pytest.approx(1, abs=0.05)
    assert np.std(difference) < 0.1 * np.std(truth)


def test_with_no_sure_velocity_there_is_a_reason_and_no_index(campaign):
    def without_halpha(order):
        model, star = order.model, order.model.stellar
        template = np.where(np.abs(star.wavelength - 6562.2) < 2, 1, star.template)
        models = [model.replace(stellar=star.replace(template=template))] * len(order.fit.models)
        return order.replace(fit=order.fit.replace(models=models))

    run = campaign[0].replace(orders=[without_halpha(order) for order in campaign[0].orders])
    assert not again(run).indicators
    assert any("velocity_kms" in note for note in again(run).notes)
    assert "halpha" in again(run, pipeline_rv=VELOCITY).indicators


def test_water_and_oxygen_follow_their_columns(campaign):
    run, (_, truth, _) = campaign
    for name, column, most in (("water", truth.water * truth.airmass, 0.02), ("oxygen", truth.airmass, 0.1)):
        assert np.std(run.indicators[name].value - (column - column.mean()) / column.std()) < most


def test_crx_is_the_weighted_slope_and_ignores_a_planet(campaign):
    run = campaign[0]
    assert np.std(run.indicators["crx"].value / run.indicators["crx"].error) < 1.6
    slope, tilted = np.linspace(-300, 300, EPOCHS), []
    for order in run.orders:
        model = order.model.replace(rv=order.model.rv + slope * np.log(np.median(order.fit.wavelength) / 6000))
        tilted.append((order.replace(fit=order.fit.replace(models=[model] * len(order.fit.models))), {}))
    change = ChromaticIndex().combine(run, tilted)["crx"].value - run.indicators["crx"].value
    np.testing.assert_allclose(change, slope, rtol=0.01)
    assert ChromaticIndex().combine(run, tilted[:1]) == {}


def test_a_third_party_adds_a_column_and_faulty_ones_cost_a_warning(campaign):
    run = campaign[0]
    for table in (velocities, nights):
        assert {"rv_clean", "brightness", "brightness_err", "crx", "dlw", "halpha", "water"} <= set(next(table(run)))
    assert np.isfinite(run.rv).all()
    assert run.indicators["crx"].value.any()
    assert any("fails-to-measure" in warning and "no light" in warning for warning in run.warnings)
    assert any("takes-a-name" in warning for warning in run.warnings)


def known_order(change, epochs=200):
    """Gaussian lines of σ = 2.5 km/s behind a ripple of tellurics, and their model before `change`."""
    velocity = 800.0 * np.arange(2000)
    template = np.tile(1 - 0.5 * np.exp(-0.5 * ((velocity % 40_000 - 20_000) / 2500) ** 2), (epochs, 1))
    air, ones = 0.8 + 0.2 * np.cos(velocity / 3000), np.ones_like(template)
    flux = change(velocity, template) * air + np.random.default_rng(1).normal(0, 0.01, template.shape)
    series = SimpleNamespace(
        wavelength=6000 * np.exp(velocity / SPEED_OF_LIGHT) * ones, flux=flux, variance=1e-4 * ones,
        bjd=np.arange(epochs), z_bary=np.zeros(epochs), velocity_mask=None, flagged=None,
    )  # fmt: skip
    return FittedOrder(
        series,
        SimpleNamespace(rv=np.zeros(epochs), telluric=None),
        template * air,
        template,
        template,
        ones,
        1e4 * ones,
    )


def test_dlw_is_sigma_times_its_change():
    def broadened(velocity, _):
        return 1 - 0.5 * 2500 / 2520 * np.exp(-0.5 * ((velocity % 40_000 - 20_000) / 2520) ** 2)

    found = LineWidth().measure(known_order(broadened))
    assert found["value"].mean() == pytest.approx(2500 * 20 / 1000, rel=0.03)
    assert found["value"].std() == pytest.approx(found["error"].mean(), rel=0.15)


def test_dlw_holds_where_the_star_moves_across_uneven_pixels():
    def lines(velocity, sigma):
        return 1 - 0.5 * 2500 / sigma * np.exp(-0.5 * ((velocity % 40_000 - 20_000) / sigma) ** 2)

    pixels, berv = np.cumsum(np.linspace(1200, 1800, 2000)), np.linspace(-2e4, 2e4, 30)
    template, ones = lines(pixels + berv[:, None], 2500), np.ones((30, 2000))
    series = SimpleNamespace(
        wavelength=6000 * np.exp(pixels / SPEED_OF_LIGHT) * ones, flux=lines(pixels + berv[:, None], 2520),
        z_bary=np.expm1(berv / SPEED_OF_LIGHT), velocity_mask=None,
    )  # fmt: skip
    order = FittedOrder(series, SimpleNamespace(rv=0 * berv), template, template, template, ones, 1e4 * ones)
    assert LineWidth().measure(order)["value"].mean() == pytest.approx(2500 * 20 / 1000, rel=0.015)


def test_a_window_keeps_a_flare_drops_a_cosmic_ray_and_refuses_a_gap():
    order = known_order(lambda _, template: template, epochs=4)
    order.series.flux[1, 1000] += 5
    order.series.flux[2] *= 3
    order.series.variance[3, 980:1010] = np.inf
    log_wavelength = np.log(order.series.wavelength[0])
    cutout = cut_out(order, bin_edges(order, *log_wavelength[[100, 1900]], shortest=0))
    mean, _ = window_mean(cutout, log_wavelength[[950, 1050]], least_known=0.85)
    np.testing.assert_allclose(mean / order.template[0, 950:1050].mean(), [1, 1, 3, np.nan], rtol=0.005)


def test_a_flare_that_preprocessing_masked_is_in_the_window():
    order = known_order(lambda velocity, template: template + 4 * np.exp(-0.5 * ((velocity - 8e5) / 25_000) ** 2), 1)
    true = np.mean((order.series.flux / order.telluric)[0, 950:1050])
    order.series.variance[order.series.flux > 2] = np.inf
    log_wavelength = np.log(order.series.wavelength[0])
    cutout = cut_out(order, bin_edges(order, *log_wavelength[[100, 1900]], shortest=0))
    assert window_mean(cutout, log_wavelength[[950, 1050]], least_known=0.85)[0] == pytest.approx(true, rel=0.01)


def test_a_flare_is_named(campaign):
    run = again(campaign[0], velocity_kms=VELOCITY / 1000)
    halpha = run.indicators["halpha"]
    flaring = run.replace(indicators={"halpha": halpha.replace(value=halpha.value + (np.arange(EPOCHS) == 6))})
    assert [each.files for each in Flares().after_fit(flaring)] == [(run.exposures[6].file,)]
    assert not list(Flares().after_fit(run))


@pytest.mark.parametrize("height", [0.0, 0.3])
def test_the_skys_sodium_is_taken_out_of_a_dark_core(height):
    rng, berv, bins = np.random.default_rng(0), np.linspace(-25, 25, 30)[:, None], 2.5 * np.arange(-40, 41)
    star = (0.1 + np.abs(bins) / 200) * rng.uniform(0.9, 1.1, (30, 1))
    sky = height * rng.uniform(0.5, 1.5, (30, 1)) * np.exp(-0.5 * ((bins - berv) / 1.5) ** 2)
    flux = star + sky + rng.normal(0, 0.003, star.shape)
    cutout = {"start": SKY_LINES[0] - 40.5 * BIN, "flux": flux, "variance": np.full(star.shape, 0.003**2)}
    offset = 200.0 * np.arange(-30, 31)
    fit = SimpleNamespace(
        z_bary=berv[:, 0] * 1000 / SPEED_OF_LIGHT, wavelength=5890 * np.exp(np.arange(9) * 800 / SPEED_OF_LIGHT),
        lsf_offset=offset, lsf_profile=np.exp(-0.5 * (offset[None] / 1270) ** 2),
    )  # fmt: skip
    cleaned = without_airglow(cutout, SimpleNamespace(fit=fit, model=SimpleNamespace(rv=np.zeros(30))))
    core = np.abs(bins) < 15
    pulls = (cleaned["flux"] - star)[:, core].sum(axis=1) / np.sqrt(cleaned["variance"][:, core].sum(axis=1))
    assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=0.35)
    assert np.array_equal(cleaned["flux"], flux) == (height == 0)


def test_a_windows_variance_is_its_scatter():
    order = known_order(lambda _, template: template)
    log_wavelength = np.log(order.series.wavelength[0])
    cutout = cut_out(order, bin_edges(order, *log_wavelength[[100, 1900]], shortest=0))
    mean, variance = window_mean(cutout, log_wavelength[[950, 1050]], least_known=0.85)
    assert mean.std() == pytest.approx(np.sqrt(variance.mean()), rel=0.15)


def test_no_indicator_imports_jax():
    code = "import sys, ssof_core.builtin as b; b.ssof_indicators(); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
