"""An atmosphere of dry air and water with no free template, against known truth."""

import numpy as np
import pytest

from ssof_core import Config
from ssof_core.fit.evaluate import evaluate
from ssof_core.joint.inputs import OrderInput
from ssof_core.joint.members import fit_together
from ssof_core.model.member import Member
from ssof_core.plugin.settings import resolve
from ssof_core.results.orders import Given
from tests.fitting import best, fit, over_limit, residuals, simulate


def one_night(**conditions):
    return simulate(**{"span": 0, "planets": [], "pixels": 2048} | conditions)


@pytest.mark.parametrize("conditions", [{"water": 0.5}, {"water": 0.5, "span": 6}, {"water": 3, "oxygen": 3}], ids=str)
def test_a_star_that_hardly_moves_is_measured_at_the_photon_limit_through_the_lines(conditions):
    simulation = one_night(**conditions)
    model = best(found := fit(simulation))
    assert (model.k_stellar, model.fault, found.warnings, found.short_range) == (0, None, (), True)
    assert over_limit(model, simulation.truth) < 1.4
    assert np.std(residuals(model, simulation.truth) / model.rv_err) < 1.4
    assert over_limit(best(fit(simulation, model={"telluric": False})), simulation.truth) > 2.5


def test_the_lines_of_one_night_have_their_true_depth_and_never_emit():
    simulation = one_night(water=0.5, snr=400)
    model = best(fit(simulation))
    found = evaluate(Member(simulation.series, simulation.lsf, Config()), model).telluric
    known = np.isfinite(found)
    ours, true = 1 - found[known], 1 - simulation.truth.telluric[known]
    assert np.corrcoef(ours, true)[0, 1] > 0.97
    assert np.polyfit(true, ours, 1)[0] == pytest.approx(1, abs=0.1)
    assert model.telluric.template.max() < 1.01


def test_a_velocity_that_follows_the_airmass_is_not_taken_for_air():
    simulation = one_night(water=0.5, snr=400)
    series, planet = simulation.series, 60 * (simulation.truth.airmass - 1) / np.ptp(simulation.truth.airmass)
    moved = series.replace(z_bary=(1 + series.z_bary) * (1 + planet / 299_792_458) - 1)
    change = best(fit(simulation._replace(series=moved))).rv - best(fit(simulation)).rv
    assert np.polyfit(planet, change, 1)[0] == pytest.approx(1, abs=0.02)


def test_a_clear_order_of_one_night_gets_no_atmosphere():
    assert best(fit(one_night())).telluric is None


@pytest.mark.parametrize(("airmass", "cause"), [(None, "is not known"), (1.3, "hardly changes")])
def test_a_night_without_a_changing_airmass_says_so(airmass, cause):
    simulation = one_night(water=0.5)
    series = simulation.series.replace(airmass=airmass and np.full(len(simulation.series.bjd), airmass))
    [warning] = fit(simulation._replace(series=series)).warnings
    assert f"the airmass {cause}" in warning


def test_six_spectra_through_deep_water_lines_need_no_library():
    ratios = [over_limit(best(fit(each := simulate(epochs=6, water=3, seed=seed))), each.truth) for seed in range(3)]
    assert np.sqrt(np.mean(np.square(ratios))) < 1.6


@pytest.mark.parametrize("seed", [1, 9])
def test_three_spectra_through_black_lines_stay_near_the_photon_limit(seed):
    simulation = simulate(epochs=3, seed=seed, pixels=2000, water=3.0, oxygen=0.3, snr=500)
    assert over_limit(fit(simulation).best, simulation.truth) < 4


def test_a_flat_field_for_each_night_buys_no_features():
    simulation = simulate(epochs=96, snr=400)
    flats = 1 + np.random.default_rng(0).normal(0, 0.002, (16, simulation.series.flux.shape[1]))
    series = simulation.series.replace(flux=simulation.series.flux * np.repeat(flats, 6, axis=0))
    model = best(fit(simulation._replace(series=series)))
    assert (model.k_telluric or 0, model.k_stellar) == (0, 0)


def test_a_given_atmosphere_leaves_a_broad_stellar_line_its_depth():
    simulation = one_night(water=0.5)
    series, air = simulation.series, best(fit(simulation)).telluric
    profile = 1 - 0.6 / (1 + (np.linspace(-1, 1, series.flux.shape[1]) / 0.15) ** 2)
    series = series.replace(flux=series.flux * profile, variance=series.variance * profile)
    inputs = OrderInput(series, simulation.lsf, resolve(Config()), given_telluric=Given(air))
    star = best(fit_together([inputs])[0]).stellar
    found = np.interp(series.wavelength[0] * (1 + series.z_bary[0]), star.wavelength, star.template)
    assert np.mean(found) == pytest.approx(np.mean(simulation.truth.stellar[0] * profile), abs=0.02)
