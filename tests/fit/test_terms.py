"""Each built-in term against the effect that the simulator makes."""

import numpy as np
import pytest

from ssof_core import Config
from ssof_core.data.unknowns import BlockPrior
from ssof_core.fit.order import fit_orders
from ssof_core.model.member import Member
from ssof_core.plugin.settings import resolve
from tests.fitting import fit, over_limit, simulate

AIR = {"water": 1.0}


def observed(*effects, **options):
    return simulate(**{"effects": effects, "epochs": 16, "snr": 300} | options)


def recovered(model, truth, term, block):
    """The slope of the fitted values on the true ones, and the scatter about those over the true rms."""
    found, true = model.terms[term][block].values[:, 0], truth.effects[f"{term}_{block}"]
    return np.polyfit(true, found, 1)[0], np.std(found - true) / np.std(true)


@pytest.mark.parametrize(
    ("effects", "options", "term", "block"),
    [
        (["wavelength"], AIR, "wavelength", "shift"),
        (["wavelength", "cell"], {}, "wavelength", "shift"),
        (["wavelength=12", "cell"], {}, "wavelength", "shift"),  # as small as wind, which a cell's lines cannot have
        (["wind=15"], {"water": 3.0, "snr": 500}, "wind", "velocity"),
        (["wind=15"], {"water": 3.0, "snr": 500, "seed": 2}, "wind", "velocity"),  # here a feature learns it first
        (["wind=15"], {"oxygen": 0.5, "snr": 1000}, "wind", "velocity"),
        (["focus"], AIR, "lsf", "width"),
        (["moon=0.01"], {}, "moon", "amplitude"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, list) else "",
)
def test_a_term_is_chosen_where_its_effect_is_and_measures_it(effects, options, term, block):
    simulation = observed(*effects, **options)
    model = fit(simulation).best
    assert list(model.terms) == [term]
    slope, scatter = recovered(model, simulation.truth, term, block)
    assert slope == pytest.approx(1, abs=0.35)
    assert scatter < 0.4
    assert model.reduced_chi2 < 1.15
    miss = model.rv - simulation.truth.rv
    assert np.std((miss - np.average(miss, weights=model.rv_err**-2)) / model.rv_err) < 1.5


def test_a_change_of_focus_is_measured_as_a_fraction_of_the_width_of_a_flat_topped_lsf():
    simulation = observed("focus", **AIR)
    assert recovered(fit(simulation).best, simulation.truth, "lsf", "width")[0] == pytest.approx(1, abs=0.1)


def test_in_one_night_a_change_of_focus_is_fitted_but_no_lasting_correction():
    simulation = observed("focus", span=0.3, planets=[], pixels=1500, seed=2, **AIR)
    model = fit(simulation).best
    assert recovered(model, simulation.truth, "lsf", "width")[0] == pytest.approx(1, abs=0.2)
    assert not model.terms["lsf"]["blends"].values.any()


def test_blends_of_two_species_move_no_velocity_where_the_wavelengths_are_fitted():
    simulation = observed("wavelength", water=1.0, oxygen=0.5, epochs=24, snr=600, pixels=3000)
    model = fit(simulation).best
    assert ("wavelength" in model.terms, model.k_telluric) == (True, 2)
    miss = model.rv - simulation.truth.rv
    assert np.std((miss - np.average(miss, weights=model.rv_err**-2)) / model.rv_err) < 1.4


@pytest.mark.parametrize(
    ("effect", "options", "term"),
    [
        ("lsf=0.3", {"water": 3.0, "snr": 1000}, "lsf"),
        ("flat", {}, "detector"),
        ("seams=200", {}, "detector"),
        ("fringes", {}, "fringes"),
    ],
)
def test_a_term_is_chosen_for_a_pattern_and_reaches_the_photon_limit(effect, options, term):
    simulation = observed(effect, **options)
    model = fit(simulation).best
    assert (list(model.terms), model.k_stellar) == ([term], 0)
    assert (model.k_telluric is None) == ("water" not in options)
    assert model.reduced_chi2 < 1.05
    assert over_limit(model, simulation.truth) < 1.35


@pytest.mark.parametrize("options", [{}, AIR])
def test_sound_spectra_get_none(options):
    found = fit(observed(**options))
    assert (found.best.terms, found.unfitted) == ({}, {})


def test_a_prior_from_elsewhere_gives_an_order_without_telluric_lines_its_shifts():
    simulation = observed("wavelength")
    shift = simulation.truth.effects["wavelength_shift"][:, None]
    width = np.where(np.arange(len(shift))[:, None] == 3, 0, 0.5)
    priors = {"wavelength": {"shift": BlockPrior(shift, width)}}
    [found] = fit_orders([Member(simulation.series, simulation.lsf, resolve(Config()), priors=priors)])
    assert np.std(shift) > 50
    assert found.best.terms["wavelength"]["shift"].values[3] == pytest.approx(shift[3], abs=0.01)
    assert over_limit(found.best, simulation.truth) < 1.5
