import numpy as np
import pytest

from ssof_core import Planet, VelocityTable, load_velocities, search
from ssof_core.planets.doubts import Witnesses, doubts
from ssof_core.planets.kepler import from_classical
from ssof_core.planets.limits import limits_of
from ssof_core.planets.observations import stack
from ssof_core.planets.orbit import Request
from ssof_core.planets.posterior import Model, Orbit
from ssof_core.planets.search import search_of
from tests.planets.campaigns import START, matern, observe, observe_spotted


def planets(found):
    return [each for each in found.signals if each.verdict == "planet"]


def test_two_planets_are_found_and_only_the_eccentric_one_is_given_an_eccentricity():
    truths = Planet(period=0.81, semi_amplitude=3), Planet(period=33, semi_amplitude=9, eccentricity=0.5, omega=1)
    found = search(observe(truths, count=70, offset=40), quick=True)
    for signal, truth in zip(planets(found), truths, strict=True):
        assert signal.period == pytest.approx(truth.period, abs=3.5 * signal.period_err)
        assert signal.k == pytest.approx(truth.semi_amplitude, abs=3.5 * signal.k_err)
    assert [each.eccentricity for each in found.orbit.planets if each.false_alarm < 0.01] == pytest.approx(
        [0, 0.5], abs=0.1
    )


def test_a_planet_under_stronger_activity_is_found_and_the_rotation_is_no_planet():
    found = search(observe_spotted(Planet(period=6.3, semi_amplitude=1)), quick=True)
    (signal,) = planets(found)
    assert (signal.period, signal.k) == (pytest.approx(6.3, abs=0.02), pytest.approx(1, abs=3 * signal.k_err))
    assert found.orbit.rotation == pytest.approx(27, rel=0.05)
    assert "activity" in [each.verdict for each in found.signals]


@pytest.mark.parametrize(("error", "chosen"), [(1.0, []), (0.2, ["dlw"])])
def test_an_indicator_that_follows_the_velocities_counts_only_if_it_varies_beyond_its_errors(error, chosen):
    table = observe()
    follower = table.rv / table.rv.std() + np.random.default_rng(1).normal(size=len(table))
    indicator = {"value": follower / follower.std(), "error": np.full(len(table), error)}
    witnesses = Witnesses(table.replace(indicators={"dlw": indicator}), np.linspace(0.005, 1, 1000))
    assert witnesses.active(2) == chosen


def test_an_indicator_that_the_velocities_do_not_follow_costs_no_planet():
    table = observe([Planet(period=47, semi_amplitude=1.8)], count=40, span=300)
    rng, covariance = np.random.default_rng(100), matern(table.bjd[:, None] - table.bjd, 8) + 1e-6 * np.eye(40)
    focus = np.linalg.cholesky(covariance) @ rng.normal(size=40) + rng.normal(0, 0.1, 40)
    found = search(
        table.replace(indicators={"fwhm": {"value": focus, "error": np.full(40, 0.1)}}), quick=True, min_period=2
    )
    [signal], [alone] = planets(found), planets(search(table, quick=True, min_period=2))
    assert found.orbit.noise_models == ("indicators-only",)
    assert signal.period == pytest.approx(47, abs=3 * signal.period_err)
    assert (signal.k, signal.k_err) == pytest.approx((alone.k, alone.k_err), rel=0.02)


@pytest.mark.parametrize(("seed", "length"), [(0, 8), (1, 25), (4, 25)])
def test_an_indicator_that_only_drifts_gives_no_rotation_for_a_planet_to_be_blamed_on(seed, length):
    rng = np.random.default_rng(100 + seed)
    table = observe([Planet(period=rng.uniform(8, 50), semi_amplitude=2.5)], seed, count=40, span=300)
    covariance = matern(table.bjd[:, None] - table.bjd, length) + 1e-6 * np.eye(40)
    focus = np.linalg.cholesky(covariance) @ rng.normal(size=40) + rng.normal(0, 0.1, 40)
    table = table.replace(indicators={"fwhm": {"value": focus, "error": np.full(40, 0.1)}})
    found = search(table, quick=True, min_period=2)
    fitted = found.orbit.noise["rotation_period"]
    assert fitted.error < 0.1 * fitted.value  # Its error alone would have it believed.
    assert (found.orbit.rotation, len(planets(found))) == (None, 1)


def test_a_rotation_period_that_the_user_fixes_is_believed():
    priors = {"noise": {"rotation_period": 27}}
    assert search(observe_spotted(nights=40), quick=True, priors=priors, min_period=2).orbit.rotation == 27


def test_activity_gives_no_planet_even_with_no_indicator():
    assert not planets(search(observe_spotted(seed=1).replace(indicators={}), quick=True))


@pytest.mark.parametrize(
    ("period", "change", "verdict", "reason"),
    [
        (365.25, {}, "window", "a year"),
        (17.3, {"term_columns": ["other"]}, "window", "fitted term other"),
        (17.3, {"name": "crx"}, "activity", "changes with wavelength"),
        (17.3, {"fades": 0.8}, "unsure", "changes with time"),
    ],
)
def test_a_signal_is_doubted_for_its_reason(period, change, verdict, reason):
    table, change = observe(count=24, span=1500), dict(change)
    wave = 20 * np.sin(2 * np.pi * table.bjd / period) * (1 - change.pop("fades", 0) * (table.bjd - START) / 1500)
    names = [change.pop("name")] if "name" in change else change.get("term_columns", [])
    table = table.replace(
        rv=table.rv + wave, indicators={name: {"value": wave + table.rv[::-1]} for name in names}, **change
    )
    signal = max(search(table, quick=True, min_period=10).signals, key=lambda each: each.k)
    assert (signal.verdict, reason in signal.reason) == (verdict, True)


@pytest.mark.parametrize(
    ("periods", "rotation", "reason"),
    [
        ([26], 27, "at the rotation period"),
        ([24], 27, None),
        ([30, 32], None, "beats"),
        ([30, 37], None, None),
    ],
)
def test_only_a_near_neighbour_in_period_casts_doubt(periods, rotation, reason):
    table = observe([Planet(period=each, semi_amplitude=5, periastron=START) for each in periods], span=1500)
    orbits = tuple(Orbit(from_classical(each, 5, 0, 0, START - table.bjd.mean()), True) for each in periods)
    against = doubts(Model(stack(table), orbits).fitted(), 0, 0.01, rotation, Witnesses(table, np.linspace(0.01, 1, 9)))
    assert [reason in each.reason for each in against] == [True] * bool(reason)


def test_a_signal_that_is_absent_for_a_season_is_not_steady():
    table = observe(span=900)
    wave = 5 * np.cos(2 * np.pi * (table.bjd - START) / 17.3) * (abs(table.bjd - START - 450) > 150)
    orbit = Orbit(from_classical(17.3, 3, 0, 0, START - table.bjd.mean()), True)
    model = Model(stack(table.replace(rv=table.rv + wave)), (orbit,)).fitted()
    against = doubts(model, 0, 0.01, None, Witnesses(table, np.linspace(0.01, 1, 9)))
    assert [each.reason for each in against] == ["its amplitude changes with time"]


@pytest.mark.parametrize(("nights", "is_doubted"), [(5, True), (15, False)])
def test_an_indicator_is_judged_by_its_nightly_means_unless_they_are_too_few(nights, is_doubted):
    rng = np.random.default_rng(0)
    bjd = START + np.add.outer(np.arange(nights), np.linspace(0, 0.3, 16)[:-1]).ravel()
    indicator = {"value": np.sin(2 * np.pi * bjd / 0.1) + rng.normal(0, 0.3, len(bjd))}
    table = VelocityTable(bjd=bjd, rv=0 * bjd, rv_err=np.ones(len(bjd)), indicators={"halpha": indicator})
    assert any(Witnesses(table, np.linspace(0.1, 12, 1000)).at(0.1)) == is_doubted


def test_detection_limits_are_where_the_noise_puts_them():
    table = observe(count=50, span=60)
    model, chooser, found = search_of(table, Request(min_period=2, max_period=20), None)
    limits = limits_of(model, chooser, 96, 1.0, seed=0, counted=lambda items, stage: items)
    error = np.sqrt(2 / np.sum(table.rv_err**-2))
    assert not planets(found)
    assert 4 < np.median(limits.k_50) / error < 7.5  # A false alarm of 1% takes about 5.5 errors here.
    assert np.diag(limits.completeness(limits.minimum_mass(limits.period, limits.k(0.9)))) == pytest.approx(
        0.9, abs=1e-4
    )


@pytest.mark.parametrize(
    ("file", "options", "periods"),
    [("hd69830_harps.dat", {}, [8.667, 31.56, 197]), ("hd26965_expres.csv", {"column": "CBC RV"}, [])],
)
def test_real_stars_have_their_published_planets(real_data, file, options, periods):
    found = search(load_velocities(real_data / "rv_tables" / file, **options), quick=True)
    assert [each.period for each in planets(found)] == pytest.approx(periods, rel=0.01)
