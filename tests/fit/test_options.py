"""Every option of the model and the fit, against known truth."""

from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pytest

from ssof_core import SPEED_OF_LIGHT, Config, Search, hookimpl, using_plugins
from ssof_core.fit.published.cross_validation import walk_downhill
from ssof_core.lsf.shapes import NoLsf
from ssof_core.prepare.user_mask import UserMask
from ssof_core.simulate.star import Star
from tests.fitting import best, fit, gain, over_limit, residuals, simulate


@pytest.fixture(scope="module")
def wet():
    return simulate(water=0.2)


@pytest.mark.parametrize(
    "config",
    [
        {"model": {"product": "pixel"}},
        {"model": {"product": "pixel", "sampling": "linear", "doppler": "component"}},
        {"model": {"sampling": "linear"}},
        {"model": {"doppler": "component"}},
        {"model": {"telluric_form": "linear", "stellar_form": "linear"}},
        {"model": {"precision": "float64"}},
        {"fit": {"start": "empca"}},
        {"fit": {"optimizer": "adam"}},
        {"fit": {"tuning": "none", "robust": False, "template_priors_on": "flux"}},
        {"fit": {"tuning": "cross-validation", "regularizers": ["gp"]}},
        {"options": {"gp": {"stellar_length": 20_000, "telluric_length": 1000}}},
        {"options": {"greedy": {"criterion": "bic"}}},
    ],
    ids=str,
)
def test_each_option_recovers_the_planet_through_water(wet, config):
    model = best(fit(wet, **config))
    assert model.k_telluric >= 1
    assert model.fault is None
    assert over_limit(model, wet.truth) < 1.5
    assert gain(model, wet.truth) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", [2, 4])
def test_cross_validation_finds_a_smooth_atmosphere_and_loses_no_epoch(seed):
    simulation = simulate(water=0.2, seed=seed)
    model = best(fit(simulation, fit={"tuning": "cross-validation", "regularizers": ["gp"]}))
    assert model.regularization["gp:telluric-template"] >= 10
    assert over_limit(model, simulation.truth) < 1.5


def test_with_no_lsf_the_template_takes_up_the_blur():
    simulation = simulate()
    assert over_limit(best(fit(simulation._replace(lsf=NoLsf()))), simulation.truth) < 1.4


def test_an_atmosphere_can_be_refused(wet):
    assert all(candidate.k_telluric is None for candidate in fit(wet, model={"telluric": False}).candidates)


def test_features_stay_in_their_ranges_and_still_track_the_truth():
    simulation = simulate(water=0.5, star=Star(activity=5), snr=400)
    low, middle, high = np.percentile(simulation.series.wavelength, [0, 50, 100])
    ranges = {"telluric_feature_ranges": [(low, middle)], "stellar_feature_ranges": [(middle, high)]}
    model = best(fit(simulation, model=ranges, fit={"features": (1, 1)}))
    telluric, star, truth = model.telluric, model.stellar, simulation.truth
    assert not telluric.features[:, telluric.wavelength > middle].any()
    assert not star.features[:, star.wavelength < middle - 0.01].any()
    assert star.features.any()
    assert abs(np.corrcoef(telluric.scores[:, 0], truth.water * truth.airmass)[0, 1]) > 0.98


def test_masks_follow_the_star_or_stay_with_the_observer():
    series = simulate().series
    middle = float(np.median(series.wavelength))
    window = [(middle - 0.3, middle + 0.3)]
    for mask, factor in [
        (UserMask(observer=window), np.ones(24)),
        (UserMask(stellar=window, star_velocity=-40_000), (1 - 40_000 / SPEED_OF_LIGHT) / (1 + series.z_bary)),
    ]:
        centres = np.nanmean(np.where(mask.apply(series).good, np.nan, series.wavelength), axis=1)
        np.testing.assert_allclose(centres, middle * factor, atol=0.01)
    with pytest.raises(ValueError, match="not a range"):
        UserMask(observer=[(589.0, 590.0)])


def test_bootstrap_errors_match_the_true_scatter():
    models, pulls = [], []
    for seed in range(4):
        simulation = simulate(water=0.3, seed=seed)
        models.append(best(fit(simulation, fit={"errors": "bootstrap", "bootstrap_samples": 30})))
        pulls.append(residuals(models[-1], simulation.truth) / models[-1].rv_err)
    assert np.std(pulls) == pytest.approx(1, abs=0.2)
    model, curvature = models[-1], best(fit(simulation))
    correlation = model.rv_covariance / np.outer(curvature.rv_err, curvature.rv_err)
    assert np.median(np.diag(correlation)) == pytest.approx(1, abs=0.3)
    assert np.std(correlation[np.triu_indices(24, 1)]) == pytest.approx(30**-0.5, rel=0.4)  # sampling noise alone
    assert np.median(model.epoch_covariance[:, 1, 1] / curvature.epoch_covariance[:, 1, 1]) == pytest.approx(1, abs=0.4)
    assert np.median(model.telluric.score_err) < 0.1  # no flipped signs among the samples


def test_the_paper_recipe_walks_the_whole_path_and_keeps_the_other_reductions(wet):
    limits = {"greedy": {"max_telluric": 2, "max_stellar": 1}, "adam": {"steps": 40}}
    found = fit(wet, recipe="paper", options=limits, fit={"regularizers": ["gp"]})
    sizes = {name: (found.models[n].k_telluric, found.models[n].k_stellar) for name, n in found.reductions.items()}
    assert sizes["all-features"] == (2, 1)
    assert sizes["no-features"] == (0, 0)
    assert sizes["no-stellar-features"][1] == 0
    assert over_limit(best(found), wet.truth) < 2.2
    assert best(found).delta_chi2["telluric"].max() > 0.3
    assert all(1e-3 <= strength <= 1e12 for strength in best(found).regularization.values())


@pytest.mark.parametrize("optimum", [1e-3, 10.0, 1e7, 1e12])
def test_cross_validation_walks_to_the_minimum(optimum):
    assert walk_downhill(lambda strength: 0.001 * np.log10(strength / optimum) ** 2, 1e4) == pytest.approx(optimum)


def test_spare_features_do_not_win_on_held_out_epochs(wet):
    scores = {}

    class Probe(Search):
        name: ClassVar[str] = "probe"

        def rank(self, fitter):
            trial = fitter.simplest()
            for component in ("telluric", "telluric", "telluric", "stellar", "stellar"):
                trial = fitter.grow(trial, component)
                scores[tuple(trial.features.values())] = fitter.held_out_chi2(trial, np.arange(24) % 3 == 1)
            return [trial]

    with using_plugins(SimpleNamespace(ssof_searches=hookimpl(lambda: [Probe]))):
        fit(wet, fit={"search": "probe"})
    assert scores[0, 0] > 1.5 * scores[1, 0]
    assert scores[2, 2] > scores[1, 0] - 30


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("config", [{}, {"fit": {"features": (1, 1)}}, {"options": {"greedy": {"exhaustive": True}}}])
def test_ranges_that_miss_an_order_give_it_no_features(wet, config):
    ranges = dict.fromkeys(["stellar_feature_ranges", "telluric_feature_ranges"], ((4000.0, 4001.0),))
    found = fit(wet, model=ranges, **config)
    assert {(each.k_telluric, each.k_stellar) for each in found.candidates} == {(None, 0), (0, 0)}
    assert np.isfinite(found.best.rv).all()


def test_the_config_says_that_the_bootstrap_adds_noise():
    assert "Gaussian noise" in Config().fit.model_json_schema()["properties"]["errors"]["description"]
