"""Tables that would give a planet that is not there, or hide one that is. All settings are the defaults."""

import numpy as np
import pytest

from ssof_core import Planet, VelocityTable, fit_orbit, load_velocities, periodogram, search
from ssof_core.planets.screening import screened, wild_rows
from tests.planets.campaigns import START, matern, observe

PLANET = Planet(period=11.7, semi_amplitude=8)


def assert_found(fit, words, truth=PLANET):
    (found,) = fit.planets
    assert found.period == pytest.approx(truth.period, abs=3.5 * found.period_err)
    assert found.semi_amplitude == pytest.approx(truth.semi_amplitude, rel=0.12)
    assert [words in each for each in fit.warnings] == [True]
    assert fit.weighted_rms() < 1.2


def test_false_alarm_probabilities_of_noise_are_not_too_small():
    chances = np.array(
        [fit_orbit(observe(seed=n, count=30, span=60), circular=True).planets[0].false_alarm for n in range(30)]
    )
    assert np.sum(chances < 0.01) <= 1
    assert 1 <= np.sum(chances < 0.5) <= 20


def test_noise_that_a_night_shares_gives_no_significant_peak():
    chances = []
    for rng in map(np.random.default_rng, range(8)):
        bjd = START + np.add.outer(np.sort(rng.choice(80, 20, replace=False)), 0.01 * np.arange(4)).ravel()
        table = VelocityTable(bjd=bjd, rv=np.repeat(rng.normal(0, 2, 20), 4) + rng.normal(size=80), rv_err=np.ones(80))
        chances.append(periodogram(table, bootstraps=100).series["rv"].peaks[0].false_alarm)
    assert np.median(chances) > 0.15
    assert fit_orbit(table, planets=0).noise["night_noise"].value == pytest.approx(2, rel=0.4)


@pytest.mark.parametrize("nights", [2, 3])
def test_the_levels_of_a_few_nights_are_no_planet(nights):
    for rng in map(np.random.default_rng, range(5)):
        bjd = START + np.add.outer(rng.choice(8, nights, replace=False), np.linspace(0, 0.25, 12)).ravel()
        rv = np.repeat(rng.normal(0, 2, nights), 12) + rng.normal(size=len(bjd))
        fit = fit_orbit(VelocityTable(bjd=bjd, rv=rv, rv_err=np.ones(len(bjd))), circular=True)
        assert fit.planets[0].false_alarm > 0.01


@pytest.mark.parametrize(("wander", "is_open"), [(0.002, True), (0.1, False)])
def test_a_daily_alias_is_named_unless_the_hours_rule_it_out(wander, is_open):
    rng, truth = np.random.default_rng(0), Planet(period=0.7365, semi_amplitude=6)
    bjd = START + np.sort(rng.choice(150, 50, replace=False)) + rng.normal(0, wander, 50)
    table = VelocityTable(bjd=bjd, rv=truth.velocity(bjd) + rng.normal(size=50), rv_err=np.ones(50))
    (found,) = fit_orbit(table, circular=True).planets
    assert min(abs(each - 0.7365) for each in (found.period, *found.aliases)) < 1e-3
    assert bool(found.aliases) == any("alias" in each for each in periodogram(table, bootstraps=0).warnings) == is_open


@pytest.mark.parametrize("size", [900, 15])
def test_a_wild_velocity_is_left_out(size):
    table = observe([PLANET])
    table = table.replace(rv=table.rv + size * (np.arange(60) == 20))
    fit = fit_orbit(table)
    assert_found(fit, "1 outlier")
    assert (fit.left_out, fit.residuals()[20]) == ((20,), pytest.approx(size, abs=3))
    assert fit_orbit(table, [11.7], circular=True, keep_outliers=True).left_out == ()
    assert periodogram(table, bootstraps=0).series["rv"].peaks[0].period == pytest.approx(11.7, abs=0.1)


@pytest.mark.parametrize(("size", "seed"), [(25, 0), (25, 1), (40, 2), (40, 3)])
def test_a_wild_velocity_that_the_planets_scatter_hides_is_not_fitted_by_a_spike(size, seed):
    table = observe([PLANET], seed, count=30)
    assert_found(fit_orbit(table.replace(rv=table.rv + size * (np.arange(30) == 11))), "1 outlier")


def test_a_sparse_table_loses_no_good_row():
    for seed in range(8):
        assert not fit_orbit(observe([PLANET], seed, count=11, span=60, jitter=1), min_period=2).left_out


def test_many_rows_that_stand_out_are_no_outliers_and_a_few_rows_are_not_judged():
    table = observe(count=40)
    assert not wild_rows(table, table.rv + 100 * (np.arange(40) % 5 == 0)).any()
    assert wild_rows(table, table.rv + 100 * (np.arange(40) % 10 == 0)).sum() == 4
    assert not wild_rows(table[:5], np.array([0, 1, 2, 1, 40])).any()
    assert wild_rows(table[:10], table.rv[:10] + 40 * (np.arange(10) == 0)).sum() == 1


def test_a_wild_exposure_goes_before_a_search_averages_its_visit():
    table = observe([PLANET], count=30)[np.repeat(np.arange(30), 3)]
    rv = table.rv + np.random.default_rng(1).normal(0, table.rv_err) + 12 * (np.arange(90) == 40)
    found = search(table.replace(bjd=table.bjd + np.tile([0, 0.005, 0.01], 30), rv=rv), quick=True)
    assert (len(found.orbit.table), found.orbit.left_out) == (30, ())
    assert "1 outlier" in found.orbit.warnings[0]


@pytest.mark.parametrize(("velocities", "errors"), [(1e-3, 1e-3), (1e-3, 1), (1, 1e-3)])
def test_an_instrument_left_in_kilometres_is_converted(velocities, errors):
    table, late = observe([PLANET], offset=-21_400), np.arange(60) >= 30
    table = table.replace(rv=table.rv * velocities**late, rv_err=table.rv_err * errors**late)
    assert_found(fit_orbit(table), "km/s")


@pytest.mark.parametrize(("error", "is_doubted"), [(0.02, True), (0.08, False)])
def test_errors_that_no_spectrograph_has_draw_a_warning(error, is_doubted):
    assert bool(screened(observe().replace(rv_err=np.full(60, error))).warnings) == is_doubted


@pytest.mark.parametrize("zero_point", [0, 130.0])
def test_rows_given_twice_count_once(zero_point):
    table = observe([PLANET])
    copy = table.replace(bjd=table.bjd.round(4) + 0.0008, rv=table.rv.round(2) + zero_point)
    fit = fit_orbit(load_velocities([table, copy]))
    assert_found(fit, "60 row(s) repeat")
    assert fit.planets[0].semi_amplitude_err == pytest.approx(fit_orbit(table).planets[0].semi_amplitude_err, rel=0.01)


def test_two_arms_that_observe_at_once_are_no_duplicates():
    table = observe([PLANET])
    other = table.replace(rv=PLANET.velocity(table.bjd) + np.random.default_rng(5).normal(0, table.rv_err))
    assert fit_orbit([table, other], [11.7], circular=True).left_out == ()


@pytest.mark.parametrize("periods", [(), (110,)])
def test_a_trend_is_fitted_under_a_long_orbit(periods):
    truth = Planet(period=110, semi_amplitude=12)
    table = observe([truth])
    fit = fit_orbit(table.replace(rv=table.rv + 40 * (table.bjd - START) / 365.25), periods)
    assert_found(fit, "a trend of", truth)
    assert fit.terms["slope"].value == pytest.approx(40, abs=3 * fit.terms["slope"].error)


def test_an_unlabelled_step_is_fitted_as_one():
    table = observe([PLANET], offset=25).replace(instrument=())
    fit = fit_orbit(table)
    assert_found(fit, "unlabelled step")
    assert [each.value for each in fit.terms.values()] == pytest.approx([25], abs=1)
    assert periodogram(table, bootstraps=0).series["rv"].peaks[0].period == pytest.approx(11.7, abs=0.1)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_step_before_the_last_two_velocities_does_not_spoil_the_orbit(seed):
    table = observe([PLANET], seed, count=30)
    assert_found(fit_orbit(table.replace(rv=table.rv + 25 * (np.arange(30) >= 28))), "unlabelled step")


def test_activity_that_is_not_modelled_is_mostly_not_taken_for_a_step():
    """Significance alone takes it for one in 13 of these 20 stars."""
    steps = 0
    for seed in range(20):
        table = observe([PLANET], seed)
        root = np.linalg.cholesky(matern(table.bjd[:, None] - table.bjd, 15) + 1e-6 * np.eye(60))
        table = table.replace(rv=table.rv + 3 * root @ np.random.default_rng(50 + seed).normal(size=60))
        steps += any("step" in name for name in fit_orbit(table, [11.7], circular=True).terms)
    assert steps <= 9


def test_a_period_that_an_indicator_shares_is_doubted():
    table, noise = observe([PLANET]), np.random.default_rng(1).normal(size=60)
    assert not fit_orbit(table.replace(indicators={"s_index": {"value": noise}})).warnings
    assert_found(fit_orbit(table.replace(indicators={"s_index": {"value": noise + table.rv / 2}})), "indicator s_index")


def test_a_resonant_pair_is_told_from_one_eccentric_orbit():
    pair = Planet(period=30, semi_amplitude=20), Planet(period=15.3, semi_amplitude=6, omega=1)
    assert any("2:1 resonance" in each for each in fit_orbit(observe(pair)).warnings)
    assert not fit_orbit(observe([pair[0].replace(eccentricity=0.3)])).warnings
