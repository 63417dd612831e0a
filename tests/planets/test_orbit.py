import numpy as np
import pytest

from ssof_core import InputError, Planet, VelocityTable, fit_orbit
from ssof_core.planets.kepler import from_classical
from ssof_core.planets.observations import stack
from ssof_core.planets.posterior import Model, Orbit
from ssof_core.planets.proposals import with_white_noise
from ssof_core.planets.summary import estimates
from tests.planets.campaigns import START, observe


@pytest.mark.parametrize("e", [0, 0.5, 0.9])
def test_an_orbit_is_found_with_no_guess(e):
    truth = Planet(period=17.3, semi_amplitude=40, eccentricity=e, omega=2.0)
    fit = fit_orbit(observe([truth], count=150, offset=-30_000))
    (found,) = fit.planets
    for name in ("period", "semi_amplitude", "eccentricity"):
        assert getattr(found, name) == pytest.approx(getattr(truth, name), abs=3.5 * getattr(found, f"{name}_err"))
    assert [each.offset for each in fit.zero_points] == pytest.approx([0, -30_000], abs=0.5)
    assert fit.residuals().std() < 1.2
    assert not fit.warnings


@pytest.mark.parametrize("periods", [(), (5.1,), (5.1, 41)])
def test_two_planets_come_apart_when_folded(periods):
    truths = Planet(period=5.123, semi_amplitude=4), Planet(period=41.7, semi_amplitude=30, eccentricity=0.4, omega=1)
    table = observe(truths, count=80)
    fit = fit_orbit(table, periods, planets=2)
    for index, truth in enumerate(truths):
        folded = fit.folded(index)
        assert fit.curve(index, folded.phase) == pytest.approx(truth.velocity(table.bjd), abs=1.2)
        assert folded.rv - folded.residual == pytest.approx(fit.curve(index, folded.phase), abs=1e-6)


def test_a_guess_need_be_good_only_to_one_per_cent():
    fit = fit_orbit(observe([Planet(period=3.1, semi_amplitude=8)], span=3000), [3.1 * 1.009], circular=True)
    assert fit.planets[0].period == pytest.approx(3.1, abs=1e-3)


def test_each_instrument_has_its_jitter_and_each_era_its_offset():
    truth = Planet(period=9.7, semi_amplitude=20)
    table, row = observe([truth], count=240, jitter=np.repeat([1, 5], 120), offset=100), np.arange(240)
    table = table.replace(rv=table.rv + 15 * (row < 60), era=np.where(row < 60, "1", "2").tolist())
    fit = fit_orbit(table, [9.7], circular=True)
    assert [(each.instrument, each.era) for each in fit.zero_points] == [("a", "1"), ("a", "2"), ("b", "2")]
    assert [each.offset for each in fit.zero_points] == pytest.approx([15, 0, 100], abs=1.2)
    assert [each.jitter for each in fit.zero_points] == pytest.approx([1, 1, 5], rel=0.3)
    assert (fit.planets[0].eccentricity, fit.planets[0].eccentricity_err) == (0, None)


def test_hessian_errors_match_the_scatter_of_simulations():
    truth = Planet(period=17.3, semi_amplitude=15, eccentricity=0.4, omega=2.0, periastron=START + 100)
    pulls = []
    for seed in range(60):
        fit = fit_orbit(observe([truth], seed, count=80, jitter=1.5), [17.3], min_period=10)
        found, zero = fit.planets[0], fit.zero_points[0]
        cycles = round((found.periastron - truth.periastron) / truth.period)
        nearest = truth.replace(periastron=truth.periastron + cycles * truth.period)
        orbit = [(getattr(found, name) - value) / getattr(found, f"{name}_err") for name, value in nearest]
        # A few nights have two velocities, so the fit shares the jitter out between the exposures and the nights.
        jitter = np.sqrt(np.mean(fit.folded(0).rv_err ** 2 - fit.table.rv_err**2))
        pulls.append([*orbit, zero.offset / zero.offset_err, (jitter - 1.5) / zero.jitter_err])
    assert np.std(pulls, axis=0) == pytest.approx(1, abs=0.27)
    assert np.mean(pulls, axis=0) == pytest.approx(0, abs=0.35)


@pytest.mark.parametrize(("per_night", "name"), [(1, "jitter"), (3, "night_noise")])
def test_the_noise_of_few_nights_is_unbiased_and_its_error_holds_the_truth(per_night, name):
    """Plain maximum likelihood gives three quarters of this noise, and holds the truth a third of the time."""
    truth, found = Planet(period=17.3, semi_amplitude=30), []
    for rng in map(np.random.default_rng, range(100)):
        bjd = START + np.add.outer(rng.choice(200, 11, replace=False), 0.01 * np.arange(per_night)).ravel()
        rv = truth.velocity(bjd) + np.repeat(rng.normal(0, 2, 11), per_night) + rng.normal(size=len(bjd))
        data = stack(VelocityTable(bjd=bjd, rv=rv, rv_err=np.ones(len(bjd))))
        orbit = Orbit(from_classical(17.3, 30, 0, 0, truth.periastron - data.epoch), circular=True)
        model = with_white_noise(Model(data, (orbit,))).restricted()
        noise = estimates(model, model.posterior.covariance(), None)[name]
        found.append((noise.value, noise.error))
    value, error = np.transpose(found)
    assert np.sqrt(np.mean(value**2)) == pytest.approx(2, rel=0.08)
    assert np.mean(np.abs(value - 2) < error) == pytest.approx(0.68, abs=0.1)


def test_an_orbit_that_the_data_do_not_support_is_flagged():
    assert "not significant" in fit_orbit(observe(), [9.7], circular=True).warnings[0]
    long = fit_orbit(observe([Planet(period=300, semi_amplitude=50)]), [300], circular=True)
    assert "longer than the data" in long.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"planets": 2}, "10 velocities are too few"),
        ({"periods": [3, 4], "planets": 1}, "2 period"),
        ({"periods": [np.nan]}, "above zero"),
        ({"indicators": ["s"]}, "give --glom"),
        ({"indicators": ["s"], "glom": True}, "no indicator 's'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_orbit(observe(count=10), **options)


def test_without_jitter_the_errors_are_taken_as_they_are():
    table = observe([Planet(period=13.1, semi_amplitude=8)], jitter=3.0)
    free, held = (fit_orbit(table, [13.1], circular=True, jitter=each) for each in (True, False))
    assert (held.zero_points[0].jitter, held.zero_points[0].jitter_err) == (0, None)
    assert held.planets[0].semi_amplitude_err == pytest.approx(np.sqrt(2 / np.sum(table.rv_err**-2)), rel=0.15)
    assert free.planets[0].semi_amplitude_err > 2.5 * held.planets[0].semi_amplitude_err


def test_with_few_velocities_the_errors_allow_for_the_noise_that_the_fit_took_up():
    table = observe([Planet(period=9.7, semi_amplitude=30)], count=14, jitter=3).replace(rv_err=np.full(14, 1.0))
    fit = fit_orbit(table, [9.7], circular=True, trend=0)
    time = table.bjd - table.bjd.mean()
    angle = 2 * np.pi * (table.bjd - fit.planets[0].conjunction) / fit.planets[0].period
    design = np.column_stack([np.sin(angle), np.cos(angle), time * np.cos(angle), np.ones(14)])
    unbiased = np.sum(fit.residuals() ** 2) / (14 - 4) * np.linalg.inv(design.T @ design)[0, 0]
    assert 1 < fit.planets[0].semi_amplitude_err / np.sqrt(unbiased) < 1.2
