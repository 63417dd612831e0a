from types import SimpleNamespace

import numpy as np
import pytest
from ssof_held_out.search import HeldOut, deal


class KnownFitter:
    """Held-out χ² is lowest for the true model, and a spare feature gains just what its scores would."""

    def __init__(self, telluric, stellar):
        self.components = {"stellar": "stellar", "telluric": "telluric"}
        self.bjd = 2_460_000.0 + np.arange(12)
        self.truth = {"telluric": telluric, "stellar": stellar}

    def simplest(self):
        return SimpleNamespace(features={"stellar": 0, "telluric": None})

    def grow(self, trial, name):
        count = trial.features[name]
        return SimpleNamespace(features=trial.features | {name: 0 if count is None else count + 1})

    def forecast_gain(self, trial, name):
        return 5.0

    def held_out_chi2(self, trial, epochs):
        missing = [(self.truth[name] or 0) - (count or 0) for name, count in trial.features.items()]
        return epochs.sum() * (1000 + sum(100 * count if count > 0 else count for count in missing))


@pytest.mark.parametrize(("telluric", "stellar"), [(None, 0), (None, 2), (1, 0), (3, 1)])
def test_the_true_model_is_ranked_first(telluric, stellar):
    fitter = KnownFitter(telluric, stellar)
    assert HeldOut().rank(fitter)[0].features == fitter.truth


def test_the_limits_hold():
    best = HeldOut(max_telluric=1, max_stellar=0).rank(KnownFitter(3, 3))[0]
    assert best.features == {"telluric": 1, "stellar": 0}
    assert len(HeldOut(least_promise=6).rank(KnownFitter(3, 3))) == 1


def test_every_epoch_is_held_out_once_with_its_whole_night():
    nights = np.random.default_rng(0).permutation(np.repeat(np.arange(6), 2))
    folds = deal(nights + np.linspace(0, 0.1, 12), 3)
    assert sorted(sorted(nights[fold]) for fold in folds) == [[0, 0, 3, 3], [1, 1, 4, 4], [2, 2, 5, 5]]


def test_a_single_night_is_split_by_exposure():
    assert [fold.sum() for fold in deal(np.linspace(0, 0.2, 9), 3)] == [3, 3, 3]
