import numpy as np
import pytest

from ssof_core import Gaussian, InputError, LineSpread
from ssof_core.planets.kepler import Planet
from ssof_core.simulate import Atmosphere, EchelleOrder, Star, observe, plan_campaign
from tests.simulated import simulate_order

C = 299_792_458.0


class Lopsided(LineSpread):
    """Asymmetric, and changing along the order and with time."""

    def profile(self, offset, order, position, bjd):
        sigma = 900 + 150 * position[:, None] + 100 * np.sin(bjd)
        return np.exp(-0.5 * (offset / sigma) ** 2) + 0.3 * np.exp(-0.5 * ((offset - 1200) / 700) ** 2)

    @property
    def varies_with_time(self):
        return True


def brute_force(star, atmosphere, schedule, order, series, epoch):
    """One epoch with no interpolation: the sources on a 40 m/s grid, and the LSF taken at 24 points in each pixel."""
    centres = np.log(series.wavelength[epoch])
    grid = np.arange(centres[0] - 1e4 / C, centres[-1] + 1e4 / C, 40 / C)
    rest = np.log(np.exp(grid) * (1 + schedule.z_bary[epoch]) / (1 + schedule.velocity[epoch] / C))
    light = star.flux(rest, schedule)[epoch] * atmosphere.transmission(grid, schedule)[epoch]
    points, weights = np.polynomial.legendre.leggauss(24)
    flux = []
    for centre, width, position in zip(centres, np.diff(order.edges), order.position, strict=True):
        near = np.abs(grid - centre) < 9e3 / C
        offset = C * (centre + width * points[:, None] / 2 - grid[near])
        profile = order.lsf.profile(offset.ravel(), order.order, np.array([position]), schedule.bjd[epoch])
        kernel = weights @ profile.reshape(offset.shape)
        flux.append(kernel @ light[near] / kernel.sum())
    return np.array(flux)


def velocity_slope(star, atmosphere, schedule, order):
    ahead, behind = (
        observe(star, atmosphere, schedule.replace(velocity=schedule.velocity + step), order).truth for step in (1, -1)
    )
    return (ahead.total - behind.total) / 2


@pytest.mark.parametrize("options", [{}, {"lsf": Lopsided(), "pixel_width": 1500}])
def test_spectra_match_brute_force_to_a_centimetre_per_second(options):
    star, atmosphere = Star(activity=2), Atmosphere(water=10, oxygen=30)
    schedule = plan_campaign(3, planets=[Planet(period=3.3, semi_amplitude=470)])
    order = EchelleOrder(pixels=300, **options)
    series, truth, _ = observe(star, atmosphere, schedule, order)
    for epoch, slope in enumerate(velocity_slope(star, atmosphere, schedule, order)):
        error = truth.total[epoch] - brute_force(star, atmosphere, schedule, order, series, epoch)
        assert np.abs(error).max() < 3e-5
        assert abs(error @ slope / (slope @ slope)) < 0.01


def test_a_line_lands_where_the_conventions_put_it():
    class OneLine:
        def flux(self, grid, schedule):
            return np.tile(1 - 0.5 * np.exp(-0.5 * (C * (grid - np.log(6130)) / 2000) ** 2), (len(schedule.bjd), 1))

    planets = [Planet(period=7, semi_amplitude=3000)]
    series, truth, _ = simulate_order(star=OneLine(), planets=planets, zero_point=120, pixel_narrowing=0, epochs=6)
    observed = np.exp(np.average(np.log(series.wavelength), weights=1 - truth.stellar, axis=1))
    np.testing.assert_allclose(C * (observed * (1 + series.z_bary) / 6130 - 1), truth.rv, atol=0.005)
    np.testing.assert_allclose(truth.rv, planets[0].velocity(series.bjd) + 120, atol=0.005)


def test_an_ideal_fit_scatters_by_the_photon_limit():
    scene = Star(), Atmosphere(water=3), plan_campaign(600), EchelleOrder(pixels=400, snr=20, dead_columns=range(90))
    series, truth, _ = observe(*scene)
    slope = truth.continuum * velocity_slope(*scene)
    information = np.nansum(slope**2 / series.variance, axis=1)
    np.testing.assert_allclose(truth.photon_limit, information**-0.5, rtol=0.005)
    error = np.nansum(slope * (series.flux - truth.continuum * truth.total) / series.variance, axis=1) / information
    assert np.std(error / truth.photon_limit) == pytest.approx(1, abs=0.09)


def test_normalised_series_has_unit_continuum_and_honest_variance():
    series, truth, _ = simulate_order(snr=100, blaze_at_ends=1, throughput_scatter=0)
    assert series.blaze is None
    assert 1e-3 < np.abs(truth.continuum - 1).max() < 0.05
    assert np.median(np.sqrt(truth.total / series.variance)) == pytest.approx(100, rel=0.02)
    assert np.std((series.flux - truth.continuum * truth.total) / series.variance**0.5) == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(truth.total, truth.stellar, atol=1e-12)


def test_dead_columns_have_no_flux():
    assert np.flatnonzero(~simulate_order(dead_columns=(5, 700)).series.good.all(axis=0)).tolist() == [5, 700]


def test_noise_repeats_with_the_seed_and_is_independent_between_orders_and_instruments():
    def noise(**options):
        series, truth, _ = simulate_order(**options)
        return ((series.flux - truth.continuum * truth.total) / np.sqrt(series.variance)).ravel()

    assert np.array_equal(noise(), noise())
    for other in ({"seed": 1}, {"order": 101}, {"instrument": "other"}):
        assert abs(np.corrcoef(noise(), noise(**other))[0, 1]) < 0.03


def test_overlapping_ranges_see_the_same_star_and_atmosphere():
    common = {"star": Star(activity=1), "water": 1, "oxygen": 1, "pixel_narrowing": 0, "drift": 0}
    blue = simulate_order(centre=6130, **common)
    red = simulate_order(centre=6130 * np.exp(700 * 620 / C), instrument="other", **common)
    np.testing.assert_allclose(blue.truth.total[:, 700:], red.truth.total[:, :-700], atol=1e-7)


def test_an_lsf_that_the_grid_cannot_resolve_is_refused():
    with pytest.raises(InputError, match="too narrow"):
        simulate_order(lsf=Gaussian(resolving_power=2e6))
